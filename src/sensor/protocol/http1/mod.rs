//! HTTP/1.x: cuts each direction into messages. `pairing` matches them up.

mod body;
mod head;
mod lines;
mod pairing;

pub use head::{may_start_request, starts_request, starts_response};

use self::body::{Body, Progress};
use self::head::{Head, Parsed};
use self::pairing::{Asked, Pairing};
use crate::base::time::{Span, Time};
use crate::sensor::event::{Buffer, Exchange, Protocol, Reporter};
use crate::sensor::wire::{Data, Seq, Side};

/// More than nginx, Apache or Node.js accept by default.
const MAX_HEAD: usize = 64 << 10;
/// A response whose end cannot be read is over after this much silence.
const QUIET: Span = Span::seconds(1);

/// What follows a response that ends HTTP/1.
pub enum Upgrade {
    Opaque,
    /// With how many of the segment's bytes belong to it, and the request that it is yet to answer.
    Http2 {
        unread: usize,
        request: Option<Exchange>,
    },
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Head,
    Body,
    /// A body that may never come, as after a response to a request that was missed.
    PossibleBody,
    /// The framing is beyond the snap length, so the message lasts until the peer's turn.
    Turn,
    /// The framing is lost, so the next message has to be looked for.
    Seeking,
}

/// How much of a head there is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Whole,
    /// The snap length or a limit cut it.
    Cut,
}

#[derive(Default)]
struct Stream {
    state: State,
    body: Body,
    /// A head that spans segments.
    head: Buffer,
}

#[derive(Default)]
pub struct Http1 {
    streams: [Stream; 2],
    pairing: Pairing,
    /// When the server's current head began, and after it when its latest bytes came.
    server_time: Time,
    /// Where the client's latest segment starts.
    client_seq: Seq,
}

impl Http1 {
    pub fn mid_stream() -> Self {
        Self {
            streams: Side::BOTH.map(|_| Stream { state: State::Seeking, ..Stream::default() }),
            ..Self::default()
        }
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.pairing.exchanges()
    }

    #[inline]
    pub fn data(&mut self, side: Side, mut data: Data<'_>, report: &mut Reporter<'_>) -> Option<Upgrade> {
        if matches!(self.streams[side].state, State::PossibleBody | State::Turn) {
            self.look_for_turn(side, &data, report);
        }
        match side {
            Side::Client => self.client_seq = data.seq,
            Side::Server if self.streams[side].head.is_empty() => self.server_time = data.time,
            Side::Server => {}
        }
        while !data.bytes.is_empty() || data.cut > 0 {
            match self.streams[side].state {
                State::Head => {
                    if let Some(upgrade) = self.read_head(side, &mut data, report) {
                        return Some(upgrade);
                    }
                }
                State::Body | State::PossibleBody => self.read_body(side, &mut data, report),
                State::Turn => {
                    self.streams[side].body.bytes += data.bytes.len() as u64 + u64::from(data.cut);
                    if side == Side::Client {
                        self.pairing.request_sent(data.time, report);
                    }
                    break;
                }
                State::Seeking => {
                    let start = head::find_message(side, data.bytes);
                    if side == Side::Server && start != Some(0) {
                        self.pairing.lose_responses(false, report);
                    }
                    data.bytes = &data.bytes[start?..];
                    self.streams[side].state = State::Head;
                }
            }
        }
        None
    }

    /// Where the framing is not certain, a segment that looks like a new message is one.
    fn look_for_turn(&mut self, side: Side, data: &Data<'_>, report: &mut Reporter<'_>) {
        let is_unreadable = data.cut > 0 && data.bytes.len() < 12 && self.streams[side].state == State::Turn;
        let is_new_turn = match side {
            Side::Client => !self.pairing.is_unanswered(),
            Side::Server => !self.pairing.is_responding(),
        };
        if head::starts_message(side, data.bytes) || (is_unreadable && is_new_turn) {
            if side == Side::Server {
                self.end_turn(report);
            }
            self.streams[side].state = State::Head;
        }
    }

    fn end_turn(&mut self, report: &mut Reporter<'_>) {
        let stream = &self.streams[Side::Server];
        if stream.state == State::Turn {
            self.pairing.response_ended(self.server_time, stream.body.bytes, true, report);
        }
    }

