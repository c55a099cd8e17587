//! From ticks to states, weights and incidents. It has no clock, so `watch`, `replay` and
//! `analyze` give one answer.

pub mod diagnosis;
pub mod weights;

mod blame;
mod callers;
mod capture_health;
mod comparison;
mod impact;
mod incident;
mod incident_log;
mod peers;
mod privacy;
mod roots;
mod roster;
mod settings;
mod status;
mod supervisor;
mod tally;
mod watched;
mod weight;

use std::collections::HashMap;
use std::sync::Arc;

pub use comparison::{Aspect, Comparison, Difference};
pub use impact::{Impact, Impacts};
pub use incident::{Cause, Incident, Subject, WeightChange};
pub use settings::{Named, Settings};
pub use status::{Caller, CaptureStatus, ServerStatus, Snapshot, label};
pub use supervisor::Supervisor;
pub use weight::{Action, NEUTRAL, OUTSIDE, Override, PoolStatus, Weight};

use self::capture_health::CaptureHealth;
use self::watched::Watched;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::{Machine, SavedBaseline, State};
use crate::sensor::Tick;
use crate::sensor::window::Timings;

/// The most servers that are judged at once. Further ones are counted as discards.
pub const MAX_SERVERS: usize = 20_000;
const RANKING_INTERVAL: Span = Span::seconds(2);
const FORGETTING_INTERVAL: Span = Span::seconds(60);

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
    /// Servers that the sensor no longer follows, as when they have made room under `max_servers`.
    pub dropped: Vec<Endpoint>,
}

pub struct Engine {
    settings: Arc<Settings>,
    snapshot: Snapshot,
    watched: HashMap<Endpoint, Box<Watched>, ahash::RandomState>,
    /// A report's idle servers, which are out of the snapshot until their next packet or the end.
    shelf: HashMap<Endpoint, Box<ServerStatus>, ahash::RandomState>,
    capture: CaptureHealth,
    supervisor: Supervisor,
    restored: HashMap<Endpoint, SavedBaseline>,
    machines: HashMap<Endpoint, Machine>,
    /// Each with the last time that anyone tried it.
    forgotten: HashMap<Endpoint, Time>,
    is_live: bool,
}

impl Engine {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            supervisor: Supervisor::new(Arc::clone(&settings)),
            settings,
            snapshot: Snapshot::default(),
            watched: HashMap::default(),
            shelf: HashMap::default(),
            capture: CaptureHealth::default(),
            restored: HashMap::new(),
            machines: HashMap::new(),
            forgotten: HashMap::new(),
            is_live: true,
        }
    }

    /// An engine for a report, which forgets no server for being idle, and ranks routes over the whole capture.
    pub fn for_report(settings: Arc<Settings>) -> Self {
        Self { is_live: false, ..Self::new(settings) }
    }

    pub fn reconfigure(&mut self, settings: Arc<Settings>) {
        self.supervisor.reconfigure(Arc::clone(&settings));
        self.settings = settings;
    }

    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        self.supervisor.set_override(server, order);
    }

    /// The latest reading of each server's exporter. It stands until the next call.
    pub fn set_machines(&mut self, machines: HashMap<Endpoint, Machine>) {
        self.machines = machines;
    }

    pub fn handle_tick(&mut self, tick: Tick) -> Changes {
        let now = tick.end;
        if self.is_live && now.floor(FORGETTING_INTERVAL) > self.snapshot.time {
            self.forget_idle_servers(now);
        }
        if !self.is_live && now.floor(RANKING_INTERVAL) > self.snapshot.time {
            self.shelve_idle_servers(now);
        }
        self.admit(&tick.samples, now);
        if !tick.forgotten.is_empty() {
            self.drop_servers(&tick.forgotten);
        }
        let Snapshot { time, capture, servers, services, .. } = &mut self.snapshot;
        let thresholds = &self.settings.thresholds;
        let ranks = now.floor(RANKING_INTERVAL) > *time;
        let ends_second = now.floor(Span::seconds(1)) > *time;
        *time = now;
        let any_stopped = servers.iter().any(|server| server.verdict.state.is_stopped());
        self.capture.handle_tick(&tick, thresholds, any_stopped, capture);

        for status in servers.iter_mut().chain(services) {
            let Some(watched) = self.watched.get_mut(&status.server) else { continue };
            let place = tick.samples.binary_search_by_key(&status.server, |sample| sample.server);
            let sample = place.ok().map(|place| &tick.samples[place]);
            let machine = self.machines.get(&status.server).copied();
            if sample.is_some() || machine.is_some() || capture.fault.is_some() || now >= watched.sleeps_until
            {
                watched.diagnosis.read_machine(now, machine);
                watched.handle_tick(now, sample, capture, thresholds, status);
                watched.tally(sample, ends_second, &self.settings, status);
            }
            if ranks && self.is_live {
                watched.rank(now, status);
            }
        }
        privacy::conceal_clients(&mut self.snapshot, &self.settings);
        let changes = self.supervisor.handle_snapshot(&mut self.snapshot);
        if changes.ends_second {
            self.snapshot.capture.warnings = self.capture.present_warnings(now, &self.snapshot.capture);
        }
        Changes { dropped: tick.forgotten, ..changes }
    }

    /// Whether no verdict, weight or incident can change before the next packet.
    pub fn is_at_rest(&self) -> bool {
        let Snapshot { time, capture, pools, .. } = &self.snapshot;
        let is_calm = |status: &ServerStatus| {
            (status.verdict.state, status.weight.value, status.recent.in_flight)
                == (State::Running, NEUTRAL, 0)
                && status.verdict.distress.is_none()
        };
        capture.last_packet < Some(*time - TICK)
            && capture.fault.is_none()
            && !self.capture.is_busy()
            && pools.iter().all(|pool| pool.trouble.is_none())
            && self.snapshot.servers_and_services().all(is_calm)
    }

    /// The capture has ended: its warnings now cover all of it, and incidents get their last figures.
    pub fn finish(&mut self) -> Changes {
        self.unshelve_all();
        for status in self.snapshot.servers.iter_mut().chain(&mut self.snapshot.services) {
            if let Some(watched) = self.watched.get_mut(&status.server) {
                watched.rank(self.snapshot.time, status);
                watched.tally(None, true, &self.settings, status);
            }
        }
        self.snapshot.capture.warnings = self.capture.all_warnings(&self.snapshot.capture);
        Changes { incidents: self.supervisor.flush(), ..Changes::default() }
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// A server's or a service's timings since it was first seen.
    pub fn lifetime(&self, server: Endpoint) -> Timings {
        self.watched.get(&server).map(|watched| watched.sliding.lifetime().timings()).unwrap_or_default()
    }

    pub fn baselines(&self) -> Vec<(Endpoint, SavedBaseline)> {
        let save =
            |status: &ServerStatus| Some((status.server, self.watched.get(&status.server)?.diagnosis.save()));
        let unseen = self.restored.iter().map(|(&server, saved)| (server, saved.clone()));
        self.snapshot.servers_and_services().filter_map(save).chain(unseen).collect()
    }

    /// Takes effect when the server is next seen.
    pub fn restore_baseline(&mut self, server: Endpoint, baseline: SavedBaseline) {
        self.restored.insert(server, baseline);
    }
}
