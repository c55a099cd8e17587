//! QUIC: follows a connection's handshake and life, and gives the sizes of its datagrams to the estimator.
//!
//! Browsers try QUIC at servers that have never spoken it and fall back to TCP unharmed. So attempts fail only at
//! a server that has been seen to speak it, or that is not known to serve TLS over TCP.

mod initial;
mod packet;
mod sizes;

use self::initial::{Frame, Pieces};
use self::packet::{FIXED, Kind, LONG, Packet};
use self::sizes::{LEAST_MTU, Sizes};
use super::datagram::{Alias, DatagramReader};
use super::estimator::{Estimator, Shape, Unit};
use super::tls::TLS_1_3;
use crate::base::time::{Span, Time};
use crate::sensor::event::{
    Close, ConnectionEvent, Exchange, Milestone, NoAnswer, Protocol, Reporter, RequestText, Shared, Stage,
};
use crate::sensor::wire::{Datagram, Seq, Side};

/// After so long a silence the usual client has dropped the connection, which sends nothing.
const IDLE: Span = Span::seconds(30);
/// Far longer than a peer may take to acknowledge a packet.
const UNACKNOWLEDGED: Span = Span::seconds(1);
/// An acknowledgement may be held back for 25 ms, beyond the round trip.
const ACK_DELAY: Span = Span::millis(30);
/// How much a request's size changes when it is sent again with another ACK beside it.
const REPEAT_SPREAD: u32 = 8;
const CONNECTION_REFUSED: u64 = 2;
/// DNS over QUIC.
const DNS_PORT: u16 = 853;

/// What is needed only until the server has answered the hello.
#[derive(Default)]
struct Opening {
    started: Time,
    /// The client's latest Initial.
    asked: Time,
    /// The id from which the Initial keys derive. A Retry replaces it.
    id: Option<Box<[u8]>>,
    /// `None` once the name is known.
    pieces: Option<Pieces>,
    hello: Option<Exchange>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Opening,
    /// The server has answered the hello.
    Confirming,
    /// The client has finished the handshake, and the server owes it a ticket and ids.
    Confirmed,
    Established,
    Over,
}

#[derive(Default)]
pub struct Quic {
    phase: Phase,
    opening: Option<Box<Opening>>,
    name: Box<[u8]>,
    sizes: [Sizes; 2],
    /// Each side's latest datagram.
    latest: [Time; 2],
    /// The latest step of the handshake.
    since: Time,
    /// The time and size of a request after which the server has sent nothing.
    unacknowledged: Option<(Time, u32)>,
    /// The client's latest datagram was small and answered none, as a CONNECTION_CLOSE is.
    may_have_left: bool,
    alias: Option<u32>,
    estimator: Estimator,
}

pub fn probe(datagram: &Datagram<'_>, shared: &Shared) -> Option<(Side, Box<dyn DatagramReader>)> {
    let mut quic = Quic::default();
    if datagram.payload.first()? & (LONG | FIXED) == FIXED {
        // Nothing in it shows that it is QUIC, but the server is known to speak that.
        shared.servers.speaks_quic(datagram.destination).then_some(())?;
        quic.phase = Phase::Established;
    } else {
        let packet = Packet::parse(datagram.payload)?;
        let is_opening = packet.kind == Kind::Initial && datagram.length >= LEAST_MTU;
        let is_cut = datagram.payload.len() < packet.length && datagram.length as usize >= packet.length;
        let is_from_client = || match is_cut {
            true => shared.settings.is_web_port(datagram.destination.port),
            false => initial::decrypt(&packet, packet.destination, Side::Client).is_some(),
        };
        // Only a client's first packet opens with its own id, but at a known server that need not be tried.
        let is_known = shared.servers.speaks_quic(datagram.destination);
        (is_opening && datagram.destination.port != DNS_PORT && (is_known || is_from_client()))
            .then_some(())?;
        let opening =
            Opening { started: datagram.time, pieces: Some(Pieces::default()), ..Opening::default() };
        quic.opening = Some(Box::new(opening));
    }
    Some((Side::Client, Box::new(quic)))
}

