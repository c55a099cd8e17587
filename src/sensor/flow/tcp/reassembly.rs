//! Puts both directions of a connection into the order in which things happened.
//!
//! A segment is ready when its sender's earlier bytes, and the peer's bytes that it acknowledges,
//! have been passed on. Nearly every segment is ready as it comes and is not copied. Any other is
//! held until the missing bytes turn up or are given up as a gap. So whoever reads the result never
//! sees a response before its request, however the mirror mixed the directions.

use std::collections::VecDeque;

use crate::base::time::{Span, Time};
use crate::sensor::event::{Budget, Buffer};
use crate::sensor::wire::{Data, Flags, Segment, Seq, Side};

/// How long acknowledged bytes may take to turn up: far longer than receive queues drift apart.
pub const SKEW: Span = Span::millis(25);
/// How long bytes that nobody has acknowledged may take: several retransmissions.
const HOLE_WAIT: Span = Span::seconds(5);
const MAX_HELD_SEGMENTS: usize = 1024;
const MAX_HELD_BYTES: usize = 512 << 10;
/// A number further than this from its stream belongs to another connection.
const REACH: u32 = 1 << 26;

/// What ordering needs of a segment.
#[derive(Clone, Copy)]
pub struct Header {
    pub time: Time,
    pub seq: Seq,
    pub ack: Option<Seq>,
    pub flags: Flags,
    pub length: u32,
}

impl Header {
    #[inline(always)]
    pub fn of(segment: &Segment<'_>) -> Self {
        let &Segment { time, seq, ack, flags, length, .. } = segment;
        // The bytes of a reset are a diagnostic, not part of the stream.
        let length = if flags.has(Flags::RST) { 0 } else { length };
        Self { time, seq: Seq(seq), ack: flags.has(Flags::ACK).then_some(Seq(ack)), flags, length }
    }

    #[inline(always)]
    fn is_bare_ack(&self) -> bool {
        self.length == 0 && !self.flags.has(Flags::SYN | Flags::FIN | Flags::RST)
    }
}

pub trait Receiver {
    fn budget(&self) -> &Budget;
    /// Comes for every segment, before its data.
    fn header(&mut self, side: Side, header: &Header);
    fn data(&mut self, side: Side, data: Data<'_>);
    fn fin(&mut self, side: Side, time: Time);
    fn reset(&mut self, side: Side, time: Time);
    fn gap(&mut self, side: Side, length: u32, was_acknowledged: bool);
    fn retransmission(&mut self, side: Side);
    /// An acknowledgement has advanced over data. `is_one_way` if nothing at all was seen of its sender.
    fn acknowledged(&mut self, was_seen: bool, is_one_way: bool);
    fn overflow(&mut self);
}

#[derive(Clone, Copy, Default)]
pub struct Half {
    /// The first number that has not been passed on.
    pub next: Seq,
    /// How far the peer has acknowledged.
    acked: Seq,
    /// How far a bare ACK says that it has sent, if that is beyond `next`.
    claimed: Option<Seq>,
    pub is_known: bool,
    pub is_seen: bool,
    /// Something has been passed on, so the stream's start is settled.
    has_started: bool,
    /// The capture has missed bytes since the last acknowledgement that was counted.
    has_just_missed: bool,
    has_fin: bool,
}

impl Half {
    fn start_at(&mut self, seq: Seq) {
        (self.next, self.acked, self.is_known) = (seq, seq, true);
    }

    #[inline(always)]
    pub fn is_out_of_reach(&self, seq: Seq) -> bool {
        self.is_known && self.next.distance(seq) > REACH
    }
}

struct Held {
    header: Header,
    payload: Buffer,
    /// By the tracker's clock, which a late segment's own timestamp lags.
    since: Time,
}

#[derive(Default)]
struct Waiting {
    /// Sorted by sequence number.
    segments: [VecDeque<Held>; 2],
    /// Bare acknowledgements, as they came.
    acks: [VecDeque<Held>; 2],
    /// When the segment that was passed on last was captured. What it freed was of no use before.
    freed_at: [Time; 2],
    bytes: usize,
}

impl Waiting {
    fn count(&self) -> usize {
        self.segments.iter().chain(&self.acks).map(VecDeque::len).sum()
    }

    fn of(&self, side: Side) -> impl Iterator<Item = &Held> {
        self.acks[side].iter().chain(&self.segments[side])
    }

