//! Microsoft Teams' Workflows, which accept any request and then post only an Adaptive Card.

use serde_json::{Value, json};

use super::{Context, wording};
use crate::agent::alert::policy::Message;

pub fn body(message: &Message, context: &Context) -> Value {
    let title = wording::title(&message.items, message.is_test);
    let mut blocks = vec![block(json!({"text": title, "weight": "Bolder", "size": "Medium"}))];
    for paragraph in wording::paragraphs(message, context) {
        if message.items.len() > 1 {
            blocks.push(block(json!({"text": paragraph.heading, "weight": "Bolder"})));
        }
        blocks.extend(paragraph.lines.iter().map(|line| block(json!({"text": line}))));
    }
    blocks.push(block(json!({"text": wording::signature(context), "isSubtle": true})));
    let open = |link| json!({"type": "Action.OpenUrl", "title": "Open in enma", "url": link});
    let card = json!({
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": blocks,
        "actions": Vec::from_iter(wording::link(&message.items, context).map(open)),
    });
    json!({
        "type": "message",
        "summary": title,
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    })
}

/// Evidence quotes the wire, and a text run is the one element in which Teams reads no Markdown.
fn block(mut run: Value) -> Value {
    run["type"] = "TextRun".into();
    json!({"type": "RichTextBlock", "inlines": [run]})
}
