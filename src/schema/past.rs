//! What the documents need of whatever keeps the past.

use std::collections::BTreeMap;

use super::{Chart, Grid, Range};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::{Cause, Impact, Incident};
use crate::sensor::window::Detail;

pub trait Past {
    /// The charts of one server, or of all that were watched in the range.
    fn charts(
        &mut self,
        range: Range,
        server: Option<Endpoint>,
    ) -> anyhow::Result<(Grid, BTreeMap<Endpoint, Chart>)>;

    /// The sum over a range: all of one server's detail, or only the latencies of all servers.
    fn summary(&mut self, range: (Time, Time), server: Option<Endpoint>) -> anyhow::Result<Summary>;

    /// Newest first.
    fn notes(&mut self, range: (Time, Time), limit: usize) -> anyhow::Result<Vec<Note>>;

    /// Newest first.
    fn incidents(&mut self, filter: &IncidentFilter<'_>) -> anyhow::Result<Vec<IncidentRecord>>;
}

#[derive(Debug, Default)]
pub struct Summary {
    /// The Unix seconds covered: those asked for, or more where only coarse steps are left.
    pub from: i64,
    pub to: i64,
    pub servers: BTreeMap<Endpoint, Detail>,
}

impl Summary {
    pub fn take(&mut self, server: Endpoint) -> Detail {
        self.servers.remove(&server).unwrap_or_default()
    }
}

/// What an operator has to say of a moment, such as a release.
#[derive(Clone, Debug, PartialEq)]
pub struct Note {
    pub time: Time,
    /// `None` for the whole site.
    pub server: Option<Endpoint>,
    pub text: String,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct IncidentFilter<'a> {
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub server: Option<Endpoint>,
    pub cause: Option<Cause>,
    /// Part of a route or an operation that suffered or was new in it, in any case.
    pub route: Option<&'a str>,
    pub only_open: bool,
    /// Only ids below this one.
    pub before: Option<u64>,
    pub limit: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct IncidentRecord {
    pub incident: Incident,
    /// The agent stopped before the incident ended.
    pub interrupted: bool,
    pub alerts: Vec<Alert>,
    /// Of a server or a service, unless history version 1 stored it.
    pub impact: Option<Impact>,
}

/// What became of one alert.
#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub time: Time,
    pub receiver: String,
    pub kind: String,
    pub outcome: String,
}