    fn all(&self) -> impl Iterator<Item = (Side, &Held)> {
        Side::BOTH.into_iter().flat_map(|side| self.of(side).map(move |held| (side, held)))
    }

    /// `seq`, or the start of the side's first held segment if that is earlier.
    fn bound(&self, side: Side, seq: Seq) -> Seq {
        self.segments[side].front().map_or(seq, |held| held.header.seq.earlier(seq))
    }
}

#[derive(Default)]
pub struct Reassembly {
    pub halves: [Half; 2],
    waiting: Option<Box<Waiting>>,
}

impl Reassembly {
    #[inline(always)]
    pub fn is_holding(&self) -> bool {
        self.waiting.is_some()
    }

    /// Whether both sides have sent a FIN and had it acknowledged.
    #[inline(always)]
    pub fn is_finished(&self) -> bool {
        self.halves.iter().all(|half| half.has_fin && half.acked == half.next) && !self.is_holding()
    }

    pub fn swap_sides(&mut self) {
        self.halves.swap(0, 1);
        if let Some(waiting) = &mut self.waiting {
            waiting.segments.swap(0, 1);
            waiting.acks.swap(0, 1);
            waiting.freed_at.swap(0, 1);
        }
    }

    /// The side has started over with another initial sequence number.
    pub fn restart(&mut self, side: Side) {
        self.halves[side] = Half::default();
    }

    #[inline(always)]
    pub fn handle(&mut self, side: Side, header: &Header, payload: &[u8], now: Time, to: &mut impl Receiver) {
        if !self.halves[side].has_started {
            self.find_start(side, &{ *header });
        }
        self.halves[side].is_seen = true;
        if self.waiting.is_none() && self.is_ready(side, header) {
            self.pass_on(side, header, payload, to);
        } else {
            self.handle_disorder(side, &{ *header }, payload, now, to);
        }
    }

    fn find_start(&mut self, side: Side, header: &Header) {
        let half = &mut self.halves[side];
        if header.flags.has(Flags::RST) || (half.is_known && !half.next.is_after(header.seq)) {
            return;
        }
        let held = self.waiting.iter().flat_map(|waiting| waiting.of(side.peer()));
        let acks = held.filter_map(|held| held.header.ack).filter(|ack| ack.distance(header.seq) < REACH);
        half.start_at(if header.flags.has(Flags::SYN) {
            header.seq
        } else {
            acks.fold(header.seq, Seq::earlier)
        });
    }

    #[inline(always)]
    fn is_ready(&self, side: Side, header: &Header) -> bool {
        !self.is_early(side, header) && (header.is_bare_ack() || !self.is_ahead(side, header))
    }

    /// Whether it acknowledges something that has not been passed on.
    #[inline(always)]
    fn is_early(&self, side: Side, header: &Header) -> bool {
        let peer = &self.halves[side.peer()];
        header
            .ack
            .is_some_and(|ack| !peer.is_known || (ack.is_after(peer.next) && !peer.is_out_of_reach(ack)))
    }

    /// Whether bytes of its own direction are missing before it.
    #[inline(always)]
    fn is_ahead(&self, side: Side, header: &Header) -> bool {
        self.halves[side].is_known && header.seq.is_after(self.halves[side].next)
    }

    #[inline(always)]
    fn pass_on(&mut self, side: Side, header: &Header, payload: &[u8], to: &mut impl Receiver) {
        if let Some(ack) = header.ack {
            self.acknowledge(side.peer(), ack, to);
        }
        to.header(side, header);
        if header.flags.has(Flags::RST) {
            return to.reset(side, header.time);
        }
        let half = &mut self.halves[side];
        if header.is_bare_ack() {
            half.claimed = Some(header.seq).filter(|seq| seq.is_after(half.next));
            return;
        }
        let start = header.seq + u32::from(header.flags.has(Flags::SYN));
        let old = (half.next - start).max(0) as u32;
        // A keep-alive probe repeats one byte on purpose.
        if old > 0 && header.length > 1 {
            to.retransmission(side);
        }
        if old > header.length {
            return;
        }
        half.next = start + header.length;
        half.claimed = None;
        half.has_started = true;
        if old < header.length {
            let payload = &payload[..payload.len().min(header.length as usize)];
            let bytes = payload.get(old as usize..).unwrap_or_default();
            let cut = header.length - old - bytes.len() as u32;
            to.data(side, Data { time: header.time, bytes, cut, seq: start + old, ack: header.ack });
        }
        if header.flags.has(Flags::FIN) && !half.has_fin {
            half.next = half.next + 1;
            half.has_fin = true;
            to.fin(side, header.time);
        }
    }

