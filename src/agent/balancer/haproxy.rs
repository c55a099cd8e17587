//! Sets weights through HAProxy's Runtime API.
//!
//! Each round starts from what HAProxy says that it has, so a reload or a restart needs no special
//! case. Only `set weight` is ever sent, which leaves maintenance and drain states alone.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::bail;

use super::ledger::Ledger;
use super::runtime_api::{self, Server};
use super::status::Status;
use super::weights::{Weights, Wish};
use super::{Balancer, HaproxySettings};
use crate::agent::bus::Standing;
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::engine::NEUTRAL;

/// A configured weight below this is too coarse to take a share of.
pub const COARSE_WEIGHT: u32 = 10;
/// These take any weight whatever `hash-type` says.
const DYNAMIC_ALGORITHMS: [&str; 4] = ["roundrobin", "leastconn", "random", "unknown"];

pub struct Haproxy {
    settings: HaproxySettings,
    ledger: Ledger,
    /// The backends that have refused a partial weight.
    static_backends: Vec<String>,
    /// The servers as configured when `algorithms` was read.
    layout: Vec<(String, u32)>,
    algorithms: Vec<(String, String)>,
}

impl Haproxy {
    pub async fn new(settings: HaproxySettings, state_dir: Option<&Path>) -> Self {
        let ledger = Ledger::open(state_dir, &settings.socket).await;
        Self { settings, ledger, static_backends: Vec::new(), layout: Vec::new(), algorithms: Vec::new() }
    }

    /// Someone else has set its weight, and it is theirs until it is the configured one again.
    fn is_operators(&self, server: &Server) -> bool {
        server.weight != server.configured && !self.ledger.has_set(&path(server), server.weight)
    }

    /// The servers whose weight should change, with the new one.
    fn plan<'a>(&self, backend: &[&'a Server], weights: &Weights) -> Vec<(&'a Server, u32)> {
        let is_usable = |server: &Server| {
            server.is_up && server.configured > 0 && !(server.weight == 0 && self.is_operators(server))
        };
        let usable = backend.iter().filter(|server| is_usable(server));
        let mut guarded = weights.for_backend(usable.map(|server| server.endpoint)).into_iter();
        let mut changes = Vec::new();
        for &server in backend {
            let wish =
                if is_usable(server) { guarded.next() } else { server.endpoint.map(|at| weights.wish(at)) };
            let mut wish = wish.unwrap_or(Wish::NEUTRAL);
            if wish.percent > 0 && self.static_backends.contains(&server.backend) {
                wish.percent = NEUTRAL;
            }
            let weight = wish.of(server.configured);
            if weight != server.weight && !self.is_operators(server) {
                changes.push((server, weight));
            }
        }
        changes
    }

    fn standings(&self, backend: &[&Server]) -> Vec<(Endpoint, Standing)> {
        // A name that leaves DNS is a removal, but all of them at once may be DNS's own outage.
        let any_resolves = backend.iter().any(|server| !server.is_unresolved);
        let standing = |server: &Server| {
            let has_no_weight = server.weight == 0 && (server.configured == 0 || self.is_operators(server));
            let is_planned = server.is_held_out || has_no_weight || (server.is_unresolved && any_resolves);
            if is_planned { Standing::Maintenance } else { Standing::InUse }
        };
        backend.iter().filter_map(|server| Some((server.endpoint?, standing(server)))).collect()
    }

    /// Gives the weight that was set: the whole one where the backend refuses a part of it, since
    /// others may be about to go out on the strength of it.
    async fn change(&mut self, server: &Server, weight: u32) -> anyhow::Result<Option<u32>> {
        if self.set(server, weight).await? {
            return Ok(Some(weight));
        }
        let is_back = server.weight != server.configured && self.set(server, server.configured).await?;
        Ok(is_back.then_some(server.configured))
    }

    async fn set(&mut self, server: &Server, weight: u32) -> anyhow::Result<bool> {
        let command = format!("set weight {} {weight}", path(server));
        let answer = runtime_api::ask(&self.settings.socket, &command).await?;
        let refusal = answer.trim();
        if refusal.is_empty() {
            return Ok(true);
        }
        if !refusal.contains("static LB algorithm") {
            let refusal = printable(refusal.as_bytes(), 120);
            bail!("HAProxy refused `{command}` with \"{refusal}\"; its stats socket needs `level admin`");
        }
        if !self.static_backends.contains(&server.backend) {
            self.static_backends.push(server.backend.clone());
        }
        Ok(false)
    }

    /// Reads the algorithms again whenever the configuration may have changed.
    async fn survey(&mut self, servers: &[Server]) -> anyhow::Result<()> {
        let layout: Vec<_> = servers.iter().map(|server| (path(server), server.configured)).collect();
        let is_untouched = servers.iter().all(|server| server.weight == server.configured);
        if layout != self.layout || (is_untouched && !self.static_backends.is_empty()) {
            let algorithms = runtime_api::algorithms(&self.settings.socket).await?;
            if layout != self.layout || algorithms != self.algorithms {
                self.static_backends.clear();
            }
            (self.layout, self.algorithms) = (layout, algorithms);
        }
        Ok(())
    }

    fn warnings(&self, backends: &BTreeMap<&str, Vec<&Server>>) -> Vec<String> {
        let missing = self.settings.backends.iter().filter(|name| !backends.contains_key(name.as_str()));
        let mut warnings: Vec<_> =
            missing.map(|name| format!("HAProxy has no backend {name} with servers.")).collect();
        for (&name, servers) in backends {
            if let Some(server) =
                servers.iter().find(|server| (1..COARSE_WEIGHT).contains(&server.configured))
            {
                warnings.push(format!(
                    "{} has a base weight of {}, too coarse to lower by degrees: write `weight 100` on the servers of {name}.",
                    path(server),
                    server.configured
                ));
            }
            warnings.extend(self.algorithm_warning(name));
            if servers.iter().any(|server| server.is_from_srv_record) {
                warnings.push(format!(
                    "{name} comes from a DNS SRV record, which overwrites enma's weights unless the servers have `resolve-opts ignore-weight`."
                ));
            }
            warnings.extend(servers.iter().filter(|server| self.is_operators(server)).map(|server| {
                format!(
                    "{0} has a weight of {1} that enma did not set, and is left alone until `set weight {0} 100%`.",
                    path(server),
                    server.weight
                )
            }));
        }
        warnings
    }

    fn algorithm_warning(&self, backend: &str) -> Option<String> {
        let algorithm =
            self.algorithms.iter().find(|(name, _)| name == backend).map(|(_, name)| name.as_str());
        let has_refused = self.static_backends.iter().any(|name| name == backend);
        let fix = "use `balance roundrobin` or `leastconn`, or `hash-type consistent`";
        match algorithm {
            _ if has_refused || algorithm == Some("static-rr") => {
                Some(format!("{backend} has a static algorithm, which takes a server only in or out: {fix}."))
            }
            Some("first") => {
                Some(format!("{backend} uses `balance first`, which ignores weights above 0: {fix}."))
            }
            Some(name) if !DYNAMIC_ALGORITHMS.contains(&name) => Some(format!(
                "{backend} balances by a hash, which is a static algorithm unless it has `hash-type consistent`."
            )),
            _ => None,
        }
    }
}

