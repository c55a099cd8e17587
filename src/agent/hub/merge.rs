//! One snapshot out of several. Each server is seen through one sensor at a time, so nothing is
//! counted twice. It has no clock and no socket.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::capture::CaptureTally;
use super::sensor_state::SensorState;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Confidence, Distress, Explanation, State, Verdict};
use crate::engine::{ServerStatus, Snapshot, Weight};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::{Counts, Indices};

/// A sensor that has missed a server's traffic for this long, while another saw it, has lost its mirror.
const MISSED_TRAFFIC: Span = Span::seconds(3);
/// How long a server stays listed, as `unknown`, once no sensor reports it.
const ORPHAN_LIFE: Span = Span::seconds(24 * 3600);
const MOST_CALLERS: usize = 256;

/// One sensor's word on one server.
#[derive(Clone, Copy)]
struct Offer<'a> {
    sensor: &'a SensorState,
    /// On the sensor's clock, like the times in `status`.
    time: Time,
    status: &'a ServerStatus,
}

impl Offer<'_> {
    /// A sensor that has never seen the server send cannot vouch for it.
    fn is_hollow(&self) -> bool {
        self.status.verdict.state == State::Running && self.status.totals.packets_out == 0
    }

    fn is_verdict(&self) -> bool {
        self.status.verdict.state != State::Unknown && !self.is_hollow()
    }

    fn age(&self, moment: Time) -> Span {
        self.time.since(moment)
    }
}

/// The sensor's own running totals as last read, from which the hub's go on.
struct Reading {
    first_seen: Time,
    totals: Counts,
    harmed: u64,
}

struct Followed {
    sensor: Arc<str>,
    /// `None` while no sensor reports it.
    reading: Option<Reading>,
    /// On the hub's clock, with the hub's totals.
    status: ServerStatus,
}

#[derive(Default)]
pub struct Merger {
    servers: BTreeMap<Endpoint, Followed>,
    capture: CaptureTally,
}

impl Merger {
    pub fn merge(&mut self, sensors: &[SensorState], now: Time) -> Snapshot {
        let mut offers: BTreeMap<Endpoint, Vec<Offer<'_>>> = BTreeMap::new();
        for (sensor, view) in sensors.iter().filter_map(|sensor| Some((sensor, sensor.view()?))) {
            for status in view.servers_and_services() {
                let offer = Offer { sensor, time: view.time, status };
                let is_known_better = self.servers.get(&status.server).is_some_and(|followed| {
                    followed.sensor != sensor.name && followed.status.verdict.state != State::Running
                });
                if !(offer.is_hollow() && is_known_better) {
                    offers.entry(status.server).or_default().push(offer);
                }
            }
        }
        self.servers
            .retain(|server, followed| offers.contains_key(server) || followed.go_unseen(sensors, now));
        for (server, offers) in offers {
            let present = self.servers.get(&server).map(|followed| &*followed.sensor);
            let Some(offer) = choose(&offers, present) else { continue };
            let followed = self.servers.entry(server).or_insert_with(|| Followed::new(offer, now));
            followed.follow(offer, now);
            followed.add_callers(&offers);
        }
        let all: Vec<ServerStatus> = self.servers.values().map(|followed| followed.status.clone()).collect();
        let capture = self.capture.update(sensors, &all);
        let (servers, services) = all.into_iter().partition(|status| status.kind == ServiceKind::Web);
        Snapshot { time: now, capture, servers, services, pools: Vec::new() }
    }

    /// How many servers were last seen through the sensor, and now through none.
    pub fn servers_lost_with(&self, sensor: &str) -> usize {
        self.servers
            .values()
            .filter(|followed| followed.reading.is_none() && *followed.sensor == *sensor)
            .count()
    }

    /// How many servers are seen through the sensor now.
    pub fn servers_through(&self, sensor: &str) -> usize {
        self.servers
            .values()
            .filter(|followed| followed.reading.is_some() && *followed.sensor == *sensor)
            .count()
    }
}

