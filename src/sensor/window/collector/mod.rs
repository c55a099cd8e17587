//! One shard's observer: it turns events into a sample for each server and tick.

mod exchanges;

use std::sync::Arc;

use hashbrown::HashMap;
use slab::Slab;

use self::exchanges::Exchange;
use super::route_table::{RouteId, RouteTable};
use super::sample::{keep_oldest, tally};
use super::{Answers, Histogram, Latencies, Outcome, RouteTally, Sample, Tally, Wait, WaitKind};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::histogram::Bucket;
use crate::base::text::printable;
use crate::base::time::Time;
use crate::sensor::event::{
    Blame, Close, ConnectionEvent, ExchangeEvent, Failure, Observer, Request, ServerId, ServiceKind, Ticket,
};

/// Of one service. Its callers are the hosts of one site, and hold at most its limit of connections.
const MAX_CALLERS: usize = 256;
const MAX_LOCK_HOLDERS: usize = 4096;
const MAX_IDENTITY_CHARACTERS: usize = 60;

#[derive(Default)]
pub struct Collector {
    /// Indexed by [`ServerId`].
    servers: Vec<Server>,
    /// The servers that owe a sample for this tick.
    active: Vec<ServerId>,
    exchanges: Slab<Exchange>,
    /// The exchanges that are waiting, or were answered in this tick and may yet fail, in no order.
    waiting: Vec<Ticket>,
    routes: RouteTable,
}

#[derive(Default)]
struct Server {
    sample: Sample,
    is_active: bool,
    concurrent: u64,
    connections: Vec<(Host, u32)>,
    lock_holders: HashMap<Endpoint, (Wait, RouteId)>,
    handshakes: Vec<Bucket>,
    hellos: Vec<Bucket>,
    responses: Vec<Bucket>,
    transfers: Vec<Bucket>,
}

impl Collector {
    /// Closes the tick that ends at `end`. The samples are ordered by server.
    pub fn take_samples(&mut self, end: Time) -> Vec<Sample> {
        for place in (0..self.waiting.len()).rev() {
            let ticket = self.waiting[place];
            let exchange = &self.exchanges[ticket.0 as usize];
            if exchange.wait.outcome != Outcome::Waiting {
                self.stop_waiting(ticket);
                continue;
            }
            let sample = &mut activate(&mut self.servers, &mut self.active, exchange.server).sample;
            sample.in_flight += u64::from(exchange.is_request());
            sample.waiting.offer(Wait { until: end, ..exchange.wait });
        }
        self.routes
            .close_tick(end, |server, tally| self.servers[server.0 as usize].sample.routes.push(tally));

        self.active.sort_unstable_by_key(|server| self.servers[server.0 as usize].sample.server);
        let mut samples = Vec::with_capacity(self.active.len());
        self.active.retain(|&id| {
            let server = &mut self.servers[id.0 as usize];
            let mut sample = server.take_sample(end);
            name_open_routes(&mut sample, id, &self.routes);
            samples.push(sample);
            server.is_active = server.concurrent > 0;
            server.is_active
        });
        samples
    }

    #[inline(always)]
    fn server(&mut self, server: ServerId) -> &mut Server {
        activate(&mut self.servers, &mut self.active, server)
    }

