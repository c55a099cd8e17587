//! What one receiver has been told, and from that what it is owed and when.
//!
//! No messages are queued. Each is composed from the alerts as they stand when the receiver can take
//! it, so a receiver that is down costs no memory and never hears stale news.

use std::collections::{BTreeMap, BTreeSet};

use super::alert::{Alert, Condition, Excuse, Topic};
use super::has_passed;
use super::message::{Item, Kind, Message};
use crate::agent::alert::settings::{Receiver, Settings, Severity};
use crate::base::time::{Span, Time};

/// News that keeps coming delays a message by at most this many `group_wait`.
const LONGEST_GATHERING: f64 = 3.0;
const FIRST_RETRY: Span = Span::seconds(1);
const SLOWEST_RETRY: Span = Span::seconds(300);
const LONGEST_RETRY_AFTER: Span = Span::seconds(3600);
/// Prometheus repeats its alerts to Alertmanager at the same pace.
const ALERTMANAGER_REFRESH: Span = Span::seconds(60);

pub type Alerts = BTreeMap<Topic, Alert>;

#[derive(Clone, Debug, PartialEq)]
pub struct Told {
    pub severity: Severity,
    /// Alerts that were announced together share a thread: one page, one mail conversation.
    pub thread: String,
    pub at: Time,
    /// The alert whose end it has heard, if that was the last word.
    pub ended: Option<u64>,
}

/// The times when news first and last came, and how much there is.
#[derive(Clone, Copy, Debug)]
struct Gathering {
    first: Time,
    last: Time,
    count: usize,
}

/// The wait after a failure.
#[derive(Clone, Copy, Debug)]
struct Pause {
    since: Time,
    back_off: Span,
    /// By the receiver, which nothing cuts short.
    asked: Span,
}

#[derive(Debug)]
pub struct Mailbox {
    pub receiver: Receiver,
    pub told: BTreeMap<Topic, Told>,
    /// Alerts that it will never hear of.
    pub discarded: u64,
    gathering: Option<Gathering>,
    last_news: Option<Time>,
    is_sending: bool,
    failures_in_a_row: u32,
    pause: Option<Pause>,
    /// How many critical alerts it has yet to hear of.
    urgent: usize,
    /// Lowered when the receiver finds a message too large.
    pub most_items: usize,
}

impl Mailbox {
    pub fn new(receiver: Receiver) -> Self {
        Self {
            receiver,
            told: BTreeMap::new(),
            discarded: 0,
            gathering: None,
            last_news: None,
            is_sending: false,
            failures_in_a_row: 0,
            pause: None,
            urgent: 0,
            most_items: usize::MAX,
        }
    }

    /// A reload may be the repair, even of a secret's file alone, so the receiver is tried at once.
    pub fn reconfigure(&mut self, receiver: Receiver) {
        if receiver != self.receiver {
            (self.receiver, self.pause, self.most_items) = (receiver, None, usize::MAX);
        }
        self.retry_now();
    }

    pub fn retry_now(&mut self) {
        self.failures_in_a_row = 0;
        self.pause = self.pause.map(|pause| Pause { back_off: Span::ZERO, ..pause });
    }

    /// Whether its routing takes the alert. A blind sensor belongs to no pool and concerns them all.
    pub fn routes(&self, alert: &Alert) -> bool {
        let Receiver { severity, pools, .. } = &self.receiver;
        alert.severity() >= *severity
            && (pools.is_empty() || matches!(alert.topic, Topic::Sensor(_)) || alert.concerns_pools(pools))
    }

