//! Splits a client's time between the server, distance, loss and the client itself.
//!
//! Each pause between a connection's segments goes to whatever the segment that ends it shows to
//! have been awaited. A pause in which nobody waits, such as that before the next request, goes to
//! nothing. A segment that brings no progress, such as a duplicate ACK, ends no pause.

use super::life::Phase;
use crate::base::time::Span;
use crate::sensor::event::{Delivery, Part, Progress};
use crate::sensor::protocol::{Owed, Reader};
use crate::sensor::wire::{Flags, Segment, Seq, Side};

/// The unit of a leg, of which the longest is then a second.
const LEG_MICROS: u32 = 16;
const UNKNOWN_LEG: u16 = u16::MAX;
/// A server that answers the tap this soon is beside it, so it got whatever the tap saw.
const NEAR_MICROS: u32 = 2000;
/// Between the segments of one burst, where it is not worth asking the reader whose move it is.
const BURST_MICROS: u32 = 50;
/// A sender whose segment is this long has more to send. Every common path carries this much.
const FULL_SEGMENT: u32 = 1200;
/// TLS alerts and HTTP/2's pings and farewells are shorter.
const LEAST_CONTENT: u32 = 100;
const GIVING_UP_MICROS: u32 = 1_000_000;
/// At a loss of one in five, chance takes a segment and this many repeats once in 3,000 times.
const BLACK_HOLE_REPEATS: u8 = 4;

/// What the connection knows before it takes a segment.
pub struct Scene<'a> {
    pub reader: &'a mut Reader,
    pub phase: Phase,
    /// The first of the client's bytes that has not come, and whether later ones have.
    pub expected: Option<Seq>,
    pub has_hole: bool,
    /// It is a client's, and its server is followed.
    pub is_counted: bool,
}

/// One bit of [`Stopwatch::facts`].
#[derive(Clone, Copy)]
enum Fact {
    KnowsSequence,
    RepeatedSyn,
    LostSynAck,
    HasTold,
    HasToldOpening,
    /// Bytes of a response await their acknowledgement.
    Delivering,
    /// The last progress was data, and from whom.
    ClientSpoke,
    ServerSpoke,
    /// The latest data was a full segment.
    HasMore,
    ClientWindowClosed,
    ServerWindowClosed,
    /// The client's window has closed since its last request.
    Choked,
    EverChoked,
    /// The client has been heard since the server last sent new data.
    Heard,
    /// The path has carried a full segment, or has been reported for not doing so.
    MtuSettled,
    Stopped,
}

/// Times are in microseconds. It is kept small, since a million idle connections each have one.
pub struct Stopwatch {
    /// How long the present pause had lasted at the connection's last segment.
    pause: u32,
    /// How far the server has sent, and how far the client has acknowledged.
    sent: Seq,
    acked: Seq,
    /// The round trip from the tap to each side.
    legs: [u16; 2],
    /// From the first SYN to the last repeat of the handshake.
    retry_millis: u16,
    facts: u16,
    /// How often the server has repeated itself since the client last acknowledged something new.
    repeats: u8,
}

impl Default for Stopwatch {
    fn default() -> Self {
        let (sent, acked) = Default::default();
        Self { pause: 0, sent, acked, legs: [UNKNOWN_LEG; 2], retry_millis: 0, facts: 0, repeats: 0 }
    }
}

impl Stopwatch {
    /// `silence` is the time since the connection's last segment.
    #[inline(always)]
    pub fn handle(
        &mut self,
        side: Side,
        segment: &Segment<'_>,
        silence: Span,
        scene: Scene<'_>,
        tell: impl FnMut(Progress),
    ) {
        if !self.has(Fact::Stopped) {
            self.lap(silence, scene, tell).segment(side, segment);
        }
    }

    /// The connection is given up, after `silence`. Its reader has yet to end its exchanges.
    pub fn stop(&mut self, silence: Span, scene: Scene<'_>, tell: impl FnMut(Progress)) {
        if !self.has(Fact::Stopped) {
            self.lap(silence, scene, tell).stop(false);
        }
    }

    /// Whether the observer is owed a [`Progress::Over`].
    pub fn has_told(&self) -> bool {
        self.has(Fact::HasTold)
    }

    #[inline(always)]
    fn lap<'a, F: FnMut(Progress)>(&'a mut self, silence: Span, scene: Scene<'a>, tell: F) -> Lap<'a, F> {
        self.pause = self.pause.saturating_add(u32::try_from(silence.0.max(0) / 1000).unwrap_or(u32::MAX));
        let mut lap = Lap { watch: self, scene, tell };
        if lap.scene.is_counted && !lap.watch.has(Fact::HasToldOpening) {
            lap.tell_opening();
        }
        lap
    }

