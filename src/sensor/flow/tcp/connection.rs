//! A connection in the table: which segments are its own, its timers, and when it may go.

use super::life::{Life, PORT_CHECK, Phase, Session};
use super::reassembly::{Header, Reassembly, SKEW};
use super::stopwatch::{Scene, Stopwatch};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::sensor::event::{
    Close, ConnectionEvent, Conversation, Milestone, Observer, Progress, Reporter, ServiceKind, Shared, Stage,
};
use crate::sensor::protocol::{self, Reader};
use crate::sensor::wire::{Flags, Segment, Seq, Side};

/// A connection with traffic is looked at this often, so no packet ever has to move a timer far.
const CHECK_INTERVAL: Span = Span::seconds(1);
/// For what crossed a close on the wire, and for Windows, which repeats a refused SYN.
const LINGER: Span = Span::seconds(2);
/// Longer than the longest pause between a client's SYNs, and than Linux keeps a closed socket.
const ABANDONED: Span = Span::seconds(70);
/// By then any system has repeated data that was not acknowledged: Windows waits 3 s at most.
const FIRST_REPEAT: Span = Span::seconds(4);
/// The most that a SYN carries with TCP Fast Open.
const SYN_DATA: u32 = 1 << 16;

/// A closed port answers with a reset that has no sequence number of its own.
#[inline]
pub fn is_refusal(segment: &Segment<'_>) -> bool {
    segment.flags.has(Flags::RST) && segment.flags.has(Flags::ACK) && segment.seq == 0
}

/// How a segment relates to the connection that has its endpoints.
#[derive(PartialEq, Eq)]
pub enum Fit {
    Belongs,
    /// Left over from an earlier connection, or forged.
    Stray,
    /// The endpoints are being used again.
    Successor,
}

pub struct Connection {
    pub hash: u64,
    /// When the wheel next hands it over.
    pub due: Time,
    /// It is in the tracker's queue of connections that hold segments.
    pub is_queued: bool,
    last_seen: Time,
    conversation: Conversation,
    reassembly: Reassembly,
    life: Life,
    reader: Reader,
    stopwatch: Stopwatch,
    /// Which side is the server was only guessed from the ports.
    is_guessed: bool,
    is_tallied: bool,
    /// The first acknowledgement seen, until one differs from it and so proves a peer.
    first_ack: Option<Seq>,
    has_peer: bool,
}

impl Connection {
    /// The connection that starts with `segment`, and the side that sent it.
    #[inline]
    pub fn new(hash: u64, segment: &Segment<'_>, shared: &Shared) -> (Self, Side) {
        let shown = match (segment.flags.has(Flags::SYN), segment.flags.has(Flags::ACK)) {
            (true, false) => Some(Side::Client),
            (true, true) => Some(Side::Server),
            (false, _) if is_refusal(segment) => Some(Side::Server),
            (false, _) => None,
        };
        let side = shown.unwrap_or_else(|| guess_sender(segment, shared));
        let mut ends = [segment.destination; 2];
        ends[side] = segment.source;
        let mut conversation = Conversation::new(ends);
        conversation.is_from_checker = shared.settings.is_checker(ends[Side::Client]);
        let connection = Self {
            hash,
            due: Time::MAX,
            is_queued: false,
            last_seen: segment.time,
            conversation,
            reassembly: Reassembly::default(),
            life: Life::default(),
            reader: Reader::default(),
            stopwatch: Stopwatch::default(),
            is_guessed: shown.is_none(),
            is_tallied: false,
            first_ack: None,
            has_peer: false,
        };
        (connection, side)
    }

    #[inline]
    pub fn conversation(&self) -> &Conversation {
        &self.conversation
    }

