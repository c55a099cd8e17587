//! A server's busiest and slowest hosts and routes.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::{MAX_ROUTES_PER_SERVER, Rankings, Route, RouteFigures, RouteKey, RouteTally, Tally};
use crate::base::time::{Span, Time};

/// Figures cover the present period and the one before it.
const PERIOD: Span = Span::seconds(60);
const PLACES: usize = 10;

struct Entry {
    route: Arc<Route>,
    present: Tally,
    previous: Tally,
}

#[derive(Default)]
pub struct RouteRanking {
    entries: BTreeMap<RouteKey, Entry>,
    period_start: Time,
    has_changed: bool,
}

impl RouteRanking {
    pub fn add(&mut self, tallies: &[RouteTally]) {
        for RouteTally { route, tally } in
            tallies.iter().filter(|it| it.tally.responses + it.tally.errors > 0)
        {
            // Each shard has a limit of its own, and the routes change as time passes.
            let has_room = self.entries.len() < 4 * MAX_ROUTES_PER_SERVER as usize;
            if has_room || self.entries.contains_key(&route.key) {
                let fresh = || Entry {
                    route: Arc::clone(route),
                    present: Tally::default(),
                    previous: Tally::default(),
                };
                self.entries.entry(route.key).or_insert_with(fresh).present.add(tally);
                self.has_changed = true;
            }
        }
    }

    pub fn route(&self, key: RouteKey) -> Option<&Route> {
        self.entries.get(&key).map(|entry| &*entry.route)
    }

    /// The routes with 5xx responses, the one with the most first.
    pub fn failing_routes(&self) -> Vec<&Route> {
        let errors = |entry: &Entry| entry.present.errors + entry.previous.errors;
        let mut failing: Vec<_> = self.entries.values().filter(|entry| errors(entry) > 0).collect();
        failing.sort_by_key(|entry| Reverse(errors(entry)));
        failing.into_iter().map(|entry| &*entry.route).collect()
    }

    /// The rankings, if they have changed since the last call.
    pub fn rank(&mut self, now: Time) -> Option<Rankings> {
        if now.since(self.period_start) >= PERIOD {
            self.period_start = now;
            self.has_changed |= !self.entries.is_empty();
            self.entries.retain(|_, entry| {
                entry.previous = std::mem::take(&mut entry.present);
                entry.previous.responses > 0
            });
        }
        std::mem::take(&mut self.has_changed).then(|| self.rankings())
    }

    fn rankings(&self) -> Rankings {
        let mut routes = Vec::new();
        let mut hosts: BTreeMap<&Arc<str>, Tally> = BTreeMap::new();
        for Entry { route, present, previous } in self.entries.values() {
            let mut tally = *present;
            tally.add(previous);
            if route.path.is_some() {
                routes.push(figures(&route.host, route.path.clone(), &tally));
            }
            if !route.host.is_empty() {
                hosts.entry(&route.host).or_default().add(&tally);
            }
        }
        let mut hosts: Vec<_> = hosts.iter().map(|(host, tally)| figures(host, None, tally)).collect();
        Rankings {
            busiest_routes: top(&mut routes, |route| route.responses),
            slowest_routes: top(&mut routes, |route| route.mean),
            busiest_hosts: top(&mut hosts, |host| host.responses),
            slowest_hosts: top(&mut hosts, |host| host.mean),
        }
    }
}

fn figures(host: &Arc<str>, path: Option<Arc<str>>, tally: &Tally) -> RouteFigures {
    RouteFigures {
        host: Arc::clone(host),
        path,
        responses: tally.responses,
        errors: tally.errors,
        mean: tally.total.times(1.0 / tally.responses.max(1) as f64),
        max: tally.max,
    }
}

fn top<K: Ord>(all: &mut [RouteFigures], key: impl Fn(&RouteFigures) -> K) -> Vec<RouteFigures> {
    all.sort_by_key(|figures| Reverse(key(figures)));
    all.iter().take(PLACES).cloned().collect()
}
