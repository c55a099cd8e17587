//! TLS: follows the handshake, and gives the records that are left to `turns` as application data.

mod hello;
mod keys;
mod multiplexed;
mod records;
mod schedule;
mod session;
mod shapes;
mod tickets;
mod turns;

pub use hello::{Hello, TLS_1_3, hello_sender};
pub use records::starts_record;
pub use schedule::{Cipher, expand};

use self::hello::{CLIENT_HELLO, SERVER_HELLO};
use self::keys::Key;
use self::records::{ALERT, APPLICATION_DATA, CHANGE_CIPHER_SPEC, HANDSHAKE, Piece, Record, Records};
use self::session::Session;
use self::tickets::{Tickets, Verdict};
use self::turns::{Mode, Turns};
use crate::base::time::Time;
use crate::sensor::capture::Random;
use crate::sensor::event::{Buffer, ConnectionEvent, Exchange, Protocol, Reporter, RequestText};
use crate::sensor::wire::{Data, Seq, Side};

pub const MAX_HELLO: usize = 16 << 10;
const TLS_1_2: u16 = 0x0303;
/// Linux hands out ports from here up to clients.
const EPHEMERAL_PORTS: u16 = 32_768;

/// How far a side is with the handshake.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Hello,
    Negotiating,
    /// Under TLS 1.3, with how many encrypted records it has sent that were not its Finished.
    Finishing(u8),
    Done,
}

/// For a capture that comes with keys.
enum Keyed {
    /// The client's hello names the session.
    Named(Random),
    Open(Box<Session>),
}

#[derive(Default)]
pub struct Tls {
    records: [Records; 2],
    steps: [Step; 2],
    /// A hello that spans segments or records.
    unfinished: Buffer,
    hello: Option<Exchange>,
    /// Where the ServerHello starts. What the client sent without it is early data.
    server_hello: Option<Seq>,
    /// `None` while the capture has not shown it.
    version: Option<u16>,
    has_early_data: bool,
    is_announced: bool,
    pub has_client_left: bool,
    tickets: Tickets,
    turns: Turns,
    keyed: Option<Box<Keyed>>,
}

impl Tls {
    /// For a connection whose first readable bytes are `bytes`, but whose start was missed.
    pub fn mid_stream(bytes: &[u8], report: &mut Reporter<'_>) -> Self {
        let mut tls = Self::default();
        match hello_sender(bytes) {
            Some(Side::Client) => return tls,
            Some(Side::Server) => tls.steps[Side::Client] = Step::Negotiating,
            // The client's second flight starts in the clear, so its Finished is yet to come.
            None if bytes[0] == CHANGE_CIPHER_SPEC || bytes[0] == HANDSHAKE => {
                tls.steps = [Step::Negotiating; 2]
            }
            None => tls.steps = [Step::Done; 2],
        }
        tls.is_announced = tls.steps[Side::Server] != Step::Hello;
        tls.turns = Turns::mid_stream();
        report.shared.totals.not_decrypted += u64::from(!report.shared.secrets.is_empty());
        let [client, server] = report.conversation.ends.map(|end| end.port);
        if report.is_on_web_port() || (server < EPHEMERAL_PORTS && client >= EPHEMERAL_PORTS) {
            report.prove();
        }
        tls
    }

    #[inline]
    pub fn for_each_exchange(&mut self, mut visit: impl FnMut(&mut Exchange)) {
        self.hello.iter_mut().for_each(&mut visit);
        self.turns.for_each_exchange(&mut visit);
        if let Some(session) = self.session() {
            session.for_each_exchange(&mut visit);
        }
    }

    /// Whether requests are inferred, and one at a time.
    pub fn takes_turns(&self) -> bool {
        !matches!(self.keyed.as_deref(), Some(Keyed::Open(_))) && !self.turns.is_multiplexed()
    }

