//! Folds the dashboard's files and a report's data into one page.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::schema::assets::{self, ASSETS, Asset};

/// A module at a `data:` address cannot import by a relative path, so each gets a name under this
/// prefix in an import map.
const MODULE_PREFIX: &str = "enma/";

/// `index.html` with every file that it names inside it, and `json` for the page to show.
pub fn self_contained(json: &str) -> String {
    let index = assets::find("index.html").map(text).unwrap_or_default();
    let imports = import_map();
    let digest = BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA256, imports.as_bytes()));
    let head = format!(
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; script-src data: \
         'sha256-{digest}'; style-src data:; img-src data:; font-src data:; base-uri 'none'; form-action 'none'\" />\n\
         <script type=\"importmap\">{imports}</script>\n<title>"
    );
    // In JSON a `<` can stand only inside a string, where its escape means the same and ends no element.
    let data = format!(
        "<script type=\"application/json\" id=\"report\">{}</script>\n</body>",
        json.replace('<', "\\u003c")
    );
    let linked = replace_references(&index, "", "href=\"", data_url);
    replace_references(&linked, "", "src=\"", data_url)
        .replacen("<title>", &head, 1)
        .replacen("</body>", &data, 1)
}

fn import_map() -> String {
    let modules = ASSETS.iter().filter(|asset| asset.path.ends_with(".js"));
    let imports: BTreeMap<_, _> = modules.map(|asset| (module_name(asset), data_url(asset))).collect();
    serde_json::json!({ "imports": imports }).to_string()
}

fn module_name(asset: &Asset) -> String {
    format!("{MODULE_PREFIX}{}", asset.path)
}

fn data_url(asset: &Asset) -> String {
    let body = match asset.path.rsplit_once('.') {
        Some((_, "js")) => replace_references(&text(asset), asset.path, "from \"", module_name).into_bytes(),
        Some((_, "css")) => replace_references(&text(asset), asset.path, "url(\"", data_url).into_bytes(),
        _ => asset.body.to_vec(),
    };
    format!("data:{};base64,{}", asset.content_type.replace(' ', ""), BASE64_STANDARD.encode(body))
}

fn text(asset: &Asset) -> String {
    String::from_utf8_lossy(asset.body).into_owned()
}

/// Replaces each path between `opening` and the next quote that leads from the file at `base` to an asset.
fn replace_references(source: &str, base: &str, opening: &str, replacement: fn(&Asset) -> String) -> String {
    let mut pieces = source.split(opening);
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (path, rest) = piece.split_at(piece.find('"').unwrap_or(0));
        let replaced = assets::find(&resolve(base, path)).map(replacement);
        result.extend([opening, replaced.as_deref().unwrap_or(path), rest]);
    }
    result
}

fn resolve(base: &str, relative: &str) -> String {
    let mut folders: Vec<_> = base.split('/').collect();
    folders.pop();
    for step in relative.split('/') {
        match step {
            "." => {}
            ".." => drop(folders.pop()),
            name => folders.push(name),
        }
    }
    folders.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_cannot_end_its_element() {
        let json = serde_json::json!({ "path": "</script><!--<title></body>" });
        let page = self_contained(&json.to_string());
        let (_, rest) = page.split_once("id=\"report\">").unwrap();
        let (embedded, _) = rest.split_once('<').unwrap();
        assert_eq!(serde_json::from_str::<serde_json::Value>(embedded).unwrap(), json);
    }

    #[test]
    fn the_page_names_no_other_file() {
        let page = self_contained("{}");
        for attribute in ["href=\"", "src=\""] {
            let targets: Vec<_> = page.split(attribute).skip(1).collect();
            assert!(!targets.is_empty());
            assert!(targets.iter().all(|target| target.starts_with("data:")));
        }
    }

    #[test]
    fn imports_are_named_from_the_top_folder() {
        let source = r#"import { h } from "../lib/dom.js"; // far from "here""#;
        assert_eq!(
            replace_references(source, "views/server.js", "from \"", module_name),
            r#"import { h } from "enma/lib/dom.js"; // far from "here""#
        );
    }
}
