//! Takes the servers that have left for good off the list: those that their balancer has deleted,
//! and those that a newcomer has replaced, as a pod is by the next.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::bus::{Bus, Command, Rosters, Standing};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::{self, ServerStatus, Snapshot};

const INTERVAL: Duration = Duration::from_secs(1);
/// How long nobody must have sent it a packet. Without the balancer's word, that is well beyond the
/// longest rest between two probes.
const IDLE_WHEN_DELETED: Span = Span::seconds(10);
const IDLE_WHEN_REPLACED: Span = Span::seconds(60);
/// A successor appears within this time of its forerunner's last packet, before or after.
const HANDOVER: Span = Span::seconds(300);
/// Servers that were first seen closer together than this were found together.
const GENERATION: Span = Span::seconds(30);
/// A quiet server's silence means nothing until it has missed this many requests at its own rate.
const MISSED_REQUESTS: f64 = 30.0;

pub fn start(bus: Bus, settings: watch::Receiver<Arc<engine::Settings>>) -> JoinHandle<()> {
    tokio::spawn(async move {
        let mut departures = Departures::default();
        while tokio::time::timeout(INTERVAL, bus.stopped()).await.is_err() {
            let snapshot = bus.snapshot.borrow().clone();
            let gone = departures.find(&snapshot, &bus.rosters.borrow(), &settings.borrow());
            for (server, why) in gone {
                if bus.commands.try_send(Command::Forget(server)).is_ok() {
                    tracing::info!(%server, "forgotten: {why}");
                }
            }
        }
    })
}

#[derive(Default)]
struct Departures {
    /// Whom each newcomer has replaced. It replaces one only, so a pool that shrank still shows it.
    successions: BTreeMap<Endpoint, Endpoint>,
    /// Blindness looks like silence, so silence counts from its end.
    last_blind: Time,
}

impl Departures {
    fn find(
        &mut self,
        view: &Snapshot,
        rosters: &Rosters,
        settings: &engine::Settings,
    ) -> Vec<(Endpoint, String)> {
        self.successions.retain(|&successor, _| view.server(successor).is_some());
        if view.capture.fault.is_some() {
            self.last_blind = view.time;
        }
        let mut gone = Vec::new();
        for old in &view.servers {
            let idle = view.time.since(old.last_seen.max(self.last_blind));
            let is_anonymous =
                || old.weight.order.is_none() && old.name.is_none() && settings.named(old.server).is_none();
            match rosters.standing(old.server) {
                Some(Standing::Removed) if idle >= IDLE_WHEN_DELETED => {
                    gone.push((old.server, "its balancer has deleted it".to_owned()));
                }
                None if idle >= IDLE_WHEN_REPLACED && is_missed(old, idle) && is_anonymous() => {
                    gone.extend(
                        self.successor(old, view).map(|new| (old.server, format!("{new} has replaced it"))),
                    );
                }
                _ => {}
            }
        }
        gone
    }

    fn successor(&mut self, old: &ServerStatus, view: &Snapshot) -> Option<Endpoint> {
        let mut candidates = view.servers.iter().filter(|new| {
            new.pool == old.pool
                && new.first_seen.since(old.first_seen) >= GENERATION
                && new.first_seen.since(old.last_seen).max(old.last_seen.since(new.first_seen)) <= HANDOVER
                && new.recent.counts.responses > 0
        });
        let taken: BTreeSet<_> =
            self.successions.iter().filter(|(_, whom)| **whom != old.server).map(|(&new, _)| new).collect();
        let new = candidates.find(|new| !taken.contains(&new.server))?.server;
        self.successions.insert(new, old.server);
        Some(new)
    }
}

fn is_missed(server: &ServerStatus, idle: Span) -> bool {
    let life = server.last_seen.since(server.first_seen).max(GENERATION);
    server.totals.requests as f64 * idle.as_seconds() / life.as_seconds() >= MISSED_REQUESTS
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Seen from `first` to `last`, at `rate` requests a second. The present is second 1000.
    fn pod(number: u8, first: i64, last: i64, rate: f64) -> ServerStatus {
        let at = |second| Time::default() + Span::seconds(second);
        let mut status = ServerStatus {
            server: Endpoint::v4([192, 0, 2, number], 80),
            first_seen: at(first),
            last_seen: at(last),
            ..ServerStatus::default()
        };
        status.totals.requests = (rate * (last - first) as f64) as u64;
        status.recent.counts.responses = u64::from(last == 1000);
        status
    }

    fn gone(servers: Vec<ServerStatus>, standing: Option<Standing>) -> Vec<u8> {
        let roster = standing.map(|standing| (servers[0].server, standing)).into_iter().collect();
        let view = Snapshot { time: Time::default() + Span::seconds(1000), servers, ..Snapshot::default() };
        let found = Departures::default().find(
            &view,
            &Rosters([(String::new(), roster)].into()),
            &Default::default(),
        );
        found.iter().map(|(server, _)| server.address[15]).collect()
    }

    #[test]
    fn a_newcomer_replaces_one_server_that_has_fallen_silent() {
        let (old, new) = (|number| pod(number, 0, 900, 10.0), pod(9, 890, 1000, 10.0));
        assert_eq!(gone(vec![old(1), old(2), new.clone()], None), [1]);
        for (stays, why) in [
            (pod(1, 0, 990, 10.0), "it has only just fallen silent"),
            (pod(1, 0, 900, 0.01), "it is always quiet"),
            (pod(1, 0, 100, 10.0), "it left long before"),
            (ServerStatus { name: Some("web-1".into()), ..old(1) }, "it has a name"),
            (ServerStatus { pool: "other".into(), ..old(1) }, "it is of another pool"),
        ] {
            assert_eq!(gone(vec![stays, new.clone()], None), [0; 0], "{why}");
        }
        assert_eq!(gone(vec![old(1), pod(2, 1, 1000, 10.0)], None), [0; 0], "its peer is no newcomer");
        assert_eq!(gone(vec![old(1), new], Some(Standing::Maintenance)), [0; 0], "the balancer still has it");
    }

    #[test]
    fn a_deleted_server_leaves_once_it_is_idle() {
        assert_eq!(gone(vec![pod(1, 0, 980, 1.0)], Some(Standing::Removed)), [1]);
        assert_eq!(gone(vec![pod(1, 0, 1000, 1.0)], Some(Standing::Removed)), [0; 0]);
    }
}