/// The start of the connection id. A short header does not say how long that is, and Caddy's has four bytes.
pub fn alias_in(datagram: &Datagram<'_>) -> Option<Alias> {
    let (first, id) = datagram.payload.split_first()?;
    id.first_chunk().filter(|_| first & LONG == 0).map(|&start| u32::from_be_bytes(start).into())
}

impl Quic {
    #[cold]
    fn handshake(&mut self, side: Side, datagram: &Datagram<'_>, report: &mut Reporter<'_>) {
        let (mut bytes, mut left, time) = (datagram.payload, datagram.length, datagram.time);
        if side == Side::Server && self.phase == Phase::Opening && packet::is_version_negotiation(bytes) {
            return self.phase = Phase::Over;
        }
        self.sizes[side].learn_from_handshake(left);
        let mut server_initial = None;
        while let Some(packet) = Packet::parse(bytes) {
            self.sizes[side.peer()].id_length = packet.source.len() as u8;
            left = left.saturating_sub(packet.length as u32);
            // Padding may lie between datagrams that the capture shows as one.
            bytes = bytes.get(packet.length..).unwrap_or_default();
            let padding = bytes.iter().take_while(|&&byte| byte == 0).count();
            (bytes, left) = (&bytes[padding..], left.saturating_sub(padding as u32));
            match (side, packet.kind) {
                (Side::Client, Kind::Initial) => self.client_initial(&packet, time, report),
                (Side::Client, Kind::EarlyData) => self.possible_request(time, packet.length as u32, report),
                (Side::Client, Kind::Handshake) => self.confirm(time, report),
                (Side::Client, Kind::Retry) => {}
                (Side::Server, Kind::Initial) => server_initial = Some(packet),
                (Side::Server, Kind::Handshake) => self.server_hello(time, report),
                (Side::Server, Kind::Retry) => self.retry(&packet, report),
                (Side::Server, Kind::EarlyData) => {}
            }
        }
        if side == Side::Server && self.phase == Phase::Confirmed {
            self.since = time;
        }
        if let Some(packet) = server_initial {
            self.server_initial(&packet, report);
        }
        if side == Side::Client && self.phase != Phase::Opening {
            self.possible_request(time, left, report);
        }
    }

    fn client_initial(&mut self, packet: &Packet<'_>, time: Time, report: &mut Reporter<'_>) {
        let Some(opening) = &mut self.opening else { return };
        if expects_quic(report) {
            report.reach(Milestone::Attempt);
        }
        let id = opening.id.get_or_insert_with(|| packet.destination.into());
        let Some(pieces) = &mut opening.pieces else { return };
        opening.asked = time;
        let Some(frames) = initial::decrypt(packet, id, Side::Client) else { return };
        let mut frames = &frames[..];
        while let Some(Frame::Crypto { offset, bytes }) = initial::next_frame(&mut frames) {
            pieces.add(offset, bytes, report.shared);
        }
        if let Some(name) = pieces.server_name() {
            report.connection(ConnectionEvent::Named(&name));
            (self.name, opening.pieces) = (name, None);
        }
    }

    /// The server wants proof of the client's address, which says nothing of its load.
    fn retry(&mut self, packet: &Packet<'_>, report: &mut Reporter<'_>) {
        if let Some(opening) = self.opening.as_mut().filter(|opening| opening.hello.is_none()) {
            (opening.id, opening.pieces) = (Some(packet.source.into()), Some(Pieces::default()));
            accept(report);
        }
    }

    /// Takes one that came without the rest of the server's first flight.
    fn server_initial(&mut self, packet: &Packet<'_>, report: &mut Reporter<'_>) {
        let Some(opening) = &self.opening else { return };
        let frames = opening.id.as_ref().and_then(|id| initial::decrypt(packet, id, Side::Server));
        let mut frames = frames.as_deref().unwrap_or_default();
        match std::iter::from_fn(|| initial::next_frame(&mut frames))
            .find(|frame| matches!(frame, Frame::Close { .. }))
        {
            Some(Frame::Close { code: CONNECTION_REFUSED })
                if !report.conversation.has(Milestone::Accepted) =>
            {
                report.prove();
                fail(Milestone::Refused, report);
                self.phase = Phase::Over;
            }
            // Any other reason, such as an unknown name or protocol, is the client's doing.
            Some(_) => self.phase = Phase::Over,
            None => self.await_hello(report),
        }
    }

