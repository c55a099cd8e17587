//! Follows each open exchange, and counts what becomes of it.

use super::{Collector, activate, count_failure, note, outcome_of};
use crate::base::histogram::Bucket;
use crate::base::time::{Span, Time};
use crate::sensor::event::{Blame, Failure, NoAnswer, Protocol, Request, ServerId, Ticket};
use crate::sensor::window::route_table::RouteId;
use crate::sensor::window::{Counts, Outcome, RouteKey, Tally, Wait, WaitKind};

/// A client that leaves sooner than this has changed its mind; it has not timed out.
const PATIENCE: Span = Span::millis(100);

pub struct Exchange {
    pub server: ServerId,
    route: RouteId,
    is_inferred: bool,
    /// Its place in `Collector::waiting`.
    place: Option<u32>,
    /// `until` is the response's first byte, once answered.
    pub wait: Wait,
    /// Commands like it that wait behind it.
    copies: u16,
    is_sent: bool,
    blocks: bool,
    failure: Option<Blame>,
}

impl Exchange {
    fn is_failing(&self) -> bool {
        self.failure.is_some_and(|blame| blame != Blame::Caller)
    }

    pub fn is_request(&self) -> bool {
        !matches!(self.wait.kind, WaitKind::Hello | WaitKind::HealthCheck)
    }
}

impl Collector {
    #[inline(always)]
    pub(super) fn begin(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        let kind = match request.protocol {
            Protocol::Hello => WaitKind::Hello,
            _ if request.is_health_check => WaitKind::HealthCheck,
            Protocol::InferredMultiplexed => WaitKind::Multiplexed,
            _ if request.is_first && !request.method.is_empty() => WaitKind::FirstRequest,
            _ => WaitKind::LaterRequest,
        };
        let (route, key) = match request.protocol {
            Protocol::Command => self.routes.hold_operation(server, request.target),
            _ => self.routes.hold(server, request.host, request.target),
        };
        let wait = Wait::new(kind, request.client, request.time);
        let exchange = Exchange {
            server,
            route,
            is_inferred: matches!(request.protocol, Protocol::Inferred | Protocol::InferredMultiplexed),
            place: None,
            copies: 0,
            is_sent: false,
            blocks: request.blocks,
            failure: None,
            wait: Wait { route: key, client: request.forwarded_for.unwrap_or(wait.caller), ..wait },
        };
        let sample = &mut self.server(server).sample;
        sample.counts.requests += u64::from(exchange.is_request());
        if kind == WaitKind::Hello {
            note(&mut sample.identity.host, request.host);
        }
        sample.routes_over_limit += u64::from(key == RouteKey::OVERFLOW);
        Ticket(self.exchanges.insert(exchange) as u32)
    }

