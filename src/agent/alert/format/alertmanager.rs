//! Alertmanager's API v2. Labels are an alert's identity, so all that may change is an annotation.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Context, rfc3339, wording};
use crate::agent::alert::policy::{Alert, Item, Kind, Message, Topic};
use crate::agent::alert::settings::Severity;
use crate::base::time::{Span, Time};

/// An alert that is not repeated ends after this, which bridges a few failures or a restart.
const LIFETIME: Span = Span::seconds(5 * 60);
const TEST_LIFETIME: Span = Span::seconds(60);

pub fn body(message: &Message, context: &Context) -> Value {
    let expiry = message.time + if message.is_test { TEST_LIFETIME } else { LIFETIME };
    let mut alerts = Vec::new();
    for item in &message.items {
        let severity = item.alert.severity();
        // Severity is a label, so the alert that it was known as has to be ended.
        if let Some(former) = item.told_as.filter(|&former| former != severity) {
            alerts.push(entry(item, former, message.time, message, context));
        }
        let end = if item.kind == Kind::Resolved { message.time } else { expiry };
        alerts.push(entry(item, severity, end, message, context));
    }
    alerts.into()
}

fn entry(item: &Item, severity: Severity, end: Time, message: &Message, context: &Context) -> Value {
    let alert = &item.alert;
    let mut entry = json!({
        "labels": labels(alert, severity, message.is_test, context),
        "annotations": {
            "summary": wording::headline(alert),
            "description": wording::details(item, context).join("\n"),
            "cause": alert.cause.name(),
        },
        // A capture's clock may be ahead of the wall's, and an alert cannot end before it starts.
        "startsAt": rfc3339(alert.from.min(message.time)),
        "endsAt": rfc3339(end),
    });
    if let Some(link) = context.link(Some(alert)) {
        entry["generatorURL"] = link.into();
    }
    entry
}

fn labels(
    alert: &Alert,
    severity: Severity,
    is_test: bool,
    context: &Context,
) -> BTreeMap<&'static str, String> {
    let name = match alert.topic {
        _ if is_test => "EnmaTest",
        Topic::Server(_) => "EnmaServerTrouble",
        Topic::Errors(_) => "EnmaErrorBurst",
        Topic::Pool(_) => "EnmaPoolTrouble",
        Topic::Sensor(_) => "EnmaBlindSensor",
    };
    let labels = [
        ("alertname", Some(name.to_owned())),
        ("severity", Some(severity.name().to_owned())),
        ("source", Some(context.source.clone())),
        ("server", alert.topic.server().map(|server| server.to_string())),
        ("pool", alert.pool_name().map(ToString::to_string)),
        ("sensor", alert.topic.sensor().map(str::to_owned)),
    ];
    labels.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}
