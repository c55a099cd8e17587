//! Follows the harm down the graph of who calls whom, to the service that waits for no other.
//!
//! No single request is traced. An edge from a server's host explains that server's trouble if enough
//! of its calls are stuck there, or fail there. It reads only the snapshot, so a hub finds a root across
//! sensors that each see one tier.

use std::collections::BTreeMap;

use super::diagnosis::{Distress, State};
use super::{Caller, ServerStatus, Snapshot};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::event::ServiceKind;

/// Stuck calls must amount to this share of the workers that are usually busy. Most of a full server's
/// waiting is in its own backlog, so its added waiting is no measure.
const STUCK: f64 = 0.5;
/// A fast failure adds no waiting: failures must amount to this share of the server's own.
const FAILING: f64 = 0.3;
/// An edge stands for this long before it is named.
const STANDING: Span = SECOND;
/// A victim's backlog outlasts its root by no more than this.
const AFTERMATH: Span = Span::seconds(30);

/// A server waits for a service.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dependency {
    since: Time,
    /// The last tick in which the edge explained the harm, and in which the service was in trouble.
    shown: Time,
    troubled: Time,
    strength: f64,
    pub edge: Caller,
}

impl Dependency {
    pub fn is_named(&self, now: Time) -> bool {
        now.since(self.since) >= STANDING && self.shown > self.since
    }
}

#[derive(Default)]
pub(super) struct Roots {
    /// By server, then by the service that it waits for.
    dependencies: BTreeMap<(Endpoint, Endpoint), Dependency>,
}