    #[inline(always)]
    fn has(&self, fact: Fact) -> bool {
        self.facts & 1 << fact as u8 != 0
    }

    /// Gives what it was before.
    #[inline(always)]
    fn set(&mut self, fact: Fact, holds: bool) -> bool {
        let before = self.has(fact);
        self.facts = self.facts & !(1 << fact as u8) | u16::from(holds) << fact as u8;
        before
    }

    #[inline(always)]
    fn leg(&self, side: Side) -> u32 {
        if self.legs[side] == UNKNOWN_LEG { 0 } else { u32::from(self.legs[side]) * LEG_MICROS }
    }

    /// The pause was a round trip to `side`, and perhaps some delay there.
    #[inline(always)]
    fn measure(&mut self, side: Side) {
        let sample = self.pause.div_ceil(LEG_MICROS).min(u32::from(UNKNOWN_LEG - 1));
        self.legs[side] = self.legs[side].min(sample as u16);
    }

    /// Who is to blame for a segment that the tap saw and the server ignored. A full backlog does that.
    fn ignored_by(&self) -> Part {
        if self.leg(Side::Server) < NEAR_MICROS { Part::Server } else { Part::Loss }
    }

    #[inline(always)]
    fn spoke(&mut self, side: Option<Side>) {
        self.set(Fact::ClientSpoke, side == Some(Side::Client));
        self.set(Fact::ServerSpoke, side == Some(Side::Server));
    }
}

/// The stopwatch at one segment.
struct Lap<'a, F> {
    watch: &'a mut Stopwatch,
    scene: Scene<'a>,
    tell: F,
}