    #[inline(always)]
    fn acknowledge(&mut self, side: Side, ack: Seq, to: &mut impl Receiver) {
        let half = &mut self.halves[side];
        if ack.is_after(half.acked) && !ack.is_after(half.next) {
            // A step of one is a SYN or a FIN.
            if ack - half.acked > 1 {
                to.acknowledged(!std::mem::take(&mut half.has_just_missed), !half.is_seen);
            }
            half.acked = ack;
        }
    }

    #[cold]
    fn handle_disorder(
        &mut self,
        side: Side,
        header: &Header,
        payload: &[u8],
        now: Time,
        to: &mut impl Receiver,
    ) {
        // The segment may have told where its direction starts, which frees what came before it.
        self.drain(to);
        if self.is_ready(side, header) && !header.flags.has(Flags::RST) {
            self.pass_on(side, header, payload, to);
            if let Some(waiting) = self.waiting.as_mut().filter(|_| header.length > 0) {
                waiting.freed_at[side] = header.time;
            }
            return self.drain(to);
        }
        let mut copy = Buffer::default();
        let has_room = copy.append(payload, to.budget());
        let waiting = self.waiting.get_or_insert_default();
        waiting.bytes += copy.bytes().len();
        let held = Held { header: *header, payload: copy, since: now };
        if header.is_bare_ack() {
            waiting.acks[side].push_back(held);
        } else {
            let queue = &mut waiting.segments[side];
            queue.insert(queue.partition_point(|other| !other.header.seq.is_after(header.seq)), held);
        }
        if !has_room || waiting.bytes > MAX_HELD_BYTES || waiting.count() > MAX_HELD_SEGMENTS {
            // Without room the payload is gone, and is passed on as if the snap length had cut it.
            to.overflow();
            self.release(Time::MAX, to);
        } else {
            self.drain(to);
        }
    }

    /// Passes on whatever has become ready.
    fn drain(&mut self, to: &mut impl Receiver) {
        while let Some(waiting) = &self.waiting {
            let is_ready = |side: Side, queue: &VecDeque<Held>| {
                queue.front().is_some_and(|Held { header, .. }| {
                    // What the peer had sent before a reset is still worth reading first.
                    let overtakes = header.flags.has(Flags::RST)
                        && waiting.segments[side.peer()].iter().any(|held| held.header.length > 0);
                    self.is_ready(side, header) && !overtakes
                })
            };
            let time = |side: &Side| waiting.segments[*side].front().map(|held| held.header.time);
            let with_ack = Side::BOTH.into_iter().find(|&side| is_ready(side, &waiting.acks[side]));
            let with_segment = Side::BOTH.into_iter().filter(|&side| is_ready(side, &waiting.segments[side]));
            match (with_ack, with_segment.min_by_key(time)) {
                (Some(side), _) => self.pass_on_first(side, true, to),
                (None, Some(side)) => self.pass_on_first(side, false, to),
                (None, None) if waiting.count() == 0 => self.waiting = None,
                (None, None) => return,
            }
        }
    }

    fn pass_on_first(&mut self, side: Side, is_ack: bool, to: &mut impl Receiver) {
        let Some(waiting) = &mut self.waiting else { return };
        let queue = if is_ack { &mut waiting.acks[side] } else { &mut waiting.segments[side] };
        let Some(Held { mut header, payload, .. }) = queue.pop_front() else { return };
        waiting.bytes -= payload.bytes().len();
        if !is_ack {
            header.time = header.time.max(waiting.freed_at[side]);
            waiting.freed_at[side] = header.time;
        }
        self.pass_on(side, &header, payload.bytes(), to);
    }

    /// Gives up on what should have come by `now`; `Time::MAX` gives up on everything.
    pub fn release(&mut self, now: Time, to: &mut impl Receiver) {
        self.drain(to);
        while self.give_up_acknowledged(now, to) || self.give_up_hole(now, to) {
            self.drain(to);
        }
    }

    /// After a long silence, skips what a side says that it has sent although nothing shows it.
    pub fn give_up_claims(&mut self, silence: Span, to: &mut impl Receiver) {
        for side in Side::BOTH {
            let half = &mut self.halves[side];
            let claimed = half.claimed.take_if(|_| silence >= HOLE_WAIT && self.waiting.is_none());
            if let Some(end) = claimed.filter(|end| end.is_after(half.next)) {
                self.skip(side, end, false, to);
            }
        }
    }