    #[inline(never)]
    fn other_event(&mut self, id: ServerId, event: ConnectionEvent<'_>) {
        let server = self.server(id);
        let sample = &mut server.sample;
        let counts = &mut sample.counts;
        match event {
            ConnectionEvent::Identified(kind) => sample.kind = kind,
            ConnectionEvent::Attempt => counts.attempts += 1,
            ConnectionEvent::Accepted { client, .. } => {
                counts.accepted += 1;
                sample.attempts.offer(attempt(client, Outcome::Answered));
            }
            ConnectionEvent::Refused { client } => {
                counts.refused += 1;
                sample.attempts.offer(attempt(client, Outcome::Refused));
            }
            ConnectionEvent::Unanswered { client } => {
                counts.unanswered += 1;
                sample.attempts.offer(attempt(client, Outcome::GivenUp));
            }
            ConnectionEvent::Rejected { client, failure } => {
                count_failure(sample, failure);
                sample.attempts.offer(attempt(client, outcome_of(failure.blame)));
            }
            ConnectionEvent::Locked { client, time, statement } => self.lock(id, client, time, statement),
            ConnectionEvent::Unlocked { client } => drop(self.unlock(id, client)),
            ConnectionEvent::Arrived => counts.arrivals += 1,
            ConnectionEvent::Opened { client, handshake } => {
                if sample.kind != ServiceKind::Web && server.connections.len() < MAX_CALLERS {
                    tally(&mut server.connections, client.host(), 1);
                }
                counts.opened += 1;
                server.concurrent += 1;
                server.handshakes.extend(handshake.map(Bucket::of));
            }
            ConnectionEvent::Closed { client, how: close } => {
                counts.processed += u64::from(close == Close::Processed);
                counts.dropped += u64::from(close == Close::Dropped);
                server.concurrent = server.concurrent.saturating_sub(1);
                if close == Close::Dropped {
                    sample.attempts.offer(attempt(client, Outcome::Closed));
                }
                if sample.kind != ServiceKind::Web {
                    server.connections.retain_mut(|(host, count)| {
                        *count -= u32::from(*host == client.host());
                        *count > 0
                    });
                    self.unlock(id, client);
                }
            }
            ConnectionEvent::Named(host) => note(&mut sample.identity.host, host),
            ConnectionEvent::RoundTrip(span) => server.handshakes.push(Bucket::of(span)),
            ConnectionEvent::Checked => counts.port_checks += 1,
            ConnectionEvent::Retransmission { from_server: true } => counts.retransmissions_out += 1,
            ConnectionEvent::Retransmission { from_server: false } => counts.retransmissions_in += 1,
            ConnectionEvent::Packet { .. } | ConnectionEvent::Progress { .. } => self.connection(id, event),
            ConnectionEvent::Gap => counts.gaps += 1,
            ConnectionEvent::Tls { version, alpn } => {
                note(&mut sample.identity.tls_version, tls_name(version).as_bytes());
                note(&mut sample.identity.alpn, alpn.unwrap_or_default());
            }
        }
    }

    fn lock(&mut self, id: ServerId, client: Endpoint, time: Time, statement: &[u8]) {
        let since = self.unlock(id, client).unwrap_or(time);
        let holders = &mut self.servers[id.0 as usize].lock_holders;
        if holders.len() < MAX_LOCK_HOLDERS {
            let (held, route) = self.routes.hold_operation(id, statement);
            holders
                .insert(client, (Wait { route, ..Wait::new(WaitKind::LaterRequest, client, since) }, held));
        }
    }

    /// Gives the time since when it has held its locks.
    fn unlock(&mut self, id: ServerId, client: Endpoint) -> Option<Time> {
        let (holder, route) = self.servers[id.0 as usize].lock_holders.remove(&client)?;
        self.routes.release(route);
        Some(holder.from)
    }
}

impl Observer for Collector {
    fn discover(&mut self, server: ServerId, endpoint: Endpoint, now: Time) {
        if self.servers.len() <= server.0 as usize {
            self.servers.resize_with(server.0 as usize + 1, Server::default);
        }
        let sample = &mut self.server(server).sample;
        *sample = Sample { server: endpoint, discovered: Some(now), ..Sample::default() };
    }

    fn forget(&mut self, server: ServerId) {
        let forgotten = std::mem::take(&mut self.servers[server.0 as usize]);
        if forgotten.is_active {
            self.active.retain(|&active| active != server);
        }
    }