    /// What it has yet to hear about the alert.
    pub fn news(&self, alert: &Alert) -> Option<Kind> {
        let is_wanted = alert.loudest.is_some() && !alert.is_quiet() && self.routes(alert);
        match (self.firing(&alert.topic), alert.condition.is_over()) {
            // An end is told even under a silence, or the page would stay open.
            (Some(_), true) => Some(Kind::Resolved),
            // Alertmanager hears at once, often before the root is found, and pages only after its own wait.
            (Some(_), false) if self.receiver.is_alertmanager() && alert.excuse == Some(Excuse::Victim) => {
                Some(Kind::Resolved)
            }
            (Some(told), false) => (is_wanted && alert.severity() > told.severity).then_some(Kind::Firing),
            (None, true) => {
                let has_heard = self.told.get(&alert.topic).is_some_and(|told| told.ended == Some(alert.id));
                (is_wanted && !has_heard).then_some(Kind::Resolved)
            }
            (None, false) => is_wanted.then_some(Kind::Firing),
        }
    }

    /// The message that is due now. No other follows until [`Self::settle`] or [`Self::postpone`].
    pub fn poll(&mut self, alerts: &Alerts, settings: &Settings, now: Time) -> Option<Message> {
        self.told.retain(|topic, _| alerts.contains_key(topic));
        let pressing =
            alerts.values().filter(|alert| self.news(alert).is_some() && self.cover(alert, alerts).is_none());
        let is_urgent =
            |alert: &&Alert| alert.severity() == Severity::Critical && self.news(alert) == Some(Kind::Firing);
        let (count, urgent) = (pressing.clone().count(), pressing.filter(is_urgent).count());
        self.gather(count, now);
        if urgent > std::mem::replace(&mut self.urgent, urgent) {
            self.retry_now();
        }
        let is_pausing = |pause: Pause| !has_passed(pause.back_off.max(pause.asked), pause.since, now);
        if self.is_sending || self.pause.is_some_and(is_pausing) {
            return None;
        }
        let reminds = alerts.values().any(|alert| self.needs_reminder(alert, settings, now));
        let is_due = match self.gathering {
            Some(gathering) => self.has_gathered(gathering, settings, now),
            None => reminds,
        };
        self.is_sending = is_due;
        is_due.then(|| self.compose(alerts, reminds, now))
    }

    /// All its news at once, whatever the timers say.
    pub fn compose(&self, alerts: &Alerts, reminds: bool, now: Time) -> Message {
        let kind_of = |alert: &Alert| match self.news(alert) {
            // A server that is already well again is not worth naming under its pool's alert.
            Some(Kind::Firing)
                if alert.condition != Condition::Troubled && self.cover(alert, alerts).is_some() =>
            {
                None
            }
            None if reminds && self.is_remindable(alert) => Some(Kind::Reminder),
            news => news,
        };
        let chosen: Vec<(&Alert, Kind)> =
            alerts.values().filter_map(|alert| Some((alert, kind_of(alert)?))).collect();
        // Named after its oldest alert, so that a retry names it the same.
        let new_thread = (chosen.iter())
            .filter(|(alert, kind)| self.old_thread(alert, *kind, alerts).is_none())
            .min_by_key(|(alert, _)| alert.id)
            .map(|(alert, _)| format!("{}-{}", alert.id, alert.severity().name()))
            .unwrap_or_default();
        let items: Vec<Item> = (chosen.into_iter())
            .map(|(alert, kind)| Item {
                kind,
                thread: self.old_thread(alert, kind, alerts).unwrap_or(&new_thread).to_owned(),
                told_as: self.firing(&alert.topic).map(|told| told.severity),
                is_aside: self.cover(alert, alerts).is_some(),
                alert: alert.clone(),
            })
            .collect();
        let mut message = Message::new(Vec::new(), items, now);
        message.items.truncate(self.most_items);
        Message { closed_threads: self.threads_closed_by(&message.items), ..message }
    }

    /// The receiver has taken the message.
    pub fn settle(&mut self, message: &Message, now: Time) {
        for Item { alert, kind, thread, .. } in &message.items {
            let ended = (*kind == Kind::Resolved).then_some(alert.id);
            let told = Told { severity: alert.severity(), thread: thread.clone(), at: now, ended };
            self.told.insert(alert.topic.clone(), told);
        }
        if message.items.iter().any(|item| item.kind != Kind::Reminder) {
            (self.last_news, self.gathering) = (Some(now), None);
        }
        (self.is_sending, self.pause, self.failures_in_a_row) = (false, None, 0);
    }

