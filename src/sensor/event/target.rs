//! What may be kept of a request's target and host.
//!
//! [`path_of`] runs for every request and only cuts. The rest runs where text is kept: for a new route,
//! or an exported request.

use std::borrow::Cow;

use memchr::memmem;

const LONGEST_PATH: usize = 4096;
const HIDDEN: &[u8] = b"{secret}";
/// How a JSON Web Token starts: `{"` and a letter, in Base64.
const JWT: &[u8] = b"eyJ";
/// The endings of names whose values are credentials.
const SECRET_NAMES: [&str; 12] = [
    "token",
    "key",
    "secret",
    "password",
    "passwd",
    "pwd",
    "pass",
    "auth",
    "sig",
    "signature",
    "session",
    "sessionid",
];

/// A request target's path: without the query, path parameters (which carry session ids), or a
/// proxy request's scheme and authority (which may carry credentials).
#[inline]
pub fn path_of(target: &[u8]) -> &[u8] {
    if target.is_empty() {
        return target;
    }
    let target = &target[..memchr::memchr3(b'?', b'#', b';', target).unwrap_or(target.len())];
    if target.is_empty() || target[0] == b'/' || target == b"*" {
        return target;
    }
    let url = memmem::find(target, b"://").map_or(&[][..], |place| &target[place + 3..]);
    let url = &url[credentials_in(url)..];
    memchr::memchr(b'/', url).map_or(b"/", |place| &url[place..])
}

/// A Host header or an authority, without a user, a password or anything after the port.
pub fn host_of(host: &[u8]) -> &[u8] {
    let host = &host[end_of_last(host, b'@').unwrap_or(0)..];
    &host[..host.iter().position(|byte| b"/?#;&".contains(byte)).unwrap_or(host.len())]
}

/// A path without the credentials that [`path_of`] leaves: a query that was escaped or lacks its `?`, the
/// user and password of a URL inside it, `token=` and its like, and JSON Web Tokens.
pub fn without_secrets(path: &[u8]) -> Cow<'_, [u8]> {
    // Nothing shows more, and the work below grows faster than the length.
    let path = &path[..path.len().min(LONGEST_PATH)];
    if !path.iter().any(|byte| b"&%@=:".contains(byte)) && memmem::find(path, JWT).is_none() {
        return path.into();
    }
    let mut rest = &path[..start_of_query(path).unwrap_or(path.len())];
    let mut kept = Vec::with_capacity(rest.len());
    while !rest.is_empty() {
        let credentials = if kept.ends_with(b"//") { credentials_in(rest) } else { 0 };
        if credentials > 0 {
            kept.extend([HIDDEN, b"@"].concat());
            rest = &rest[credentials..];
        }
        let (segment, after) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
        push_segment(segment, &mut kept);
        kept.extend(after.first());
        rest = after.get(1..).unwrap_or_default();
    }
    kept.into()
}

fn push_segment(mut segment: &[u8], kept: &mut Vec<u8>) {
    // A URL that was escaped whole, or whose two slashes were merged. `logo@2x.png` has no colon.
    if let Some(end) = end_of_last(segment, b'@').filter(|&end| end_of_last(&segment[..end], b':').is_some())
    {
        kept.extend([HIDDEN, b"@"].concat());
        segment = &segment[end..];
    }
    let jwt = memmem::find(segment, JWT)
        .filter(|&start| segment.len() - start >= 20 && segment[start..].contains(&b'.'));
    let value = (0..segment.len()).find_map(|at| {
        let end = at + length_of(b'=', &segment[at..])?;
        let is_named =
            |name: &&str| segment[at.saturating_sub(name.len())..at].eq_ignore_ascii_case(name.as_bytes());
        SECRET_NAMES.iter().any(is_named).then_some(end)
    });
    match jwt.into_iter().chain(value).min() {
        Some(start) => kept.extend([&segment[..start], HIDDEN].concat()),
        None => kept.extend(segment),
    }
}