    #[inline]
    fn session(&mut self) -> Option<&mut Session> {
        if let Keyed::Open(session) = self.keyed.as_deref_mut()? { Some(session) } else { None }
    }

    /// Early data was sent before the cipher was known, so such a connection is estimated too.
    #[cold]
    fn look_for_keys(&mut self, hello: &Hello<'_>, report: &mut Reporter<'_>) {
        let Some(Keyed::Named(random)) = self.keyed.take().map(|keyed| *keyed) else { return };
        let secrets = report.shared.secrets.find(&random).filter(|_| hello.is_whole && !self.has_early_data);
        let keys = secrets.and_then(|secrets| Key::pair(&secrets, &random, hello));
        self.keyed = keys.map(|keys| Box::new(Keyed::Open(Session::new(keys))));
        report.shared.totals.not_decrypted += u64::from(self.keyed.is_none());
    }

    #[cold]
    fn decrypt(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let Some(session) = self.session() else { return };
        if piece.bytes.len() == piece.length {
            session.piece(side, piece, data, report);
            return self.announce(self.version.unwrap_or(TLS_1_3), None, report);
        }
        // The snap length has cut the record.
        report.shared.totals.not_decrypted += 1;
        session.reader.finish(data.time, false, report);
        (self.keyed, self.steps, self.turns) = (None, [Step::Done; 2], Turns::mid_stream());
    }

    #[inline]
    pub fn data(&mut self, side: Side, mut data: Data<'_>, report: &mut Reporter<'_>) {
        while let Some(piece) = self.records[side].next(&mut data) {
            self.has_client_left |= side == Side::Client && self.is_alert(&piece);
            match (piece.record.kind, side) {
                (APPLICATION_DATA, _) if self.session().is_some() => {
                    self.decrypt(side, &piece, &data, report)
                }
                (APPLICATION_DATA, _) if !piece.is_start => self.turns.more(side, &piece, &data, report),
                (APPLICATION_DATA, Side::Client) => self.client_record(&piece, &data, report),
                (APPLICATION_DATA, Side::Server) => self.server_record(&piece, &data, report),
                _ => self.clear_record(side, &piece, &data, report),
            }
        }
    }

    #[inline]
    fn is_alert(&self, piece: &Piece<'_>) -> bool {
        let Record { kind, length } = piece.record;
        let is_hidden_alert = kind == APPLICATION_DATA
            && length == shapes::ALERT
            && self.version.is_none_or(|version| version >= TLS_1_3);
        (kind == ALERT || is_hidden_alert) && !piece.bytes.is_empty()
    }

    fn clear_record(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        self.turns.ignore_record(side);
        if side == Side::Server && piece.is_start && self.server_hello.is_none() {
            self.server_hello = Some(data.seq);
            if matches!(piece.record.kind, HANDSHAKE | ALERT) {
                report.prove();
                report.habits().speaks_tls = true;
            }
            if let Some(mut hello) = self.hello.take() {
                hello.answer(data.time, None, &[], report);
                hello.end(data.time, 0, false, report);
            }
        }
        match (piece.record.kind, self.steps[side]) {
            (HANDSHAKE, Step::Hello) => self.read_hello(side, piece, data, report),
            // TLS 1.3 sends nothing in the clear after the hellos, which a retry repeats.
            (HANDSHAKE, Step::Negotiating)
                if self.version.is_none()
                    && piece.is_start
                    && !matches!(piece.bytes, [CLIENT_HELLO | SERVER_HELLO, 0, ..] | []) =>
            {
                self.negotiated(TLS_1_2, None, report);
            }
            _ => {}
        }
    }

