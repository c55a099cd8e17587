//! What the engine keeps of one server from tick to tick.

use std::sync::Arc;

use super::callers::Callers;
use super::tally::Tally;
use super::{CaptureStatus, ServerStatus, Settings};
use crate::base::time::{SECOND, Span, Time};
use crate::engine::diagnosis::{Context, Diagnosis, Thresholds};
use crate::sensor::window::{RouteRanking, Sample, Sliding};

/// After this long without a sample a server's recent figures are all zero.
const EMPTIED: Span = Span::seconds(12);

pub(super) struct Watched {
    pub sliding: Sliding,
    pub diagnosis: Diagnosis,
    ranking: RouteRanking,
    tally: Tally,
    callers: Callers,
    last_tick: Time,
    last_sample: Time,
    /// Ticks without a sample can be left out until then.
    pub sleeps_until: Time,
}

impl Watched {
    pub fn new(first_seen: Time, diagnosis: Diagnosis) -> Self {
        Self {
            sliding: Sliding::default(),
            diagnosis,
            callers: Callers::default(),
            ranking: RouteRanking::default(),
            tally: Tally::default(),
            last_tick: first_seen,
            last_sample: first_seen,
            sleeps_until: first_seen,
        }
    }

    pub fn handle_tick(
        &mut self,
        now: Time,
        sample: Option<&Sample>,
        capture: &CaptureStatus,
        thresholds: &Thresholds,
        status: &mut ServerStatus,
    ) {
        self.count(now, sample, status);
        let last_tick = std::mem::replace(&mut self.last_tick, now);
        if now.floor(SECOND) > last_tick {
            self.sliding.close_second(
                now,
                now.since(status.first_seen),
                &mut status.second,
                &mut status.recent,
            );
            (status.second.concurrent, status.second.in_flight) =
                (status.recent.concurrent, status.recent.in_flight);
        }
        let context = Context {
            now,
            thresholds,
            capture_fault: capture.fault.as_deref(),
            last_captured: capture.last_packet.unwrap_or_default(),
            software: status.identity.software.as_deref(),
            kind: status.kind,
            response_rate: status.recent.rate(status.recent.counts.responses),
        };
        self.diagnosis.handle_tick(&context, sample);
        status.verdict.clone_from(self.diagnosis.verdict());
        self.callers.handle_tick(now, sample, &self.diagnosis);
        if status.verdict.distress.is_some() || now.floor(SECOND) > last_tick {
            status.callers = self.callers.list();
        }
        // Only its callers' rates still move, so each sleep doubles the silence.
        let silence = now.since(self.last_sample);
        let is_idle = silence > EMPTIED && self.diagnosis.is_at_rest(now);
        self.sleeps_until = if is_idle { (now + silence).floor(SECOND) } else { now };
    }

    pub fn tally(
        &mut self,
        sample: Option<&Sample>,
        closes: bool,
        settings: &Settings,
        status: &mut ServerStatus,
    ) {
        if let Some(sample) = sample {
            self.tally.add(sample, |wait| self.diagnosis.is_harmed(wait));
        }
        if closes {
            self.tally.close(settings.client_addresses, status);
        }
    }

    pub fn rank(&mut self, now: Time, status: &mut ServerStatus) {
        if let Some(rankings) = self.ranking.rank(now) {
            status.rankings = Arc::new(rankings);
        }
    }

    fn count(&mut self, now: Time, sample: Option<&Sample>, status: &mut ServerStatus) {
        status.tick = sample.map(|sample| sample.counts).unwrap_or_default();
        (status.recent.concurrent, status.recent.in_flight) =
            sample.map_or((0, 0), |sample| (sample.concurrent, sample.in_flight));
        let Some(sample) = sample else { return };
        self.last_sample = now;
        status.totals.add(&sample.counts);
        for &(name, count) in &sample.errors {
            *Arc::make_mut(&mut status.errors).entry(name.into()).or_default() += count;
        }
        status.identity.update(&sample.identity);
        if sample.counts.packets_in + sample.counts.packets_out > 0 {
            status.last_seen = now;
        }
        self.sliding.add(sample);
        self.ranking.add(&sample.routes);
    }
}
