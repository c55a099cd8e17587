//! All that one tick saw of one server.

use std::sync::Arc;

use super::{Clients, Counts, Histogram, Identity, Reservoir, Route, Timings};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub server: Endpoint,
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
    pub routes: Vec<RouteTally>,
    pub admitted: Clients,
    pub turned_away: Clients,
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
    }

    pub fn timings(&self) -> Timings {
        Timings {
            handshake: self.handshake.percentiles(),
            hello: self.hello.percentiles(),
            response: self.response.percentiles(),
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
        self.routes.append(&mut other.routes);
        self.admitted.add(&other.admitted);
        self.turned_away.add(&other.turned_away);
        self.last_answer = self.last_answer.max(other.last_answer);
        self.last_sent = self.last_sent.max(other.last_sent);
        self.identity.update(&other.identity);
        self.routes_over_limit += other.routes_over_limit;
    }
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
