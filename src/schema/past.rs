//! What the documents need of whatever keeps the past.

use std::collections::BTreeMap;

use super::{Chart, Grid, Range};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::Incident;

pub trait Past {
    /// The charts of one server, or of all that were watched in the range.
    fn charts(
        &mut self,
        range: Range,
        server: Option<Endpoint>,
    ) -> anyhow::Result<(Grid, BTreeMap<Endpoint, Chart>)>;

    /// Newest first.
    fn incidents(&mut self, filter: &IncidentFilter) -> anyhow::Result<Vec<IncidentRecord>>;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct IncidentFilter {
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub server: Option<Endpoint>,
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
}

/// What became of one alert.
#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub time: Time,
    pub receiver: String,
    pub kind: String,
    pub outcome: String,
}
