//! Folds the dashboard's files and a report's data into one page.

use anyhow::Context;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use maud::{PreEscaped, html};

use super::bundle::Bundle;
use crate::schema::assets::{self, ASSETS};

/// `index.html` with every file that it names inside it, and `json` for the page to show.
pub fn self_contained(json: &str) -> anyhow::Result<String> {
    let bundle = Bundle(&ASSETS);
    let index = bundle.linked(assets::find("index.html").context("the page is missing from this build")?);
    let part = |start, end| {
        let found = index.split_once(start).and_then(|(_, rest)| rest.split_once(end));
        found.map(|(part, _)| PreEscaped(part)).with_context(|| format!("index.html lacks {start} or {end}"))
    };
    let imports = bundle.import_map();
    let digest = BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA256, imports.as_bytes()));
    let allowed =
        format!("script-src data: 'sha256-{digest}'; style-src data:; img-src data:; font-src data:");
    let head = html! {
        script type="importmap" { (PreEscaped(imports)) }
        (part("</title>", "</head>")?)
    };
    // In JSON a `<` can stand only inside a string, where its escape means the same and ends no element.
    let body = html! {
        (part("<body>", "</body>")?)
        script type="application/json" id="report" { (PreEscaped(json.replace('<', "\\u003c"))) }
    };
    Ok(crate::base::html::page("enma", &allowed, &head, &body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_cannot_end_its_element() {
        let json = serde_json::json!({ "path": "</script><!--<title></body>" });
        let page = self_contained(&json.to_string()).unwrap();
        let (_, rest) = page.split_once("id=\"report\">").unwrap();
        let (embedded, _) = rest.split_once('<').unwrap();
        assert_eq!(serde_json::from_str::<serde_json::Value>(embedded).unwrap(), json);
    }

    #[test]
    fn the_page_names_no_other_file() {
        let page = self_contained("{}").unwrap();
        for attribute in ["href=\"", "src=\""] {
            let targets: Vec<_> = page.split(attribute).skip(1).collect();
            assert!(!targets.is_empty());
            assert!(targets.iter().all(|target| target.starts_with("data:")));
        }
    }
}