    #[inline]
    fn read_head(&mut self, side: Side, data: &mut Data<'_>, report: &mut Reporter<'_>) -> Option<Upgrade> {
        if !self.streams[side].head.is_empty() {
            return self.continue_head(side, data, report);
        }
        if let [b'\r' | b'\n', rest @ ..] = data.bytes {
            data.bytes = rest;
            return None;
        }
        let mut head = Head::default();
        match head.parse(side, data.bytes) {
            Parsed::Whole(length) => {
                data.bytes = &data.bytes[length..];
                return self.take_head(side, &head, Extent::Whole, data, report);
            }
            Parsed::Partial if data.cut == 0 && self.keep(side, data.bytes, report) => data.bytes = &[],
            Parsed::Partial => return self.take_head(side, &head, Extent::Cut, data, report),
            Parsed::Junk => {
                // Moving on keeps the search from finding the same place again.
                data.bytes = data.bytes.get(1..).unwrap_or_default();
                self.streams[side].state = State::Seeking;
            }
        }
        None
    }

    fn keep(&mut self, side: Side, bytes: &[u8], report: &mut Reporter<'_>) -> bool {
        report.shared.keep(&mut self.streams[side].head, bytes, MAX_HEAD)
    }

    #[cold]
    fn continue_head(
        &mut self,
        side: Side,
        data: &mut Data<'_>,
        report: &mut Reporter<'_>,
    ) -> Option<Upgrade> {
        let old = self.streams[side].head.bytes().len();
        let more = &data.bytes[..data.bytes.len().min((MAX_HEAD - old).max(1))];
        let is_kept = self.keep(side, more, report);
        let is_cut = !is_kept || (data.cut > 0 && more.len() == data.bytes.len());
        let buffer = std::mem::take(&mut self.streams[side].head);
        let mut head = Head::default();
        let is_worth_parsing = is_cut || head::may_be_decided(buffer.bytes(), old);
        match if is_worth_parsing { head.parse(side, buffer.bytes()) } else { Parsed::Partial } {
            Parsed::Whole(length) => {
                data.bytes = &data.bytes[length.saturating_sub(old)..];
                return self.take_head(side, &head, Extent::Whole, data, report);
            }
            Parsed::Partial if is_cut => return self.take_head(side, &head, Extent::Cut, data, report),
            Parsed::Partial => {
                data.bytes = &data.bytes[more.len()..];
                self.streams[side].head = buffer;
            }
            Parsed::Junk => self.streams[side].state = State::Seeking,
        }
        None
    }

    #[inline]
    fn take_head(
        &mut self,
        side: Side,
        head: &Head<'_>,
        extent: Extent,
        data: &mut Data<'_>,
        report: &mut Reporter<'_>,
    ) -> Option<Upgrade> {
        match side {
            Side::Client => {
                self.take_request(head, extent, data, report);
                None
            }
            Side::Server => self.take_response(head, extent, data, report),
        }
    }

    fn take_request(&mut self, head: &Head<'_>, extent: Extent, data: &Data<'_>, report: &mut Reporter<'_>) {
        self.end_turn(report);
        let response = &mut self.streams[Side::Server];
        if response.state == State::Body && response.body.ends_at_close() {
            // Some servers send neither a length nor a body, and keep the connection open.
            response.state = State::PossibleBody;
        }
        report.shared.totals.requests += u64::from(!head.request.method.is_empty());
        let protocol = if extent == Extent::Whole { Protocol::Http1 } else { Protocol::Inferred };
        let exchange = Exchange::open(data.time, data.seq, protocol, head.request, report);
        self.pairing.request(exchange, Asked::by(head.request.method), self.server_time, report);
        let stream = &mut self.streams[Side::Client];
        (stream.state, stream.body) = match head.content_length {
            _ if extent == Extent::Cut => (State::Turn, Body::default()),
            _ if head.is_chunked => (State::Body, Body::chunked()),
            Some(length @ 1..) => (State::Body, Body::sized(length)),
            _ => return self.pairing.request_sent(data.time, report),
        };
    }

    fn take_response(
        &mut self,
        head: &Head<'_>,
        extent: Extent,
        data: &mut Data<'_>,
        report: &mut Reporter<'_>,
    ) -> Option<Upgrade> {
        let started = std::mem::replace(&mut self.server_time, data.time);
        if let Some(status) = head.status {
            report.prove();
            if status < 200 && status != 101 {
                if extent == Extent::Cut {
                    (data.bytes, data.cut) = (&[], 0);
                }
                return None;
            }
            if status == 101 && head.upgrade == b"h2c" && extent == Extent::Whole {
                return Some(Upgrade::Http2 { unread: data.bytes.len(), request: self.pairing.take_first() });
            }
            report.count_response(status);
        }
        let asked = self.pairing.response(started, head.status, head.software, data, report);
        if self.streams[Side::Client].state == State::Body && !self.pairing.is_unanswered() {
            // A client that is answered early may leave out the rest of its body.
            self.streams[Side::Client].state = State::PossibleBody;
        }
        let is_tunnel = asked == Some(Asked::Tunnel) && matches!(head.status, Some(200..300));
        if is_tunnel || head.status == Some(101) {
            self.pairing.response_ended(data.time, 0, true, report);
            return Some(Upgrade::Opaque);
        }
        let has_no_body = asked == Some(Asked::HeadOnly) || matches!(head.status, Some(204 | 304));
        let state = if asked.is_some() { State::Body } else { State::PossibleBody };
        let stream = &mut self.streams[Side::Server];
        (stream.state, stream.body) = match head.content_length {
            _ if extent == Extent::Cut => (State::Turn, Body::default()),
            _ if head.is_chunked && !has_no_body => (state, Body::chunked()),
            Some(length @ 1..) if !has_no_body => (state, Body::sized(length)),
            None if !has_no_body => (state, Body::until_close()),
            _ => {
                self.pairing.response_ended(data.time, 0, true, report);
                return None;
            }
        };
        None
    }

