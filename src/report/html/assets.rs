//! The files of `web/`, embedded in the binary for the dashboard and the HTML report.

pub struct Asset {
    /// Relative to `web/`, and to the dashboard's address.
    pub path: &'static str,
    pub content_type: &'static str,
    pub body: &'static [u8],
}

macro_rules! assets {
    ($($content_type:literal => [$($path:literal,)*])*) => {
        &[$($(Asset {
            path: $path,
            content_type: $content_type,
            body: include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/web/", $path)),
        },)*)*]
    };
}

pub static ASSETS: &[Asset] = assets! {
    "text/html; charset=utf-8" => [
        "index.html",
    ]
    "image/svg+xml" => [
        "icon.svg",
    ]
    "font/woff2" => [
        "vendor/inter/inter-latin.woff2",
    ]
    "text/css; charset=utf-8" => [
        "styles/tokens.css",
        "vendor/uplot/uPlot.min.css",
    ]
    "text/javascript; charset=utf-8" => [
        "vendor/uplot/uPlot.esm.js",
    ]
};

pub fn find(path: &str) -> Option<&'static Asset> {
    ASSETS.iter().find(|asset| asset.path == path)
}
