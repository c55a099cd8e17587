//! What sort of thing a request asks for, as far as a dispatcher could tell from its first line.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Page,
    /// Fetched by the browser as part of a page.
    Embedded,
    /// Any other file.
    Download,
    /// Made by a program.
    Script,
    /// Changes something, so it needs the disk as well as a program.
    Write,
}

const EMBEDDED: &[&str] = &[
    "avif", "bmp", "class", "css", "eot", "gif", "ico", "jpeg", "jpg", "js", "mjs", "otf", "png", "svg",
    "ttf", "wasm", "webp", "woff", "woff2", "xbm",
];
const PAGES: &[&str] = &["", "htm", "html", "shtml", "xhtml"];
const SCRIPTS: &[&str] = &["asp", "aspx", "cfm", "cgi", "do", "jsp", "php", "pl"];

impl Kind {
    pub fn of(method: &[u8], target: &[u8]) -> Self {
        if !matches!(method, b"GET" | b"HEAD" | b"OPTIONS") {
            return Self::Write;
        }
        let path = &target[..memchr::memchr(b'?', target).unwrap_or(target.len())];
        let extension = match memchr::memrchr2(b'.', b'/', path) {
            Some(place) if path[place] == b'.' => &path[place + 1..],
            _ => b"",
        };
        let is_among =
            |list: &[&str]| list.iter().any(|each| each.as_bytes().eq_ignore_ascii_case(extension));
        if is_among(SCRIPTS) || path.starts_with(b"/cgi-bin/") {
            Self::Script
        } else if is_among(EMBEDDED) {
            Self::Embedded
        } else if !is_among(PAGES) {
            Self::Download
        } else if path.len() < target.len() {
            Self::Script
        } else {
            Self::Page
        }
    }

    pub fn is_dynamic(self) -> bool {
        matches!(self, Self::Script | Self::Write)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_makes_a_page_dynamic_but_not_an_asset() {
        for (method, target, kind) in [
            ("GET", "/v1.2/", Kind::Page),
            ("GET", "/search?q=a.png", Kind::Script),
            ("GET", "/site.CSS?v=3", Kind::Embedded),
            ("GET", "/cgi-bin/count.gif", Kind::Script),
            ("GET", "/release.tar.gz", Kind::Download),
            ("POST", "/cart", Kind::Write),
        ] {
            assert_eq!(Kind::of(method.as_bytes(), target.as_bytes()), kind, "{target}");
        }
    }
}
