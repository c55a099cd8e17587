//! Reassembly of IPv4 and IPv6 fragments, within a fixed budget.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use super::PacketCounts;
use super::layers::{Address, Bytes, Discard, Trail};
use crate::base::time::{Span, Time};

/// Of 64 KiB at most, so 16 MiB in the worst case.
const MAX_DATAGRAMS: usize = 256;
const MAX_LENGTH: usize = 65_535;
/// The most separate stretches of one datagram.
const MAX_STRETCHES: usize = 64;
/// Fragments travel together, and a busy sender soon uses an identification again.
const TIMEOUT: Span = Span::seconds(2);
/// How long after a datagram's first fragment a mirror's copy of one may still come.
const COPY_WINDOW: Span = Span::millis(100);

#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub datagram: u32,
    pub protocol: u8,
    pub offset: u16,
    pub is_last: bool,
}

pub struct Fragment<'a> {
    pub position: Position,
    pub bytes: Bytes<'a>,
}

pub enum Assembly {
    Incomplete,
    Whole(Datagram),
}

pub struct Datagram {
    pub protocol: u8,
    data: Vec<u8>,
    length: usize,
}

impl Datagram {
    pub fn bytes(&self) -> Bytes<'_> {
        Bytes { data: &self.data, length: self.length }
    }
}

type Key = (Address, Address, u32);

#[derive(Default)]
pub struct Fragments {
    datagrams: HashMap<Key, Partial, ahash::RandomState>,
    /// The keys of `datagrams`, oldest first.
    order: VecDeque<Key>,
}

#[derive(Default)]
struct Partial {
    started: Time,
    /// A finished datagram stays for a while, so that a late copy of a fragment starts no new one.
    is_finished: bool,
    protocol: u8,
    data: Vec<u8>,
    /// What was on the wire: sorted, and neither touching nor overlapping.
    stretches: Vec<Range<usize>>,
    length: Option<usize>,
    /// The first byte that the snap length cut off.
    first_cut: Option<usize>,
}

impl Fragments {
    pub fn add(
        &mut self,
        piece: &Fragment<'_>,
        trail: &Trail,
        now: Time,
        counts: &mut PacketCounts,
    ) -> Assembly {
        let key = (trail.source, trail.destination, piece.position.datagram);
        if !self.datagrams.contains_key(&key) {
            if self.order.len() == MAX_DATAGRAMS {
                self.drop_oldest(Discard::FragmentsEvicted, counts);
            }
            self.order.push_back(key);
        }
        let fresh = || Partial { started: now, ..Partial::default() };
        let partial = self.datagrams.entry(key).or_insert_with(fresh);
        if partial.is_finished && now.since(partial.started) > COPY_WINDOW {
            *partial = fresh();
        }
        let start = usize::from(piece.position.offset);
        let place = start..start + piece.bytes.length;
        if place.end > MAX_LENGTH || partial.stretches.len() > MAX_STRETCHES {
            counts.discard(Discard::Malformed);
        } else if partial.is_finished || partial.has(&place) && !piece.position.is_last {
            counts.duplicates += 1;
        } else {
            partial.insert(piece, place);
            return partial.finish();
        }
        Assembly::Incomplete
    }

    pub fn expire(&mut self, now: Time, counts: &mut PacketCounts) {
        while self.order.front().is_some_and(|key| now.since(self.datagrams[key].started) > TIMEOUT) {
            self.drop_oldest(Discard::FragmentsIncomplete, counts);
        }
    }

    fn drop_oldest(&mut self, why: Discard, counts: &mut PacketCounts) {
        let oldest = self.order.pop_front().and_then(|key| self.datagrams.remove(&key));
        if oldest.is_some_and(|partial| !partial.is_finished) {
            counts.discard(why);
        }
    }
}

impl Partial {
    fn has(&self, place: &Range<usize>) -> bool {
        self.stretches.iter().any(|known| known.start <= place.start && place.end <= known.end)
    }

    fn insert(&mut self, piece: &Fragment<'_>, mut place: Range<usize>) {
        let captured = place.start..place.start + piece.bytes.data.len();
        if piece.bytes.is_cut() {
            self.first_cut = Some(self.first_cut.map_or(captured.end, |cut| cut.min(captured.end)));
        }
        if place.start == 0 {
            self.protocol = piece.position.protocol;
        }
        if piece.position.is_last {
            self.length = Some(place.end);
        }
        if let Some(more) = captured.end.checked_sub(self.data.len()) {
            self.data.reserve_exact(more);
            self.data.resize(captured.end, 0);
        }
        self.data[captured].copy_from_slice(piece.bytes.data);

        let first = self.stretches.partition_point(|known| known.end < place.start);
        let after = self.stretches.partition_point(|known| known.start <= place.end);
        for joined in self.stretches.drain(first..after) {
            place = place.start.min(joined.start)..place.end.max(joined.end);
        }
        self.stretches.insert(first, place);
    }

    fn finish(&mut self) -> Assembly {
        let Some(length) = self.length.filter(|&length| self.has(&(0..length))) else {
            return Assembly::Incomplete;
        };
        self.is_finished = true;
        let mut data = std::mem::take(&mut self.data);
        data.truncate(self.first_cut.map_or(length, |cut| cut.min(length)));
        Assembly::Whole(Datagram { protocol: self.protocol, data, length })
    }
}
