//! The `[alerts]` section.

mod email;
mod silence;
mod webhook;

use serde::Deserialize;

pub use email::{Email, Security};
pub use silence::Silence;
pub use webhook::{Address, Format, Webhook};

use crate::base::setting::positive;
use crate::base::time::Span;

const DEFAULT_TIMEOUT: Span = Span::seconds(10);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Who is speaking, where several agents share a receiver. The host's name by default.
    pub source: Option<String>,
    /// A message goes out once no news has come for this long.
    pub group_wait: Span,
    /// The least time between two messages with news.
    pub group_interval: Span,
    /// How long a subject must be seen to be well before it has recovered.
    #[serde(deserialize_with = "positive")]
    pub recover_after: Span,
    /// How long a stop that harms nobody may leave its pool short before it is sent.
    pub stop_grace: Span,
    /// Zero turns reminders off.
    pub remind_every: Span,
    #[serde(rename = "email")]
    pub emails: Vec<Email>,
    #[serde(rename = "webhook")]
    pub webhooks: Vec<Webhook>,
    #[serde(rename = "silence")]
    pub silences: Vec<Silence>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            source: None,
            group_wait: Span::seconds(10),
            group_interval: Span::seconds(60),
            recover_after: Span::seconds(5 * 60),
            stop_grace: Span::seconds(5 * 60),
            remind_every: Span::seconds(4 * 3600),
            emails: Vec::new(),
            webhooks: Vec::new(),
            silences: Vec::new(),
        }
    }
}

impl Settings {
    /// Every receiver, each with a name of its own: `slack`, `slack-2`.
    pub fn receivers(&self) -> Vec<Receiver> {
        let emails = self.emails.iter().map(|email| Receiver {
            name: email.name.clone().unwrap_or_else(|| "email".into()),
            severity: email.severity,
            pools: email.pools.clone(),
            timeout: email.timeout,
            channel: Channel::Email(email.clone()),
        });
        let webhooks = self.webhooks.iter().map(|webhook| Receiver {
            name: webhook.name.clone().unwrap_or_else(|| webhook.format.kind().into()),
            severity: webhook.severity,
            pools: webhook.pools.clone(),
            timeout: webhook.timeout,
            channel: Channel::Webhook(webhook.clone()),
        });
        let mut receivers: Vec<Receiver> = Vec::new();
        for mut receiver in emails.chain(webhooks) {
            let wanted = receiver.name.clone();
            let mut number = 1;
            while receivers.iter().any(|other| other.name == receiver.name) {
                number += 1;
                receiver.name = format!("{wanted}-{number}");
            }
            receivers.push(receiver);
        }
        receivers
    }

    pub fn has_receivers(&self) -> bool {
        !(self.emails.is_empty() && self.webhooks.is_empty())
    }

    /// The receivers that were removed, added or changed, a phrase for each.
    pub fn changes_from(&self, old: &Self) -> Vec<String> {
        let (now, before) = (self.receivers(), old.receivers());
        let is_in =
            |list: &[Receiver], receiver: &Receiver| list.iter().any(|other| other.name == receiver.name);
        let removed = before.iter().filter(|old| !is_in(&now, old)).map(|old| ("removed", old));
        let others = now.iter().filter(|new| !before.contains(new));
        let others = others.map(|new| (if is_in(&before, new) { "changed" } else { "added" }, new));
        removed
            .chain(others)
            .map(|(verb, receiver)| format!("{verb} the receiver {}", receiver.name))
            .collect()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    #[default]
    Warning,
    Critical,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

/// What mail and webhook entries have in common.
#[derive(Clone, Debug, PartialEq)]
pub struct Receiver {
    pub name: String,
    /// The least severity that it hears of.
    pub severity: Severity,
    /// Empty for every pool.
    pub pools: Vec<String>,
    pub timeout: Span,
    pub channel: Channel,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Channel {
    Email(Email),
    Webhook(Webhook),
}

impl Receiver {
    pub fn kind(&self) -> &'static str {
        match &self.channel {
            Channel::Email(_) => "email",
            Channel::Webhook(webhook) => webhook.format.kind(),
        }
    }

    /// Alertmanager groups and reminds by itself, and forgets an alert that is not repeated.
    pub fn is_alertmanager(&self) -> bool {
        matches!(&self.channel, Channel::Webhook(webhook) if webhook.format == Format::Alertmanager)
    }
}

fn default_timeout() -> Span {
    DEFAULT_TIMEOUT
}
