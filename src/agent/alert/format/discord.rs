//! Discord's webhooks.

use serde_json::{Value, json};

use super::{Context, wording};
use crate::agent::alert::policy::Message;

/// In UTF-16 units, which is never less than in characters.
const LONGEST_CONTENT: usize = 2000;
const SUPPRESS_EMBEDS: u32 = 4;
const ELLIPSIS: &str = "\n…";

pub fn body(message: &Message, context: &Context) -> Value {
    let mut content = format!("**{}**", escaped(&wording::title(&message.items, message.is_test)));
    let link = wording::link(&message.items, context).map(|link| format!("\n<{link}>"));
    let footer = format!("{}\n{}", link.unwrap_or_default(), escaped(&wording::signature(context)));
    let length = |text: &str| text.encode_utf16().count();
    let lines = wording::paragraphs(message, context).into_iter().flat_map(|paragraph| {
        let heading = (message.items.len() > 1).then(|| format!("\n\n**{}**", escaped(&paragraph.heading)));
        heading.into_iter().chain(paragraph.lines.into_iter().map(|line| format!("\n{}", escaped(&line))))
    });
    for line in lines {
        if [&content, &line, ELLIPSIS, &footer].map(length).iter().sum::<usize>() > LONGEST_CONTENT {
            content += ELLIPSIS;
            break;
        }
        content += &line;
    }
    json!({"content": content + &footer, "allowed_mentions": {"parse": []}, "flags": SUPPRESS_EMBEDS})
}

/// Evidence quotes the wire, which must not become markup, a mention or a link.
fn escaped(text: &str) -> String {
    let mut plain = String::new();
    for character in text.chars() {
        if "\\*_~`|<>[]#@".contains(character) {
            plain.push('\\');
        }
        plain.push(character);
    }
    plain.replace("://", "\\://")
}
