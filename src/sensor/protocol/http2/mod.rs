//! Cleartext HTTP/2, gRPC included: one exchange for each stream that the client opens.

mod frames;
mod grpc;
mod hpack;

pub use frames::{holds_headers, starts_with_settings};

use std::collections::VecDeque;

use self::frames::{CONTINUATION, DATA, END_HEADERS, END_STREAM, GOAWAY, HEADERS, PUSH_PROMISE, RST_STREAM};
use self::frames::{Frame, Frames, Next, Piece};
use self::grpc::{Method, QuietMethods};
use self::hpack::{Fields, Name, Table};
use super::proxy;
use crate::base::time::Time;
use crate::sensor::event::{Buffer, Exchange, NoAnswer, Protocol, Reporter, RequestText};
use crate::sensor::wire::{Data, Seq, Side};

pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

const MAX_STREAMS: usize = 1024;
const MAX_BLOCK: usize = 64 << 10;
/// A response that is slow after so many bytes may be a download.
const QUIET_BYTES: u64 = 16 << 10;

struct Stream {
    id: u32,
    exchange: Exchange,
    body_bytes: u64,
    /// Of a gRPC call.
    method: Option<Method>,
}

#[derive(Default)]
struct Direction {
    frames: Frames,
    table: Table,
    /// The payload of a frame that spans segments.
    payload: Buffer,
    /// A header block that spans frames.
    block: Buffer,
    /// The frame that began the current block, and when.
    opening: (Frame, Time),
    /// Some of the current block is missing.
    is_damaged: bool,
}

#[derive(Default)]
pub struct Http2 {
    directions: [Direction; 2],
    /// Ordered by their IDs.
    streams: VecDeque<Stream>,
    highest_stream: u32,
    fields: Fields,
    quiet_methods: QuietMethods,
    /// After a graceful GOAWAY, the last stream that the server will take up.
    last_stream: Option<u32>,
}

impl Http2 {
    /// For a connection whose client is about to send the preface.
    pub fn new(is_server_at_start: bool) -> Self {
        let mut http = Self::default();
        http.directions[Side::Client].frames = Frames::after(PREFACE.len() as u32);
        if !is_server_at_start {
            http.directions[Side::Server].frames = Frames::lost();
        }
        http
    }

    /// The request that asked for the upgrade is answered on stream 1.
    pub fn upgraded(request: Option<Exchange>) -> Self {
        let stream = request.map(|exchange| Stream { id: 1, exchange, body_bytes: 0, method: None });
        Self { highest_stream: 1, streams: stream.into_iter().collect(), ..Self::new(true) }
    }

    pub fn mid_stream() -> Self {
        let directions = Side::BOTH.map(|_| Direction { frames: Frames::lost(), ..Direction::default() });
        Self { directions, ..Self::default() }
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.streams.iter_mut().map(|stream| &mut stream.exchange)
    }

    pub fn data(&mut self, side: Side, mut data: Data<'_>, report: &mut Reporter<'_>) {
        loop {
            match self.directions[side].frames.next(&mut data) {
                Next::Piece(piece) => self.take_piece(side, &piece, &data, report),
                Next::Lost => self.lose(side, report),
                Next::End => return,
            }
        }
    }

    pub fn gap(&mut self, side: Side, length: u32, report: &mut Reporter<'_>) {
        if self.directions[side].frames.is_in_data(length) {
            self.data(
                side,
                Data { time: report.now, bytes: &[], cut: length, seq: Seq(0), ack: None },
                report,
            );
        } else {
            self.directions[side].frames = Frames::lost();
            self.lose(side, report);
        }
    }

    /// Any stream may have been answered, ended or cancelled in frames that went by unread.
    fn lose(&mut self, side: Side, report: &mut Reporter<'_>) {
        let frames = std::mem::take(&mut self.directions[side].frames);
        self.directions[side] = Direction { frames, is_damaged: true, ..Direction::default() };
        self.finish(report.now, report);
    }

    fn take_piece(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let frame = piece.frame;
        match frame.kind {
            DATA => {
                if let Some(at) = self.find(frame.stream).filter(|_| side == Side::Server) {
                    let stream = &mut self.streams[at];
                    if let Some(method) = stream.method
                        && piece.is_start
                        && stream.body_bytes > 0
                        && stream.body_bytes < QUIET_BYTES
                        && data.time.since(stream.exchange.since) >= grpc::PAUSE
                    {
                        self.quiet_methods.learn(method);
                    }
                    stream.body_bytes += piece.length as u64;
                }
                if piece.is_end && frame.has(END_STREAM) {
                    self.end_of_message(side, frame.stream, data.time, report);
                }
            }
            RST_STREAM if piece.is_start => {
                let why = if side == Side::Client { NoAnswer::ClientLeft } else { NoAnswer::ServerClosed };
                if let Some(stream) = self.find(frame.stream).and_then(|at| self.streams.remove(at)) {
                    stream.cancel(data.time, why, report);
                }
            }
            HEADERS | PUSH_PROMISE | CONTINUATION | GOAWAY => self.gather(side, piece, data, report),
            _ => {}
        }
    }

