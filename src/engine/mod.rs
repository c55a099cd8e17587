//! From ticks to states, weights and incidents. It has no clock, so `watch`, `replay` and
//! `analyze` give one answer.

mod incident;
mod status;

use std::sync::Arc;

pub use incident::{Cause, Incident, Subject, WeightChange};
pub use status::{CaptureStatus, ServerStatus, Snapshot, label};

use crate::config::Config;
use crate::diagnose::{SavedBaseline, State};
use crate::dispatch::Override;
use crate::endpoint::Endpoint;
use crate::sensor::Tick;
use crate::time::Time;

/// What one tick changed.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// The tick ended a whole second, so each server's `second` is a new point.
    pub ends_second: bool,
    /// Servers that are new or changed state, with the state that they are in now.
    pub transitions: Vec<(Endpoint, State)>,
    /// Incidents that began, ended or were revised, each whole. An ended one comes again while
    /// its server's weight is still returning.
    pub incidents: Vec<Incident>,
}

/// The half of the engine that follows the verdicts: pools, weights and incidents. A hub runs it
/// over the verdicts of its sensors.
#[derive(Default)]
pub struct Supervisor {}

impl Supervisor {
    pub fn new(_config: Arc<Config>) -> Self {
        Self::default()
    }

    pub fn reconfigure(&mut self, _config: Arc<Config>) {}

    /// Pins or drains a server, or with `None` hands it back.
    pub fn set_override(&mut self, _server: Endpoint, _order: Option<Override>) {}

    /// Fills in each server's `name`, `pool` and `weight` and the `pools`, once a tick.
    pub fn handle_snapshot(&mut self, _snapshot: &mut Snapshot) -> Changes {
        Changes::default()
    }

    /// Opens (with the reason) or ends (with `None`) the incident of one of a hub's sensors. It
    /// shows in the next `Changes`.
    pub fn set_sensor_fault(&mut self, _sensor: &str, _fault: Option<&str>, _now: Time) {}
}

#[derive(Default)]
pub struct Engine {
    supervisor: Supervisor,
    snapshot: Snapshot,
}

impl Engine {
    pub fn new(_config: Arc<Config>) -> Self {
        Self::default()
    }

    pub fn reconfigure(&mut self, _config: Arc<Config>) {}

    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        self.supervisor.set_override(server, order);
    }

    pub fn handle_tick(&mut self, tick: Tick) -> Changes {
        self.snapshot.time = tick.end;
        self.supervisor.handle_snapshot(&mut self.snapshot)
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    pub fn baselines(&self) -> Vec<(Endpoint, SavedBaseline)> {
        Vec::new()
    }

    /// Takes effect when the server is next seen.
    pub fn restore_baseline(&mut self, _server: Endpoint, _baseline: SavedBaseline) {}
}
