//! One shard's observer: it turns events into a sample for each server and tick.

use std::sync::Arc;

use slab::Slab;

use super::clients::scramble;
use super::histogram::Bucket;
use super::route_table::{RouteId, RouteTable};
use super::{Counts, Histogram, Latencies, Outcome, RouteKey, Sample, Wait, WaitKind};
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::base::time::{Span, Time};
use crate::sensor::event::{
    Close, ConnectionEvent, ExchangeEvent, NoAnswer, Observer, Protocol, Request, ServerId, Ticket,
};

/// A client that leaves sooner than this has changed its mind; it has not timed out.
const PATIENCE: Span = Span::millis(100);
const MAX_IDENTITY_CHARACTERS: usize = 60;

#[derive(Default)]
pub struct Collector {
    /// Indexed by [`ServerId`].
    servers: Vec<Server>,
    /// The servers that owe a sample for this tick.
    active: Vec<ServerId>,
    exchanges: Slab<Exchange>,
    /// The exchanges that are waiting, in no order.
    waiting: Vec<Ticket>,
    routes: RouteTable,
}

#[derive(Default)]
struct Server {
    sample: Sample,
    is_active: bool,
    concurrent: u64,
    handshakes: Vec<Bucket>,
    hellos: Vec<Bucket>,
    responses: Vec<Bucket>,
    transfers: Vec<Bucket>,
}

struct Exchange {
    server: ServerId,
    route: RouteId,
    is_inferred: bool,
    /// Its place in `Collector::waiting`.
    place: Option<u32>,
    /// `until` is the response's first byte, once answered.
    wait: Wait,
    is_sent: bool,
}

impl Exchange {
    fn is_request(&self) -> bool {
        !matches!(self.wait.kind, WaitKind::Hello | WaitKind::HealthCheck)
    }
}

impl Collector {
    /// Closes the tick that ends at `end`. The samples are ordered by server.
    pub fn take_samples(&mut self, end: Time) -> Vec<Sample> {
        for ticket in &self.waiting {
            let exchange = &self.exchanges[ticket.0 as usize];
            let sample = &mut activate(&mut self.servers, &mut self.active, exchange.server).sample;
            sample.in_flight += u64::from(exchange.is_request());
            sample.waiting.offer(Wait { until: end, ..exchange.wait });
        }
        self.routes
            .close_tick(end, |server, tally| self.servers[server.0 as usize].sample.routes.push(tally));

        self.active.sort_unstable_by_key(|server| self.servers[server.0 as usize].sample.server);
        let mut samples = Vec::with_capacity(self.active.len());
        self.active.retain(|server| {
            let server = &mut self.servers[server.0 as usize];
            samples.push(server.take_sample());
            server.is_active = server.concurrent > 0;
            server.is_active
        });
        samples
    }

    #[inline]
    fn server(&mut self, server: ServerId) -> &mut Server {
        activate(&mut self.servers, &mut self.active, server)
    }