    fn read_hello(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let mut unfinished = std::mem::take(&mut self.unfinished);
        let mut is_cut = piece.bytes.len() < piece.length;
        if !unfinished.is_empty() || !(is_cut || hello::is_whole(piece.bytes)) {
            is_cut |= !report.shared.keep(&mut unfinished, piece.bytes, MAX_HELLO);
        }
        let message = if unfinished.is_empty() { piece.bytes } else { unfinished.bytes() };
        if !is_cut && !hello::is_whole(message) {
            self.unfinished = unfinished;
            return;
        }
        let hello = Hello::parse(side, message);
        self.steps[side] = Step::Negotiating;
        match side {
            _ if report.shared.secrets.is_empty() || hello.is_retry => {}
            Side::Client => self.keyed = hello.random.map(|random| Box::new(Keyed::Named(random))),
            Side::Server => self.look_for_keys(&hello, report),
        }
        match side {
            Side::Client => self.client_hello(&hello, piece, data, report),
            Side::Server if hello.is_retry => self.steps[side] = Step::Hello,
            Side::Server if hello.is_whole || hello.version != TLS_1_2 => {
                self.negotiated(hello.version, hello.protocols().next(), report);
            }
            Side::Server => {}
        }
    }

    fn client_hello(
        &mut self,
        hello: &Hello<'_>,
        piece: &Piece<'_>,
        data: &Data<'_>,
        report: &mut Reporter<'_>,
    ) {
        let name = hello.host();
        let may_multiplex = !hello.is_whole || hello.protocols().any(|protocol| protocol == b"h2");
        self.turns = Turns::new(name, may_multiplex);
        if may_multiplex && hello.is_whole && report.habits().speaks_http2 {
            self.turns.expect_http2();
        }
        if self.server_hello.is_none() {
            let text = RequestText { host: name, ..RequestText::default() };
            let mut exchange = Exchange::open(data.time, data.seq, Protocol::Hello, text, report);
            // The end of a hello that was cut short is a packet or two away, and close enough.
            if piece.is_end || !hello.is_whole {
                exchange.sent(data.time, report);
            }
            self.hello = Some(exchange);
        }
    }

    fn negotiated(&mut self, version: u16, protocol: Option<&[u8]>, report: &mut Reporter<'_>) {
        self.version = Some(version);
        if version >= TLS_1_3 {
            return;
        }
        let is_certain = self.steps[Side::Server] == Step::Negotiating && protocol.is_some();
        self.steps = [Step::Done; 2];
        self.turns.overhead = shapes::TLS_1_2_OVERHEAD;
        if is_certain {
            self.turns.decide(protocol.map_or(Mode::Single, Mode::of), report);
        }
        self.announce(version, protocol, report);
    }

    fn announce(&mut self, version: u16, alpn: Option<&[u8]>, report: &mut Reporter<'_>) {
        if !std::mem::replace(&mut self.is_announced, true) {
            report.connection(ConnectionEvent::Tls { version, alpn });
        }
    }

