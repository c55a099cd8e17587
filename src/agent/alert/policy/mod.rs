//! Who hears what, and when. It has no clock, no socket and no file.

mod alert;
mod excuse;
mod mailbox;
mod message;
#[cfg(test)]
mod tests;
mod tracker;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use alert::{Alert, Condition, Excuse, Topic, Victim, WeightNote};
pub use mailbox::{Alerts, Mailbox, Told};
pub use message::{Item, Kind, Message};
use tracker::Tracker;
pub use tracker::is_in_sight;

use super::settings::{Receiver, Settings, Silence};
use crate::agent::bus::Delivery;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::{Incident, Snapshot};

/// The engine's view at one moment of the policy's clock.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub now: Time,
    pub snapshot: &'a Snapshot,
    pub open: &'a [Arc<Incident>],
    /// The servers that an operator has drained, or taken out of their balancers.
    pub planned: &'a BTreeSet<Endpoint>,
    /// Beside those of the settings.
    pub silences: &'a [Silence],
}

/// How an attempt to deliver a message ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Sent,
    /// Worth another try, after the pause that the receiver asked for if it did.
    Failed(Option<Span>),
    /// Worth another try with fewer alerts.
    TooLarge,
}

/// What a restart must remember.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Memory {
    pub alerts: Vec<Alert>,
    /// By the receiver's name.
    pub told: BTreeMap<String, BTreeMap<Topic, Told>>,
}

pub struct Policy {
    settings: Settings,
    tracker: Tracker,
    ledgers: Vec<Mailbox>,
    deliveries: Vec<Delivery>,
}

impl Policy {
    pub fn new(settings: Settings, mut memory: Memory) -> Self {
        let alerts = memory.alerts.into_iter().map(|alert| (alert.topic.clone(), alert)).collect();
        let mut ledgers: Vec<Mailbox> = settings.receivers().into_iter().map(Mailbox::new).collect();
        for mailbox in &mut ledgers {
            mailbox.told = memory.told.remove(&mailbox.receiver.name).unwrap_or_default();
        }
        Self { settings, tracker: Tracker { alerts, ..Tracker::default() }, ledgers, deliveries: Vec::new() }
    }

    /// A receiver that keeps its name keeps what it has been told.
    pub fn reconfigure(&mut self, settings: Settings) {
        let mut old = std::mem::take(&mut self.ledgers);
        for receiver in settings.receivers() {
            let place = old.iter().position(|mailbox| mailbox.receiver.name == receiver.name);
            let mut mailbox =
                place.map_or_else(|| Mailbox::new(receiver.clone()), |place| old.swap_remove(place));
            mailbox.reconfigure(receiver);
            self.ledgers.push(mailbox);
        }
        self.settings = settings;
    }

    /// Whatever kept the receiver from taking messages may have been mended.
    pub fn retry_now(&mut self, receiver: &str) {
        self.ledgers
            .iter_mut()
            .filter(|mailbox| mailbox.receiver.name == receiver)
            .for_each(Mailbox::retry_now);
    }

    /// Closes the server's alerts, once the engine has dropped it too.
    pub fn forget(&mut self, server: Endpoint, now: Time) {
        self.tracker.forgotten.insert(server, now);
    }

    /// Catches an incident that begins and ends between two polls, and each one's last figures.
    pub fn handle_incident(&mut self, incident: &Incident, now: Time) {
        self.tracker.handle_incident(incident, now);
    }

    /// Moves on to `situation.now`. Each message that is due must be answered with [`Self::handle_outcome`].
    pub fn poll(&mut self, situation: &Situation<'_>) -> Vec<(Receiver, Message)> {
        let now = situation.now;
        self.tracker.update(situation, &self.settings);
        self.record_unsent(now);
        let ledgers = &mut self.ledgers;
        for alert in self.tracker.replaced.drain(..) {
            ledgers
                .iter_mut()
                .for_each(|mailbox| mailbox.discarded += u64::from(mailbox.news(&alert).is_some()));
        }
        self.tracker.forget_ended(now, |alert, is_stale| {
            let mut is_awaited = false;
            for mailbox in ledgers.iter_mut().filter(|mailbox| mailbox.news(alert).is_some()) {
                mailbox.discarded += u64::from(is_stale);
                is_awaited = !is_stale;
            }
            is_awaited
        });
        let due = self.ledgers.iter_mut().filter_map(|mailbox| {
            let message = mailbox.poll(&self.tracker.alerts, &self.settings, now)?;
            Some((mailbox.receiver.clone(), message))
        });
        due.collect()
    }

    pub fn handle_outcome(&mut self, receiver: &str, message: &Message, outcome: Outcome, now: Time) {
        let Some(mailbox) = self.ledgers.iter_mut().find(|mailbox| mailbox.receiver.name == receiver) else {
            return;
        };
        let is_worth_recording = match outcome {
            Outcome::Sent => {
                mailbox.settle(message, now);
                self.tracker.changed = true;
                true
            }
            Outcome::Failed(retry_after) => mailbox.postpone(retry_after, now),
            Outcome::TooLarge => {
                mailbox.most_items = (message.items.len() / 2).max(1);
                mailbox.postpone(None, now)
            }
        };
        if !is_worth_recording {
            return;
        }
        let is_routine = |item: &Item| item.kind == Kind::Reminder && mailbox.receiver.is_alertmanager();
        self.deliveries.extend(message.items.iter().filter(|item| !is_routine(item)).map(|item| Delivery {
            incident: item.alert.incident,
            time: now,
            receiver: receiver.to_owned(),
            kind: item.kind.name(),
            outcome: if outcome == Outcome::Sent { "sent" } else { "failed" },
        }));
    }

    /// What has become of alerts since the last call.
    pub fn take_deliveries(&mut self) -> Vec<Delivery> {
        std::mem::take(&mut self.deliveries)
    }

    /// What to store, if that has changed since the last call.
    pub fn take_memory(&mut self) -> Option<Memory> {
        std::mem::take(&mut self.tracker.changed).then(|| Memory {
            alerts: self.tracker.alerts.values().cloned().collect(),
            told: self
                .ledgers
                .iter()
                .map(|mailbox| (mailbox.receiver.name.clone(), mailbox.told.clone()))
                .collect(),
        })
    }

    /// Each receiver, with the number of alerts that wait for it and that it will never hear of.
    pub fn backlogs(&self) -> impl Iterator<Item = (&Receiver, u64, u64)> {
        self.ledgers.iter().map(|mailbox| {
            let waiting = self.tracker.alerts.values().filter_map(|alert| mailbox.news(alert)).count();
            (&mailbox.receiver, waiting as u64, mailbox.discarded + self.tracker.discarded)
        })
    }

    fn record_unsent(&mut self, now: Time) {
        for topic in std::mem::take(&mut self.tracker.newly_quiet) {
            let Some(alert) = self.tracker.alerts.get(&topic) else { continue };
            let is_asked_for = alert.silenced || alert.excuse == Some(Excuse::Planned);
            let outcome = if is_asked_for { "silenced" } else { "withheld" };
            self.deliveries.extend(self.ledgers.iter().filter(|mailbox| mailbox.routes(alert)).map(
                |mailbox| Delivery {
                    incident: alert.incident,
                    time: now,
                    receiver: mailbox.receiver.name.clone(),
                    kind: Kind::Firing.name(),
                    outcome,
                },
            ));
        }
    }
}

/// A wall clock that is set back counts as time passed, or every timer would wait for it to catch up.
fn has_passed(span: Span, since: Time, now: Time) -> bool {
    now.since(since).max(since.since(now)) >= span
}