    #[inline]
    fn read_body(&mut self, side: Side, data: &mut Data<'_>, report: &mut Reporter<'_>) {
        let stream = &mut self.streams[side];
        let is_readable = !data.bytes.is_empty();
        let progress =
            if is_readable { stream.body.read(data.bytes) } else { stream.body.skip(data.cut as usize) };
        let rest = match progress {
            Progress::Ongoing => 0,
            Progress::Ended(rest) => {
                self.end_body(side, Some(data.time), report);
                rest
            }
            Progress::Lost if is_readable => return self.lose_framing(side, report),
            Progress::Lost => return stream.state = State::Turn,
        };
        if is_readable {
            data.bytes = &data.bytes[data.bytes.len() - rest..];
        } else {
            data.cut = rest as u32;
        }
    }

    /// `time` is that of the last byte, if it was captured.
    #[inline]
    fn end_body(&mut self, side: Side, time: Option<Time>, report: &mut Reporter<'_>) {
        self.streams[side].state = State::Head;
        let bytes = self.streams[side].body.bytes;
        match (side, time) {
            (Side::Client, Some(time)) => self.pairing.request_sent(time, report),
            (Side::Client, None) => {}
            (Side::Server, _) => {
                self.pairing.response_ended(time.unwrap_or(self.server_time), bytes, time.is_some(), report)
            }
        }
    }

    fn lose_framing(&mut self, side: Side, report: &mut Reporter<'_>) {
        self.end_body(side, None, report);
        self.streams[side].state = State::Seeking;
    }

    pub fn gap(&mut self, side: Side, length: u32, report: &mut Reporter<'_>) {
        let state = self.streams[side].state;
        let swallows_head = match state {
            State::Body | State::PossibleBody => match self.streams[side].body.skip(length as usize) {
                Progress::Ongoing if state == State::Body || !self.pairing.is_unanswered() => return,
                Progress::Ended(0) => return self.end_body(side, None, report),
                progress => {
                    self.lose_framing(side, report);
                    progress != Progress::Lost
                }
            },
            State::Turn if side == Side::Server && self.pairing.is_responding() => return,
            State::Turn if side == Side::Client && self.pairing.is_unanswered() => return,
            State::Head => !self.salvage_head(side, report),
            State::Turn | State::Seeking => true,
        };
        if state != State::Turn {
            self.streams[side].state = State::Seeking;
        }
        match side {
            Side::Client if swallows_head => self.pairing.lose_request(),
            Side::Client => {}
            Side::Server => self.pairing.lose_responses(swallows_head, report),
        }
    }

    /// Counts a head whose first line was seen and whose end never will be.
    fn salvage_head(&mut self, side: Side, report: &mut Reporter<'_>) -> bool {
        let buffer = std::mem::take(&mut self.streams[side].head);
        if !head::starts_message(side, buffer.bytes()) {
            return false;
        }
        let mut head = Head::default();
        head.parse(side, buffer.bytes());
        let time = if side == Side::Server { self.server_time } else { report.now };
        let seq = self.client_seq;
        self.take_head(
            side,
            &head,
            Extent::Cut,
            &mut Data { time, bytes: &[], cut: 0, seq, ack: None },
            report,
        );
        self.lose_framing(side, report);
        true
    }

    pub fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        self.pairing.shrink();
        if self.streams[Side::Server].state != State::Turn || !self.pairing.is_responding() {
            return Time::MAX;
        }
        if now < self.server_time + QUIET {
            return self.server_time + QUIET;
        }
        self.end_turn(report);
        Time::MAX
    }

    #[inline]
    pub fn finish(&mut self, time: Time, is_orderly: bool, report: &mut Reporter<'_>) {
        if self.pairing.is_empty() {
            return;
        }
        self.end_turn(report);
        let body = &self.streams[Side::Server].body;
        let is_complete = is_orderly && body.ends_at_close();
        self.pairing.finish(
            if is_complete { self.server_time } else { time },
            body.bytes,
            is_complete,
            report,
        );
    }
}
