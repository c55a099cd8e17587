//! Which servers the engine lists: it admits them, sets idle ones aside, and forgets them.

use super::diagnosis::Diagnosis;
use super::watched::Watched;
use super::weights::PRESENT_FOR;
use super::{Engine, MAX_SERVERS, NEUTRAL, ServerStatus, Snapshot};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::sensor::event::ServiceKind;
use crate::sensor::window::Sample;

/// A server that has been asked less often than this has never counted in its pool.
const STRANGER: u64 = 3;

impl Engine {
    /// Drops a server or a service, which ends its incidents. It is listed again when it next answers.
    pub fn forget(&mut self, server: Endpoint) {
        self.drop_servers(&[server]);
        self.forgotten.insert(server, self.snapshot.time);
    }

    /// `gone` is in order.
    pub(super) fn drop_servers(&mut self, gone: &[Endpoint]) {
        for list in [&mut self.snapshot.servers, &mut self.snapshot.services] {
            list.retain(|status| gone.binary_search(&status.server).is_err());
        }
        for server in gone {
            self.watched.remove(server);
            self.shelf.remove(server);
            self.supervisor.forget(*server);
        }
    }

    /// Idle servers leave a report's snapshots and so cost nothing. `--series` leaves their silence out.
    pub(super) fn shelve_idle_servers(&mut self, now: Time) {
        let is_idle = |status: &mut ServerStatus| {
            (now.since(status.last_seen) > PRESENT_FOR || status.totals.requests < STRANGER)
                && status.weight.value == NEUTRAL
                && self.watched.get(&status.server).is_some_and(|watched| watched.sleeps_until > now)
        };
        for list in [&mut self.snapshot.servers, &mut self.snapshot.services] {
            for status in list.extract_if(.., is_idle) {
                self.supervisor.shelve(status.server);
                self.shelf.insert(status.server, Box::new(status));
            }
        }
    }

    fn unshelve(&mut self, server: Endpoint) {
        if let Some(status) = self.shelf.remove(&server) {
            let list = self.snapshot.list_for(status.kind);
            list.insert(list.partition_point(|other| other.server < server), *status);
        }
    }

    pub(super) fn unshelve_all(&mut self) {
        for (_, status) in self.shelf.drain() {
            self.snapshot.list_for(status.kind).push(*status);
        }
        for list in [&mut self.snapshot.servers, &mut self.snapshot.services] {
            list.sort_by_cached_key(|status| status.server);
        }
        self.supervisor.list_pools(&mut self.snapshot);
    }

    /// Makes room for the servers that are new, and counts what is past a limit.
    pub(super) fn admit(&mut self, samples: &[Sample], now: Time) {
        if !self.shelf.is_empty() {
            samples.iter().for_each(|sample| self.unshelve(sample.server));
        }
        let Snapshot { servers, services, capture, .. } = &mut self.snapshot;
        let mut discard = |limit, count| *capture.totals.discards.entry(limit).or_default() += count;
        for sample in samples {
            if sample.routes_over_limit > 0 {
                discard("routes", sample.routes_over_limit);
            }
            let (own, other) = if sample.kind == ServiceKind::Web {
                (&mut *servers, &mut *services)
            } else {
                (&mut *services, &mut *servers)
            };
            let find =
                |list: &[ServerStatus]| list.binary_search_by_key(&sample.server, |status| status.server);
            let place = match find(own) {
                Ok(place) => {
                    own[place].kind =
                        if sample.kind == ServiceKind::Unknown { own[place].kind } else { sample.kind };
                    continue;
                }
                Err(place) => place,
            };
            if let Ok(old_place) = find(other) {
                if sample.kind != ServiceKind::Unknown {
                    own.insert(place, ServerStatus { kind: sample.kind, ..other.remove(old_place) });
                }
                continue;
            }
            // A connection that only lingers in the flow table does not bring a forgotten server back.
            if sample.discovered.is_none() && sample.counts.packets_in + sample.counts.packets_out == 0 {
                continue;
            }
            // Nor do the health checks that it refuses.
            if self.forgotten.remove(&sample.server).is_some() && sample.counts.responses == 0 {
                self.forgotten.insert(sample.server, now);
                continue;
            }
            if self.watched.len() >= MAX_SERVERS {
                discard("judged_servers", sample.discovered.is_some().into());
                continue;
            }
            let first_seen = sample.discovered.unwrap_or(now).min(now);
            let status = ServerStatus {
                server: sample.server,
                kind: sample.kind,
                first_seen,
                last_seen: now,
                ..ServerStatus::default()
            };
            let saved = self.restored.remove(&sample.server);
            let diagnosis =
                Diagnosis::new(first_seen, sample.kind, saved.as_ref(), &self.settings.thresholds);
            let watched = Box::new(Watched::new(first_seen, diagnosis));
            own.insert(place, status);
            self.watched.insert(sample.server, watched);
        }
    }

    pub(super) fn forget_idle_servers(&mut self, now: Time) {
        let stays = |status: &ServerStatus| {
            now.since(status.last_seen) < self.settings.thresholds.forget_after
                || status.weight.order.is_some()
                || self.settings.named(status.server).is_some()
        };
        let idle = self.snapshot.servers_and_services().filter(|status| !stays(status));
        let mut idle: Vec<_> = idle.map(|status| status.server).collect();
        idle.sort_unstable();
        self.drop_servers(&idle);
        self.forgotten.retain(|_, tried| now.since(*tried) < self.settings.thresholds.forget_after);
    }
}

impl Snapshot {
    fn list_for(&mut self, kind: ServiceKind) -> &mut Vec<ServerStatus> {
        if kind == ServiceKind::Web { &mut self.servers } else { &mut self.services }
    }
}
