//! PagerDuty's Events API v2. A thread is one page: alerts that came together open it, and the last
//! of them to end resolves it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Context, line, rfc3339, wording};
use crate::agent::alert::policy::{Item, Kind, Message};
use crate::base::setting::Secret;

/// Leaves room for the thread in a `dedup_key` of 255 characters.
const LONGEST_SOURCE: usize = 200;

pub fn events(message: &Message, context: &Context, routing_key: &Secret) -> Vec<Value> {
    let event = |action: &str, thread: &str| {
        let key = format!("enma/{}/{thread}", line(&context.source, LONGEST_SOURCE));
        json!({"routing_key": routing_key.expose(), "event_action": action, "dedup_key": key})
    };
    let mut threads: BTreeMap<&str, Vec<Item>> = BTreeMap::new();
    for item in message.items.iter().filter(|item| item.kind != Kind::Resolved) {
        threads.entry(&item.thread).or_default().push(item.clone());
    }
    let triggers = threads.into_iter().map(|(thread, items)| {
        let page = Message { items, closed_threads: Vec::new(), ..*message };
        let mut trigger = event("trigger", thread);
        trigger["client"] = "enma".into();
        trigger["payload"] = payload(&page, context);
        if let Some(link) = wording::link(&page.items, context) {
            trigger["links"] = json!([{"href": link, "text": "Open in enma"}]);
        }
        trigger
    });
    triggers.chain(message.closed_threads.iter().map(|thread| event("resolve", thread))).collect()
}

fn payload(page: &Message, context: &Context) -> Value {
    let first = &page.items[0].alert;
    let severity = page.items.iter().map(|item| item.alert.severity()).max().unwrap_or_default();
    let mut payload = json!({
        "summary": wording::title(&page.items, page.is_test),
        "source": context.source,
        "severity": severity.name(),
        "timestamp": rfc3339(first.from),
        "component": first.label,
        "class": first.cause.name(),
        "custom_details": {"details": wording::body(page, context)},
    });
    if let Some(pool) = first.pool_name() {
        payload["group"] = json!(pool);
    }
    payload
}
