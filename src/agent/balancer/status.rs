//! An adapter's line on the dashboard and in the log, and its word on which servers are in use.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::agent::bus::{Bus, Rosters, Standing};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::schema::PeerStatus;

const MOST_WARNINGS: usize = 20;
const MOST_CHANGES_SHOWN: usize = 8;
/// Long enough for a deleted server to finish its requests and be stopped.
const REMOVAL_MEMORY: Duration = Duration::from_secs(600);
/// A list outlasts a reload of the balancer, but one that cannot be renewed must not go on hiding alerts.
const ROSTER_LIFE: Duration = Duration::from_secs(30);

pub struct Status {
    board: watch::Sender<Vec<PeerStatus>>,
    status: PeerStatus,
    dry_run: bool,
    rosters: watch::Sender<Rosters>,
    /// When the balancer last listed each server.
    listed: BTreeMap<Endpoint, Instant>,
}

impl Status {
    pub fn new(bus: &Bus, kind: &'static str, name: String, dry_run: bool) -> Self {
        let detail = if dry_run { "dry run: nothing to change so far" } else { "nothing to change so far" };
        let status = PeerStatus { name, kind, detail: detail.into(), ..PeerStatus::default() };
        let report = Self {
            board: bus.adapters.clone(),
            status,
            dry_run,
            rosters: bus.rosters.clone(),
            listed: BTreeMap::new(),
        };
        report.publish();
        report
    }

    pub fn is_dry_run(&self) -> bool {
        self.dry_run
    }

    /// Records changes that were made, or that a dry run would have made.
    pub fn changed(&mut self, changes: &[String]) {
        let mut list = changes[..changes.len().min(MOST_CHANGES_SHOWN)].join(", ");
        if changes.len() > MOST_CHANGES_SHOWN {
            list += &format!(" and {} more", changes.len() - MOST_CHANGES_SHOWN);
        }
        let detail = match (self.dry_run, changes.is_empty()) {
            (true, true) => "dry run: nothing to change".to_owned(),
            (true, false) => format!("dry run: would set {list}"),
            (false, true) => return,
            (false, false) => format!("set {list}"),
        };
        if detail != self.status.detail && !changes.is_empty() {
            tracing::info!("{} {}: {detail}", self.status.kind, self.status.name);
        }
        self.status.detail = detail;
    }

    /// Tells the agent what the balancer has now. A server in several backends is in use if any uses it.
    pub fn list(&mut self, servers: impl IntoIterator<Item = (Endpoint, Standing)>) {
        self.listed.retain(|_, at| at.elapsed() < REMOVAL_MEMORY);
        let mut roster: BTreeMap<_, _> =
            self.listed.keys().map(|&server| (server, Standing::Removed)).collect();
        for (server, standing) in servers {
            self.listed.insert(server, Instant::now());
            let known = roster.entry(server).or_insert(standing);
            *known = standing.max(*known);
        }
        self.rosters.send_modify(|rosters| drop(rosters.0.insert(self.key(), roster)));
    }

    fn withdraw_roster(&self) {
        self.rosters.send_modify(|rosters| drop(rosters.0.remove(&self.key())));
    }

    fn key(&self) -> String {
        format!("{} {}", self.status.kind, self.status.name)
    }

    /// Replaces the warnings, and logs the new ones.
    pub fn warn(&mut self, mut warnings: Vec<String>, table_is_stale: bool) {
        if table_is_stale {
            warnings
                .insert(0, "The weight table has stopped moving, so measured weights are neutral.".into());
        }
        warnings.truncate(MOST_WARNINGS);
        for warning in warnings.iter().filter(|warning| !self.status.warnings.contains(warning)) {
            tracing::warn!("{} {}: {warning}", self.status.kind, self.status.name);
        }
        self.status.warnings = warnings;
    }

    /// Counts one exchange with the balancer, and shows the state after it.
    pub fn conclude(&mut self, outcome: anyhow::Result<()>) {
        if outcome.is_err() && self.listed.values().all(|at| at.elapsed() > ROSTER_LIFE) {
            self.withdraw_roster();
        }
        self.count(outcome.is_ok());
        self.show(outcome.err().map(|error| format!("{error:#}")));
    }

    pub fn count(&mut self, succeeded: bool) {
        if succeeded {
            self.status.successes += 1;
            self.status.last_success = Some(Time::now());
        } else {
            self.status.failures += 1;
        }
    }

    pub fn count_discard(&mut self) {
        self.status.discarded += 1;
    }

    pub fn show(&mut self, error: Option<String>) {
        let PeerStatus { kind, name, .. } = &self.status;
        match &error {
            _ if error == self.status.error => {}
            Some(error) => tracing::warn!("{kind} {name}: {error}"),
            None => tracing::info!("{kind} {name}: working again"),
        }
        self.status.error = error;
        self.publish();
    }

    fn is_mine(&self, status: &PeerStatus) -> bool {
        status.kind == self.status.kind && status.name == self.status.name
    }

    fn publish(&self) {
        self.board.send_modify(|board| match board.iter_mut().find(|status| self.is_mine(status)) {
            Some(status) => status.clone_from(&self.status),
            None => board.push(self.status.clone()),
        });
    }
}

impl Drop for Status {
    fn drop(&mut self) {
        self.withdraw_roster();
        self.board.send_modify(|board| board.retain(|status| !self.is_mine(status)));
    }
}
