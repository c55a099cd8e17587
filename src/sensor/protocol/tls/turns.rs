//! Infers exchanges from who sends application data when, and from how much.
//!
//! A request that never was would wait for ever and accuse a healthy server, while one that is
//! missed costs a sample. So whatever may not be a request is marked as doubtful, and is withdrawn
//! without blame unless it is answered within a second.

use smallvec::SmallVec;

use super::records::Piece;
use super::shapes::{self, SHORT_FRAME, TLS_1_2_OVERHEAD, TLS_1_3_OVERHEAD};
use crate::base::time::{Span, Time};
use crate::sensor::event::{Exchange, Protocol, Reporter, RequestText, Stage};
use crate::sensor::wire::{Data, Side};

const DOUBT: Span = Span::seconds(1);
/// A response is over after this much silence.
const QUIET: Span = Span::seconds(1);
/// Writes further apart than this are not one message, unless the path has lost some.
const PAUSE: Span = Span::millis(250);
/// Frames that a client writes along with a request follow it within this time.
const ALONG_WITH: Span = Span::millis(5);
/// A record larger than this is part of an upload.
const BULK: usize = 1400;
const MAX_WAITING: usize = 32;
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
    /// Either those that wait, or the one that is being answered.
    open: SmallVec<[Turn; 1]>,
    /// Whether each side's current record is part of an exchange.
    is_counted: [bool; 2],
    /// How many records each side has sent, until it stops mattering.
    records: [u8; 2],
    first_request: u16,
    /// The size of the last request that began while none was waiting.
    last_request: u16,
    was_last_answered: bool,
    may_have_switched: bool,
    /// The client has acknowledged the server's SETTINGS in a record of its own.
    has_settled: bool,
    has_pinged: bool,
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
            open: SmallVec::new(),
            is_counted: [false; 2],
            records: [0; 2],
            first_request: 0,
            last_request: 0,
            was_last_answered: false,
            may_have_switched: false,
            has_settled: false,
            has_pinged: false,
            oddities: 0,
            server_time: Time::default(),
            response_bytes: 0,
        }
    }

    pub fn mid_stream() -> Self {
        Self { is_mid_stream: true, records: [u8::MAX; 2], ..Self::default() }
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.open.iter_mut().map(|turn| &mut turn.exchange)
    }

    pub fn expect(&mut self, mode: Mode) {
        self.mode = mode;
    }

    pub fn decide(&mut self, mode: Mode, report: &mut Reporter<'_>) {
        if self.is_undecided && !self.is_mid_stream {
            report.habits().speaks_http2 = mode == Mode::Multiplexed;
        }
        // A length can mislead, but a client that did not offer HTTP/2 does not speak it.
        if self.is_undecided || mode != Mode::Multiplexed {
            (self.mode, self.is_undecided) = (mode, false);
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
        self.open.first().is_some_and(|turn| !turn.exchange.is_answered())
    }

    #[inline]
    pub fn could_answer(&self, data: &Data<'_>) -> bool {
        self.is_waiting() && data.follows(self.open[0].exchange.seq)
    }

    /// Gives the size of a record's plain text, and learns from it what the connection speaks.
    #[inline]
    fn take_record(&mut self, side: Side, piece: &Piece<'_>, report: &mut Reporter<'_>) -> usize {
        self.is_counted[side] = false;
        self.records[side] = self.records[side].saturating_add(1);
        let length = usize::from(piece.record.length);
        if self.is_undecided && length <= shapes::LONGEST_SETTINGS[side] + usize::from(TLS_1_2_OVERHEAD) {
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
        if self.mode == Mode::Single && self.is_waiting() {
            if !self.is_mid_stream
                && usize::from(self.first_request) <= shapes::LONGEST_SETTINGS[Side::Client]
                && self.records[Side::Client] <= 2 - u8::from(side == Side::Server)
            {
                self.withdraw(report);
            }
            self.doubt_all();
        }
        self.overhead = overhead;
        self.decide(Mode::Multiplexed, report);
    }

    #[inline]
    pub fn client_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let size = self.take_record(Side::Client, piece, report);
        if self.is_undecided && self.mode == Mode::Single && self.is_compressed(size) {
            // A WebSocket's messages shrink too, so trust has to be earned by answers.
            (self.mode, self.oddities) = (Mode::Multiplexed, ODD);
        }
        match self.mode {
            Mode::Single => self.single_request(size, data, report),
            Mode::Multiplexed => self.multiplexed_request(size, data, report),
            Mode::Stream => {}
        }
        self.more(Side::Client, piece, data, report);
    }

    /// Whether a new request is as much shorter than the first as header compression makes it.
    fn is_compressed(&self, size: usize) -> bool {
        let is_short = (shapes::SHORT_FRAME..shapes::COMPRESSED_REQUEST).contains(&size);
        is_short && size * 2 < usize::from(self.first_request) && !self.is_waiting()
    }

    fn single_request(&mut self, size: usize, data: &Data<'_>, report: &mut Reporter<'_>) {
        if size <= usize::from(shapes::LONGEST_SIGNAL - u16::from(TLS_1_3_OVERHEAD)) {
            return;
        }
        if self.is_waiting() {
            // Only a first request comes slowly in small pieces. A later one is a chat.
            let turn = &mut self.open[0];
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

    fn multiplexed_request(&mut self, size: usize, data: &Data<'_>, report: &mut Reporter<'_>) {
        let count = self.records[Side::Client];
        let is_preface = count <= 2
            && size <= shapes::LONGEST_SETTINGS[Side::Client]
            && (size == shapes::PREFACE || shapes::is_settings(size))
            && self.first_request == 0;
        let is_repeat = self.was_last_answered && size == usize::from(self.last_request);
        let waited =
            self.open.last().filter(|_| self.is_waiting()).map(|turn| data.time.since(turn.exchange.since));
        if is_preface || shapes::is_housekeeping(size, count <= 6 && !self.has_settled && !is_repeat) {
            self.has_settled |= size == shapes::EMPTY_FRAME;
            self.has_pinged |= size == shapes::PING;
            // A WINDOW_UPDATE cannot be told from a RST_STREAM, which cancels a request.
            if size.is_multiple_of(SHORT_FRAME) && waited.is_some_and(|waited| waited > ALONG_WITH) {
                self.doubt_all();
            }
        } else if waited.is_some() && (size > BULK || self.open.len() >= MAX_WAITING) {
            self.is_counted[Side::Client] = size > BULK;
        } else {
            let is_priority = size <= shapes::LONGEST_PRIORITY || (size.is_multiple_of(14) && size <= 70);
            self.open_turn(size, self.oddities >= ODD || (is_priority && !is_repeat), data, report);
        }
    }

    fn open_turn(&mut self, size: usize, is_doubtful: bool, data: &Data<'_>, report: &mut Reporter<'_>) {
        self.end_response(true, report);
        if self.first_request == 0 {
            self.first_request = size as u16;
        }
        if self.open.is_empty() && self.last_request != size as u16 {
            (self.last_request, self.was_last_answered) = (size as u16, false);
        }
        let protocol =
            if self.mode == Mode::Single { Protocol::Inferred } else { Protocol::InferredMultiplexed };
        let text = RequestText { host: &self.name, ..RequestText::default() };
        self.open.push(Turn {
            exchange: Exchange::open(data.time, data.seq, protocol, text, report),
            is_doubtful,
        });
        self.is_counted[Side::Client] = true;
    }

    #[inline]
    pub fn server_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let size = self.take_record(Side::Server, piece, report);
        let is_content = match self.mode {
            Mode::Single if self.is_waiting() => self.is_single_response(size, report),
            Mode::Single => size > 2,
            Mode::Multiplexed => self.is_multiplexed_response(size, data),
            Mode::Stream => false,
        };
        if !is_content {
            return;
        }
        if self.could_answer(data) {
            self.may_have_switched |=
                self.server_time == Time::default() && shapes::SWITCHING_PROTOCOLS.contains(&size);
            self.answer(data.time, Some(data), report);
        } else if self.open.is_empty()
            && self.mode == Mode::Single
            && data.time.since(self.server_time) >= QUIET
        {
            // The server speaks unasked, as over a WebSocket, but also in a slow response.
            self.oddities = self.oddities.max((self.oddities + 1).min(ODD));
        }
        if self.mode == Mode::Multiplexed && self.is_waiting() {
            // What crosses a response on the wire may be about that response.
            self.doubt_all();
        }
        if !self.is_waiting() {
            self.is_counted[Side::Server] = true;
            self.response_bytes += size as u64;
            self.server_time = data.time;
        }
    }

    fn is_single_response(&mut self, size: usize, report: &mut Reporter<'_>) -> bool {
        if size < shapes::SHORTEST_RESPONSE && size != 2 && size != 5 {
            self.open[0].is_doubtful = true;
            self.add_oddities(ODD, report);
        }
        size >= shapes::SHORTEST_RESPONSE && size != shapes::CONTINUE
    }

    fn is_multiplexed_response(&mut self, size: usize, data: &Data<'_>) -> bool {
        let is_opening = self.records[Side::Server] <= 3 && self.server_time == Time::default();
        let is_settings = self.records[Side::Server] == 1
            && size <= shapes::LONGEST_SETTINGS[Side::Server]
            && shapes::is_settings(size);
        if !is_settings && !shapes::is_housekeeping(size, is_opening) {
            return true;
        }
        // A response with every field in the compression table is as short, and so is a refusal.
        let is_pong = size == shapes::PING && std::mem::take(&mut self.has_pinged);
        if !is_opening && !is_pong && size > shapes::EMPTY_FRAME && self.could_answer(data) {
            self.doubt_all();
        }
        false
    }

    /// Takes a withheld record that has turned out to be the response.
    pub fn late_answer(&mut self, time: Time, length: u16, report: &mut Reporter<'_>) {
        if self.is_waiting() {
            let size = usize::from(length).saturating_sub(self.overhead.into());
            self.may_have_switched = shapes::SWITCHING_PROTOCOLS.contains(&size);
            self.answer(time, None, report);
            (self.server_time, self.response_bytes) = (time, size as u64);
        }
    }

    /// Answers all that `data` could answer, since one record may hold many responses.
    fn answer(&mut self, time: Time, data: Option<&Data<'_>>, report: &mut Reporter<'_>) {
        let is_reached = |turn: &&mut Turn| data.is_none_or(|data| data.follows(turn.exchange.seq));
        let mut answered = 0;
        for turn in self.open.iter_mut().take_while(is_reached) {
            self.oddities = self.oddities.saturating_sub(u8::from(turn.exchange.stage == Stage::Waiting));
            turn.exchange.answer(time, None, &[], report);
            answered += 1;
        }
        report.shared.totals.inferred += answered as u64;
        // What follows is put down to the last of them, unless others still wait.
        let ended = answered - usize::from(answered == self.open.len());
        for turn in self.open.drain(..ended) {
            turn.exchange.end(time, 0, false, report);
        }
        (self.response_bytes, self.was_last_answered) = (0, true);
    }

    /// Takes every piece of a client's record, and the later pieces of a server's.
    #[inline]
    pub fn more(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        match (side, self.open.last_mut()) {
            _ if !self.is_counted[side] => {}
            (Side::Server, _) => self.server_time = data.time,
            (Side::Client, Some(turn)) if piece.is_end || turn.exchange.stage == Stage::Waiting => {
                turn.exchange.sent(data.time, report);
            }
            (Side::Client, _) => {}
        }
    }

    fn doubt_all(&mut self) {
        self.open.iter_mut().for_each(|turn| turn.is_doubtful = true);
    }

    fn add_oddities(&mut self, count: u8, report: &mut Reporter<'_>) {
        self.oddities = (self.oddities + count).min(TOO_ODD);
        if self.oddities == TOO_ODD && self.mode == Mode::Single {
            self.finish(true, report);
            self.mode = Mode::Stream;
        }
    }

    /// Ends the unanswered turns that `is_chosen` without blame, and says whether there were any.
    fn withdraw_each(&mut self, report: &mut Reporter<'_>, is_chosen: impl Fn(&Turn) -> bool) -> bool {
        let before = self.open.len();
        while let Some(at) = self.open.iter().position(|turn| !turn.exchange.is_answered() && is_chosen(turn))
        {
            self.open.remove(at).exchange.abandon(report);
        }
        self.open.len() < before
    }

    pub fn withdraw(&mut self, report: &mut Reporter<'_>) {
        self.withdraw_each(report, |_| true);
    }

    #[inline]
    fn end_response(&mut self, is_complete: bool, report: &mut Reporter<'_>) {
        if self.open.first().is_some_and(|turn| turn.exchange.is_answered()) {
            self.open.remove(0).exchange.end(self.server_time, self.response_bytes, is_complete, report);
        }
    }

    /// Whole records were missed: a response, or the end or the cancelling of a request.
    pub fn gap(&mut self, side: Side, report: &mut Reporter<'_>) {
        self.withdraw(report);
        self.is_counted[side] = side == Side::Server && !self.open.is_empty();
        // The opening frames may have gone with them.
        self.records[side] = self.records[side].max(1);
    }

    pub fn poll(&mut self, now: Time, is_between_records: bool, report: &mut Reporter<'_>) -> Time {
        if self.withdraw_each(report, |turn| turn.is_doubtful && turn.exchange.since + DOUBT <= now) {
            self.add_oddities(u8::from(self.mode == Mode::Single) * 2, report);
        }
        if self.mode == Mode::Multiplexed
            && self.withdraw_each(report, |turn| turn.exchange.stage == Stage::GivenUp)
        {
            // On a connection that lives on, that may have been a message of a one-way stream.
            self.oddities = ODD;
        }
        if is_between_records && self.server_time + QUIET <= now {
            self.end_response(true, report);
        }
        let deadline = |turn: &Turn| match turn.exchange.stage {
            Stage::Answered if is_between_records => self.server_time + QUIET,
            _ if turn.is_doubtful && !turn.exchange.is_answered() => turn.exchange.since + DOUBT,
            _ => Time::MAX,
        };
        self.open.iter().map(deadline).min().unwrap_or(Time::MAX)
    }

    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        // An HTTP/2 client says goodbye with a GOAWAY of any length.
        let farewell =
            if self.mode == Mode::Multiplexed || self.is_mid_stream { report.now - PAUSE } else { Time::MAX };
        self.withdraw_each(report, |turn| turn.is_doubtful || turn.exchange.since > farewell);
    }

    pub fn finish(&mut self, is_between_records: bool, report: &mut Reporter<'_>) {
        self.end_response(is_between_records, report);
        self.withdraw(report);
    }
}