    /// The attempt failed. Tells whether it was the first failure in a row.
    pub fn postpone(&mut self, retry_after: Option<Span>, now: Time) -> bool {
        let back_off = FIRST_RETRY.times(f64::from(self.failures_in_a_row).exp2()).min(SLOWEST_RETRY);
        let asked = retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        (self.is_sending, self.pause) = (false, Some(Pause { since: now, back_off, asked }));
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.failures_in_a_row == 1
    }

    fn firing(&self, topic: &Topic) -> Option<&Told> {
        self.told.get(topic).filter(|told| told.ended.is_none())
    }

    /// The pool's alert, where the receiver knows of it and it speaks for this server. The server's
    /// news then only rides along with other messages.
    fn cover(&self, alert: &Alert, alerts: &Alerts) -> Option<&Told> {
        alert.topic.server().filter(|_| !self.receiver.is_alertmanager())?;
        let pool = alerts.get(&Topic::Pool(alert.pool.clone()?))?;
        let speaks = pool.condition == Condition::Troubled
            || (pool.condition == Condition::Calm && alert.condition != Condition::Troubled);
        self.firing(&pool.topic).filter(|_| speaks)
    }

    /// A new or worse alert starts a thread, so that it pages even where the old one was acknowledged.
    fn old_thread(&self, alert: &Alert, kind: Kind, alerts: &Alerts) -> Option<&str> {
        let own = self.firing(&alert.topic).filter(|_| kind != Kind::Firing);
        own.or_else(|| self.cover(alert, alerts)).map(|told| told.thread.as_str())
    }

    fn threads_closed_by(&self, items: &[Item]) -> Vec<String> {
        let mut threads: BTreeMap<&Topic, &str> = (self.told.iter())
            .filter(|(_, told)| told.ended.is_none())
            .map(|(topic, told)| (topic, told.thread.as_str()))
            .collect();
        let mut touched = BTreeSet::new();
        for item in items {
            touched.insert(item.thread.as_str());
            touched.extend(match item.kind {
                Kind::Resolved => threads.remove(&item.alert.topic),
                Kind::Firing | Kind::Reminder => threads.insert(&item.alert.topic, &item.thread),
            });
        }
        let open: BTreeSet<&str> = threads.into_values().collect();
        touched.difference(&open).map(|&thread| thread.to_owned()).collect()
    }

    fn gather(&mut self, count: usize, now: Time) {
        self.gathering = match self.gathering {
            _ if count == 0 => None,
            Some(old) if count <= old.count => Some(Gathering { count, ..old }),
            Some(old) => Some(Gathering { first: old.first, last: now, count }),
            None => Some(Gathering { first: now, last: now, count }),
        };
    }

    fn has_gathered(&self, gathering: Gathering, settings: &Settings, now: Time) -> bool {
        let is_complete = has_passed(settings.group_wait, gathering.last, now)
            || has_passed(settings.group_wait.times(LONGEST_GATHERING), gathering.first, now);
        let has_rested = self.last_news.is_none_or(|last| has_passed(settings.group_interval, last, now));
        self.receiver.is_alertmanager() || (is_complete && (has_rested || self.urgent > 0))
    }

    fn is_remindable(&self, alert: &Alert) -> bool {
        let is_worth_it = !alert.is_quiet() && alert.condition != Condition::Calm;
        self.firing(&alert.topic).is_some()
            && !alert.condition.is_over()
            && (is_worth_it || self.receiver.is_alertmanager())
    }

    fn needs_reminder(&self, alert: &Alert, settings: &Settings, now: Time) -> bool {
        let every =
            if self.receiver.is_alertmanager() { ALERTMANAGER_REFRESH } else { settings.remind_every };
        every > Span::ZERO
            && self.is_remindable(alert)
            && self.firing(&alert.topic).is_some_and(|told| has_passed(every, told.at, now))
    }
}