impl Balancer for Haproxy {
    async fn reconcile(&mut self, weights: &Weights, report: &mut Status) -> anyhow::Result<()> {
        let mut servers = runtime_api::servers(&self.settings.socket).await?;
        let chosen = &self.settings.backends;
        servers.retain(|server| chosen.is_empty() || chosen.contains(&server.backend));
        self.survey(&servers).await?;

        let mut backends = BTreeMap::<_, Vec<_>>::new();
        for server in &servers {
            backends.entry(server.backend.as_str()).or_default().push(server);
        }
        let lowered = servers.iter().filter(|server| server.weight != server.configured);
        self.ledger.settle(lowered.map(|server| (path(server), server.weight)));
        let mut changes: Vec<_> = backends.values().flat_map(|backend| self.plan(backend, weights)).collect();
        // Raising first, a backend never passes through all zeros.
        changes.sort_by_key(|&(server, weight)| weight < server.weight);

        report.list(backends.values().flat_map(|backend| self.standings(backend)));
        let mut warnings = self.warnings(&backends);
        warnings.extend(unmatched(&servers, weights));
        if !report.is_dry_run() {
            // Claimed first: if an answer is lost, the weight may have been set all the same.
            changes.iter().for_each(|&(server, weight)| self.ledger.claim(path(server), weight));
            warnings.extend(self.ledger.save().await);
        }
        report.warn(warnings, weights.is_stale);

        let mut made = Vec::new();
        for (server, weight) in changes {
            let set = if report.is_dry_run() { Some(weight) } else { self.change(server, weight).await? };
            made.extend(set.map(|weight| format!("{} to weight {weight}", path(server))));
        }
        report.changed(&made);
        Ok(())
    }
}

/// The servers that are reached on another port than the one that HAProxy lists, and so get no weight.
fn unmatched(servers: &[Server], weights: &Weights) -> Vec<String> {
    let listed: BTreeSet<_> = servers.iter().filter_map(|server| server.endpoint).collect();
    let unlisted = weights.wishes.keys().filter(|seen| !listed.contains(seen));
    let unlisted: BTreeMap<_, _> = unlisted.map(|seen| (seen.ip(), seen)).collect();
    let warning = |server: &Server| {
        let (name, address) = (path(server), server.address?);
        let Some(endpoint) = server.endpoint else {
            return Some(format!(
                "{name} has no port of its own, so it is not steered: write `{address}:PORT`."
            ));
        };
        // HAProxy lists an offset as if it were the port.
        let seen = unlisted.get(&address).filter(|_| !weights.wishes.contains_key(&endpoint))?;
        Some(format!(
            "{name} is listed as {endpoint}, but the capture shows only {seen}. A port with an offset is not steered: write the port itself."
        ))
    };
    servers.iter().filter(|server| server.is_up).filter_map(warning).collect()
}

fn path(server: &Server) -> String {
    format!("{}/{}", server.backend, server.name)
}
