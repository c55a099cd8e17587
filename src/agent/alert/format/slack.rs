//! Slack's incoming webhooks.

use serde_json::{Value, json};

use super::{Context, line, wording};
use crate::agent::alert::policy::Message;

const LONGEST_HEADER: usize = 150;
const LONGEST_SECTION: usize = 3000;

pub fn body(message: &Message, context: &Context) -> Value {
    let title = wording::title(&message.items, message.is_test);
    let mut blocks = vec![json!({"type": "header", "text": plain(&line(&title, LONGEST_HEADER))})];
    for paragraph in wording::paragraphs(message, context) {
        if message.items.len() > 1 {
            blocks.push(section(markup(&format!("*{}*", escaped(&paragraph.heading)))));
        }
        blocks.extend(packed(&paragraph.lines).iter().map(|text| section(plain(text))));
    }
    let link =
        wording::link(&message.items, context).map(|link| format!("<{}|Open in enma> · ", escaped(&link)));
    let footer = link.unwrap_or_default() + &escaped(&wording::signature(context));
    blocks.push(json!({"type": "context", "elements": [markup(&footer)]}));
    // `text` is what the notification on a phone shows.
    json!({"text": escaped(&title), "blocks": blocks})
}

fn section(text: Value) -> Value {
    json!({"type": "section", "text": text})
}

/// Evidence quotes the wire, so it goes where Slack reads no markup, link or mention.
fn plain(text: &str) -> Value {
    json!({"type": "plain_text", "text": text, "emoji": false})
}

fn markup(text: &str) -> Value {
    json!({"type": "mrkdwn", "text": text, "verbatim": true})
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// The lines, escaped, in as few sections as will hold them.
fn packed(lines: &[String]) -> Vec<String> {
    let mut sections: Vec<String> = Vec::new();
    for text in lines.iter().map(|text| line(&escaped(text), LONGEST_SECTION)) {
        match sections.last_mut() {
            Some(last) if last.len() + 1 + text.len() <= LONGEST_SECTION => *last += &format!("\n{text}"),
            _ => sections.push(text),
        }
    }
    sections
}