    #[inline]
    fn client_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        if self.steps[Side::Client] == Step::Done || self.is_application_data(piece, data, report) {
            if self.tickets.is_in_doubt() && piece.record.length > shapes::LONGEST_SIGNAL {
                self.settle_tickets(report);
            }
            self.turns.client_record(piece, data, report);
        } else {
            self.turns.ignore_record(Side::Client);
        }
    }

    /// Under TLS 1.3 the end of the client's handshake looks like application data.
    fn is_application_data(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) -> bool {
        let length = piece.record.length;
        let is_early = !self.server_hello.is_some_and(|hello| data.follows(hello)) && self.hello_was_seen();
        if is_early {
            self.has_early_data = true;
            return true;
        }
        let (step, is_data) = match self.steps[Side::Client] {
            Step::Finishing(_) if shapes::is_finished(length) => {
                // What looked like a request was the proof for a client certificate.
                self.turns.withdraw(report);
                (Step::Done, false)
            }
            Step::Finishing(count) => (if count < 2 { Step::Finishing(count + 1) } else { Step::Done }, true),
            _ if length == shapes::END_OF_EARLY_DATA => return false,
            _ if shapes::is_finished(length) || length < shapes::SHORTEST_CERTIFICATE => (Step::Done, false),
            _ => (Step::Finishing(1), false),
        };
        if !is_data {
            self.steps[Side::Server] = Step::Done;
            self.tickets.expect(data.time, report);
        }
        self.steps[Side::Client] =
            if length == shapes::EMPTY_CERTIFICATE { Step::Finishing(1) } else { step };
        is_data
    }

    fn hello_was_seen(&self) -> bool {
        self.hello.is_some() || self.server_hello.is_some()
    }

    #[inline]
    fn server_record(&mut self, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        if self.steps[Side::Server] != Step::Done {
            self.turns.ignore_record(Side::Server);
            return self.server_handshake(piece.record.length, data.time, report);
        }
        if self.tickets.are_possible() {
            let could_answer = self.turns.could_answer(data);
            let verdict = self.tickets.judge(
                piece.record.length,
                data.time,
                could_answer,
                &mut report.habits().tickets,
            );
            match verdict {
                Verdict::Withheld => return self.turns.ignore_record(Side::Server),
                Verdict::Data(Some((time, length))) => self.turns.late_answer(time, length, report),
                Verdict::Data(None) => {}
            }
        }
        self.turns.server_record(piece, data, report);
    }

    /// Takes an encrypted record of the server's first flight.
    fn server_handshake(&mut self, length: u16, time: Time, report: &mut Reporter<'_>) {
        let count = if let Step::Finishing(count) = self.steps[Side::Server] { count } else { 0 };
        if !self.is_announced {
            if let Some(mode) = shapes::chosen_protocol(length).filter(|_| self.version.is_some()) {
                self.turns.decide(mode, report);
            }
            self.announce(self.version.unwrap_or(TLS_1_3), self.turns.protocol_name(), report);
        }
        // Only early data can be answered before the client's Finished.
        let is_last = shapes::is_finished(length) || (count == 0 && length > shapes::LONGEST_EXTENSIONS);
        if self.has_early_data && is_last && length < shapes::SHORTEST_CERTIFICATE {
            self.steps[Side::Server] = Step::Done;
            self.tickets.expect(time, report);
        } else {
            self.steps[Side::Server] = Step::Finishing(count.saturating_add(1));
        }
    }

    pub fn gap(&mut self, side: Side, length: u32, report: &mut Reporter<'_>) {
        self.unfinished = Buffer::default();
        if self.steps[side] == Step::Hello {
            self.steps[side] = Step::Negotiating;
        }
        if let Some(hello) = self.hello.take_if(|_| side == Side::Server) {
            hello.abandon(report);
        }
        if let Some(session) = self.session() {
            session.gap(side, report);
        }
        if self.records[side].skip(length) {
            return;
        }
        if side == Side::Client && self.server_hello.is_some() && self.steps[side] != Step::Done {
            // The Finished was missed, so the next record is not it.
            self.steps = [Step::Done; 2];
            self.tickets.expect(report.now, report);
        }
        self.turns.gap(side, report);
    }

    fn settle_tickets(&mut self, report: &mut Reporter<'_>) {
        if let Some((time, length)) = self.tickets.settle(&mut report.habits().tickets) {
            self.turns.late_answer(time, length, report);
        }
    }

    pub fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        if let Some(session) = self.session() {
            return session.reader.poll(now, report);
        }
        if self.tickets.deadline() <= now {
            self.settle_tickets(report);
        }
        self.turns.poll(now, self.records[Side::Server].is_between(), report).min(self.tickets.deadline())
    }

    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        if self.tickets.is_in_doubt() {
            self.settle_tickets(report);
        }
        self.turns.settle(report);
    }

    pub fn finish(&mut self, time: Time, is_orderly: bool, report: &mut Reporter<'_>) {
        if let Some(session) = self.session() {
            session.reader.finish(time, is_orderly, report);
        }
        if let Some(hello) = self.hello.take() {
            hello.abandon(report);
        }
        self.turns.finish(self.records[Side::Server].is_between(), report);
    }
}
