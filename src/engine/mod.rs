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
mod roots;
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
use crate::base::time::{Span, Time};
use crate::sensor::event::ServiceKind;

use crate::engine::diagnosis::{Diagnosis, Machine, SavedBaseline, State};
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
    watched: HashMap<Endpoint, Box<Watched>, ahash::RandomState>,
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
            capture: CaptureHealth::default(),
            restored: HashMap::new(),
            machines: HashMap::new(),
            forgotten: HashMap::new(),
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

    /// Drops a server or a service, which ends its incidents. It is listed again when it next answers.
    pub fn forget(&mut self, server: Endpoint) {
        self.snapshot.servers.retain(|status| status.server != server);
        self.snapshot.services.retain(|status| status.server != server);
        self.watched.remove(&server);
        self.forgotten.insert(server, self.snapshot.time);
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
        let Snapshot { time, capture, servers, services, .. } = &mut self.snapshot;
        let thresholds = &self.settings.thresholds;
        let ranks = self.is_live && now.floor(RANKING_INTERVAL) > *time;
        let ends_second = now.floor(Span::seconds(1)) > *time;
        *time = now;
        let any_stopped = servers.iter().any(|server| server.verdict.state.is_stopped());
        self.capture.handle_tick(&tick, thresholds, any_stopped, capture);

        for status in servers.iter_mut().chain(services) {
            let Some(watched) = self.watched.get_mut(&status.server) else { continue };
            let place = tick.samples.binary_search_by_key(&status.server, |sample| sample.server);
            let sample = place.ok().map(|place| &tick.samples[place]);
            watched.diagnosis.read_machine(now, self.machines.get(&status.server).copied());
            watched.handle_tick(now, sample, capture, thresholds, status);
            watched.tally(sample, ends_second, &self.settings, status);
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

    /// Makes room for the servers that are new, and counts what is past a limit.
    fn admit(&mut self, samples: &[Sample], now: Time) {
        let Snapshot { servers, services, capture, .. } = &mut self.snapshot;
        let mut discard = |limit, count| *capture.totals.discards.entry(limit).or_default() += count;
        for sample in samples {
            if sample.routes_over_limit > 0 {
                discard("routes", sample.routes_over_limit);
            }
            let (own, other) = if sample.kind == ServiceKind::Web {
                (&mut *servers, &mut *services)
            } else {
                (&mut *services, &mut *servers)
            };
            let find =
                |list: &[ServerStatus]| list.binary_search_by_key(&sample.server, |status| status.server);
            let place = match find(own) {
                Ok(place) => {
                    own[place].kind =
                        if sample.kind == ServiceKind::Unknown { own[place].kind } else { sample.kind };
                    continue;
                }
                Err(place) => place,
            };
            if let Ok(old_place) = find(other) {
                if sample.kind != ServiceKind::Unknown {
                    own.insert(place, ServerStatus { kind: sample.kind, ..other.remove(old_place) });
                }
                continue;
            }
            // A connection that only lingers in the flow table does not bring a forgotten server back.
            if sample.discovered.is_none() && sample.counts.packets_in + sample.counts.packets_out == 0 {
                continue;
            }
            // Nor do the health checks that it refuses.
            if self.forgotten.remove(&sample.server).is_some() && sample.counts.responses == 0 {
                self.forgotten.insert(sample.server, now);
                continue;
            }
            if self.watched.len() >= MAX_SERVERS {
                discard("judged_servers", sample.discovered.is_some().into());
                continue;
            }
            let first_seen = sample.discovered.unwrap_or(now).min(now);
            let status = ServerStatus {
                server: sample.server,
                kind: sample.kind,
                first_seen,
                last_seen: now,
                ..ServerStatus::default()
            };
            let saved = self.restored.remove(&sample.server);
            let diagnosis =
                Diagnosis::new(first_seen, sample.kind, saved.as_ref(), &self.settings.thresholds);
            let watched = Box::new(Watched::new(first_seen, diagnosis));
            own.insert(place, status);
            self.watched.insert(sample.server, watched);
        }
    }

    fn forget_idle_servers(&mut self, now: Time) {
        let stays = |status: &ServerStatus| {
            now.since(status.last_seen) < self.settings.thresholds.forget_after
                || status.weight.order.is_some()
                || self.settings.named(status.server).is_some()
        };
        self.snapshot.servers.retain(stays);
        self.snapshot.services.retain(stays);
        self.forgotten.retain(|_, tried| now.since(*tried) < self.settings.thresholds.forget_after);
        self.watched.retain(|&server, _| self.snapshot.server_or_service(server).is_some());
    }
}