    #[inline]
    fn start_waiting(&mut self, ticket: Ticket, time: Time) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        exchange.wait.from = time;
        exchange.is_sent = true;
        if exchange.place.is_none() && exchange.wait.outcome == Outcome::Waiting {
            exchange.place = Some(self.waiting.len() as u32);
            self.waiting.push(ticket);
        }
    }

    #[inline]
    fn stop_waiting(&mut self, ticket: Ticket) {
        let Some(place) = self.exchanges[ticket.0 as usize].place.take() else { return };
        self.waiting.swap_remove(place as usize);
        if let Some(moved) = self.waiting.get(place as usize) {
            self.exchanges[moved.0 as usize].place = Some(place);
        }
    }

    #[inline]
    fn answer(&mut self, ticket: Ticket, time: Time, status: Option<u16>, software: &[u8]) {
        self.stop_waiting(ticket);
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let server = activate(&mut self.servers, &mut self.active, exchange.server);
        let sample = &mut server.sample;
        let is_error = status.is_some_and(|status| status >= 500);
        exchange.wait.until = time;
        exchange.wait.outcome = match exchange.wait.outcome {
            Outcome::GivenUp => Outcome::AnsweredTooLate,
            _ if status.is_some_and(|status| status >= 400) => Outcome::Rejected,
            _ => Outcome::Answered,
        };
        // An answer before the upload's end has kept nobody waiting.
        let wait = if exchange.is_sent { exchange.wait.span() } else { Span::ZERO };
        if exchange.is_sent {
            sample.finished.offer(exchange.wait);
        }
        sample.last_answer = sample.last_answer.max(Some(time));
        note(&mut sample.identity.software, software);
        match exchange.wait.kind {
            WaitKind::Hello => {
                sample.counts.tls_handshakes += 1;
                server.hellos.push(Bucket::of(wait));
            }
            WaitKind::HealthCheck if exchange.wait.outcome == Outcome::AnsweredTooLate => {}
            WaitKind::HealthCheck if is_error => sample.counts.checks_failed += 1,
            WaitKind::HealthCheck => sample.counts.checks_passed += 1,
            _ => {
                sample.counts.inferred += u64::from(exchange.is_inferred);
                count_response(&mut sample.counts, status);
                server.responses.push(Bucket::of(wait));
                self.routes.record(exchange.route, wait, is_error);
            }
        }
    }

    fn give_up(&mut self, ticket: Ticket, time: Time, why: NoAnswer) {
        self.stop_waiting(ticket);
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let sample = &mut activate(&mut self.servers, &mut self.active, exchange.server).sample;
        let wait = Wait { until: time, outcome: Outcome::GivenUp, ..exchange.wait };
        let has_timed_out = why != NoAnswer::ServerClosed && exchange.is_sent && wait.span() >= PATIENCE;
        if has_timed_out {
            exchange.wait = wait;
            sample.finished.offer(wait);
        }
        match exchange.wait.kind {
            WaitKind::HealthCheck => sample.counts.checks_failed += 1,
            _ if has_timed_out => sample.counts.timeouts += 1,
            _ => sample.counts.aborted += u64::from(why == NoAnswer::ServerClosed && exchange.is_request()),
        }
    }

    #[inline]
    fn end(&mut self, ticket: Ticket, time: Time, complete: bool) {
        self.stop_waiting(ticket);
        let exchange = self.exchanges.remove(ticket.0 as usize);
        self.routes.release(exchange.route);
        let is_answered = !matches!(exchange.wait.outcome, Outcome::Waiting | Outcome::GivenUp);
        if complete && is_answered && exchange.is_request() {
            self.server(exchange.server).transfers.push(Bucket::of(time.since(exchange.wait.until)));
        }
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

    #[inline]
    fn connection(&mut self, server: ServerId, event: ConnectionEvent<'_>) {
        let server = self.server(server);
        let sample = &mut server.sample;
        let counts = &mut sample.counts;
        match event {
            ConnectionEvent::Packet { from_server: true, bytes, time } => {
                counts.packets_out += 1;
                counts.bytes_out += u64::from(bytes);
                sample.last_sent = Some(time);
            }
            ConnectionEvent::Packet { from_server: false, bytes, .. } => {
                counts.packets_in += 1;
                counts.bytes_in += u64::from(bytes);
            }
            ConnectionEvent::Attempt => counts.attempts += 1,
            ConnectionEvent::Accepted { client, .. } => {
                counts.accepted += 1;
                sample.admitted.insert(client);
            }
            ConnectionEvent::Refused { client } => {
                counts.refused += 1;
                sample.turned_away.insert(client);
            }
            ConnectionEvent::Unanswered { client } => {
                counts.unanswered += 1;
                sample.turned_away.insert(client);
            }
            ConnectionEvent::Arrived => counts.arrivals += 1,
            ConnectionEvent::Opened { handshake } => {
                counts.opened += 1;
                server.concurrent += 1;
                server.handshakes.extend(handshake.map(Bucket::of));
            }
            ConnectionEvent::Closed(close) => {
                counts.processed += u64::from(close == Close::Processed);
                counts.dropped += u64::from(close == Close::Dropped);
                server.concurrent = server.concurrent.saturating_sub(1);
            }
            ConnectionEvent::Checked => counts.port_checks += 1,
            ConnectionEvent::Retransmission { from_server: true } => counts.retransmissions_out += 1,
            ConnectionEvent::Retransmission { from_server: false } => counts.retransmissions_in += 1,
            ConnectionEvent::Gap => counts.gaps += 1,
            ConnectionEvent::Tls { version, alpn } => {
                note(&mut sample.identity.tls_version, tls_name(version).as_bytes());
                note(&mut sample.identity.alpn, alpn.unwrap_or_default());
            }
        }
    }

    #[inline]
    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        let kind = match request.protocol {
            Protocol::Hello => WaitKind::Hello,
            _ if request.is_health_check => WaitKind::HealthCheck,
            Protocol::InferredMultiplexed => WaitKind::Multiplexed,
            _ if request.is_first && !request.method.is_empty() => WaitKind::FirstRequest,
            _ => WaitKind::LaterRequest,
        };
        let (route, key) = self.routes.hold(server, request.host, request.target);
        let salt = (request.time.0 / 1000).cast_unsigned() << 16 | u64::from(request.client.port);
        let exchange = Exchange {
            server,
            route,
            is_inferred: matches!(request.protocol, Protocol::Inferred | Protocol::InferredMultiplexed),
            place: None,
            is_sent: false,
            wait: Wait {
                priority: scramble(request.client, salt) as u32,
                route: key,
                kind,
                outcome: Outcome::Waiting,
                from: request.time,
                until: request.time,
            },
        };
        let sample = &mut self.server(server).sample;
        sample.counts.requests += u64::from(exchange.is_request());
        sample.routes_over_limit += u64::from(key == RouteKey::OVERFLOW);
        Ticket(self.exchanges.insert(exchange) as u32)
    }

    #[inline]
    fn exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        match event {
            ExchangeEvent::Sent { time } => self.start_waiting(ticket, time),
            ExchangeEvent::Answered { time, status, software } => self.answer(ticket, time, status, software),
            ExchangeEvent::Unanswered { time, why } => self.give_up(ticket, time, why),
            ExchangeEvent::End { time, complete, .. } => self.end(ticket, time, complete),
        }
    }
}

