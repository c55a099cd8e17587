//! Infers HTTP/1 exchanges from who sends application data when, and notices when it is HTTP/2 instead.
//!
//! A request that never was would wait for ever and accuse a healthy server, while one that is
//! missed costs a sample. So whatever may not be a request is marked as doubtful, and is withdrawn
//! without blame unless it is answered within a second.

use super::multiplexed::{Multiplexed, Opening};
use super::records::Piece;
use super::shapes::{self, SHORT_FRAME, TLS_1_2_OVERHEAD, TLS_1_3_OVERHEAD};
use crate::base::time::{Span, Time};
use crate::sensor::event::{ConnectionEvent, Exchange, Protocol, Reporter, RequestText, Stage};
use crate::sensor::wire::{Data, Seq, Side};

const DOUBT: Span = Span::seconds(1);
/// A response is over after this much silence.
const QUIET: Span = Span::seconds(1);
/// Writes further apart than this are not one message, unless the path has lost some.
const PAUSE: Span = Span::millis(250);
/// A record larger than this is part of an upload.
const BULK: usize = 1400;
/// How many things unlike HTTP/1 make requests doubtful, and how many make a connection a stream.
const ODD: u8 = 2;
const TOO_ODD: u8 = 6;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// HTTP/1: one exchange at a time.
    #[default]
    Single,
    /// HTTP/2.
    Multiplexed,
    /// A WebSocket or another protocol, which has no requests.
    Stream,
}

impl Mode {
    pub fn of(protocol: &[u8]) -> Self {
        match protocol {
            b"h2" => Self::Multiplexed,
            _ if protocol.starts_with(b"http/1") => Self::Single,
            _ => Self::Stream,
        }
    }
}

struct Turn {
    exchange: Exchange,
    is_doubtful: bool,
}

pub struct Turns {
    name: Box<[u8]>,
    mode: Mode,
    /// The handshake has left it open whether this is HTTP/2.
    is_undecided: bool,
    is_mid_stream: bool,
    pub overhead: u8,
    open: Option<Turn>,
    /// For HTTP/2, unless it is idle.
    multiplexed: Option<Box<Multiplexed>>,
    /// Whether each side's current record is part of an exchange.
    is_counted: [bool; 2],
    /// How many records each side has sent, until it stops mattering.
    records: [u8; 2],
    first_request: u16,
    may_have_switched: bool,
    oddities: u8,
    server_time: Time,
    response_bytes: u64,
}

impl Default for Turns {
    fn default() -> Self {
        Self::new(&[], true)
    }
}

impl Turns {
    pub fn new(name: &[u8], may_multiplex: bool) -> Self {
        Self {
            name: name.into(),
            mode: Mode::Single,
            is_undecided: may_multiplex,
            is_mid_stream: false,
            overhead: TLS_1_3_OVERHEAD,
            open: None,
            multiplexed: None,
            is_counted: [false; 2],
            records: [0; 2],
            first_request: 0,
            may_have_switched: false,
            oddities: 0,
            server_time: Time::default(),
            response_bytes: 0,
        }
    }

    pub fn mid_stream() -> Self {
        Self { is_mid_stream: true, records: [u8::MAX; 2], ..Self::default() }
    }

    pub fn is_multiplexed(&self) -> bool {
        self.mode == Mode::Multiplexed
    }

    #[inline]
    pub fn for_each_exchange(&mut self, visit: &mut impl FnMut(&mut Exchange)) {
        self.open.iter_mut().for_each(|turn| visit(&mut turn.exchange));
        if let Some(multiplexed) = &mut self.multiplexed {
            multiplexed.estimator.exchanges().for_each(visit);
        }
    }

    pub fn expect_http2(&mut self) {
        self.mode = Mode::Multiplexed;
    }

    pub fn decide(&mut self, mode: Mode, report: &mut Reporter<'_>) {
        if self.is_undecided && !self.is_mid_stream {
            report.habits().speaks_http2 = mode == Mode::Multiplexed;
        }
        // A length can mislead, but a client that did not offer HTTP/2 does not speak it.
        if self.is_undecided || mode != Mode::Multiplexed {
            (self.mode, self.is_undecided) = (mode, false);
        }
        if let Some(mut multiplexed) = self.multiplexed.take_if(|_| self.mode != Mode::Multiplexed) {
            multiplexed.estimator.withdraw(report);
        }
    }

