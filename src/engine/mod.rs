//! From ticks to states, weights and incidents. It has no clock, so `watch`, `replay` and
//! `analyze` give one answer.

pub mod diagnosis;
pub mod weights;

mod capture_health;
mod incident;
mod incident_log;
mod settings;
mod status;
mod supervisor;
mod watched;
mod weight;

use std::collections::HashMap;
use std::sync::Arc;

pub use incident::{Cause, Incident, Subject, WeightChange};
pub use settings::{Named, Settings};
pub use status::{CaptureStatus, ServerStatus, Snapshot, label};
pub use supervisor::Supervisor;
pub use weight::{Action, NEUTRAL, Override, PoolStatus, Weight};

use self::capture_health::CaptureHealth;
use self::watched::Watched;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};

use crate::engine::diagnosis::{Machine, SavedBaseline, State};
use crate::sensor::Tick;
use crate::sensor::window::{Sample, Timings};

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
}

pub struct Engine {
    settings: Arc<Settings>,
    snapshot: Snapshot,
    /// In step with `snapshot.servers`.
    #[expect(clippy::vec_box, reason = "a new server shifts the others, and each is large")]
    watched: Vec<Box<Watched>>,
    capture: CaptureHealth,
    supervisor: Supervisor,
    restored: HashMap<Endpoint, SavedBaseline>,
    machines: HashMap<Endpoint, Machine>,
    is_live: bool,
}

impl Engine {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            supervisor: Supervisor::new(Arc::clone(&settings)),
            settings,
            snapshot: Snapshot::default(),
            watched: Vec::new(),
            capture: CaptureHealth::default(),
            restored: HashMap::new(),
            machines: HashMap::new(),
            is_live: true,
        }
    }

    /// An engine for a report, which forgets no server and ranks routes over the whole capture.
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
        self.admit(&tick.samples, now);
        let Snapshot { time, capture, servers, .. } = &mut self.snapshot;
        let thresholds = &self.settings.thresholds;
        let ranks = self.is_live && now.floor(RANKING_INTERVAL) > *time;
        *time = now;
        let any_stopped = servers.iter().any(|server| server.verdict.state.is_stopped());
        self.capture.handle_tick(&tick, thresholds, any_stopped, capture);

        let mut samples = tick.samples.iter().peekable();
        for (status, watched) in servers.iter_mut().zip(&mut self.watched) {
            while samples.next_if(|sample| sample.server < status.server).is_some() {}
            let sample = samples.next_if(|sample| sample.server == status.server);
            watched.diagnosis.look_inside(now, self.machines.get(&status.server).copied());
            watched.handle_tick(now, sample, capture, thresholds, status);
            if ranks {
                watched.rank(now, status);
            }
        }
        let changes = self.supervisor.handle_snapshot(&mut self.snapshot);
        if changes.ends_second {
            self.snapshot.capture.warnings = self.capture.present_warnings(now, &self.snapshot.capture);
        }
        changes
    }

    /// The capture has ended: its warnings now cover all of it, and incidents get their last figures.
    pub fn finish(&mut self) -> Changes {
        for (status, watched) in self.snapshot.servers.iter_mut().zip(&mut self.watched) {
            watched.rank(self.snapshot.time, status);
        }
        self.snapshot.capture.warnings = self.capture.all_warnings(&self.snapshot.capture);
        Changes { incidents: self.supervisor.flush(), ..Changes::default() }
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// Each server with its timings since it was first seen.
    pub fn lifetimes(&self) -> impl Iterator<Item = (&ServerStatus, Timings)> {
        self.snapshot
            .servers
            .iter()
            .zip(self.watched.iter().map(|watched| watched.sliding.lifetime().timings()))
    }

    pub fn baselines(&self) -> Vec<(Endpoint, SavedBaseline)> {
        let servers = self.snapshot.servers.iter().zip(&self.watched);
        servers.map(|(status, watched)| (status.server, watched.diagnosis.save(&status.verdict))).collect()
    }

    /// Takes effect when the server is next seen.
    pub fn restore_baseline(&mut self, server: Endpoint, baseline: SavedBaseline) {
        self.restored.insert(server, baseline);
    }

    /// Makes room for the servers that are new, and counts what is past a limit.
    fn admit(&mut self, samples: &[Sample], now: Time) {
        let Snapshot { servers, capture, .. } = &mut self.snapshot;
        let mut discard = |limit, count| *capture.totals.discards.entry(limit).or_default() += count;
        for sample in samples {
            if sample.routes_over_limit > 0 {
                discard("routes", sample.routes_over_limit);
            }
            let Err(place) = servers.binary_search_by_key(&sample.server, |status| status.server) else {
                continue;
            };
            // A connection that only lingers in the flow table does not bring a forgotten server back.
            if sample.discovered.is_none() && sample.counts.packets_in + sample.counts.packets_out == 0 {
                continue;
            }
            if servers.len() >= MAX_SERVERS {
                discard("judged_servers", sample.discovered.is_some().into());
                continue;
            }
            let first_seen = sample.discovered.unwrap_or(now).min(now);
            let mut status =
                ServerStatus { server: sample.server, first_seen, last_seen: now, ..ServerStatus::default() };
            status.verdict.since = first_seen;
            let mut watched = Box::new(Watched::new(first_seen));
            if let Some(saved) = self.restored.remove(&sample.server) {
                watched.diagnosis.restore(&saved, now, &mut status.verdict);
            }
            servers.insert(place, status);
            self.watched.insert(place, watched);
        }
    }

    fn forget_idle_servers(&mut self, now: Time) {
        let stays = |status: &ServerStatus| {
            now.since(status.last_seen) < self.settings.thresholds.forget_after
                || status.weight.order.is_some()
                || self.settings.named(status.server).is_some()
        };
        let mut servers = self.snapshot.servers.iter();
        self.watched.retain(|_| servers.next().is_some_and(stays));
        self.snapshot.servers.retain(stays);
    }
}
