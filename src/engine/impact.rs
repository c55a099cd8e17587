//! What each incident did to its server's routes and clients.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use super::{Aspect, Changes, Comparison, Difference, Snapshot};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::sensor::window::{Detail, DistinctClients, Ranking};

/// Harm begins before its verdict, so an incident takes in this much of what came before.
const LEAD: Span = Span::seconds(3);
/// And this much after: the calls that it held are answered only then.
const TAIL: Span = Span::seconds(1);
/// What is new is told against the one or two of these before the incident.
const PERIOD: Span = Span::seconds(120);
/// By each measure: while it is being added up, and in the end.
const WORKING_PLACES: usize = 48;
const PLACES: usize = 10;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Impact {
    pub routes: Ranking,
    pub hosts: Ranking,
    pub clients: Ranking,
    /// Routes and clients with far more calls than before it.
    pub new: Comparison,
    /// A lower bound above 250 calls a second.
    pub harmed_clients: u64,
}

#[derive(Default)]
struct Past {
    /// The last one seen.
    latest: Arc<Detail>,
    /// Within `LEAD`.
    recent: VecDeque<(Time, Arc<Detail>)>,
    /// The rankings of the last period and of this one, up to `recent`.
    periods: [Detail; 2],
    period_start: Time,
}

struct Open {
    server: Endpoint,
    to: Option<Time>,
    before: Detail,
    during: Detail,
    harmed_clients: DistinctClients,
}

/// Follows the snapshots of one run, on a sensor or a hub.
#[derive(Default)]
pub struct Impacts {
    servers: HashMap<Endpoint, Past, ahash::RandomState>,
    open: BTreeMap<u64, Open>,
}

impl Impacts {
    /// Hands each server's `detail` to `take` once, and returns the impacts that have changed.
    pub fn follow(
        &mut self,
        snapshot: &Snapshot,
        changes: &Changes,
        mut take: impl FnMut(Endpoint, &Arc<Detail>),
    ) -> Vec<(u64, Impact)> {
        let now = snapshot.time;
        let mut fresh = Vec::new();
        for status in snapshot.servers_and_services().filter(|status| status.detail.seconds > 0) {
            let past = self.servers.entry(status.server).or_default();
            if !Arc::ptr_eq(&past.latest, &status.detail) {
                past.add(now, &status.detail);
                take(status.server, &status.detail);
                fresh.push(status);
            }
        }
        let mut revised = Vec::new();
        for (&id, open) in &mut self.open {
            if let Some(status) = fresh.iter().find(|status| status.server == open.server) {
                open.add(&status.detail);
                revised.push((id, open.impact()));
            }
        }
        for incident in &changes.incidents {
            let Some(server) = incident.subject.endpoint() else { continue };
            match self.open.get_mut(&incident.id) {
                Some(open) => open.to = incident.to,
                None if incident.to.is_none() => {
                    let open = self.servers.entry(server).or_default().open(server, now);
                    revised.push((incident.id, open.impact()));
                    self.open.insert(incident.id, open);
                }
                None => {}
            }
        }
        self.open.retain(|_, open| open.to.is_none_or(|to| now.since(to) < TAIL));
        if self.servers.len() > snapshot.servers.len() + snapshot.services.len() {
            self.servers.retain(|&server, _| snapshot.server_or_service(server).is_some());
        }
        revised
    }
}

impl Past {
    fn add(&mut self, now: Time, detail: &Arc<Detail>) {
        self.latest = Arc::clone(detail);
        self.recent.push_back((now, Arc::clone(detail)));
        self.age(now);
    }

    fn age(&mut self, now: Time) {
        while let Some((time, older)) = self.recent.pop_front_if(|(time, _)| now.since(*time) > LEAD) {
            if time.since(self.period_start) >= PERIOD {
                self.periods = [std::mem::take(&mut self.periods[1]), Detail::default()];
                self.period_start = time;
            }
            add_rankings(&mut self.periods[1], &older);
        }
    }

    fn open(&mut self, server: Endpoint, now: Time) -> Open {
        self.age(now);
        let mut before = self.periods[0].clone();
        add_rankings(&mut before, &self.periods[1]);
        let (during, harmed_clients) = Default::default();
        let mut open = Open { server, to: None, before, during, harmed_clients };
        self.recent.iter().for_each(|(_, detail)| open.add(detail));
        open
    }
}

impl Open {
    fn add(&mut self, detail: &Detail) {
        add_rankings(&mut self.during, detail);
        self.harmed_clients.add(&detail.harmed_clients);
    }

    fn impact(&self) -> Impact {
        let mut new = Comparison::between(&self.before, &self.during);
        for list in [&mut new.routes, &mut new.clients] {
            list.retain(|it: &Difference| it.aspect == Aspect::Calls && it.after > it.before);
            list.truncate(PLACES);
        }
        let [routes, hosts, clients] =
            [&self.during.routes, &self.during.hosts, &self.during.clients].map(|ranking| {
                let mut ranking = ranking.clone();
                ranking.trim(PLACES);
                ranking
            });
        Impact { routes, hosts, clients, new, harmed_clients: self.harmed_clients.count() }
    }
}

fn add_rankings(sum: &mut Detail, more: &Detail) {
    sum.seconds += more.seconds;
    sum.add_rankings(more);
    sum.bound(WORKING_PLACES);
}
