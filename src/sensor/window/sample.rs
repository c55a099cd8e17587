//! All that one tick saw of one server.

use std::sync::Arc;

use super::{Answers, Basis, Counts, Histogram, Identity, Reservoir, Route, Timings, Wait};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};
use crate::sensor::event::ServiceKind;

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub server: Endpoint,
    pub kind: ServiceKind,
    /// When its first packet came, in the tick that discovered it.
    pub discovered: Option<Time>,
    pub counts: Counts,
    /// Open connections of clients at the tick's end.
    pub concurrent: u64,
    /// Requests of clients that are waiting at the tick's end.
    pub in_flight: u64,
    pub latencies: Latencies,
    /// The waits that ended in this tick, and those that go on.
    pub finished: Reservoir,
    pub waiting: Reservoir,
    /// The attempts to connect that were decided in this tick.
    pub attempts: Reservoir,
    /// Every route that was answered in this tick, and those of `waiting` and `lock_holders`.
    pub routes: Vec<RouteTally>,
    /// The errors that no HTTP status shows, the callers' own too, by kind.
    pub errors: Vec<(&'static str, u64)>,
    /// The oldest few connections that may hold locks, each with its latest such statement.
    pub lock_holders: Vec<Wait>,
    /// The open connections of each caller, except of a web server.
    pub connections: Vec<(Host, u32)>,
    /// The last response, ServerHello or answer to a health check: a sign of the application.
    pub last_answer: Option<Time>,
    /// The last segment from the server, which its kernel alone may have sent.
    pub last_sent: Option<Time>,
    /// What is new in this tick.
    pub identity: Identity,
    /// Requests that were counted under the overflow route.
    pub routes_over_limit: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Latencies {
    pub handshake: Histogram,
    pub hello: Histogram,
    pub response: Histogram,
    pub transfer: Histogram,
    pub answers: Answers,
}

#[derive(Clone, Debug)]
pub struct RouteTally {
    pub route: Arc<Route>,
    pub tally: Tally,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub responses: u64,
    pub errors: u64,
    pub total: Span,
    pub max: Span,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, other: &Self) {
        self.responses += other.responses;
        self.errors += other.errors;
        self.total = self.total + other.total;
        self.max = self.max.max(other.max);
    }
}

impl Latencies {
    pub fn add(&mut self, other: &Self) {
        self.handshake.add(&other.handshake);
        self.hello.add(&other.hello);
        self.response.add(&other.response);
        self.transfer.add(&other.transfer);
        self.answers.add(other.answers);
    }

    pub fn timings(&self) -> Timings {
        let response_basis = self.answers.basis();
        Timings {
            handshake: self.handshake.percentiles(),
            hello: self.hello.percentiles(),
            response: self.response.percentiles().filter(|_| response_basis != Basis::Unpaired),
            response_basis,
            transfer: self.transfer.percentiles(),
        }
    }
}

impl Identity {
    /// Takes over what `newer` knows.
    pub fn update(&mut self, newer: &Self) {
        let pairs = [
            (&mut self.software, &newer.software),
            (&mut self.tls_version, &newer.tls_version),
            (&mut self.alpn, &newer.alpn),
            (&mut self.host, &newer.host),
        ];
        for (own, newer) in pairs {
            if newer.is_some() {
                own.clone_from(newer);
            }
        }
    }
}

impl Sample {
    /// Adds another shard's sample of the same server and tick.
    fn add(&mut self, other: &mut Self) {
        self.discovered = self.discovered.into_iter().chain(other.discovered).min();
        self.counts.add(&other.counts);
        self.concurrent += other.concurrent;
        self.in_flight += other.in_flight;
        self.latencies.add(&other.latencies);
        self.finished.add(&other.finished);
        self.waiting.add(&other.waiting);
        self.attempts.add(&other.attempts);
        self.kind = self.kind.max(other.kind);
        self.routes.append(&mut other.routes);
        other.errors.iter().for_each(|&(name, count)| tally(&mut self.errors, name, count));
        other.connections.iter().for_each(|&(host, count)| tally(&mut self.connections, host, count));
        self.lock_holders.append(&mut other.lock_holders);
        keep_oldest(&mut self.lock_holders);
        self.last_answer = self.last_answer.max(other.last_answer);
        self.last_sent = self.last_sent.max(other.last_sent);
        self.identity.update(&other.identity);
        self.routes_over_limit += other.routes_over_limit;
    }
}

/// Adds to a short list of counts, which stays in the order of its keys.
pub(super) fn tally<K: Ord, N: std::ops::AddAssign>(counts: &mut Vec<(K, N)>, key: K, count: N) {
    match counts.binary_search_by(|(other, _)| other.cmp(&key)) {
        Ok(place) => counts[place].1 += count,
        Err(place) => counts.insert(place, (key, count)),
    }
}

pub(super) fn keep_oldest(lock_holders: &mut Vec<Wait>) {
    const MOST: usize = 4;
    lock_holders.sort_unstable_by_key(|holder| (holder.from, holder.priority));
    lock_holders.truncate(MOST);
}

/// Joins the samples that several shards took of one tick, ordered by server.
pub fn merge(shards: impl IntoIterator<Item = Vec<Sample>>) -> Vec<Sample> {
    let mut samples: Vec<Sample> = shards.into_iter().flatten().collect();
    samples.sort_by_key(|sample| sample.server);
    samples.dedup_by(|later, kept| {
        let is_same = later.server == kept.server;
        if is_same {
            kept.add(later);
        }
        is_same
    });
    samples
}
