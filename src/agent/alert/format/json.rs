//! enma's own webhook, as `docs/reference/webhook.md` describes it.

use serde_json::{Value, json};

use super::{Context, wording};
use crate::agent::alert::policy::{Item, Kind, Message, Topic};
use crate::schema::wording::sentences;

pub fn body(message: &Message, context: &Context) -> Value {
    let first = message.items.first();
    json!({
        "schema": 1,
        "source": context.source,
        "time": message.time.as_seconds(),
        "test": message.is_test,
        "status": status(first.map_or(Kind::Resolved, |item| item.kind)),
        "severity": first.map(|item| item.alert.severity().name()),
        "title": wording::title(&message.items, message.is_test),
        "text": wording::body(message, context),
        "link": wording::link(&message.items, context),
        "alerts": message.items.iter().map(|item| entry(item, context)).collect::<Vec<_>>(),
    })
}

fn status(kind: Kind) -> &'static str {
    if kind == Kind::Resolved { "resolved" } else { "firing" }
}

fn entry(item: &Item, context: &Context) -> Value {
    let alert = &item.alert;
    let explanation = &alert.explanation;
    json!({
        "id": alert.id,
        "key": alert.topic.to_string(),
        "incident": alert.incident,
        "kind": item.kind.name(),
        "status": status(item.kind),
        "condition": alert.condition.name(),
        "severity": alert.severity().name(),
        "subject": match alert.topic {
            _ if alert.is_service => "service",
            Topic::Server(_) | Topic::Errors(_) => "server",
            Topic::Pool(_) => "pool",
            Topic::Sensor(_) => "sensor",
        },
        "server": alert.topic.server(),
        "pool": alert.pool_name(),
        "sensor": alert.topic.sensor(),
        "label": alert.label,
        "cause": alert.cause.name(),
        "summary": wording::headline(alert),
        "from": alert.from.as_seconds(),
        "to": alert.to.map(|to| to.as_seconds()),
        "bouts": alert.bouts,
        "harmed": alert.harmed,
        "confidence": explanation.confidence.name(),
        "alternative": explanation.alternative.map(|state| state.name()),
        "evidence": sentences(&explanation.evidence),
        "advice": sentences(&explanation.advice),
        "routes": explanation.routes,
        "victims": alert.victims.iter().map(|victim| &victim.label).collect::<Vec<_>>(),
        "weight": alert.weight.as_ref().map(|note| {
            json!({"value": note.value, "lowest": note.lowest, "reason": note.reason, "steered": context.steers})
        }),
        "link": context.link(Some(alert)),
    })
}