impl Roots {
    /// Sets every `waits_for`, from the first tick that shows it.
    pub fn update(&mut self, snapshot: &mut Snapshot) {
        let now = snapshot.time;
        let troubled: Vec<_> = snapshot
            .servers_and_services()
            .filter_map(|status| Some((status, status.verdict.distress?)))
            .collect();
        let own_address = own_address(snapshot, &troubled);
        for &(server, distress) in troubled.iter().filter(|(_, distress)| !distress.is_down) {
            for &(service, _) in troubled.iter().filter(|(service, _)| may_call(server, service, own_address))
            {
                let Some(edge) = edge(server, service, own_address) else { continue };
                let strength = strength(&edge, &distress);
                if strength >= 1.0 && !self.leads_to(service.server, server.server) {
                    let fresh = Dependency { since: now, shown: now, troubled: now, strength, edge };
                    let known = self.dependencies.entry((server.server, service.server)).or_insert(fresh);
                    *known = Dependency { since: known.since, ..fresh };
                }
            }
        }
        let distress_of =
            |endpoint| snapshot.server_or_service(endpoint).and_then(|status| status.verdict.distress);
        self.dependencies.retain(|&(server, service), it| {
            let has_verdict = snapshot.server_or_service(service).is_some_and(ServerStatus::has_verdict);
            // A balancer that has marked its servers down calls them no more, and fails for that reason.
            if distress_of(service).is_some() && (has_verdict || now.since(it.shown) < AFTERMATH) {
                it.troubled = now;
            }
            // Calls that failed at once cannot be what a silent server is waiting for.
            let has_own_fault = it.edge.stuck < STUCK
                && now.since(it.shown) >= STANDING
                && snapshot.server_or_service(server).is_some_and(|it| it.verdict.state == State::Crash);
            let is_over = match distress_of(server) {
                Some(distress) => distress.is_down || has_own_fault || now.since(it.troubled) >= AFTERMATH,
                None => it.troubled < now || now.since(it.shown) >= AFTERMATH,
            };
            !is_over && (it.is_named(now) || now.since(it.shown) < STANDING)
        });
        if self.dependencies.is_empty()
            && snapshot.servers_and_services().all(|status| status.verdict.waits_for.is_none())
        {
            return;
        }
        for status in snapshot.servers.iter_mut().chain(&mut snapshot.services) {
            let strongest = self.strongest(status.server).filter(|_| status.verdict.distress.is_some());
            status.verdict.waits_for = strongest.map(|(service, _)| service);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.dependencies.is_empty()
    }

    pub fn of(&self, server: Endpoint) -> impl Iterator<Item = (Endpoint, &Dependency)> {
        let own = self
            .dependencies
            .range((server, Endpoint::default())..)
            .take_while(move |((from, _), _)| *from == server);
        own.map(|(&(_, service), dependency)| (service, dependency))
    }

    /// Of those whose service is in trouble now, if there are any.
    pub fn strongest(&self, server: Endpoint) -> Option<(Endpoint, &Dependency)> {
        self.of(server)
            .max_by(|(_, a), (_, b)| a.troubled.cmp(&b.troubled).then(a.strength.total_cmp(&b.strength)))
    }

    /// The end of the strongest path from `server`, and whether every step of it is named.
    pub fn root_of(&self, server: Endpoint, now: Time) -> Option<(Endpoint, bool)> {
        let (next, dependency) = self.strongest(server)?;
        let (root, is_named) = self.root_of(next, now).unwrap_or((next, true));
        Some((root, is_named && dependency.is_named(now)))
    }

    /// The servers that wait for `service`, directly or through others: the nearest first.
    pub fn victims_of(&self, service: Endpoint, now: Time) -> Vec<Endpoint> {
        let mut found = vec![service];
        let mut next = 0;
        while let Some(&below) = found.get(next) {
            let above = self.dependencies.iter().filter(|&(&(_, to), it)| to == below && it.is_named(now));
            let new: Vec<_> =
                above.map(|(&(from, _), _)| from).filter(|from| !found.contains(from)).collect();
            found.extend(new);
            next += 1;
        }
        found.split_off(1)
    }

    fn leads_to(&self, from: Endpoint, to: Endpoint) -> bool {
        from == to || self.of(from).any(|(next, _)| self.leads_to(next, to))
    }
}

/// How far an edge explains a server's distress: 1 is enough.
fn strength(edge: &Caller, distress: &Distress) -> f64 {
    let by_waiting = edge.stuck / (STUCK * distress.usually_busy.max(1.0));
    let by_failing = if distress.failures > 0.0 { edge.failing / (FAILING * distress.failures) } else { 0.0 };
    by_waiting.max(by_failing)
}

/// The calls that `server`'s host makes to `service`.
fn edge(server: &ServerStatus, service: &ServerStatus, own_address: Option<Host>) -> Option<Caller> {
    let host = machine(server.server.host(), own_address);
    let edges = service.callers.iter().filter(|caller| machine(caller.host, own_address) == host);
    edges.copied().reduce(|a, b| Caller { stuck: a.stuck + b.stuck, failing: a.failing + b.failing, ..a })
}

/// A database calls nothing but its like, as a pooler does. On one machine every caller has one address,
/// so only this is left to go by: a server is above one that is called from the machine alone, that
/// speaks no HTTP, or that usually takes less time.
fn may_call(server: &ServerStatus, service: &ServerStatus, own_address: Option<Host>) -> bool {
    let host = machine(server.server.host(), own_address);
    let height = |status: &ServerStatus| {
        let from_outside = |caller: &Caller| machine(caller.host, own_address) != host;
        let is_web = status.kind == ServiceKind::Web;
        (
            status.kind.makes_pages(),
            status.callers.first().is_some_and(from_outside),
            is_web,
            status.verdict.usual.map(|usual| usual.1),
        )
    };
    server.server != service.server
        && (server.kind.makes_pages() || server.kind == service.kind || server.kind == ServiceKind::Unknown)
        && (machine(service.server.host(), own_address) != host || height(server) > height(service))
}

/// A machine's own address and its loopback addresses are one host, which is `None`.
fn machine(host: Host, own_address: Option<Host>) -> Option<Host> {
    (!host.ip().is_loopback() && Some(host) != own_address).then_some(host)
}

/// Loopback traffic shows only in a capture on the machine itself, whose own address is then at one end of
/// every other edge.
fn own_address(snapshot: &Snapshot, troubled: &[(&ServerStatus, Distress)]) -> Option<Host> {
    troubled.iter().find(|(status, _)| status.server.ip().is_loopback())?;
    let mut ends: BTreeMap<Host, (usize, usize)> = BTreeMap::new();
    for status in snapshot.servers_and_services().filter(|status| !status.server.ip().is_loopback()) {
        let own = ends.entry(status.server.host()).or_default();
        *own = (own.0 + 1, own.1 + status.callers.len());
        if let Some(caller) = status.callers.first().filter(|caller| caller.host != status.server.host()) {
            ends.entry(caller.host).or_default().0 += 1;
        }
    }
    ends.into_iter().max_by_key(|&(_, count)| count).map(|(host, _)| host)
}
