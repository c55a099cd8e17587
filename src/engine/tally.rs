//! Gathers a server's samples into one [`Detail`] for each second.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::ServerStatus;
use crate::base::endpoint::Host;
use crate::base::time::Span;
use crate::sensor::event::ClientAddresses;
use crate::sensor::window::{
    Detail, LogMoments, MAX_ROUTES_PER_SERVER, Name, Outcome, Ranking, Route, RouteKey, Sample, Usage, Wait,
    WaitKind,
};

/// Of one second, by each measure.
const ROUTES: usize = 96;
const CLIENTS: usize = 32;

#[derive(Default)]
pub(super) struct Tally {
    open: Detail,
    routes: BTreeMap<RouteKey, Usage>,
    clients: Ranking<Host>,
    /// A call that is given up was named by an earlier sample, while it waited.
    names: HashMap<RouteKey, Arc<Route>, ahash::RandomState>,
}

impl Tally {
    pub fn add(&mut self, sample: &Sample, is_harmed: impl Fn(&Wait) -> bool) {
        self.open.latencies.add(&sample.latencies);
        for it in &sample.routes {
            self.names.entry(it.route.key).or_insert_with(|| Arc::clone(&it.route));
            let (calls, errors, total, max) =
                (it.tally.responses, it.tally.errors, it.tally.total, it.tally.max);
            if calls + errors > 0 {
                let usage = Usage { calls, errors, total, max, ..Usage::default() };
                self.routes.entry(it.route.key).or_default().add(&usage);
            }
        }
        let (offered, kept) = (sample.finished.offered(), sample.finished.waits().len() as u64);
        for (place, wait) in (0..).zip(sample.finished.waits()) {
            // Whole numbers that add up to all the calls.
            let weight = (place + 1) * offered / kept - place * offered / kept;
            if wait.kind != WaitKind::HealthCheck {
                self.add_call(wait, weight, is_harmed(wait));
            }
        }
        for attempt in sample.attempts.waits() {
            if !matches!(attempt.outcome, Outcome::Answered | Outcome::Rejected) {
                self.open.harmed_clients.insert(attempt.client);
            }
        }
    }

    fn add_call(&mut self, wait: &Wait, weight: u64, is_harmed: bool) {
        let (span, total) = (wait.span(), wait.span().times(weight as f64));
        if is_harmed {
            self.open.harmed_clients.insert(wait.client);
        }
        if wait.kind == WaitKind::Hello {
            return;
        }
        let route = self.routes.entry(wait.route).or_default();
        if wait.outcome == Outcome::AnsweredTooLate {
            // It was counted when it was given up, and its route's tally has counted it again.
            route.calls = route.calls.saturating_sub(weight);
            route.total = (route.total - total).max(Span::ZERO);
            return;
        }
        let is_unanswered = matches!(wait.outcome, Outcome::GivenUp | Outcome::Closed);
        let usage = Usage {
            calls: weight,
            errors: if is_unanswered || wait.outcome == Outcome::Failed { weight } else { 0 },
            harmed: if is_harmed { weight } else { 0 },
            total,
            max: span,
            spread: LogMoments::of(span),
        };
        self.clients.record(&wait.client, &usage);
        // The route has the exact figures of its answered calls already.
        let new = Usage { harmed: usage.harmed, spread: usage.spread, ..Usage::default() };
        route.add(if is_unanswered { &usage } else { &new });
    }

    /// Puts all that was added since the last call into `status`.
    pub fn close(&mut self, addresses: ClientAddresses, status: &mut ServerStatus) {
        let mut detail = std::mem::take(&mut self.open);
        for (key, usage) in std::mem::take(&mut self.routes) {
            let Some(route) = self.names.get(&key) else {
                detail.routes.rest.add(&usage);
                continue;
            };
            let host = Some(&route.host).filter(|host| !host.is_empty()).cloned();
            if let Some(host) = &host {
                detail.hosts.record(&Arc::clone(host).into(), &usage);
            }
            match &route.path {
                Some(path) => detail.routes.record(&Name { name: Arc::clone(path), host }, &usage),
                None => detail.routes.rest.add(&usage),
            }
        }
        detail.trim(ROUTES);
        detail.clients = named(std::mem::take(&mut self.clients), addresses);
        if self.names.len() > 2 * MAX_ROUTES_PER_SERVER as usize {
            self.names = HashMap::default();
        }
        detail.seconds = u64::from(detail != Detail::default());
        if detail.seconds + status.detail.seconds > 0 {
            status.detail = Arc::new(detail);
        }
    }
}

fn named(clients: Ranking<Host>, addresses: ClientAddresses) -> Ranking {
    let mut kept = Ranking::<Host>::default();
    for (&client, usage) in &clients.rows {
        match addresses.keep(client) {
            Some(client) => kept.record(&client, usage),
            None => kept.rest.add(usage),
        }
    }
    kept.trim(CLIENTS);
    let rows =
        kept.rows.into_iter().filter_map(|(client, usage)| Some((addresses.name(client)?.into(), usage)));
    Ranking { rows: rows.collect(), rest: kept.rest, slack: kept.slack }
}
