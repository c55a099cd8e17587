//! The frame of every HTML file that enma writes. Pages are `maud` templates, which escape all text.

use maud::{DOCTYPE, Markup, html};

/// A page that loads nothing but what `allowed`, a part of a content security policy, lets it.
pub fn page(title: &str, allowed: &str, head: &Markup, body: &Markup) -> String {
    let policy = format!("default-src 'none'; base-uri 'none'; form-action 'none'; {allowed}");
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(policy);
                title { (title) }
                (head)
            }
            body { (body) }
        }
        "\n"
    };
    page.into_string()
}