impl Server {
    fn take_sample(&mut self) -> Sample {
        let next = Sample { server: self.sample.server, ..Sample::default() };
        let mut sample = std::mem::replace(&mut self.sample, next);
        sample.concurrent = self.concurrent;
        sample.finished.seal();
        sample.waiting.seal();
        sample.latencies = Latencies {
            handshake: Histogram::drain(&mut self.handshakes),
            hello: Histogram::drain(&mut self.hellos),
            response: Histogram::drain(&mut self.responses),
            transfer: Histogram::drain(&mut self.transfers),
        };
        sample
    }
}

#[inline]
fn activate<'a>(servers: &'a mut [Server], active: &mut Vec<ServerId>, id: ServerId) -> &'a mut Server {
    let server = &mut servers[id.0 as usize];
    if !server.is_active {
        server.is_active = true;
        active.push(id);
    }
    server
}

#[inline]
fn count_response(counts: &mut Counts, status: Option<u16>) {
    counts.responses += 1;
    match status {
        None => {}
        Some(..200) => counts.status_1xx += 1,
        Some(200..300) => counts.status_2xx += 1,
        Some(300..400) => counts.status_3xx += 1,
        Some(400..500) => counts.status_4xx += 1,
        Some(500..) => counts.status_5xx += 1,
    }
}

/// Keeps the tick's first word on the matter, so that the rest cost nothing.
#[inline]
fn note(field: &mut Option<Arc<str>>, text: &[u8]) {
    if field.is_none() && !text.is_empty() {
        *field = Some(printable(text, MAX_IDENTITY_CHARACTERS).into());
    }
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
