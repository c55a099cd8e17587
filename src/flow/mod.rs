//! From TCP segments to the events of web servers: connections, requests and responses.

mod event;

pub use event::*;

use crate::time::Time;
use crate::wire::Segment;

/// The `[traffic]` section: which servers to follow, health checks, timeouts and limits.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

/// Follows every connection of one shard.
#[derive(Default)]
pub struct Tracker {
    totals: Totals,
}

impl Tracker {
    /// `named` are the servers of the configuration, which count as web servers on any port.
    pub fn new(_settings: &Settings, _named: &[crate::endpoint::Endpoint]) -> Self {
        Self::default()
    }

    pub fn reconfigure(&mut self, _settings: &Settings, _named: &[crate::endpoint::Endpoint]) {}

    pub fn handle_segment(&mut self, _segment: &Segment<'_>, _observer: &mut impl Observer) {}

    /// Fires the timers due by `now`. Called at the end of every tick.
    pub fn handle_tick(&mut self, _now: Time, _observer: &mut impl Observer) {}

    /// The capture ended, went blind or its clock stepped: what is waiting is given up, blaming no one.
    pub fn handle_break(&mut self, _now: Time, _observer: &mut impl Observer) {}

    pub fn take_totals(&mut self) -> Totals {
        std::mem::take(&mut self.totals)
    }

    pub fn connections(&self) -> usize {
        0
    }
}
