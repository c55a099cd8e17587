//! What is waiting to be written, and how snapshots become it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::TIERS;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::SavedBaseline;
use crate::engine::{Changes, Impact, Impacts, Incident, NEUTRAL, Override, ServerStatus, Snapshot};
use crate::schema::{Alert, Note, Point, Stretch, second_of};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::Detail;

/// Bounds on a batch whose writer is stuck: about 15 MB of samples.
const MOST_SAMPLES: usize = 40_000;
const MOST_EVENTS: usize = 20_000;
/// About 30 MB of rankings.
const MOST_RANKED: usize = 200_000;
/// A batch of this many samples is worth a transaction, which rewrites each server's row in every tier.
const RIPE_SAMPLES: usize = MOST_SAMPLES / 4;

/// The rows of one transaction. A later version of a row replaces the earlier one; samples add up.
#[derive(Default)]
pub struct Batch {
    pub(super) time: Option<Time>,
    /// By step, first second and server.
    pub(super) samples: BTreeMap<(i64, i64, Endpoint), Point>,
    /// Each with its second and server, and how many rows of rankings they hold.
    pub(super) details: Vec<(i64, Endpoint, Arc<Detail>)>,
    ranked: usize,
    /// Whether each is a service.
    pub(super) kinds: BTreeMap<Endpoint, bool>,
    pub(super) impacts: BTreeMap<u64, Impact>,
    pub(super) notes: Vec<Note>,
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

    pub fn add_note(&mut self, note: Note) {
        if self.has_room(self.notes.len() < MOST_EVENTS) {
            self.notes.push(note);
        }
    }

    pub fn set_baselines(&mut self, baselines: Vec<(Endpoint, SavedBaseline)>) {
        self.baselines = baselines.into_iter().collect();
    }

    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        self.overrides.insert(server, order);
    }

    pub fn is_ripe(&self) -> bool {
        self.samples.len() >= RIPE_SAMPLES
            || self.ranked >= MOST_RANKED / 4
            || self.incidents.len() >= MOST_EVENTS / 2
    }

    pub(super) fn is_empty(&self) -> bool {
        self.time.is_none()
            && self.alerts.is_empty()
            && self.notes.is_empty()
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

    fn add_detail(&mut self, second: i64, server: Endpoint, detail: &Arc<Detail>) {
        if self.has_room(self.ranked < MOST_RANKED) {
            self.ranked += 1 + detail.rows();
            self.details.push((second, server, Arc::clone(detail)));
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
    current: BTreeMap<Endpoint, Followed>,
    impacts: Impacts,
    is_of_report: bool,
}

struct Followed {
    stretch: Stretch,
    is_service: Option<bool>,
    /// In this second, so that a chart shows every weight that an incident lists.
    lowest_weight: u8,
}

impl Recorder {
    /// An idle server leaves a report's snapshots, but is still being watched: its silence counts as zero.
    pub(super) fn for_report() -> Self {
        Self { is_of_report: true, ..Self::default() }
    }

    pub fn record(&mut self, snapshot: &Snapshot, changes: &Changes, batch: &mut Batch) {
        let now = snapshot.time;
        batch.time = Some(now);
        for server in snapshot.servers_and_services() {
            let stretch = Stretch { state: server.verdict.state, from: now - TICK, to: now };
            let new = Followed { stretch, is_service: None, lowest_weight: NEUTRAL };
            let followed = self.current.entry(server.server).or_insert(new);
            followed.follow(server, now, batch);
            if changes.ends_second {
                let mut point = Point::of(server);
                point.lower_weight_to(std::mem::replace(&mut followed.lowest_weight, NEUTRAL));
                if !point.is_idle() || server.verdict.state.is_fault() {
                    batch.add_sample(second_of(now) - 1, server.server, &point);
                }
            }
        }
        if self.is_of_report {
            for server in &changes.dropped {
                self.current.remove(server);
            }
        } else {
            self.current.retain(|_, followed| followed.stretch.to == now);
        }
        for incident in &changes.incidents {
            batch.set_incident(incident);
        }
        let second = second_of(now - Span(1));
        let revised =
            self.impacts.follow(snapshot, changes, |server, detail| batch.add_detail(second, server, detail));
        for (id, impact) in revised {
            if batch.has_room(batch.impacts.len() < MOST_EVENTS || batch.impacts.contains_key(&id)) {
                batch.impacts.insert(id, impact);
            }
        }
    }
}

impl Followed {
    fn follow(&mut self, server: &ServerStatus, now: Time, batch: &mut Batch) {
        let (state, stretch) = (server.verdict.state, &mut self.stretch);
        if stretch.state != state {
            let change = server.verdict.since.min(now).max(stretch.from);
            batch.set_stretch(server.server, Stretch { to: change, ..*stretch });
            *stretch = Stretch { state, from: change, to: now };
        }
        stretch.to = now;
        batch.set_stretch(server.server, *stretch);
        self.lowest_weight = self.lowest_weight.min(server.weight.value);
        let is_service = server.kind != ServiceKind::Web;
        if self.is_service.replace(is_service) != Some(is_service) {
            batch.kinds.insert(server.server, is_service);
        }
    }
}
