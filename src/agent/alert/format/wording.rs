//! A message in words, short enough for a phone. Nothing here is escaped for any format.

use std::collections::{BTreeMap, BTreeSet};

use super::{Context, line};
use crate::agent::alert::policy::{Alert, Condition, Item, Kind, Message, Topic};
use crate::base::text::{counted, grouped};
use crate::base::time::Time;
use crate::engine::Cause;
use crate::engine::diagnosis::{Confidence, State};

/// In a larger message the rest get a line each, up to `MOST_LISTED`.
const MOST_EXPLAINED: usize = 3;
const MOST_LISTED: usize = 50;
const MOST_VICTIMS_NAMED: usize = 8;
const LONGEST_TITLE: usize = 200;
const LONGEST_SENTENCE: usize = 600;

/// One alert in full, or a list of further ones.
pub struct Paragraph {
    pub heading: String,
    pub lines: Vec<String>,
}

/// `CRITICAL: web-1 (192.0.2.10:80) has crashed`, `WARNING: 50 servers in trouble (50 restart)`.
pub fn title(items: &[Item], is_test: bool) -> String {
    let Some(first) = items.first() else { return String::new() };
    let alike =
        items.iter().take_while(|item| (item.kind, item.is_aside) == (first.kind, first.is_aside)).count();
    let (leading, rest) = items.split_at(alike);
    let prefix = match (first.kind, first.alert.condition) {
        _ if is_test => "TEST".into(),
        (Kind::Firing, _) => first.alert.severity().name().to_uppercase(),
        (Kind::Reminder, _) => "REMINDER".into(),
        (Kind::Resolved, Condition::Abandoned) => "CLOSED".into(),
        (Kind::Resolved, _) => "RECOVERED".into(),
    };
    let recovered = rest.iter().filter(|item| item.alert.condition == Condition::Recovered).count();
    let tail = match recovered {
        0 => String::new(),
        _ if first.kind == Kind::Resolved => String::new(),
        count => format!("; {count} recovered"),
    };
    line(&format!("{prefix}: {}{tail}", summary(leading)), LONGEST_TITLE)
}

/// Items of one kind in a phrase.
fn summary(items: &[Item]) -> String {
    let first = &items[0];
    let mut servers: Vec<_> = items.iter().filter_map(|item| item.alert.topic.server()).collect();
    let is_about_servers = servers.len() == items.len() && !items.iter().any(|item| item.alert.is_service);
    servers.sort_unstable();
    servers.dedup();
    let is_mixed = items.iter().any(|item| item.alert.condition == Condition::Abandoned);
    match items.len() - 1 {
        0 => headline(&first.alert),
        _ if is_about_servers && servers.len() > 1 && !is_mixed => match first.kind {
            Kind::Resolved => format!("{} servers are well again", servers.len()),
            _ => format!("{} servers in trouble ({})", servers.len(), causes(items)),
        },
        others => format!("{} (and {})", headline(&first.alert), counted(others as u64, "more alert")),
    }
}

/// `crash`, or `crash: 2, restart: 48`.
fn causes(items: &[Item]) -> String {
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    for item in items {
        *counts.entry(item.alert.cause.to_string()).or_default() += 1;
    }
    let several = counts.len() > 1;
    let named =
        counts.into_iter().map(|(cause, count)| if several { format!("{cause}: {count}") } else { cause });
    named.collect::<Vec<_>>().join(", ")
}

/// `web-1 (192.0.2.10:80) is short of workers`.
pub fn headline(alert: &Alert) -> String {
    let is_present = alert.condition == Condition::Troubled;
    let tense = |present, past| if is_present { present } else { past };
    let predicate = match (alert.condition, alert.cause) {
        (Condition::Abandoned, _) => "is no longer seen",
        (Condition::Recovered, Cause::BlindSensor) => "sees again",
        (Condition::Recovered, Cause::ErrorBurst) => "no longer answers with errors",
        (Condition::Recovered, _) => "is well again",
        (_, Cause::State(State::SocketShortage)) => {
            tense("turns connections away", "turned connections away")
        }
        (_, Cause::State(State::ProcessShortage)) => tense("is short of workers", "was short of workers"),
        (_, Cause::State(State::SystemShortage)) => {
            tense("is short of CPU, memory or I/O", "was short of CPU, memory or I/O")
        }
        (_, Cause::State(State::Restart)) => tense("refuses connections", "restarted"),
        (_, Cause::State(State::Crash)) => tense("has crashed", "crashed"),
        (_, Cause::ErrorBurst) => tense("answers with errors", "answered with errors"),
        (_, Cause::Slow) => tense("is slow", "was slow"),
        (_, Cause::PacketLoss) => tense("loses packets", "lost packets"),
        (_, Cause::BlindSensor) => tense("is blind", "was blind"),
        (_, Cause::PoolTrouble | Cause::State(_)) => tense("is in trouble", "was in trouble"),
    };
    line(&format!("{} {predicate}", alert.label), LONGEST_TITLE)
}

pub fn paragraphs(message: &Message, context: &Context) -> Vec<Paragraph> {
    let (explained, rest) = message.items.split_at(message.items.len().min(MOST_EXPLAINED));
    let mut paragraphs: Vec<Paragraph> = (explained.iter())
        .map(|item| Paragraph { heading: headline(&item.alert), lines: details(item, context) })
        .collect();
    if !rest.is_empty() {
        let mut lines: Vec<String> = rest.iter().take(MOST_LISTED).map(|item| brief(&item.alert)).collect();
        if rest.len() > MOST_LISTED {
            lines.push(format!("… and {} more", grouped((rest.len() - MOST_LISTED) as u64)));
        }
        paragraphs.push(Paragraph { heading: "Also".into(), lines });
    }
    paragraphs
}