    #[inline]
    fn parts<'a>(
        &'a mut self,
        shared: &'a mut Shared,
        observer: &'a mut dyn Observer,
        now: Time,
    ) -> (&'a mut Reassembly, Session<'a>) {
        let report = Reporter { conversation: &mut self.conversation, shared, observer, now };
        (&mut self.reassembly, Session { life: &mut self.life, reader: &mut self.reader, report })
    }

    #[inline(always)]
    fn timing<'a, O: Observer + ?Sized>(
        &'a mut self,
        observer: &'a mut O,
    ) -> (&'a mut Stopwatch, Scene<'a>, impl FnMut(Progress)) {
        let conversation = &self.conversation;
        let scene = Scene {
            reader: &mut self.reader,
            phase: self.life.phase,
            expected: Some(&self.reassembly.halves[Side::Client])
                .filter(|half| half.is_known)
                .map(|half| half.next),
            has_hole: self.reassembly.is_holding(),
            is_counted: conversation.server.is_some() && conversation.has(Milestone::Opened),
        };
        (
            &mut self.stopwatch,
            scene,
            #[inline(always)]
            move |progress| {
                if let Some(server) = conversation.server {
                    let client = conversation.ends[Side::Client];
                    observer.connection(server, ConnectionEvent::Progress { client, progress });
                }
            },
        )
    }

    #[inline(always)]
    pub fn fit(&self, side: Side, segment: &Segment<'_>) -> Fit {
        let is_out_of_reach = self.reassembly.halves[side].is_out_of_reach(Seq(segment.seq));
        if segment.flags.has(Flags::SYN | Flags::RST)
            || is_out_of_reach
            || self.life.phase == Phase::Connecting
        {
            self.fit_unusual(side, segment, is_out_of_reach)
        } else {
            Fit::Belongs
        }
    }

    #[inline(never)]
    fn fit_unusual(&self, side: Side, segment: &Segment<'_>, is_out_of_reach: bool) -> Fit {
        let (seq, ack) = (Seq(segment.seq), Seq(segment.ack));
        let (has_syn, has_ack) = (segment.flags.has(Flags::SYN), segment.flags.has(Flags::ACK));
        let is_connecting = self.life.phase == Phase::Connecting;
        let answers_own_syn = || {
            let client = &self.reassembly.halves[Side::Client];
            let origin = self.life.origins[Side::Client].or(client.is_known.then_some(client.next));
            side == Side::Server && origin.is_none_or(|origin| origin.distance(ack) <= SYN_DATA)
        };
        let is_own = match (has_syn, has_ack) {
            (true, false) => side == Side::Client && self.could_start_at(Side::Client, seq + 1),
            // A server that has lost its half-open socket answers the same SYN with a new number.
            (true, true) => {
                answers_own_syn()
                    && (self.life.phase == Phase::Accepted || self.could_start_at(side, seq + 1))
            }
            _ if is_refusal(segment) && !is_out_of_reach => {
                answers_own_syn() || self.reassembly.halves[side].is_known
            }
            _ if is_connecting && side == Side::Server => !has_ack || answers_own_syn(),
            // The server still had an older connection and said so, which the client resets.
            _ if is_connecting && segment.flags.has(Flags::RST) => self.could_start_at(side, seq),
            _ => !is_out_of_reach,
        };
        let starts_anew = has_syn
            || (is_refusal(segment) && self.is_over())
            || (segment.length > 0 && has_ack && self.reassembly.halves[side.peer()].is_out_of_reach(ack));
        match is_own {
            true => Fit::Belongs,
            false if starts_anew && !(is_connecting && side == Side::Server) => Fit::Successor,
            false => Fit::Stray,
        }
    }

    fn could_start_at(&self, side: Side, origin: Seq) -> bool {
        let half = &self.reassembly.halves[side];
        match self.life.origins[side] {
            Some(known) => known == origin,
            None => !half.is_known || (0..=SYN_DATA as i32).contains(&(half.next - origin)),
        }
    }

    /// Takes the connection's first segment too, after [`Self::look_for_server`].
    #[inline(always)]
    pub fn handle(
        &mut self,
        side: Side,
        segment: &Segment<'_>,
        shared: &mut Shared,
        observer: &mut impl Observer,
        now: Time,
    ) {
        let is_usual = !segment.flags.has(Flags::SYN | Flags::RST | Flags::FIN)
            && segment.flags.has(Flags::ACK)
            && self.conversation.server.is_some();
        // Told the side and the flags, the compiler makes a far shorter copy for the usual segment.
        let usual = &Segment { flags: Flags::ACK, ..*segment };
        match side {
            Side::Client if is_usual => self.take(Side::Client, usual, shared, observer, now),
            Side::Server if is_usual => self.take(Side::Server, usual, shared, observer, now),
            _ => self.take_any(side, segment, shared, observer, now),
        }
    }

    #[inline(never)]
    fn take_any(
        &mut self,
        mut side: Side,
        segment: &Segment<'_>,
        shared: &mut Shared,
        observer: &mut impl Observer,
        now: Time,
    ) {
        if self.conversation.server.is_none() {
            side = self.reconsider(side, segment, shared, observer, now);
        }
        self.take(side, segment, shared, observer, now);
    }

    #[inline(always)]
    fn take(
        &mut self,
        side: Side,
        segment: &Segment<'_>,
        shared: &mut Shared,
        observer: &mut impl Observer,
        now: Time,
    ) {
        let silence = segment.time.since(self.last_seen);
        self.last_seen = self.last_seen.max(segment.time);
        let (time, from_server, bytes) = (segment.time, side == Side::Server, segment.length);
        if let Some(server) = self.conversation.server {
            observer.connection(server, ConnectionEvent::Packet { time, from_server, bytes });
        } else {
            self.conversation.count_untold(side, bytes);
        }
        let (stopwatch, scene, tell) = self.timing(observer);
        stopwatch.handle(side, segment, silence, scene, tell);
        let header = Header::of(segment);
        if !self.has_peer {
            self.has_peer = header.ack.is_some_and(|ack| *self.first_ack.get_or_insert(ack) != ack);
        }
        let (reassembly, mut session) = self.parts(shared, observer, now);
        if segment.flags.has(Flags::SYN | Flags::RST) {
            take_opening(side, segment, reassembly, &mut session);
        }
        reassembly.handle(side, &header, segment.payload, now, &mut session);
    }

    pub fn look_for_server(&mut self, shared: &mut Shared, observer: &mut dyn Observer, now: Time) {
        self.parts(shared, observer, now).1.report.look_for_server();
    }

    /// Uses what has been learnt since the last segment. Gives the side that sent this one.
    fn reconsider(
        &mut self,
        side: Side,
        segment: &Segment<'_>,
        shared: &mut Shared,
        observer: &mut dyn Observer,
        now: Time,
    ) -> Side {
        let is_stale = self.conversation.generation != shared.servers.generation;
        let mut sender = side;
        if self.is_guessed && !self.reader.is_service() {
            let is_reversed = is_stale && shared.servers.knows(self.conversation.ends[Side::Client]);
            let shown = protocol::speaker(segment.payload).or(is_reversed.then_some(side.peer()));
            self.is_guessed = shown.is_none();
            sender = shown.unwrap_or(side);
        }
        if sender != side {
            let (_, mut session) = self.parts(shared, observer, now);
            session.reader.finish(now, false, &mut session.report);
            self.conversation.swap_sides();
            self.conversation.is_from_checker =
                shared.settings.is_checker(self.conversation.ends[Side::Client]);
            self.reassembly.swap_sides();
            self.life.swap_sides();
            self.reader = Reader::default();
            self.stopwatch = Stopwatch::default();
        }
        if is_stale || sender != side {
            self.look_for_server(shared, observer, now);
        }
        sender
    }

    /// The latest time at which the timers must run, after a segment.
    #[inline]
    pub fn check_by(&self, shared: &Shared, now: Time) -> Time {
        if self.life.phase == Phase::Connecting && !self.conversation.has(Milestone::Unanswered) {
            self.life.since + shared.servers.syn_patience(self.conversation.server)
        } else {
            now + CHECK_INTERVAL
        }
    }

    #[inline]
    pub fn is_holding(&self) -> bool {
        self.reassembly.is_holding()
    }

    /// Nothing more can come but repeats.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.reassembly.is_finished()
    }

    fn is_over(&self) -> bool {
        self.life.is_reset || self.life.has_closed.contains(&true)
    }

    pub fn final_positions(&self) -> Option<[Seq; 2]> {
        self.is_over().then(|| self.reassembly.halves.map(|half| half.next))
    }

    /// The lowest is evicted first: ended, then without data, then longest idle.
    pub fn worth(&self) -> (bool, bool, Time) {
        (!self.is_over(), self.life.has_sent.contains(&true), self.last_seen)
    }

    /// Passes on what has been held long enough. Says whether to call again after [`SKEW`].
    pub fn release(&mut self, shared: &mut Shared, observer: &mut dyn Observer, now: Time) -> bool {
        let (reassembly, mut session) = self.parts(shared, observer, now);
        reassembly.release(now, &mut session);
        reassembly.is_waiting_briefly()
    }

    /// Runs the timers. Gives the time of the next, or `None` if the connection may go.
    pub fn poll(&mut self, shared: &mut Shared, observer: &mut dyn Observer, now: Time) -> Option<Time> {
        self.parts(shared, observer, now).1.report.refresh();
        // What is held may be the very answer that a timer is about to miss.
        if self.release(shared, observer, now) && now.since(self.last_seen) < SKEW {
            return Some(now + SKEW);
        }
        let (last_seen, was_tallied) = (self.last_seen, self.is_tallied);
        if let Some(server) = self.conversation.server {
            shared.servers.note_use(server, now.since(last_seen) <= CHECK_INTERVAL + CHECK_INTERVAL);
        }
        // A client repeats what is not acknowledged. If it does not, the server is only out of sight.
        let is_alone = !self.reassembly.halves[Side::Server].is_seen
            && self.life.has_sent[Side::Client]
            && !self.life.has_repeated;
        let is_one_way = is_alone && now.since(last_seen) >= FIRST_REPEAT;
        self.has_peer |= is_one_way;
        self.tally(shared, false);
        let is_newly_tallied = self.is_tallied && !was_tallied;
        let (reassembly, mut session) = self.parts(shared, observer, now);
        if is_one_way {
            session.reader.finish(now, false, &mut session.report);
        }
        if is_newly_tallied && session.report.is_deferring() {
            session.report.suspect();
        }
        reassembly.give_up_claims(now.since(last_seen), &mut session);
        let mut next = poll_opening(&mut session, now);
        if reassembly.is_holding() {
            next = next.min(now + CHECK_INTERVAL);
        }
        if is_alone && !is_one_way {
            next = next.min(last_seen + FIRST_REPEAT);
        }
        next = next.min(session.time_out(now));
        session.close_if_done();
        let expiry = last_seen + patience(&mut session);
        let is_waiting = session.has_exchange(|stage| stage == Stage::Waiting);
        (expiry > now || is_waiting || reassembly.is_holding())
            .then(|| if expiry > now { next.min(expiry) } else { next })
    }

    /// Counts a connection that has carried data, once, as soon as its directions can be judged.
    fn tally(&mut self, shared: &mut Shared, is_last_chance: bool) {
        if self.is_tallied || !self.life.has_sent.contains(&true) {
            return;
        }
        let is_blind = self.reassembly.halves.iter().any(|half| !half.is_seen);
        // A client that talks to a dead host is alone too, but it never acknowledges anything new.
        let has_peer = self.has_peer || matches!(self.life.phase, Phase::Accepted | Phase::Established);
        if is_blind && !self.has_peer && !is_last_chance && self.life.phase == Phase::MidStream {
            return;
        }
        self.is_tallied = true;
        shared.totals.conversations += 1;
        shared.totals.one_way += u64::from(is_blind && has_peer);
        if self.conversation.server.is_none() {
            shared.count_other_port(self.conversation.ends[Side::Server].port);
        }
    }

    /// Ends all that is open, blaming no one.
    pub fn retire(&mut self, shared: &mut Shared, observer: &mut dyn Observer, now: Time) {
        let silence = now.since(self.last_seen).min(shared.settings.request_timeout);
        let (stopwatch, scene, tell) = self.timing(observer);
        stopwatch.stop(silence, scene, tell);
        let (reassembly, mut session) = self.parts(shared, observer, now);
        if reassembly.is_holding() {
            reassembly.release(Time::MAX, &mut session);
        }
        session.reader.settle(&mut session.report);
        session.reader.finish(now, false, &mut session.report);
        session.close(Close::Forgotten);
        if self.stopwatch.has_told() {
            self.timing(observer).2(Progress::Over);
        }
        self.tally(shared, true);
        if let Some(server) = self.conversation.server {
            shared.servers.leave(server);
        }
    }
}