    /// Whether something is held that waits only for [`SKEW`] to pass.
    pub fn is_waiting_briefly(&self) -> bool {
        let mut held = self.waiting.iter().flat_map(|waiting| waiting.all());
        held.any(|(side, held)| self.is_early(side, &held.header) || held.header.flags.has(Flags::RST))
    }

    /// Skips bytes that the peer has, so that only the capture can have missed them.
    fn give_up_acknowledged(&mut self, now: Time, to: &mut impl Receiver) -> bool {
        let Some(waiting) = &self.waiting else { return false };
        let overdue = waiting
            .all()
            .filter(|(side, held)| held.since + SKEW <= now && self.is_early(*side, &held.header));
        let witness = overdue.map(|(side, held)| (side, held.header)).min_by_key(|(_, header)| header.time);
        let Some((side, Header { seq, ack: Some(ack), .. })) = witness else { return false };
        let (peer, peer_first) = (side.peer(), waiting.segments[side.peer()].front().map(|held| held.header));
        let (own_end, peer_end) = (waiting.bound(side, seq), waiting.bound(peer, ack));
        let has_own_hole = self.halves[side].is_known && own_end.is_after(self.halves[side].next);
        if !self.halves[peer].is_known {
            self.halves[peer].start_at(ack);
        } else if side == Side::Client && has_own_hole {
            // Where both directions lack something, the request went before the response.
            self.skip(side, own_end, true, to);
        } else if peer_end.is_after(self.halves[peer].next) {
            self.skip(peer, peer_end, true, to);
        } else if let Some(end) = peer_first.and_then(|first| first.ack).filter(|_| has_own_hole) {
            // The acknowledged bytes are here, but wait in their turn for a hole on this side.
            let end = Some(end.earlier(own_end)).filter(|end| end.is_after(self.halves[side].next));
            self.skip(side, end.unwrap_or(own_end), true, to);
        } else {
            // Each acknowledges the other, as when only a later copy of a segment was captured.
            self.pass_on_first(peer, false, to);
        }
        true
    }

    /// Skips bytes that may have been lost for the peer too, once nothing more can be expected.
    fn give_up_hole(&mut self, now: Time, to: &mut impl Receiver) -> bool {
        let Some(waiting) = &self.waiting else { return false };
        let is_reset = waiting.all().any(|(_, held)| held.header.flags.has(Flags::RST));
        let wait = if is_reset { SKEW } else { HOLE_WAIT };
        let firsts = Side::BOTH.into_iter().filter_map(|side| Some((side, waiting.segments[side].front()?)));
        let overdue =
            firsts.filter(|(_, held)| held.since + wait <= now).map(|(side, held)| (side, held.header));
        let Some((side, header)) =
            overdue.min_by_key(|(_, header)| (header.flags.has(Flags::RST), header.time))
        else {
            return false;
        };
        if self.is_ahead(side, &header) {
            self.skip(side, header.seq, false, to);
        } else {
            self.pass_on_first(side, false, to);
        }
        true
    }

    /// A single missing number is a FIN if it is the side's last and the peer closes too.
    fn missed_fin(&self, side: Side) -> Option<Time> {
        let waiting = self.waiting.as_ref()?;
        let closes = |held: &Held| held.header.flags.has(Flags::FIN | Flags::RST);
        let is_closing = self.halves[side.peer()].has_fin || waiting.of(side.peer()).any(closes);
        let is_last = !self.halves[side].has_fin && waiting.of(side).all(|held| held.header.length == 0);
        waiting.all().map(|(_, held)| held.header.time).min().filter(|_| is_closing && is_last)
    }

    fn skip(&mut self, side: Side, end: Seq, was_acknowledged: bool, to: &mut impl Receiver) {
        let missed_fin = self.missed_fin(side);
        let half = &mut self.halves[side];
        let length = half.next.distance(end);
        half.next = end;

        if length == 1 && !half.has_started {
            // The stream was picked up at a keep-alive probe, which stands one number back.
        } else if let Some(time) = missed_fin.filter(|_| length == 1) {
            half.has_fin = true;
            to.fin(side, time);
        } else {
            half.has_just_missed |= was_acknowledged;
            half.has_started = true;
            to.gap(side, length, was_acknowledged);
        }
    }
}
