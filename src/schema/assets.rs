//! The files of `web/`, embedded in the binary for the dashboard and the HTML report.

use std::sync::LazyLock;

use include_dir::{Dir, DirEntry, include_dir};

static WEB: Dir<'static> = include_dir!("$CARGO_MANIFEST_DIR/web");

pub struct Asset {
    /// Relative to `web/`, and to the dashboard's address.
    pub path: &'static str,
    pub content_type: &'static str,
    pub body: &'static [u8],
}

/// Every file that a browser can load.
pub static ASSETS: LazyLock<Vec<Asset>> = LazyLock::new(|| under(&WEB));

pub fn find(path: &str) -> Option<&'static Asset> {
    ASSETS.iter().find(|asset| asset.path == path)
}

fn under(folder: &Dir<'static>) -> Vec<Asset> {
    let assets = |entry: &'static DirEntry<'static>| match entry {
        DirEntry::Dir(folder) => under(folder),
        DirEntry::File(file) => {
            let path = file.path().to_str().unwrap_or_default();
            Vec::from_iter(content_type(path).map(|content_type| Asset {
                path,
                content_type,
                body: file.contents(),
            }))
        }
    };
    folder.entries().iter().flat_map(assets).collect()
}

/// `None` for what is there for people and tools: licences, notes, type declarations and editors' backups.
fn content_type(path: &str) -> Option<&'static str> {
    Some(match path.rsplit_once('.')?.1 {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "js" | "mjs" => "text/javascript; charset=utf-8",
        "json" => "application/json",
        "svg" => "image/svg+xml",
        "png" => "image/png",
        "webp" => "image/webp",
        "ico" => "image/x-icon",
        "woff2" => "font/woff2",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_browser_loads_is_served() {
        assert_eq!(find("vendor/inter/inter-latin.woff2").unwrap().content_type, "font/woff2");
        assert!(find("data/types.d.ts").is_none() && find("vendor/README.md").is_none());
    }
}