    /// Every packet has a few of these events, so they are counted where they arise.
    #[inline(always)]
    fn connection(&mut self, id: ServerId, event: ConnectionEvent<'_>) {
        let Sample { counts, last_sent, .. } = &mut self.server(id).sample;
        match event {
            ConnectionEvent::Packet { from_server: true, bytes, time } => {
                counts.packets_out += 1;
                counts.bytes_out += u64::from(bytes);
                *last_sent = Some(time);
            }
            ConnectionEvent::Packet { from_server: false, bytes, .. } => {
                counts.packets_in += 1;
                counts.bytes_in += u64::from(bytes);
            }
            ConnectionEvent::Progress { progress, .. } => counts.record(progress),
            _ => self.other_event(id, event),
        }
    }

    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        self.begin(server, request)
    }

    #[inline(always)]
    fn exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        match event {
            ExchangeEvent::Sent { time } => self.start_waiting(ticket, time),
            ExchangeEvent::Answered { time, status, software, size } => {
                self.answer(ticket, time, status, software, size)
            }
            ExchangeEvent::Repeated { copies } => self.repeat(ticket, copies),
            ExchangeEvent::Next { time, answered } => self.next(ticket, time, answered),
            ExchangeEvent::Failed(failure) => self.fail(ticket, failure),
            ExchangeEvent::Unanswered { time, why } => self.give_up(ticket, time, why),
            ExchangeEvent::End { time, complete, body_bytes } => self.end(ticket, time, body_bytes, complete),
        }
    }
}

impl Server {
    fn take_sample(&mut self, end: Time) -> Sample {
        let next = Sample { server: self.sample.server, kind: self.sample.kind, ..Sample::default() };
        let mut sample = std::mem::replace(&mut self.sample, next);
        sample.concurrent = self.concurrent;
        sample.finished.seal();
        sample.waiting.seal();
        sample.attempts.seal();
        sample.connections.clone_from(&self.connections);
        sample
            .lock_holders
            .extend(self.lock_holders.values().map(|&(holder, _)| Wait { until: end, ..holder }));
        keep_oldest(&mut sample.lock_holders);
        sample.latencies = Latencies {
            handshake: Histogram::drain(&mut self.handshakes),
            hello: Histogram::drain(&mut self.hellos),
            response: Histogram::drain(&mut self.responses),
            transfer: Histogram::drain(&mut self.transfers),
            answers: Answers::of(&sample.counts),
        };
        sample
    }
}

#[inline(always)]
fn activate<'a>(servers: &'a mut [Server], active: &mut Vec<ServerId>, id: ServerId) -> &'a mut Server {
    let server = &mut servers[id.0 as usize];
    if !server.is_active {
        wake(server, active, id);
    }
    server
}

#[cold]
fn wake(server: &mut Server, active: &mut Vec<ServerId>, id: ServerId) {
    server.is_active = true;
    active.push(id);
}

fn count_failure(sample: &mut Sample, failure: Failure) {
    sample.counts.service_errors += u64::from(failure.blame != Blame::Caller);
    tally(&mut sample.errors, failure.name, 1);
}

fn outcome_of(blame: Blame) -> Outcome {
    match blame {
        Blame::Caller => Outcome::Rejected,
        Blame::Service => Outcome::Failed,
        Blame::Full => Outcome::Limited,
    }
}

#[inline]
fn attempt(client: Endpoint, outcome: Outcome) -> Wait {
    Wait { outcome, ..Wait::new(WaitKind::Connection, client, Time::default()) }
}

/// A call that is stuck may never have been answered, and the diagnosis must still name it.
fn name_open_routes(sample: &mut Sample, server: ServerId, routes: &RouteTable) {
    let mut open: Vec<_> =
        sample.waiting.waits().iter().chain(&sample.lock_holders).map(|wait| wait.route).collect();
    open.sort_unstable();
    open.dedup();
    let open = open.into_iter().filter_map(|key| routes.find(server, key).cloned());
    sample.routes.extend(open.map(|route| RouteTally { route, tally: Tally::default() }));
}

/// Keeps the tick's first word on the matter, so that the rest cost nothing.
#[inline(always)]
fn note(field: &mut Option<Arc<str>>, text: &[u8]) {
    if field.is_none() && !text.is_empty() {
        *field = Some(identity(text));
    }
}

#[cold]
fn identity(text: &[u8]) -> Arc<str> {
    printable(text, MAX_IDENTITY_CHARACTERS).into()
}

fn tls_name(version: u16) -> &'static str {
    match version {
        0x0300 => "SSL 3.0",
        0x0301 => "TLS 1.0",
        0x0302 => "TLS 1.1",
        0x0303 => "TLS 1.2",
        0x0304 | 0x7f00..=0x7fff => "TLS 1.3",
        _ => "",
    }
}
