//! Single messages from a command that then ends: a test, or the incidents of a capture.

use std::sync::Arc;

use futures_util::future::join_all;
use url::Url;

use super::Settings;
use super::format::Context;
use super::policy::{Alert, Alerts, Condition, Item, Kind, Mailbox, Message, Outcome, Topic, is_in_sight};
use super::settings::{Receiver, Severity, Silence};
use super::transport::{self, Failure};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Explanation, State};
use crate::engine::{Cause, Incident, Snapshot, Subject};

const NO_RECEIVER: &str = "no alert receiver is set: give --webhook URL, or --config FILE with [[alerts.email]] or [[alerts.webhook]]";
const ATTEMPTS: u32 = 3;
/// A command does not keep its user waiting for longer, whatever the receiver asks.
const LONGEST_PAUSE: Span = Span::seconds(30);

pub struct Trial {
    pub name: String,
    pub kind: &'static str,
    /// The cause and the fix.
    pub error: Option<String>,
}

/// Sends a test to the named receivers, or to all, whatever their routing and the silences say.
pub fn test_receivers(settings: &Settings, dashboard: Url, names: &[String]) -> anyhow::Result<Vec<Trial>> {
    let mut receivers = settings.receivers();
    anyhow::ensure!(!receivers.is_empty(), NO_RECEIVER);
    let known: Vec<String> = receivers.iter().map(|receiver| receiver.name.clone()).collect();
    if let Some(name) = names.iter().find(|name| !known.contains(name)) {
        anyhow::bail!("no receiver is called {name:?}: choose from {}", known.join(", "));
    }
    receivers.retain(|receiver| names.is_empty() || names.contains(&receiver.name));
    let context = Context { dashboard: Some(dashboard), ..Context::new(settings) };
    let trials = receivers.iter().map(async |receiver| {
        let result = transport::send(receiver, &test_message(receiver.severity), &context).await;
        Trial {
            name: receiver.name.clone(),
            kind: receiver.kind(),
            error: result.err().map(|failure| failure.text),
        }
    });
    block_on(join_all(trials))
}

/// Tells each receiver of a capture's incidents in one message, and gives the number of messages.
/// `incidents` holds the last form of each, oldest first, and `end` is the view at the capture's end.
pub fn send_incidents(settings: &Settings, incidents: &[Incident], end: &Snapshot) -> anyhow::Result<usize> {
    let receivers = settings.receivers();
    anyhow::ensure!(!receivers.is_empty(), NO_RECEIVER);
    let alerts = alerts_of(incidents, end, &settings.silences);
    let context = Context::new(settings);
    let sends = receivers.into_iter().map(Mailbox::new).map(async |mailbox| {
        let message = mailbox.compose(&alerts, false, Time::now());
        if message.items.is_empty() {
            return Ok(0);
        }
        let result = send_with_retries(&mailbox.receiver, &message, &context).await;
        result.map(|()| 1).map_err(|failure| format!("{}: {}", mailbox.receiver.name, failure.text))
    });
    let results = block_on(join_all(sends))?;
    let errors: Vec<String> = results.iter().filter_map(|result| result.clone().err()).collect();
    anyhow::ensure!(errors.is_empty(), "cannot send the alerts to {}", errors.join("; "));
    Ok(results.into_iter().flatten().sum())
}

fn alerts_of(incidents: &[Incident], end: &Snapshot, silences: &[Silence]) -> Alerts {
    let mut alerts = Alerts::new();
    for incident in incidents.iter().filter(|incident| incident.caused_by.is_none()) {
        let alone = Alert::new(incident, incident.from);
        let moments = [incident.from, incident.to.unwrap_or(end.time)];
        if moments.iter().all(|&time| silences.iter().any(|silence| alone.is_covered_by(silence, time))) {
            continue;
        }
        let alert = alerts.entry(Topic::of(incident)).or_insert(alone);
        alert.absorb(incident);
        for victim in incidents.iter().filter(|other| other.caused_by == Some(incident.id)) {
            alert.add_victim(victim);
        }
        alert.loudest = alert.loudest.max(Some(alert.severity_of_cause()));
        incident.weights.iter().for_each(|change| alert.note_weight(change.weight, &change.reason));
        alert.follow_weight(end);
        alert.condition = match incident.to {
            None => Condition::Troubled,
            Some(_) if is_in_sight(&alert.topic, end) => Condition::Recovered,
            Some(_) => Condition::Unseen,
        };
    }
    alerts
}

async fn send_with_retries(receiver: &Receiver, message: &Message, context: &Context) -> Result<(), Failure> {
    for attempt in 1..ATTEMPTS {
        match transport::send(receiver, message, context).await {
            Err(Failure { outcome: Outcome::Failed(asked), .. }) if asked <= Some(LONGEST_PAUSE) => {
                tokio::time::sleep(asked.unwrap_or(Span::seconds(attempt.into())).into()).await;
            }
            result => return result,
        }
    }
    transport::send(receiver, message, context).await
}

/// It closes its own thread, so that no page stays open.
pub(super) fn test_message(severity: Severity) -> Message {
    let now = Time::now();
    let incident = Incident {
        id: (now.0 / 1000).unsigned_abs(),
        subject: Subject::Server(Endpoint::v4([192, 0, 2, 1], 80)),
        label: "an example server (192.0.2.1:80)".into(),
        pool: None,
        cause: Cause::State(State::ProcessShortage),
        caused_by: None,
        from: now,
        to: None,
        explanation: Arc::new(Explanation {
            evidence: vec!["This is a test. No server is in trouble.".into()],
            advice: vec!["Nothing needs doing: alerts reach you.".into()],
            ..Explanation::default()
        }),
        capacity: None,
        harmed: 0,
        weights: Vec::new(),
    };
    let thread = format!("{}-test", incident.id);
    let alert = Alert { loudest: Some(severity), ..Alert::new(&incident, now) };
    let item = Item { kind: Kind::Firing, alert, thread: thread.clone(), told_as: None, is_aside: false };
    Message { is_test: true, ..Message::new(vec![thread], vec![item], now) }
}

fn block_on<T>(work: impl Future<Output = T>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A name look-up that outlived its timeout must not hold up the exit.
    runtime.shutdown_background();
    Ok(result)
}
