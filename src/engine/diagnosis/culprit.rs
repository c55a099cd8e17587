//! Who brought the trouble: the route and the client behind a shortage, and the call that blocks others.

use std::collections::BTreeMap;

use super::class::Class;
use super::harm::SURPRISE;
use super::recent::{Call, View, total};
use super::statistics::{heaviest, ranked, surprise_of_count};
use crate::base::endpoint::Host;
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::window::{Outcome, RouteKey, Sample, Wait};

/// One stands out with this share of what is new, if it had less than half of its present share before.
const STANDS_OUT: f64 = 2.0 / 3.0;

/// Calls a second before the trouble.
#[derive(Default)]
pub struct Before {
    clients: BTreeMap<Host, f64>,
    routes: BTreeMap<RouteKey, f64>,
    all: f64,
}

/// Calls beyond the usual ones.
#[derive(Clone, Copy, Debug)]
pub struct NewLoad {
    /// The route that has most of them, with its present and its usual calls a second.
    pub route: Option<(RouteKey, f64, f64)>,
    /// A call of the client that makes most of them, and that client's share of all calls.
    pub client: Option<(Wait, f64)>,
}

impl Before {
    /// What brings a shortage comes some seconds before the first late call, so the older half speaks for it.
    pub fn of(view: &View<'_>, onset: Time) -> Self {
        let start = view.recent.finished.front().map_or(onset, |oldest| oldest.until);
        let span = onset.since(start).times(0.5);
        let calls =
            view.recent.finished.iter().filter(|call| call.until <= start + span && Class::All.holds(call));
        let rate = |call: &Call| call.weight / span.max(SECOND).as_seconds();
        Self {
            clients: ranked(calls.clone().map(|call| (call.client, rate(call)))).into_iter().collect(),
            routes: ranked(calls.clone().map(|call| (call.route, rate(call)))).into_iter().collect(),
            all: calls.map(rate).sum(),
        }
    }

    fn share_of(&self, client: Host) -> f64 {
        self.clients.get(&client).map_or(0.0, |rate| rate / self.all)
    }

    pub fn is_stranger(&self, client: Host) -> bool {
        self.all > 0.0 && self.share_of(client) < 0.02
    }

    pub fn new_load(&self, view: &View<'_>, onset: Time) -> Option<NewLoad> {
        let since = onset.max(view.recent.horizon);
        let is_new = |call: &&Call| {
            call.from >= since && Class::All.holds(call) && call.outcome != Outcome::AnsweredTooLate
        };
        let calls = view.recent.calls_since(since).filter(is_new);
        let seconds = view.now.since(since).max(SECOND).as_seconds();
        let usual = |route| self.routes.get(&route).map_or(0.0, |rate| rate * seconds);
        let excess = |count: f64, usual: f64| {
            (count > 1.5 * usual && surprise_of_count(count, usual.max(1.0)) >= SURPRISE)
                .then_some(count - usual)
        };
        let routes = ranked(calls.clone().map(|call| (call.route, call.weight)));
        let added = routes.iter().filter_map(|&(route, count)| Some((route, excess(count, usual(route))?)));
        let all = total(calls.clone());
        let all_added =
            excess(all, self.all * seconds).unwrap_or(0.0).max(added.clone().map(|(_, more)| more).sum());
        if self.all == 0.0 || all_added == 0.0 {
            return None;
        }
        // A route that has grown like all the others has brought nothing.
        let route = heaviest(added).filter(|&(route, more)| {
            more >= STANDS_OUT * all_added
                && usual(route) / (self.all * seconds) < (usual(route) + more) / all / 2.0
        });
        let (client, count) = heaviest(
            calls
                .clone()
                .map(|call| (call.client, call.weight))
                .chain(self.clients.iter().map(|(&client, rate)| (client, -rate * seconds))),
        )?;
        let own = calls.filter(|call| call.client == client);
        let share = total(own.clone()) / all;
        let stands_out = count >= STANDS_OUT * all_added && self.share_of(client) < share / 2.0;
        Some(NewLoad {
            route: route
                .map(|(route, more)| (route, (usual(route) + more) / seconds, usual(route) / seconds)),
            client: own.clone().next().filter(|_| stands_out).map(|call| (**call, share)),
        })
    }

    /// The host that holds most of a service's connections, and its share of them.
    pub fn hoarder(&self, sample: &Sample) -> Option<(Host, f64)> {
        let counts = sample.connections.iter().map(|&(host, count)| (host, f64::from(count)));
        let (host, count) = heaviest(counts.clone())?;
        let share = count / counts.map(|(_, count)| count).sum::<f64>();
        (share >= STANDS_OUT && self.all > 0.0 && self.share_of(host) < share / 2.0).then_some((host, share))
    }

    /// What stuck calls wait behind: the oldest holder of locks, or an unusual call that came just before
    /// them and is still open. Says whether it holds locks.
    pub fn blocker(&self, view: &View<'_>, sample: &Sample, onset: Time) -> Option<(Wait, bool)> {
        let is_unusual =
            |call: &Wait| view.baseline.usual(Class::of(call)).is_none() || self.is_stranger(call.caller);
        let is_stuck = |holder: &Wait| {
            view.recent.open.iter().any(|call| {
                call.is_late()
                    && call.caller == holder.caller
                    && call.route == holder.route
                    && call.from >= onset
            })
        };
        let holder = sample
            .lock_holders
            .iter()
            .find(|holder| holder.from < onset || is_unusual(holder) && !is_stuck(holder));
        let gap = Span::from_seconds(5.0 / view.baseline.all_calls().max(0.1)) + SECOND.times(2.0);
        let came_first = |call: &&Call| {
            call.from <= onset + view.baseline.limit() && call.from + gap >= onset && is_unusual(call)
        };
        let open = view
            .recent
            .open
            .iter()
            .filter(|call| Class::All.holds(call))
            .filter(came_first)
            .min_by_key(|call| call.from);
        holder.map(|&holder| (holder, true)).or(open.map(|call| (**call, false)))
    }
}