impl<F: FnMut(Progress)> Lap<'_, F> {
    #[inline(always)]
    fn tell(&mut self, progress: Progress) {
        if self.scene.is_counted {
            self.watch.set(Fact::HasTold, true);
            (self.tell)(progress);
        }
    }

    #[inline(always)]
    fn waited(&mut self, part: Part, micros: u32) {
        if micros > 0 {
            self.tell(Progress::Waited(part, Span::micros(micros.into())));
        }
    }

    /// Gives up to `most` of the pause to `part`.
    #[inline(always)]
    fn charge_up_to(&mut self, part: Part, most: u32) {
        let micros = self.watch.pause.min(most);
        self.watch.pause -= micros;
        self.waited(part, micros);
    }

    #[inline(always)]
    fn charge(&mut self, part: Part) {
        self.charge_up_to(part, u32::MAX);
    }

    #[inline(always)]
    fn segment(&mut self, side: Side, segment: &Segment<'_>) {
        if segment.flags.has(Flags::SYN) {
            return self.syn(side, segment);
        }
        if side == Side::Client && self.scene.phase == Phase::Accepted {
            self.watch.measure(Side::Client);
            self.watch.pause = 0;
        }
        if side == Side::Client && segment.flags.has(Flags::ACK) && self.watch.has(Fact::KnowsSequence) {
            self.acknowledgement(segment);
        }
        if segment.flags.has(Flags::RST) {
            // Before the handshake's end, a reset may only clear an older connection away.
            if !matches!(self.scene.phase, Phase::Connecting | Phase::Refused) {
                self.stop(side == Side::Client);
            }
            return;
        }
        self.window(side, segment.window == 0);
        match side {
            _ if segment.length == 0 => {}
            Side::Server => self.server_data(segment),
            Side::Client => self.client_data(segment),
        }
        if segment.flags.has(Flags::FIN) {
            self.fin(side);
        }
    }

    fn syn(&mut self, side: Side, segment: &Segment<'_>) {
        let watch = &mut *self.watch;
        match (side, self.scene.phase) {
            (_, Phase::Established) => return,
            (Side::Server, Phase::Connecting) => watch.measure(Side::Server),
            (_, Phase::Connecting | Phase::Accepted) => {
                watch.retry_millis = (u32::from(watch.retry_millis) + watch.pause / 1000).min(0xffff) as u16;
                watch.set(Fact::RepeatedSyn, side == Side::Client || watch.has(Fact::RepeatedSyn));
                watch.set(Fact::LostSynAck, self.scene.phase == Phase::Accepted);
            }
            (_, Phase::MidStream | Phase::Refused) => {}
        }
        if side == Side::Server {
            (watch.sent, watch.acked) = (Seq(segment.seq) + 1, Seq(segment.seq) + 1);
            watch.set(Fact::KnowsSequence, true);
        }
        watch.pause = 0;
    }

    /// Only now is it known to be no health check.
    #[inline(always)]
    fn tell_opening(&mut self) {
        self.watch.set(Fact::HasToldOpening, true);
        if self.scene.phase != Phase::Established {
            return;
        }
        self.waited(Part::Distance, self.watch.leg(Side::Client) + self.watch.leg(Side::Server));
        let part = if self.watch.has(Fact::LostSynAck) { Part::Loss } else { self.watch.ignored_by() };
        self.waited(part, u32::from(self.watch.retry_millis) * 1000);
        if self.watch.has(Fact::RepeatedSyn) {
            self.tell(Progress::RepeatedSyn);
        }
    }

    #[inline(always)]
    fn window(&mut self, side: Side, is_closed: bool) {
        let (fact, part) = match side {
            Side::Client => (Fact::ClientWindowClosed, Part::Client),
            Side::Server => (Fact::ServerWindowClosed, Part::Server),
        };
        if self.watch.set(fact, is_closed) {
            self.charge(part);
        } else if is_closed && side == Side::Client {
            self.watch.set(Fact::Choked, true);
            if !self.watch.set(Fact::EverChoked, true) {
                self.tell(Progress::ClosedWindow);
            }
        }
    }

    #[inline(always)]
    fn acknowledgement(&mut self, segment: &Segment<'_>) {
        let ack = Seq(segment.ack);
        self.watch.set(Fact::Heard, true);
        if !ack.is_after(self.watch.acked) {
            return;
        }
        let is_all = !self.watch.sent.is_after(ack);
        if ack.is_after(self.watch.sent + 1) {
            // The capture has missed what it acknowledges, or will show it in a moment.
            if segment.length == 0 && self.scene.reader.owed() == Owed::Answer {
                self.charge(Part::Server);
            }
            self.watch.pause = 0;
        } else if self.watch.has(Fact::Delivering) || (segment.length > 0 && self.scene.reader.is_unread()) {
            self.await_acknowledgement(is_all);
        }
        let watch = &mut *self.watch;
        if ack - watch.acked >= FULL_SEGMENT as i32 {
            watch.set(Fact::MtuSettled, true);
        }
        (watch.acked, watch.repeats) = (ack, 0);
        watch.spoke(None);
        if is_all {
            watch.sent = ack;
            if watch.set(Fact::Delivering, false) {
                self.tell(Progress::Delivery(Delivery::Acknowledged));
            }
        }
    }

    #[inline(always)]
    fn await_acknowledgement(&mut self, is_all: bool) {
        let round_trip = self.watch.leg(Side::Client);
        if is_all && self.watch.repeats == 0 && self.watch.has(Fact::ServerSpoke) {
            self.watch.measure(Side::Client);
        }
        if self.watch.has(Fact::Choked) {
            self.charge_up_to(Part::Distance, round_trip);
            self.charge(Part::Client);
        } else if self.watch.repeats > 0 {
            self.charge_up_to(Part::Loss, if is_all { round_trip } else { u32::MAX });
        } else if self.watch.pause > BURST_MICROS && self.scene.reader.owed() == Owed::Answer {
            // What is acknowledged, such as a session ticket, is not what the client waits for.
            self.charge(Part::Server);
        } else {
            // A client may put off its last ACK for 200 ms, and is not waiting meanwhile.
            self.charge_up_to(Part::Distance, if is_all { round_trip } else { u32::MAX });
        }
    }

    #[inline(always)]
    fn server_data(&mut self, segment: &Segment<'_>) {
        let (start, end) = (Seq(segment.seq), Seq(segment.seq) + segment.length);
        if !self.watch.set(Fact::KnowsSequence, true) {
            (self.watch.sent, self.watch.acked) = (start, start);
        }
        if !end.is_after(self.watch.sent) {
            return self.server_repeat(start, segment.length);
        }
        let is_delivering = self.watch.has(Fact::Delivering);
        let is_burst = is_delivering && self.watch.pause <= BURST_MICROS;
        let owed = if is_burst { Owed::Rest } else { self.scene.reader.owed() };
        let is_awaited = match owed {
            Owed::Nothing => false,
            Owed::Rest => is_burst || segment.length >= LEAST_CONTENT || !self.scene.reader.is_unread(),
            Owed::Request | Owed::Answer => true,
        };
        if !is_awaited {
            self.watch.pause = 0;
        } else if self.watch.has(Fact::ClientWindowClosed) {
            self.charge(Part::Client);
        } else if is_delivering && owed == Owed::Rest && self.watch.has(Fact::HasMore) {
            // The sender paces itself to the path.
            self.charge(if self.watch.repeats > 0 { Part::Loss } else { Part::Distance });
        } else {
            self.charge_up_to(Part::Distance, self.watch.leg(Side::Server));
            self.charge(Part::Server);
        }
        let watch = &mut *self.watch;
        watch.sent = end;
        watch.spoke(Some(Side::Server));
        watch.set(Fact::HasMore, segment.length >= FULL_SEGMENT);
        watch.set(Fact::Heard, false);
        if is_awaited && !watch.set(Fact::Delivering, true) {
            self.tell(Progress::Delivery(Delivery::InFlight));
        }
    }

    #[inline(always)]
    fn server_repeat(&mut self, start: Seq, length: u32) {
        if !self.watch.has(Fact::Delivering) || !(start + length).is_after(self.watch.acked) {
            return;
        }
        if self.watch.has(Fact::Choked) {
            return self.charge(Part::Client);
        }
        if self.watch.repeats == 0 {
            self.charge_up_to(Part::Distance, self.watch.leg(Side::Client));
        }
        self.charge(Part::Loss);
        if self.watch.repeats == 0 || start == self.watch.acked {
            self.watch.repeats = self.watch.repeats.saturating_add(1);
        }
        self.watch.set(Fact::HasMore, length >= FULL_SEGMENT);
        self.look_for_black_hole();
    }

    /// Small packets pass both ways, and no full one ever has.
    #[inline(always)]
    fn look_for_black_hole(&mut self) {
        let watch = &mut *self.watch;
        let is_stuck = watch.repeats >= BLACK_HOLE_REPEATS && watch.has(Fact::HasMore);
        if is_stuck && watch.has(Fact::Heard) && !watch.set(Fact::MtuSettled, true) {
            self.tell(Progress::BlackHole);
        }
    }

    #[inline(always)]
    fn client_data(&mut self, segment: &Segment<'_>) {
        let start = Seq(segment.seq);
        let owed = self.scene.reader.owed();
        let is_upload = owed == Owed::Request
            || (owed == Owed::Answer && self.watch.has(Fact::ClientSpoke) && self.scene.reader.takes_turns());
        if self.scene.expected.is_some_and(|expected| expected.is_after(start)) {
            // A keep-alive probe repeats one byte on purpose.
            if segment.length > 1 && matches!(owed, Owed::Request | Owed::Answer) {
                self.charge(self.watch.ignored_by());
            }
            return;
        }
        if self.scene.has_hole && Some(start) == self.scene.expected {
            self.charge(Part::Loss);
        } else if is_upload {
            // Its congestion window opens once in a round trip, which varies.
            let round_trip = self.watch.leg(Side::Client) + self.watch.leg(Side::Server);
            self.charge_up_to(Part::Distance, round_trip * (1 + u32::from(self.watch.has(Fact::HasMore))));
            self.charge(Part::Client);
        } else if owed == Owed::Answer {
            self.charge(Part::Server);
        } else if self.watch.has(Fact::Delivering) {
            // HTTP/2's acknowledgements, which end no pause.
            return;
        } else {
            self.watch.pause = 0;
            self.watch.set(Fact::Choked, false);
        }
        self.watch.spoke(Some(Side::Client));
        self.watch.set(Fact::HasMore, segment.length >= FULL_SEGMENT);
    }

    fn fin(&mut self, side: Side) {
        match side {
            // The server may go on repeating itself for minutes, to a client that has left.
            Side::Client if self.watch.repeats > 0 && self.watch.has(Fact::Delivering) => {
                self.charge(Part::Loss);
                self.look_for_black_hole();
                self.watch.set(Fact::Stopped, self.watch.repeats >= BLACK_HOLE_REPEATS);
                if self.watch.has(Fact::Stopped) {
                    self.tell(Progress::Delivery(Delivery::Failed));
                }
            }
            // A client that closes long after its request has given up; sooner, it has closed its half.
            Side::Client if self.scene.reader.owed() == Owed::Answer => {
                self.watch.set(Fact::Stopped, self.watch.pause >= GIVING_UP_MICROS);
                self.charge(Part::Server);
            }
            Side::Server if self.scene.reader.owed() == Owed::Answer => self.charge(Part::Server),
            _ => {}
        }
    }

    /// A response that is merely unacknowledged at the capture's end has not failed.
    fn stop(&mut self, has_client_reset: bool) {
        self.watch.set(Fact::Stopped, true);
        let is_delivering = self.watch.has(Fact::Delivering);
        let is_closed = self.watch.has(Fact::ClientWindowClosed);
        let is_stuck = is_delivering && self.watch.repeats > 0;
        if is_closed {
            self.charge(Part::Client);
        } else if is_stuck {
            self.charge(Part::Loss);
        } else if self.watch.has(Fact::KnowsSequence) && self.scene.reader.owed() == Owed::Answer {
            self.charge(Part::Server);
        }
        if is_stuck || (is_delivering && (is_closed || has_client_reset)) {
            self.tell(Progress::Delivery(Delivery::Failed));
        }
    }
}
