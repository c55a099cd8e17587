//! What a receiver is told at one time, before it takes any format.

use std::cmp::Reverse;

use super::alert::{Alert, Topic};
use crate::agent::alert::settings::Severity;
use crate::base::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Firing,
    Reminder,
    Resolved,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Firing => "firing",
            Self::Reminder => "reminder",
            Self::Resolved => "resolved",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Item {
    pub kind: Kind,
    pub alert: Alert,
    pub thread: String,
    /// The severity under which the receiver knows the alert, if it does.
    pub told_as: Option<Severity>,
    /// Its pool's alert speaks for it, so it only rides along and must not hide the real news.
    pub is_aside: bool,
}

#[derive(Clone, Debug)]
pub struct Message {
    pub time: Time,
    /// The most pressing first.
    pub items: Vec<Item>,
    /// The threads in which nothing is firing after this message.
    pub closed_threads: Vec<String>,
    /// From `enma test-alert`.
    pub is_test: bool,
}

impl Message {
    pub fn new(closed_threads: Vec<String>, mut items: Vec<Item>, time: Time) -> Self {
        items.sort_by_key(|item| {
            let is_pool = matches!(item.alert.topic, Topic::Pool(_));
            (item.is_aside, item.kind, Reverse(item.alert.severity()), Reverse(is_pool))
        });
        Self { time, items, closed_threads, is_test: false }
    }
}
