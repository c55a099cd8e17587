//! How many requests a client's unit held.
//!
//! A large unit may be several requests, or one with a long address or a body. So it counts as one, and its
//! other bytes are spare: they become requests when answers come for them, or when they usually have.

use super::Unit;
use crate::base::time::{Span, Time};
use crate::sensor::wire::Seq;

/// Files that were asked for in one unit are all answered within this time.
const AT_ONCE: Span = Span::millis(32);
/// A client with a fixed number of streams fills a free one within this time.
const REFILL: Span = Span::millis(5);
/// How many times a sign of batches must show.
const PROOFS: u8 = 3;
/// The first request is some five times the size of those that repeat its fields.
const FIRST_REQUEST: u32 = 5;
/// Stands in for the size of a request until that is known.
const SMALL_REQUEST: u32 = 32;
/// A unit with room for more than this is as likely an upload.
const LARGEST_BATCH: u32 = 8;

#[derive(Clone, Copy, Default)]
struct Spare {
    time: Time,
    position: Seq,
    bytes: u32,
    claims: u32,
}

impl Spare {
    fn of(unit: Unit, bytes: u32) -> Self {
        Self { time: unit.time, position: unit.position.unwrap_or_default(), bytes, claims: 0 }
    }

    fn is_reached(&self, answer: Unit) -> bool {
        self.bytes > 0 && answer.position.is_none_or(|ack| ack.is_after(self.position))
    }

    fn found(&self, count: u32) -> Found {
        Found { time: self.time, position: self.position, count, size: None }
    }
}

/// Requests that an earlier unit has turned out to hold.
pub struct Found {
    pub time: Time,
    pub position: Seq,
    pub count: u32,
    /// Of a unit that was one request, and had been taken for control frames.
    pub size: Option<u32>,
}

#[derive(Default)]
pub struct Batches {
    first: Spare,
    latest: Spare,
    unsure: Spare,
    has_begun: bool,
    refills: u8,
    /// Spare requests that came while nothing else was open, and those of them that were answered.
    offered: u8,
    answered: u8,
}

impl Batches {
    pub fn suspect(&mut self, unit: Unit) {
        self.unsure = Spare::of(unit, unit.size);
    }

    /// Takes a unit that holds a request, and gives how many. `is_alone` if no other is open.
    pub fn count(&mut self, unit: Unit, spare: u32, usual: Option<u32>, is_alone: bool) -> u32 {
        self.unsure.bytes = 0;
        let more = fitting(spare, usual);
        if !std::mem::replace(&mut self.has_begun, true) && usual.is_none() {
            self.first = Spare::of(unit, spare);
        } else if !is_alone && more < LARGEST_BATCH && self.answered >= PROOFS.max(self.offered / 2) {
            return 1 + more;
        } else if spare > 0 {
            self.latest = Spare::of(unit, spare);
            self.offer(if is_alone { more.min(LARGEST_BATCH) as u8 } else { 0 }, 0);
        }
        1
    }

    fn offer(&mut self, offered: u8, answered: u8) {
        (self.offered, self.answered) = (self.offered + offered, self.answered + answered);
        if self.offered.max(self.answered) > 64 {
            (self.offered, self.answered) = (self.offered / 2, self.answered / 2);
        }
    }

    /// Takes the pause between the last open request's answer and the next request. A client that began with a
    /// large unit and asks again at once, time after time, keeps that many streams busy.
    pub fn refill(&mut self, pause: Span, usual: Option<u32>) -> Option<Found> {
        self.refills = if pause <= REFILL { self.refills.saturating_add(1) } else { 0 };
        let is_batch = self.refills >= PROOFS && fitting(self.first.bytes, usual) >= 2 * FIRST_REQUEST;
        is_batch.then(|| self.rest_of_first(usual)).flatten()
    }

    fn rest_of_first(&mut self, usual: Option<u32>) -> Option<Found> {
        let count = fitting(self.first.bytes, usual).saturating_sub(FIRST_REQUEST + self.first.claims);
        self.first.claims += 1;
        if usual.is_some() || count == 0 {
            self.first.bytes = 0;
            self.offer(0, count.min(LARGEST_BATCH) as u8);
        }
        (count > 0).then(|| self.first.found(if usual.is_some() { count } else { 1 }))
    }

    /// Takes an answer, when the newest open request that it could be for is from `newest`.
    #[inline]
    pub fn claim(&mut self, answer: Unit, newest: Option<Time>, usual: Option<u32>) -> Option<Found> {
        let unsure = std::mem::take(&mut self.unsure);
        let is_fresh = answer.time.since(self.latest.time) <= AT_ONCE && newest < Some(self.latest.time);
        // The requests of a batch are often a little shorter than the usual one.
        let room = fitting(self.latest.bytes, usual.map(|usual| usual.min(2 * SMALL_REQUEST)));
        let has_room = self.latest.claims < room + u32::from(newest.is_none());
        if self.latest.is_reached(answer) && has_room && (is_fresh || newest.is_none()) {
            self.latest.claims += 1;
            self.offer(0, u8::from(newest.is_none()));
            Some(self.latest.found(1))
        } else if newest.is_some() {
            None
        } else if unsure.is_reached(answer) {
            Some(Found { size: Some(unsure.bytes), ..unsure.found(1) })
        } else {
            self.first.is_reached(answer).then(|| self.rest_of_first(usual)).flatten()
        }
    }
}

fn fitting(bytes: u32, usual: Option<u32>) -> u32 {
    let size = usual.unwrap_or(SMALL_REQUEST);
    (bytes + size / 2) / size
}
