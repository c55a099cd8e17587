//! Folds the dashboard's files and a report's data into one page.

use std::io::{self, Write};

use anyhow::Context;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use maud::{PreEscaped, html};

use super::bundle::Bundle;
use crate::schema::assets::{self, ASSETS};

/// Holds the place of the data, which is too large to pass through the template.
const DATA: &str = "{data}";

/// `index.html` with every file that it names inside it, and `data` for the page to show.
pub fn write(data: &impl serde::Serialize, out: &mut impl Write) -> anyhow::Result<()> {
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
    let body = html! {
        (part("<body>", "</body>")?)
        script type="application/json" id="report" { (DATA) }
    };
    let page = crate::base::html::page("enma", &allowed, &head, &body);
    let (before, after) = page.rsplit_once(DATA).context("the page has no place for its data")?;
    out.write_all(before.as_bytes())?;
    serde_json::to_writer(InScript(&mut *out), data).map_err(io::Error::from)?;
    Ok(out.write_all(after.as_bytes())?)
}

/// In JSON a `<` can stand only inside a string, where its escape means the same and ends no element.
struct InScript<W>(W);

impl<W: Write> Write for InScript<W> {
    fn write(&mut self, json: &[u8]) -> io::Result<usize> {
        match memchr::memchr(b'<', json) {
            Some(0) => self.0.write_all(b"\\u003c").map(|()| 1),
            place => self.0.write(&json[..place.unwrap_or(json.len())]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page_of(data: &serde_json::Value) -> String {
        let mut page = Vec::new();
        write(data, &mut page).unwrap();
        String::from_utf8(page).unwrap()
    }

    #[test]
    fn data_cannot_end_its_element() {
        let json = serde_json::json!({ "path": "</script><!--<title></body>" });
        let page = page_of(&json);
        let (_, rest) = page.split_once("id=\"report\">").unwrap();
        let (embedded, _) = rest.split_once('<').unwrap();
        assert_eq!(serde_json::from_str::<serde_json::Value>(embedded).unwrap(), json);
    }

    #[test]
    fn the_page_names_no_other_file() {
        let page = page_of(&().into());
        for attribute in ["href=\"", "src=\""] {
            let targets: Vec<_> = page.split(attribute).skip(1).collect();
            assert!(!targets.is_empty());
            assert!(targets.iter().all(|target| target.starts_with("data:")));
        }
    }
}