    fn await_hello(&mut self, report: &mut Reporter<'_>) {
        if let Some(opening) = self.opening.as_mut().filter(|opening| opening.hello.is_none()) {
            accept(report);
            let text = RequestText { host: &self.name, ..RequestText::default() };
            let mut hello = Exchange::open(opening.asked, Seq::default(), Protocol::Hello, text, report);
            hello.sent(opening.asked, report);
            opening.hello = Some(hello);
        }
    }

    fn server_hello(&mut self, time: Time, report: &mut Reporter<'_>) {
        self.await_hello(report);
        if let Some(mut hello) = self.opening.take().and_then(|opening| opening.hello) {
            hello.answer(time, None, &[], report);
            hello.end(time, 0, false, report);
            report.connection(ConnectionEvent::Tls { version: TLS_1_3, alpn: Some(b"h3") });
            (self.phase, self.since) = (Phase::Confirming, time);
        }
    }

    fn confirm(&mut self, time: Time, report: &mut Reporter<'_>) {
        match self.phase {
            // The capture has missed the server's flight, or has only the client's side.
            Phase::Opening => {
                if let Some(hello) = self.opening.take().and_then(|opening| opening.hello) {
                    hello.abandon(report);
                }
                if report.conversation.has(Milestone::Attempt) {
                    report.reach(Milestone::Accepted);
                }
            }
            Phase::Confirming => {
                report.conversation.handshake = Some(time.since(self.since));
                report.connection(ConnectionEvent::RoundTrip(time.since(self.since)));
            }
            Phase::Confirmed => {}
            Phase::Established | Phase::Over => return,
        }
        (self.phase, self.since) = (Phase::Confirmed, time);
    }

    /// What goes with the handshake holds settings and padding, and perhaps a request.
    fn possible_request(&mut self, time: Time, length: u32, report: &mut Reporter<'_>) {
        let size = self.sizes[Side::Client].frames_in(length);
        if size > 0 {
            self.estimate(Side::Client, time, size, Shape::Unsure, report);
        }
    }

    #[inline]
    fn estimate(&mut self, side: Side, time: Time, size: u32, shape: Shape, report: &mut Reporter<'_>) {
        self.estimator.handle(side, Unit { time, size, shape, position: None }, &self.name, report);
    }

    #[inline]
    fn application_data(&mut self, side: Side, datagram: &Datagram<'_>, report: &mut Reporter<'_>) {
        let (time, size) = (datagram.time, self.sizes[side].frames_in(datagram.length));
        let (shape, last) = self.sizes[side].shapes(side, datagram.length);
        let acknowledgement =
            report.conversation.handshake.unwrap_or_default().min(UNACKNOWLEDGED) + ACK_DELAY;
        if side == Side::Client {
            self.alias =
                alias_in(datagram).filter(|_| self.sizes[side].id_length >= 4).map(|alias| alias as u32);
            self.may_have_left =
                shape == Shape::Control && time.since(self.latest[Side::Server]) > acknowledgement;
            // With nothing from the server, the capture may lack its side.
            if shape == Shape::Control || self.latest[Side::Server] == Time::default() {
                return;
            }
            let is_repeat = |(sent, earlier): (Time, u32)| {
                time.since(sent) > acknowledgement && size.abs_diff(earlier) <= REPEAT_SPREAD
            };
            if self.unacknowledged.is_some_and(is_repeat) && self.estimator.could_answer(None) {
                return report.connection(ConnectionEvent::Retransmission { from_server: false });
            }
            self.unacknowledged = Some((time, size));
        } else {
            self.unacknowledged = None;
            if self.phase != Phase::Established && shape != Shape::Control {
                let is_ticket = shape == Shape::Content
                    && (self.phase != Phase::Confirmed || time.since(self.since) <= acknowledgement);
                if self.phase == Phase::Confirmed {
                    self.phase = Phase::Established;
                }
                if is_ticket {
                    return self.estimator.excuse();
                }
            }
            report.open();
        }
        self.estimate(side, time, size, shape, report);
        if let Some(shape) = last {
            self.estimate(side, time, LEAST_MTU / 2, shape, report);
        }
    }

    fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.opening.iter_mut().flat_map(|opening| &mut opening.hello).chain(self.estimator.exchanges())
    }

    /// Fires the timeouts that are due, and gives the time of the next.
    fn time_out(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        let timeout = report.shared.settings.request_timeout;
        let mut next = self.estimator.poll(now, report);
        for exchange in self.exchanges().filter(|exchange| exchange.stage == Stage::Waiting) {
            match exchange.since + timeout {
                due if due <= now => exchange.give_up(now, NoAnswer::TimedOut, report),
                due => next = next.min(due),
            }
        }
        let conversation = &report.conversation;
        if let Some(opening) = &self.opening
            && conversation.has(Milestone::Attempt)
            && !conversation.has(Milestone::Accepted)
            && !conversation.has(Milestone::Unanswered)
        {
            // An Initial is answered by the program, where a SYN is by the kernel.
            match opening.started + UNACKNOWLEDGED {
                due if due <= now => fail(Milestone::Unanswered, report),
                due => next = next.min(due),
            }
        }
        next
    }

    fn close(&mut self, how: Close, report: &mut Reporter<'_>) {
        self.estimator.settle(report);
        self.estimator.withdraw(report);
        if let Some(hello) = self.opening.take().and_then(|opening| opening.hello) {
            hello.abandon(report);
        }
        if report.conversation.has(Milestone::Opened) && !report.conversation.has(Milestone::Ended) {
            report
                .connection(ConnectionEvent::Closed { client: report.conversation.ends[Side::Client], how });
        }
        report.reach(Milestone::Ended);
    }
}

impl DatagramReader for Quic {
    fn datagram(&mut self, side: Side, datagram: &Datagram<'_>, report: &mut Reporter<'_>) {
        if self.opening.is_some() && self.latest[Side::Client] == Time::default() {
            report.shared.totals.connections += 1;
        }
        self.may_have_left = false;
        if datagram.payload.first().is_some_and(|first| first & LONG != 0) {
            self.handshake(side, datagram, report);
        } else if self.phase != Phase::Opening {
            self.application_data(side, datagram, report);
        }
        self.latest[side] = datagram.time;
    }

    fn refused(&mut self, time: Time, report: &mut Reporter<'_>) {
        if report.conversation.has(Milestone::Attempt) && !report.conversation.has(Milestone::Accepted) {
            fail(Milestone::Refused, report);
        }
        self.exchanges().for_each(|exchange| exchange.give_up(time, NoAnswer::ServerClosed, report));
        self.phase = Phase::Over;
    }

    fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Option<Time> {
        let next = self.time_out(now, report);
        let has_left = self.may_have_left && self.unacknowledged.is_none();
        let latest = self.latest[Side::Client].max(self.latest[Side::Server]);
        let end = latest + if has_left { UNACKNOWLEDGED } else { IDLE };
        if now < end {
            return Some(next.min(end));
        }
        self.estimator.settle(report);
        self.exchanges().for_each(|exchange| exchange.give_up(now, NoAnswer::ClientLeft, report));
        self.close(Close::Processed, report);
        None
    }

    fn is_finished(&self) -> bool {
        self.phase == Phase::Over
    }

    fn finish(&mut self, report: &mut Reporter<'_>) {
        self.close(Close::Forgotten, report);
    }

    fn alias(&self) -> Option<Alias> {
        self.alias.map(Alias::from)
    }
}

fn expects_quic(report: &mut Reporter<'_>) -> bool {
    let habits = report.habits();
    habits.speaks_quic || !habits.speaks_tls
}

fn accept(report: &mut Reporter<'_>) {
    report.prove();
    report.habits().speaks_quic = true;
    report.reach(Milestone::Attempt);
    report.reach(Milestone::Accepted);
}

fn fail(how: Milestone, report: &mut Reporter<'_>) {
    report.reach(Milestone::Attempt);
    report.reach(how);
    report.arrive();
    if report.is_on_web_port() {
        report.suspect();
    }
}