/// The one alert's page, or the list where there are several.
pub fn link(items: &[Item], context: &Context) -> Option<String> {
    context.link(items.first().filter(|_| items.len() == 1).map(|item| &item.alert))
}

/// The whole message as plain text, without its title.
pub fn body(message: &Message, context: &Context) -> String {
    let mut blocks: Vec<String> = (paragraphs(message, context).into_iter())
        .map(|paragraph| format!("{}\n{}", paragraph.heading, paragraph.lines.join("\n")))
        .collect();
    blocks.extend(link(&message.items, context));
    blocks.push(signature(context));
    blocks.join("\n\n")
}

pub fn signature(context: &Context) -> String {
    line(&format!("Sent by enma on {}", context.source), LONGEST_TITLE)
}

fn brief(alert: &Alert) -> String {
    match &alert.weight {
        Some(weight) => format!("{}, weight {}", headline(alert), weight.value),
        None => headline(alert),
    }
}

/// The lines under an alert's headline.
pub fn details(item: &Item, context: &Context) -> Vec<String> {
    let alert = &item.alert;
    let mut lines = vec![cause(alert), progress(alert)];
    lines.extend(victims(alert));
    // Whoever heard of the trouble has the evidence already.
    if item.kind != Kind::Resolved || item.told_as.is_none() {
        let explanation = &alert.explanation;
        lines.extend(explanation.evidence.iter().map(|sentence| format!("Evidence: {sentence}")));
        lines.extend(routes(alert));
        lines.extend(explanation.advice.iter().map(|sentence| format!("Advice: {sentence}")));
    }
    // A root's evidence counts the visitors' requests, beside which its own calls would mislead.
    if alert.harmed > 0 && alert.condition != Condition::Troubled && alert.victims.is_empty() {
        lines.push(format!("Harmed: {} failed or waited far too long.", counted(alert.harmed, "request")));
    }
    lines.extend(weight(alert, context).map(|sentence| format!("Weight: {sentence}")));
    lines.iter().map(|text| line(text, LONGEST_SENTENCE)).collect()
}

fn victims(alert: &Alert) -> Option<String> {
    let (named, rest) = alert.victims.split_at(alert.victims.len().min(MOST_VICTIMS_NAMED));
    let mut list = named.iter().map(|victim| victim.label.as_str()).collect::<Vec<_>>().join(", ");
    if !rest.is_empty() {
        list += &format!(" and {} more", rest.len());
    }
    (!named.is_empty()).then(|| format!("Affected through it: {list}."))
}

/// Only an error burst's evidence does not name them. One path may be listed for several hosts.
fn routes(alert: &Alert) -> Option<String> {
    let mut seen = BTreeSet::new();
    let routes = alert.explanation.routes.iter().map(String::as_str).filter(|&route| seen.insert(route));
    let list = routes.collect::<Vec<_>>().join(", ");
    (alert.cause == Cause::ErrorBurst && !list.is_empty()).then(|| format!("Routes: {list}"))
}

fn cause(alert: &Alert) -> String {
    let explanation = &alert.explanation;
    let mut text = format!("Cause: {}", alert.cause);
    if let Some(other) = explanation.alternative {
        text += &format!(", or else {other}");
    }
    if explanation.confidence != Confidence::High {
        text += &format!(" ({} confidence)", explanation.confidence.name());
    }
    match &alert.pool {
        Some(pool) if alert.topic.server().is_some() => format!("{text}. Pool: {pool}."),
        _ => format!("{text}."),
    }
}

fn progress(alert: &Alert) -> String {
    let start = moment(alert.from);
    let bouts = if alert.bouts > 1 { format!(", in {} bouts", alert.bouts) } else { String::new() };
    let stretch = match alert.to {
        Some(to) => format!("From {start} for {}{bouts}.", to.since(alert.from)),
        None => format!("Since {start}{bouts}."),
    };
    match alert.condition {
        Condition::Troubled | Condition::Recovered => stretch,
        Condition::Calm => format!("{stretch} It looks well now; a recovery follows if that lasts."),
        Condition::Unseen => format!("{stretch} It cannot be seen now, so it may still be in trouble."),
        Condition::Abandoned => {
            format!("{stretch} It was forgotten, or has not been seen for a day, and may not have recovered.")
        }
    }
}

fn moment(time: Time) -> String {
    time.timestamp().strftime("%-d %b %H:%M:%S UTC").to_string()
}

/// What was done to the weight.
pub fn weight(alert: &Alert, context: &Context) -> Option<String> {
    let text = match (&alert.weight, &alert.topic) {
        (Some(note), _) if note.lowest < note.value => {
            format!("{} of 100 ({}), after a low of {}.", note.value, note.reason, note.lowest)
        }
        (Some(note), _) => format!("{} of 100 ({}).", note.value, note.reason),
        (None, Topic::Sensor(None)) if alert.condition == Condition::Troubled => {
            "neutral for every server.".into()
        }
        (None, _) => return None,
    };
    Some(if context.steers { text } else { format!("{text} No balancer is being steered.") })
}