    #[inline(always)]
    pub(super) fn start_waiting(&mut self, ticket: Ticket, time: Time) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        exchange.wait.from = time;
        exchange.is_sent = true;
        if exchange.place.is_none() && !exchange.blocks && exchange.wait.outcome == Outcome::Waiting {
            exchange.place = Some(self.waiting.len() as u32);
            self.waiting.push(ticket);
        }
    }

    /// Hands over the wait too, if it has an outcome.
    #[inline(always)]
    pub(super) fn stop_waiting(&mut self, ticket: Ticket) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let Some(place) = exchange.place.take() else { return };
        if exchange.wait.outcome != Outcome::Waiting {
            activate(&mut self.servers, &mut self.active, exchange.server)
                .sample
                .finished
                .offer(exchange.wait);
        }
        self.waiting.swap_remove(place as usize);
        if let Some(moved) = self.waiting.get(place as usize) {
            self.exchanges[moved.0 as usize].place = Some(place);
        }
    }

    #[inline(always)]
    pub(super) fn answer(
        &mut self,
        ticket: Ticket,
        time: Time,
        status: Option<u16>,
        software: &[u8],
        size: u32,
    ) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let server = activate(&mut self.servers, &mut self.active, exchange.server);
        let sample = &mut server.sample;
        if exchange.wait.kind == WaitKind::Multiplexed && size == 0 {
            sample.counts.responses += 1;
            sample.counts.inferred += 1;
            sample.counts.unpaired += 1;
            return self.stop_waiting(ticket);
        }
        sample.counts.estimated += u64::from(exchange.wait.kind == WaitKind::Multiplexed);
        let is_error = status.is_some_and(|status| status >= 500) || exchange.is_failing();
        (exchange.wait.until, exchange.wait.size) = (time, size);
        exchange.wait.outcome = match (exchange.wait.outcome, status) {
            (Outcome::GivenUp | Outcome::TimedOut, _) => Outcome::AnsweredTooLate,
            (_, Some(429)) => Outcome::Limited,
            (_, Some(500..)) => Outcome::Failed,
            (_, Some(400..)) => Outcome::Rejected,
            _ => exchange.failure.map_or(Outcome::Answered, outcome_of),
        };
        // An answer before the upload's end has kept nobody waiting.
        let wait = if exchange.is_sent && !exchange.blocks { exchange.wait.span() } else { Span::ZERO };
        if exchange.wait.outcome == Outcome::AnsweredTooLate {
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
                server.responses.extend((!exchange.blocks).then(|| Bucket::of(wait)));
                self.routes.record(
                    exchange.route,
                    Tally { responses: 1, errors: is_error.into(), total: wait, max: wait },
                );
            }
        }
    }

    pub(super) fn fail(&mut self, ticket: Ticket, failure: Failure) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let sample = &mut activate(&mut self.servers, &mut self.active, exchange.server).sample;
        exchange.failure = Some(failure.blame);
        if exchange.is_request() {
            count_failure(sample, failure);
        }
        if exchange.wait.outcome == Outcome::Answered {
            exchange.wait.outcome = outcome_of(failure.blame);
            if exchange.is_failing() && exchange.is_request() {
                self.routes.record(exchange.route, Tally { errors: 1, ..Tally::default() });
            }
            // A stream that fails long after its first answer.
            if exchange.place.is_none() && exchange.is_failing() {
                sample.finished.offer(exchange.wait);
            }
        }
    }

    pub(super) fn give_up(&mut self, ticket: Ticket, time: Time, why: NoAnswer) {
        self.stop_waiting(ticket);
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let sample = &mut activate(&mut self.servers, &mut self.active, exchange.server).sample;
        let outcome = if why == NoAnswer::TimedOut { Outcome::TimedOut } else { Outcome::GivenUp };
        let wait = Wait { until: time, outcome, ..exchange.wait };
        let has_timed_out =
            why != NoAnswer::ServerClosed && exchange.is_sent && !exchange.blocks && wait.span() >= PATIENCE;
        if has_timed_out {
            exchange.wait = wait;
            sample.finished.offer(wait);
        } else if why == NoAnswer::ServerClosed {
            sample
                .finished
                .offer_copies(Wait { outcome: Outcome::Closed, ..wait }, 1 + u64::from(exchange.copies));
            sample.counts.aborted += u64::from(exchange.copies);
        }
        match exchange.wait.kind {
            WaitKind::HealthCheck => sample.counts.checks_failed += 1,
            _ if has_timed_out => sample.counts.timeouts += 1,
            _ => sample.counts.aborted += u64::from(why == NoAnswer::ServerClosed && exchange.is_request()),
        }
    }

    pub(super) fn repeat(&mut self, ticket: Ticket, copies: u16) {
        let exchange = &mut self.exchanges[ticket.0 as usize];
        exchange.copies = copies;
        activate(&mut self.servers, &mut self.active, exchange.server).sample.counts.requests +=
            u64::from(copies);
    }

    pub(super) fn next(&mut self, ticket: Ticket, time: Time, answered: u16) {
        self.complete(ticket, time, 0, true);
        let exchange = &mut self.exchanges[ticket.0 as usize];
        let server = activate(&mut self.servers, &mut self.active, exchange.server);
        let prompt = Wait { from: time, until: time, outcome: Outcome::Answered, ..exchange.wait };
        let at_once = std::iter::repeat_n(Bucket::of(Span::ZERO), answered.into());
        server.responses.extend(at_once.clone());
        server.transfers.extend(at_once);
        server.sample.counts.responses += u64::from(answered);
        server.sample.finished.offer_copies(prompt, answered.into());
        self.routes.record(exchange.route, Tally { responses: answered.into(), ..Tally::default() });
        exchange.wait = Wait { outcome: Outcome::Waiting, ..prompt };
        (exchange.copies, exchange.failure) = (exchange.copies - answered - 1, None);
        self.start_waiting(ticket, time);
    }

    #[inline(always)]
    pub(super) fn end(&mut self, ticket: Ticket, time: Time, bytes: u64, complete: bool) {
        self.complete(ticket, time, bytes, complete);
        self.routes.release(self.exchanges.remove(ticket.0 as usize).route);
    }

    #[inline(always)]
    fn complete(&mut self, ticket: Ticket, time: Time, bytes: u64, complete: bool) {
        // A head that is written by itself says little of an answer's size.
        let wait = &mut self.exchanges[ticket.0 as usize].wait;
        if wait.size > 0 {
            wait.size = wait.size.max(bytes.try_into().unwrap_or(u32::MAX));
        }
        self.stop_waiting(ticket);
        let exchange = &self.exchanges[ticket.0 as usize];
        let is_answered =
            !matches!(exchange.wait.outcome, Outcome::Waiting | Outcome::GivenUp | Outcome::TimedOut);
        if complete && is_answered && exchange.is_request() {
            let server = activate(&mut self.servers, &mut self.active, exchange.server);
            server.transfers.push(Bucket::of(time.since(exchange.wait.until)));
        }
    }
}

#[inline]
fn count_response(counts: &mut Counts, status: Option<u16>) {
    counts.responses += 1;
    counts.status_429 += u64::from(status == Some(429));
    match status {
        None => {}
        Some(..200) => counts.status_1xx += 1,
        Some(200..300) => counts.status_2xx += 1,
        Some(300..400) => counts.status_3xx += 1,
        Some(400..500) => counts.status_4xx += 1,
        Some(500..) => counts.status_5xx += 1,
    }
}
