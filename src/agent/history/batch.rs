//! What is waiting to be written, and how snapshots become it.

use std::collections::BTreeMap;

use super::TIERS;
use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};
use crate::engine::diagnosis::SavedBaseline;
use crate::engine::{Changes, Incident, Override, ServerStatus, Snapshot};
use crate::schema::{Alert, Point, Stretch, second_of};

/// Bounds on a batch whose writer is stuck: about 15 MB of samples.
const MOST_SAMPLES: usize = 40_000;
const MOST_EVENTS: usize = 20_000;
/// A batch of this many samples is worth a transaction.
const RIPE_SAMPLES: usize = 4_000;

/// The rows of one transaction. A later version of a row replaces the earlier one; samples add up.
#[derive(Default)]
pub struct Batch {
    pub(super) time: Option<Time>,
    /// By step, first second and server.
    pub(super) samples: BTreeMap<(i64, i64, Endpoint), Point>,
    pub(super) stretches: BTreeMap<(Endpoint, Time), Stretch>,
    pub(super) incidents: BTreeMap<u64, Incident>,
    pub(super) alerts: Vec<(u64, Alert)>,
    pub(super) baselines: BTreeMap<Endpoint, SavedBaseline>,
    pub(super) overrides: BTreeMap<Endpoint, Option<Override>>,
    /// Rows that a bound kept out.
    pub(super) discarded: u64,
}

impl Batch {
    pub fn add_alert(&mut self, incident: u64, alert: Alert) {
        if self.has_room(self.alerts.len() < MOST_EVENTS) {
            self.alerts.push((incident, alert));
        }
    }

    pub fn set_baselines(&mut self, baselines: Vec<(Endpoint, SavedBaseline)>) {
        self.baselines = baselines.into_iter().collect();
    }

    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        self.overrides.insert(server, order);
    }

    pub fn is_ripe(&self) -> bool {
        self.samples.len() >= RIPE_SAMPLES || self.incidents.len() >= MOST_EVENTS / 2
    }

    pub(super) fn is_empty(&self) -> bool {
        self.time.is_none()
            && self.alerts.is_empty()
            && self.baselines.is_empty()
            && self.overrides.is_empty()
    }

    fn add_sample(&mut self, second: i64, server: Endpoint, point: &Point) {
        if self.has_room(self.samples.len() < MOST_SAMPLES) {
            for tier in &TIERS {
                let start = second - second.rem_euclid(tier.step);
                self.samples.entry((tier.step, start, server)).or_default().add(point);
            }
        }
    }

    fn set_stretch(&mut self, server: Endpoint, stretch: Stretch) {
        let key = (server, stretch.from);
        if self.has_room(self.stretches.len() < MOST_EVENTS || self.stretches.contains_key(&key)) {
            self.stretches.insert(key, stretch);
        }
    }

    fn set_incident(&mut self, incident: &Incident) {
        if self.has_room(self.incidents.len() < MOST_EVENTS || self.incidents.contains_key(&incident.id)) {
            self.incidents.insert(incident.id, incident.clone());
        }
    }

    fn has_room(&mut self, fits: bool) -> bool {
        self.discarded += u64::from(!fits);
        fits
    }
}

/// Follows the snapshots of one run.
#[derive(Default)]
pub struct Recorder {
    current: BTreeMap<Endpoint, Stretch>,
}

impl Recorder {
    pub fn record(&mut self, snapshot: &Snapshot, changes: &Changes, batch: &mut Batch) {
        batch.time = Some(snapshot.time);
        for server in &snapshot.servers {
            self.follow_state(server, snapshot.time, batch);
            if changes.ends_second {
                let point = Point::of(server);
                if !point.is_idle() || server.verdict.state.is_fault() {
                    batch.add_sample(second_of(snapshot.time) - 1, server.server, &point);
                }
            }
        }
        self.current.retain(|_, stretch| stretch.to == snapshot.time);
        for incident in &changes.incidents {
            batch.set_incident(incident);
        }
    }

    fn follow_state(&mut self, server: &ServerStatus, now: Time, batch: &mut Batch) {
        let state = server.verdict.state;
        let stretch =
            self.current.entry(server.server).or_insert(Stretch { state, from: now - TICK, to: now });
        if stretch.state != state {
            let change = server.verdict.since.min(now).max(stretch.from);
            batch.set_stretch(server.server, Stretch { to: change, ..*stretch });
            *stretch = Stretch { state, from: change, to: now };
        }
        stretch.to = now;
        batch.set_stretch(server.server, *stretch);
    }
}