/// The present sensor keeps the server unless another is plainly better placed: two sensors differ
/// for a moment at every change of state, and to alternate between them would flap.
fn choose<'a>(offers: &[Offer<'a>], present: Option<&str>) -> Option<Offer<'a>> {
    let idleness = |offer: &Offer<'_>| offer.age(offer.status.last_seen);
    let liveliest = offers.iter().filter(|offer| offer.sensor.is_fresh()).map(idleness).min();
    let merit = |offer: &&Offer<'_>| {
        let sees_traffic = liveliest.is_none_or(|least| idleness(offer) <= least + MISSED_TRAFFIC);
        let is_present = present == Some(&offer.sensor.name);
        // The one that has watched longest has the best baseline.
        (
            offer.is_verdict(),
            sees_traffic,
            offer.sensor.is_fresh(),
            is_present,
            offer.age(offer.status.first_seen),
        )
    };
    offers.iter().rev().max_by_key(merit).copied()
}

impl Followed {
    fn new(offer: Offer<'_>, now: Time) -> Self {
        let mut status = offer.status.clone();
        status.first_seen = now - offer.age(status.first_seen);
        status.last_seen = now - offer.age(status.last_seen);
        status.verdict.since = now - offer.age(status.verdict.since);
        status.verdict.distress = None;
        status.totals = status.totals.since(&status.tick);
        Self { sensor: offer.sensor.name.clone(), reading: None, status }
    }

    /// The hub's totals only ever grow by what one sensor saw, whichever sensor that is.
    fn follow(&mut self, offer: Offer<'_>, now: Time) {
        let seen = offer.status;
        let is_same_run =
            |reading: &Reading| self.sensor == offer.sensor.name && reading.first_seen == seen.first_seen;
        let (tick, harmed) = match self.reading.take().filter(is_same_run) {
            Some(last) => (seen.totals.since(&last.totals), seen.verdict.harmed.saturating_sub(last.harmed)),
            None => (seen.tick, 0),
        };
        let old = &self.status;
        let since = if seen.verdict.state == old.verdict.state { old.verdict.since } else { now };
        // On the hub's clock, so that the starts of several sensors' troubles can be compared.
        let distress = seen.verdict.distress.map(|distress| Distress {
            since: old.verdict.distress.map_or(now - offer.age(distress.since), |known| known.since),
            ..distress
        });
        let verdict =
            Verdict { since, distress, harmed: old.verdict.harmed + harmed, ..seen.verdict.clone() };
        let mut totals = old.totals;
        totals.add(&tick);
        self.status = ServerStatus {
            first_seen: old.first_seen,
            last_seen: if tick.packets_in + tick.packets_out > 0 { now } else { old.last_seen },
            weight: Weight::default(),
            verdict,
            totals,
            tick,
            ..seen.clone()
        };
        self.sensor = offer.sensor.name.clone();
        self.reading =
            Some(Reading { first_seen: seen.first_seen, totals: seen.totals, harmed: seen.verdict.harmed });
    }

    /// A sensor beside each application server sees only that host's calls to the database.
    fn add_callers(&mut self, offers: &[Offer<'_>]) {
        let others = offers.iter().filter(|offer| offer.sensor.name != self.sensor && offer.is_verdict());
        for caller in others.flat_map(|offer| offer.status.callers.iter()) {
            let known = &mut self.status.callers;
            if known.len() < MOST_CALLERS && known.iter().all(|known| known.host != caller.host) {
                *known = known.iter().chain([caller]).copied().collect();
            }
        }
    }

    /// No usable sensor reports the server. Tells whether it stays listed.
    fn go_unseen(&mut self, sensors: &[SensorState], now: Time) -> bool {
        let Some(sensor) = sensors.iter().find(|sensor| sensor.name == self.sensor) else { return false };
        if sensor.view().is_some() {
            // Its own sensor is well and has let it go, or has started afresh and not met it yet.
            return false;
        }
        if self.reading.take().is_some() {
            let explanation = Explanation {
                confidence: Confidence::Low,
                evidence: vec![
                    format!("Sensor {} is lost or blind, and no other sees this server.", self.sensor).into(),
                ],
                advice: vec!["Bring the sensor back. Until then the server's weight is neutral.".into()],
                ..Explanation::default()
            };
            let status = &mut self.status;
            let harmed = status.verdict.harmed;
            status.verdict = Verdict {
                state: State::Unknown,
                since: now,
                explanation: explanation.into(),
                harmed,
                ..Verdict::default()
            };
            (status.tick, status.second, status.recent) =
                (Counts::default(), Indices::default(), Indices::default());
            (status.callers, status.detail) = Default::default();
        }
        now.since(self.status.last_seen) < ORPHAN_LIFE
    }
}
