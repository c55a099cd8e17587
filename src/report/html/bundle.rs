//! The dashboard's files as `data:` addresses.
//!
//! A browser resolves no relative path from such an address, not even through an import map. So every
//! path that leads to a file of `web/` is replaced, whatever statement, rule or attribute holds it:
//! a module's by its name in the import map, and any other by the file itself.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::schema::assets::Asset;

const MODULE_PREFIX: &str = "enma/";
/// What a path may stand between, in JavaScript, CSS and HTML.
const DELIMITERS: [char; 5] = ['"', '\'', '`', '(', ')'];

pub struct Bundle<'a>(pub &'a [Asset]);

impl Bundle<'_> {
    pub fn import_map(&self) -> String {
        let modules = self.0.iter().filter(|asset| is_module(asset));
        let imports: BTreeMap<_, _> =
            modules.map(|asset| (format!("{MODULE_PREFIX}{}", asset.path), self.data_url(asset))).collect();
        serde_json::json!({ "imports": imports }).to_string()
    }

    /// A file's text with its paths replaced.
    pub fn linked(&self, file: &Asset) -> String {
        let source = String::from_utf8_lossy(file.body);
        let mut linked = String::with_capacity(source.len());
        for piece in source.split_inclusive(DELIMITERS) {
            let path = piece.trim_end_matches(DELIMITERS);
            linked += self.replacement(file, path).as_deref().unwrap_or(path);
            linked += &piece[path.len()..];
        }
        linked
    }

    fn replacement(&self, file: &Asset, path: &str) -> Option<String> {
        // In a script, a bare name is ordinary text.
        if is_module(file) && !path.starts_with("./") && !path.starts_with("../") {
            return None;
        }
        let target = resolve(file.path, path);
        if let Some((known, _)) = target.split_once("${") {
            let is_import = self.0.iter().any(|it| is_module(it) && it.path.starts_with(known));
            return (is_import && path.ends_with("js")).then(|| format!("{MODULE_PREFIX}{target}"));
        }
        let asset = self.0.iter().find(|asset| asset.path == target)?;
        if is_module(file) && is_module(asset) {
            Some(format!("{MODULE_PREFIX}{target}"))
        } else if is_module(asset) {
            // By its name, so that it is the same instance that other modules import.
            Some(format!("data:text/javascript,import%22{MODULE_PREFIX}{target}%22"))
        } else {
            (asset.path != file.path).then(|| self.data_url(asset))
        }
    }

    fn data_url(&self, asset: &Asset) -> String {
        let body = match asset.content_type.starts_with("text/") {
            true => BASE64_STANDARD.encode(self.linked(asset)),
            false => BASE64_STANDARD.encode(asset.body),
        };
        format!("data:{};base64,{body}", asset.content_type.replace(' ', ""))
    }
}

fn is_module(asset: &Asset) -> bool {
    asset.content_type.starts_with("text/javascript")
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

    fn linked(path: &'static str, content_type: &'static str, source: &'static str) -> String {
        let files = [
            Asset { path: "lib/dom.js", content_type: "text/javascript", body: b"" },
            Asset { path: "icon.png", content_type: "image/png", body: b"png" },
        ];
        Bundle(&files).linked(&Asset { path, content_type, body: source.as_bytes() })
    }

    #[test]
    fn every_form_of_import_is_named_from_the_top_folder() {
        for source in [
            r#"import { h } from "../lib/dom.js"; // far from "here", it's said"#,
            "import'../lib/dom.js'",
            "export * as dom from\n  '../lib/dom.js';",
            "await import(`../lib/dom.js`)",
            "await import(`../lib/${name}.js`)",
        ] {
            assert_eq!(linked("views/a.js", "text/javascript", source), source.replace("../", "enma/"));
        }
    }

    #[test]
    fn other_text_is_left_alone() {
        let source = r#"fetch("./api/status"); say("icon.png", `./${route}`)"#;
        assert_eq!(linked("app.js", "text/javascript", source), source);
    }

    #[test]
    fn a_picture_is_inlined_with_or_without_quotes() {
        let source = "a { mask: url(../icon.png), url('../icon.png') }";
        let inlined = source.replace("../icon.png", "data:image/png;base64,cG5n");
        assert_eq!(linked("styles/a.css", "text/css", source), inlined);
    }
}