/// Takes what a SYN or a refusal says at once, before the segment waits for its turn.
fn take_opening(side: Side, segment: &Segment<'_>, reassembly: &mut Reassembly, session: &mut Session<'_>) {
    let origin = Seq(segment.seq) + 1;
    match side {
        Side::Client if segment.flags.has(Flags::SYN) => session.syn(&Header::of(segment)),
        Side::Server if segment.flags.has(Flags::SYN) => {
            let earlier = session.life.origins[side].replace(origin);
            if earlier.is_some_and(|earlier| earlier != origin) {
                reassembly.restart(side);
            }
        }
        Side::Server if is_refusal(segment) && !reassembly.halves[side].is_known => {
            session.expect_refusal(segment.time)
        }
        _ => {}
    }
}

/// Runs the timers of a connection that has not shown what it is, and gives the time of the next.
fn poll_opening(session: &mut Session<'_>, now: Time) -> Time {
    let conversation = &session.report.conversation;
    if conversation.has(Milestone::Ended) || conversation.has(Milestone::Opened) || conversation.has_checked {
        return Time::MAX;
    }
    let deadline = match session.life.phase {
        Phase::Connecting => session.syn_deadline(),
        _ => session.life.since + PORT_CHECK,
    };
    match session.life.phase {
        _ if deadline > now => return deadline,
        Phase::Connecting => session.check_patience(now),
        Phase::Accepted => session.report.arrive(),
        Phase::Established => {
            session.report.open();
            if !session.life.has_sent.contains(&true) {
                session.reader.await_greeting(session.life.since, &mut session.report);
            }
        }
        Phase::MidStream if session.life.has_sent.contains(&true) => session.report.open(),
        Phase::MidStream | Phase::Refused => {}
    }
    Time::MAX
}

/// How long the connection is kept after its last segment.
fn patience(session: &mut Session<'_>) -> Span {
    let is_owed = session.has_exchange(|_| true);
    let life = &session.life;
    let idle_timeout = session.report.shared.settings.idle_timeout;
    if life.is_reset || life.has_closed.contains(&true) {
        if is_owed { ABANDONED } else { LINGER }
    } else if life.phase == Phase::Established || life.has_sent.contains(&true) {
        idle_timeout
    } else {
        ABANDONED.min(idle_timeout)
    }
}

/// For a connection that is picked up mid-stream.
#[cold]
fn guess_sender(segment: &Segment<'_>, shared: &Shared) -> Side {
    let rank = |end: Endpoint| {
        let is_known = shared.servers.knows(end) || shared.named.contains(&end);
        let is_usual = shared.settings.is_web_port(end.port) || ServiceKind::usual_on(end.port).is_some();
        (is_known, is_usual, std::cmp::Reverse(end.port))
    };
    let by_rank = if rank(segment.source) > rank(segment.destination) { Side::Server } else { Side::Client };
    protocol::speaker(segment.payload).unwrap_or(by_rank)
}