    /// Collects a frame whose payload has to be read.
    fn gather(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let (frame, direction) = (piece.frame, &mut self.directions[side]);
        if piece.is_start && frame.kind != CONTINUATION {
            (direction.opening, direction.is_damaged, direction.block) =
                ((frame, data.time), false, Buffer::default());
        }
        let is_whole = piece.is_start && piece.is_end;
        if !is_whole && !direction.is_damaged {
            direction.is_damaged = !report.shared.keep(&mut direction.payload, piece.bytes, MAX_BLOCK);
        }
        direction.is_damaged |= piece.bytes.len() < piece.length;
        if !piece.is_end {
            return;
        }
        let gathered = std::mem::take(&mut direction.payload);
        let payload = if piece.is_start { piece.bytes } else { gathered.bytes() };
        if frame.kind == GOAWAY {
            return self.go_away(side, payload, data.time, report);
        }
        let fragment = frame.fragment(payload).unwrap_or_default();
        if !frame.has(END_HEADERS) || !direction.block.is_empty() {
            direction.is_damaged =
                direction.is_damaged || !report.shared.keep(&mut direction.block, fragment, MAX_BLOCK);
        }
        if frame.has(END_HEADERS) {
            let block = std::mem::take(&mut direction.block);
            direction.table.decode(if block.is_empty() { fragment } else { block.bytes() }, &mut self.fields);
            direction.table.charge(report.shared);
            if direction.is_damaged {
                direction.table.forget();
            }
            let (opening, started) = std::mem::take(&mut direction.opening);
            if opening.kind == HEADERS {
                self.take_headers(side, opening, started, data, report);
            }
        }
    }

    fn take_headers(
        &mut self,
        side: Side,
        frame: Frame,
        started: Time,
        data: &Data<'_>,
        report: &mut Reporter<'_>,
    ) {
        match side {
            Side::Client if frame.stream > self.highest_stream => self.request(frame.stream, data, report),
            Side::Client => {}
            Side::Server => self.response(frame, started, report),
        }
        if frame.has(END_STREAM) {
            self.end_of_message(side, frame.stream, data.time, report);
        }
    }

    fn request(&mut self, id: u32, data: &Data<'_>, report: &mut Reporter<'_>) {
        self.highest_stream = id;
        report.shared.totals.requests += 1;
        if self.last_stream.is_some_and(|last| id > last) {
            return;
        }
        if self.streams.len() >= MAX_STREAMS {
            return report.shared.discard("streams");
        } else if !self.streams.is_empty() && !report.shared.has_room_for_call(0, 1) {
            return;
        }
        let [method, host, target, agent] =
            [Name::Method, Name::Authority, Name::Path, Name::UserAgent].map(|name| self.fields.get(name));
        let call = Method::of(self.fields.get(Name::ContentType), target);
        let blocks = call.is_some_and(|call| self.quiet_methods.contains(call, target));
        let forwarded_for = proxy::last_forwarded(self.fields.get(Name::ForwardedFor));
        let text = RequestText { method, host, target, agent, forwarded_for, blocks };
        let exchange = Exchange::open(data.time, data.seq, Protocol::Http2, text, report);
        self.streams.push_back(Stream { id, exchange, body_bytes: 0, method: call });
    }

    fn response(&mut self, frame: Frame, time: Time, report: &mut Reporter<'_>) {
        let (id, is_last) = (frame.stream, frame.has(END_STREAM));
        let status = self.fields.status();
        let is_pushed = id.is_multiple_of(2);
        if status.is_some_and(|status| status < 200) || is_pushed {
            return;
        }
        if let Some(status) = status {
            report.prove();
            report.count_response(status);
        }
        let Some(at) = self.find(id) else { return };
        let exchange = &mut self.streams[at].exchange;
        // A later block of the same stream holds its trailers.
        if !exchange.is_answered() {
            report.shared.totals.responses += u64::from(status.is_none());
            exchange.answer(time, status, self.fields.get(Name::Server), report);
        }
        if let Some(failure) = grpc::failure(self.fields.get(Name::GrpcStatus)).filter(|_| is_last) {
            exchange.fail(failure, report);
        }
    }

    fn end_of_message(&mut self, side: Side, id: u32, time: Time, report: &mut Reporter<'_>) {
        let Some(at) = self.find(id) else { return };
        if side == Side::Client {
            self.streams[at].exchange.sent(time, report);
        } else if let Some(stream) = self.streams.remove(at) {
            stream.exchange.end(time, stream.body_bytes, true, report);
        }
    }

    /// The server will not take up the streams after the last one that it names. With no error that is
    /// routine, and the client asks again on another connection.
    fn go_away(&mut self, side: Side, payload: &[u8], time: Time, report: &mut Reporter<'_>) {
        let (Side::Server, &[last, error, ..]) = (side, payload.as_chunks().0) else { return };
        let (last, is_graceful) = (u32::from_be_bytes(last), error == [0; 4]);
        self.last_stream = is_graceful.then_some(last);
        let kept = self.streams.partition_point(|stream| stream.id <= last);
        for stream in self.streams.drain(kept..) {
            if is_graceful {
                stream.exchange.abandon(report);
            } else {
                stream.cancel(time, NoAnswer::ServerClosed, report);
            }
        }
    }

    fn find(&self, id: u32) -> Option<usize> {
        self.streams.binary_search_by_key(&id, |stream| stream.id).ok()
    }

    pub fn finish(&mut self, time: Time, report: &mut Reporter<'_>) {
        for stream in self.streams.drain(..) {
            stream.exchange.end(time, stream.body_bytes, false, report);
        }
    }
}

impl Stream {
    fn cancel(mut self, time: Time, why: NoAnswer, report: &mut Reporter<'_>) {
        self.exchange.give_up(time, why, report);
        self.exchange.end(time, self.body_bytes, false, report);
    }
}