/// How much of what follows a URL's `//` is `user:password@`.
fn credentials_in(url: &[u8]) -> usize {
    let authority = &url[..memchr::memchr(b'/', url).unwrap_or(url.len())];
    let is_port = |text: &[u8]| text.iter().all(u8::is_ascii_digit);
    let has_password = || {
        !authority.starts_with(b"[")
            && memchr::memchr(b':', authority).is_some_and(|at| !is_port(&authority[at + 1..]))
    };
    // People leave a slash in a password unescaped, and a `?` or `;` in one has cut off the `@`.
    end_of_last(authority, b'@')
        .or_else(|| has_password().then(|| end_of_last(url, b'@').unwrap_or(authority.len())))
        .unwrap_or(0)
}

/// `/R&D/` and `/tags/c%23` are paths, since no `=` follows.
fn start_of_query(path: &[u8]) -> Option<usize> {
    let last_value = end_of_last(path, b'=').unwrap_or(0);
    (0..path.len()).find(|&at| {
        length_of(b'?', &path[at..]).is_some_and(|length| at + length < path.len())
            || at < last_value && b"&;#".iter().any(|&mark| length_of(mark, &path[at..]).is_some())
    })
}

fn end_of_last(text: &[u8], mark: u8) -> Option<usize> {
    (0..text.len()).rev().find_map(|at| Some(at + length_of(mark, &text[at..])?))
}

/// How many bytes `mark` takes, if `text` starts with it: plain, or escaped once or twice.
fn length_of(mark: u8, text: &[u8]) -> Option<usize> {
    let is_mark = |high: u8, low: u8| {
        let digit = |byte: u8| char::from(byte).to_digit(16);
        digit(high) == Some(u32::from(mark >> 4)) && digit(low) == Some(u32::from(mark & 0xf))
    };
    match *text {
        [first, ..] if first == mark => Some(1),
        [b'%', high, low, ..] if is_mark(high, low) => Some(3),
        [b'%', b'2', b'5', high, low, ..] if is_mark(high, low) => Some(5),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(target: &str) -> String {
        String::from_utf8(without_secrets(path_of(target.as_bytes())).into()).unwrap()
    }

    #[test]
    fn credentials_go_and_the_rest_of_the_path_stays() {
        for (target, path) in [
            ("//bob:pw@h.example/x", "//{secret}@h.example/x"),
            ("//bob:p?w@h.example/x", "//{secret}@"),
            ("/proxy/https://token@h.example/x", "/proxy/https://{secret}@h.example/x"),
            ("/proxy/https://bob:p/w@h.example/x", "/proxy/https://{secret}@h.example/x"),
            ("/proxy/https:/bob:pw@h.example/x", "/proxy/https:/{secret}@h.example/x"),
            ("/go/https%3A%2F%2Fbob%3Apw%40h.example", "/go/{secret}@h.example"),
            ("http://bob:p/w@h.example/x", "/x"),
            ("/p&token=pw", "/p"),
            ("/p%3Ftoken=pw", "/p"),
            ("/p%253fpw", "/p"),
            ("/p%3Bjsessionid%3Dpw", "/p"),
            ("/p/API_KEY=pw/x", "/p/API_KEY={secret}/x"),
            ("/reset/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJ4In0.pw/now", "/reset/{secret}/now"),
        ] {
            assert_eq!(kept(target), path);
        }
    }

    #[test]
    fn a_path_without_one_is_left_as_it_is() {
        for path in [
            "/R&D/plan",
            "/tags/c%23",
            "/wiki/Why%3F",
            "/wiki/Special:Search",
            "/@scope/name/logo@2x.png",
            "/proxy/http://h.example:8080/@scope",
            "/data/year=2026/",
            "/js/keyJump.min.js",
        ] {
            assert_eq!(kept(path), path);
        }
        assert!(matches!(without_secrets(b"/orders/12/a.png"), Cow::Borrowed(_)));
    }

    #[test]
    fn a_host_is_a_name_and_a_port() {
        for host in
            ["a.example:80", "bob:p/w@a.example:80", "bob:pw%40a.example:80", "a.example:80/?token=pw"]
        {
            assert_eq!(host_of(host.as_bytes()), b"a.example:80");
        }
    }
}