    pub fn protocol_name(&self) -> Option<&'static [u8]> {
        match self.mode {
            Mode::Multiplexed => Some(b"h2"),
            Mode::Single if !self.is_undecided => Some(b"http/1.1"),
            Mode::Single | Mode::Stream => None,
        }
    }

    #[inline]
    pub fn ignore_record(&mut self, side: Side) {
        self.is_counted[side] = false;
    }

    #[inline]
    fn is_waiting(&self) -> bool {
        self.open.as_ref().is_some_and(|turn| !turn.exchange.is_answered())
    }

    #[inline]
    pub fn could_answer(&self, data: &Data<'_>) -> bool {
        match (&self.multiplexed, &self.open) {
            (Some(multiplexed), _) => multiplexed.estimator.could_answer(data.ack),
            (None, turn) => {
                self.is_waiting() && turn.as_ref().is_some_and(|turn| data.follows(turn.exchange.seq))
            }
        }
    }

    /// Gives the size of a record's plain text, and learns from it what the connection speaks.
    #[inline]
    fn take_record(&mut self, side: Side, piece: &Piece<'_>, report: &mut Reporter<'_>) -> usize {
        self.is_counted[side] = false;
        self.records[side] = self.records[side].saturating_add(1);
        let length = usize::from(piece.record.length);
        if self.is_undecided && length <= shapes::LONGEST_SETTINGS + usize::from(TLS_1_2_OVERHEAD) {
            self.look_for_http2(side, length, report);
        }
        length.saturating_sub(self.overhead.into())
    }

    #[cold]
    fn look_for_http2(&mut self, side: Side, length: usize, report: &mut Reporter<'_>) {
        let is_first = self.records[side] == 1;
        let is_telling = |overhead: &u8| match length.saturating_sub(usize::from(*overhead)) {
            shapes::EMPTY_FRAME | SHORT_FRAME | shapes::PING => {
                self.is_mid_stream || side == Side::Client || self.records[side] <= 4
            }
            shapes::PREFACE if side == Side::Client => is_first,
            size => is_first && side == Side::Server && size != shapes::CONTINUE && shapes::is_settings(size),
        };
        let overheads =
            if self.is_mid_stream { &[TLS_1_3_OVERHEAD, TLS_1_2_OVERHEAD][..] } else { &[self.overhead] };
        let Some(overhead) = overheads.iter().copied().find(is_telling) else { return };
        // What was taken for a request may have been the preface.
        if self.mode == Mode::Single
            && !self.is_mid_stream
            && usize::from(self.first_request) <= shapes::LONGEST_SETTINGS
            && self.records[Side::Client] <= 2 - u8::from(side == Side::Server)
        {
            self.withdraw(report);
        }
        self.overhead = overhead;
        self.decide(Mode::Multiplexed, report);
        self.multiplexed(report).trust();
        report.connection(ConnectionEvent::Tls { version: 0, alpn: self.protocol_name() });
    }

    #[inline]
    fn multiplexed(&mut self, report: &mut Reporter<'_>) -> &mut Multiplexed {
        if self.multiplexed.is_none() {
            self.end_response(true, report);
        }
        let multiplexed = self.multiplexed.get_or_insert_default();
        if let Some(turn) = self.open.take() {
            multiplexed.estimator.adopt(turn.exchange, self.first_request.into());
        }
        multiplexed
    }

    #[inline]
    fn estimate(
        &mut self,
        side: Side,
        time: Time,
        size: usize,
        position: Option<Seq>,
        report: &mut Reporter<'_>,
    ) {
        let record = Opening { time, size, number: self.records[side], position };
        self.multiplexed(report);
        if let Some(multiplexed) = &mut self.multiplexed {
            self.is_counted[side] = multiplexed.record(side, record, &self.name, report);
        }
    }

    #[inline]
    pub fn client_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let size = self.take_record(Side::Client, piece, report);
        if self.is_undecided && self.mode == Mode::Single && self.is_compressed(size) {
            // A WebSocket's messages are short too, so trust has to be earned by answers.
            self.mode = Mode::Multiplexed;
            self.multiplexed(report).distrust();
        }
        match self.mode {
            Mode::Single => self.single_request(size, data, report),
            Mode::Multiplexed => self.estimate(Side::Client, data.time, size, Some(data.seq), report),
            Mode::Stream => {}
        }
        self.more(Side::Client, piece, data, report);
    }

    /// Whether a new request is as short as only header compression makes it.
    fn is_compressed(&self, size: usize) -> bool {
        let is_short = (shapes::SHORT_FRAME..shapes::COMPRESSED_REQUEST).contains(&size);
        is_short && (size * 2 < usize::from(self.first_request) || self.is_mid_stream) && !self.is_waiting()
    }

    fn single_request(&mut self, size: usize, data: &Data<'_>, report: &mut Reporter<'_>) {
        if size <= usize::from(shapes::LONGEST_SIGNAL - u16::from(TLS_1_3_OVERHEAD)) {
            return;
        }
        if let Some(turn) = self.open.as_mut().filter(|turn| !turn.exchange.is_answered()) {
            // Only a first request comes slowly in small pieces. A later one is a chat.
            let is_chatter = size < BULK && data.time.since(turn.exchange.since) >= PAUSE;
            if is_chatter && (self.is_mid_stream || self.server_time != Time::default()) {
                turn.is_doubtful = true;
                self.add_oddities(2, report);
            }
            self.is_counted[Side::Client] = true;
        } else if size < shapes::SHORTEST_REQUEST && self.server_time != Time::default() {
            self.add_oddities(if self.is_mid_stream { ODD } else { TOO_ODD }, report);
        } else {
            // One client's requests carry much the same fields, so they are much the same size.
            let is_too_short = size * 2 < usize::from(self.first_request.min(600)) && self.may_have_switched;
            let is_doubtful = self.oddities >= ODD
                || is_too_short
                || (self.is_mid_stream && size < shapes::COMPRESSED_REQUEST);
            self.open_turn(size, is_doubtful, data, report);
        }
    }

    fn open_turn(&mut self, size: usize, is_doubtful: bool, data: &Data<'_>, report: &mut Reporter<'_>) {
        self.end_response(true, report);
        if self.first_request == 0 {
            self.first_request = size as u16;
        }
        let text = RequestText { host: &self.name, ..RequestText::default() };
        let exchange = Exchange::open(data.time, data.seq, Protocol::Inferred, text, report);
        self.open = Some(Turn { exchange, is_doubtful });
        self.is_counted[Side::Client] = true;
    }

    #[inline]
    pub fn server_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let size = self.take_record(Side::Server, piece, report);
        let is_content = match self.mode {
            Mode::Single if self.is_waiting() => self.is_single_response(size, report),
            Mode::Single => size > 2,
            Mode::Multiplexed => return self.estimate(Side::Server, data.time, size, data.ack, report),
            Mode::Stream => false,
        };
        if !is_content {
            return;
        }
        if self.could_answer(data) {
            self.may_have_switched |=
                self.server_time == Time::default() && shapes::SWITCHING_PROTOCOLS.contains(&size);
            self.answer(data.time, size, report);
        } else if self.open.is_none() && data.time.since(self.server_time) >= QUIET {
            // The server speaks unasked, as over a WebSocket, but also in a slow response.
            self.oddities = self.oddities.max((self.oddities + 1).min(ODD));
        }
        if !self.is_waiting() {
            self.is_counted[Side::Server] = true;
            self.response_bytes += size as u64;
            self.server_time = data.time;
        }
    }

    fn is_single_response(&mut self, size: usize, report: &mut Reporter<'_>) -> bool {
        if size < shapes::SHORTEST_RESPONSE && size != 2 && size != 5 {
            self.open.iter_mut().for_each(|turn| turn.is_doubtful = true);
            self.add_oddities(ODD, report);
        }
        size >= shapes::SHORTEST_RESPONSE && size != shapes::CONTINUE
    }

    /// Takes a withheld record that has turned out to be the response.
    pub fn late_answer(&mut self, time: Time, length: u16, report: &mut Reporter<'_>) {
        let size = usize::from(length).saturating_sub(self.overhead.into());
        if self.mode == Mode::Multiplexed {
            self.estimate(Side::Server, time, size, None, report);
        } else if self.is_waiting() {
            self.may_have_switched = shapes::SWITCHING_PROTOCOLS.contains(&size);
            self.answer(time, size, report);
            (self.server_time, self.response_bytes) = (time, size as u64);
        }
    }

    fn answer(&mut self, time: Time, size: usize, report: &mut Reporter<'_>) {
        if let Some(Turn { exchange, .. }) = &mut self.open {
            self.oddities = self.oddities.saturating_sub(u8::from(exchange.stage == Stage::Waiting));
            exchange.infer_answer(time, size as u32, report);
            report.shared.totals.inferred += 1;
        }
        self.response_bytes = 0;
    }

    /// Takes every piece of a client's record, and the later pieces of a server's.
    #[inline]
    pub fn more(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        match (side, &mut self.open, &mut self.multiplexed) {
            _ if !self.is_counted[side] => {}
            (_, _, Some(multiplexed)) => multiplexed.estimator.prolong(side, data.time),
            (Side::Server, ..) => self.server_time = data.time,
            (Side::Client, Some(turn), _) if piece.is_end || turn.exchange.stage == Stage::Waiting => {
                turn.exchange.sent(data.time, report);
            }
            (Side::Client, ..) => {}
        }
    }

    fn add_oddities(&mut self, count: u8, report: &mut Reporter<'_>) {
        self.oddities = (self.oddities + count).min(TOO_ODD);
        if self.oddities == TOO_ODD && self.mode == Mode::Single {
            self.finish(true, report);
            self.mode = Mode::Stream;
        }
    }

    /// Ends an unanswered turn without blame if it `is_chosen`, and says whether it did.
    fn withdraw_if(&mut self, report: &mut Reporter<'_>, is_chosen: impl Fn(&Turn) -> bool) -> bool {
        let turn = self.open.take_if(|turn| !turn.exchange.is_answered() && is_chosen(turn));
        turn.map(|turn| turn.exchange.abandon(report)).is_some()
    }

    pub fn withdraw(&mut self, report: &mut Reporter<'_>) {
        self.withdraw_if(report, |_| true);
        if let Some(multiplexed) = &mut self.multiplexed {
            multiplexed.estimator.withdraw(report);
        }
    }

    #[inline]
    fn end_response(&mut self, is_complete: bool, report: &mut Reporter<'_>) {
        if let Some(turn) = self.open.take_if(|turn| turn.exchange.is_answered()) {
            turn.exchange.end(self.server_time, self.response_bytes, is_complete, report);
        }
    }

    /// Whole records were missed: a response, or the end or the cancelling of a request.
    pub fn gap(&mut self, side: Side, report: &mut Reporter<'_>) {
        self.withdraw(report);
        self.is_counted[side] = side == Side::Server && self.open.is_some();
        // The opening frames may have gone with them.
        self.records[side] = self.records[side].max(1);
    }

    pub fn poll(&mut self, now: Time, is_between_records: bool, report: &mut Reporter<'_>) -> Time {
        if let Some(multiplexed) = &mut self.multiplexed {
            let next = multiplexed.estimator.poll(now, report);
            self.multiplexed.take_if(|multiplexed| multiplexed.is_dispensable());
            return next;
        }
        if self.withdraw_if(report, |turn| turn.is_doubtful && turn.exchange.since + DOUBT <= now) {
            self.add_oddities(2, report);
        }
        if is_between_records && self.server_time + QUIET <= now {
            self.end_response(true, report);
        }
        self.open.as_ref().map_or(Time::MAX, |turn| match turn.exchange.stage {
            Stage::Answered if is_between_records => self.server_time + QUIET,
            _ if turn.is_doubtful && !turn.exchange.is_answered() => turn.exchange.since + DOUBT,
            _ => Time::MAX,
        })
    }

    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        if let Some(multiplexed) = &mut self.multiplexed {
            multiplexed.estimator.settle(report);
        }
        // It may be HTTP/2, whose client says goodbye with a GOAWAY of any length.
        let farewell = if self.is_mid_stream { report.now - PAUSE } else { Time::MAX };
        self.withdraw_if(report, |turn| turn.is_doubtful || turn.exchange.since > farewell);
    }

    pub fn finish(&mut self, is_between_records: bool, report: &mut Reporter<'_>) {
        self.end_response(is_between_records, report);
        self.withdraw(report);
    }
}
