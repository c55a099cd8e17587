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
        "styles/base.css",
        "styles/charts.css",
        "styles/controls.css",
        "styles/parts.css",
        "styles/shell.css",
        "styles/tables.css",
        "styles/tokens.css",
        "styles/views.css",
        "vendor/uplot/uPlot.min.css",
    ]
    "text/javascript; charset=utf-8" => [
        "app.js",
        "charts/chart.js",
        "charts/plot.js",
        "charts/server-charts.js",
        "charts/sparkline.js",
        "charts/timeline.js",
        "components/dialog.js",
        "components/explanation.js",
        "components/icons.js",
        "components/incident-table.js",
        "components/override.js",
        "components/parts.js",
        "components/peers.js",
        "components/pools.js",
        "components/range-picker.js",
        "components/state-diagram.js",
        "components/states.js",
        "data/agent.js",
        "data/timelines.js",
        "data/queries.js",
        "data/range.js",
        "data/report.js",
        "data/servers.js",
        "data/store.js",
        "data/summary.js",
        "lib/clock.js",
        "lib/dom.js",
        "lib/format.js",
        "lib/preferences.js",
        "lib/redraw.js",
        "lib/route.js",
        "shell/capture-bar.js",
        "shell/gate.js",
        "shell/replay-bar.js",
        "shell/shortcuts.js",
        "shell/top-bar.js",
        "vendor/uplot/uPlot.esm.js",
        "views/agent.js",
        "views/diagnosis.js",
        "views/dispatch.js",
        "views/incident.js",
        "views/incidents.js",
        "views/overview.js",
        "views/rankings.js",
        "views/server.js",
        "views/verdict.js",
    ]
};

pub fn find(path: &str) -> Option<&'static Asset> {
    ASSETS.iter().find(|asset| asset.path == path)
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    use super::*;

    fn files_under(path: PathBuf) -> Vec<PathBuf> {
        match path.read_dir() {
            Ok(entries) => entries.flat_map(|entry| files_under(entry.unwrap().path())).collect(),
            Err(_) => vec![path],
        }
    }

    #[test]
    fn every_file_that_a_browser_loads_is_embedded() {
        let web = Path::new(env!("CARGO_MANIFEST_DIR")).join("web");
        for file in files_under(web.clone()) {
            let path = file.strip_prefix(&web).unwrap().to_str().unwrap();
            let loaded =
                [".html", ".svg", ".woff2", ".css", ".js"].iter().any(|ending| path.ends_with(ending));
            assert_eq!(find(path).is_some(), loaded, "web/{path} and ASSETS disagree");
        }
    }
}
