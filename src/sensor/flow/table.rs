//! The connections, found by their endpoints, and a short memory of those that are gone.

use hashbrown::HashTable;
use slab::Slab;

use super::hash::EndsHasher;
use super::tcp::Connection;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::sensor::wire::{Flags, Segment, Seq, Side};

/// How many connections are compared to choose one for eviction.
const EVICTION_SAMPLE: usize = 16;
/// Fills a hash table of 65,536 buckets.
const TOMBSTONES_PER_GENERATION: usize = 57_344;
/// Some servers close their half minutes after the client, and then repeat their FIN.
const GENERATION: Span = Span::seconds(600);
/// A repeated segment lies at most this far from where its connection ended.
const STRAGGLER_REACH: u32 = 1 << 22;

pub struct Table {
    hasher: EndsHasher,
    index: HashTable<Place>,
    pub connections: Slab<Connection>,
    eviction_hand: usize,
    /// The newer generation first.
    tombstones: [Generation; 2],
    generation_started: Time,
}

/// Half of the hash is kept here, so that growing the index need not visit every connection.
#[derive(Clone, Copy)]
struct Place {
    index: u32,
    half_hash: u32,
}

/// The table takes its bucket from the low bits and its tag from the high ones.
#[inline]
fn widen(half_hash: u32) -> u64 {
    u64::from(half_hash) << 32 | u64::from(half_hash)
}

struct Tombstone {
    hash: u64,
    /// Where each direction ended, or `None` if the connection was dropped while it might go on.
    ends: Option<[Seq; 2]>,
}

impl Tombstone {
    fn of(connection: &Connection) -> Self {
        Self { hash: connection.hash, ends: connection.final_positions() }
    }
}

/// Most tombstones are never asked for, so they are only listed until one is.
#[derive(Default)]
struct Generation {
    listed: Vec<Tombstone>,
    indexed: HashTable<Tombstone>,
}

impl Generation {
    fn find(&mut self, hash: u64) -> Option<&Tombstone> {
        for new in self.listed.drain(..) {
            self.indexed.entry(new.hash, |old| old.hash == new.hash, |old| old.hash).insert(new);
        }
        self.indexed.find(hash, |tombstone| tombstone.hash == hash)
    }
}

/// What a segment that matches no connection is.
#[derive(PartialEq, Eq)]
pub enum Stranger {
    New,
    /// Part of a connection that was counted and then forgotten.
    Resumed,
    /// A late repeat from a connection that has ended.
    Straggler,
}

impl Table {
    pub fn new() -> Self {
        Self {
            hasher: EndsHasher::new(),
            index: HashTable::new(),
            connections: Slab::new(),
            eviction_hand: 0,
            tombstones: Default::default(),
            generation_started: Time::default(),
        }
    }

    /// The same for both directions.
    #[inline]
    pub fn hash(&self, source: &Endpoint, destination: &Endpoint) -> u64 {
        self.hasher.hash(source, destination)
    }

    /// A segment's connection and the side that sent it.
    #[inline(always)]
    pub fn find(&self, hash: u64, source: &Endpoint, destination: &Endpoint) -> Option<(u32, Side)> {
        self.index.iter_hash(widen(hash as u32)).find_map(|&Place { index, .. }| {
            self.connections[index as usize]
                .conversation()
                .sender_of(source, destination)
                .map(|side| (index, side))
        })
    }

    pub fn insert(&mut self, connection: Connection) -> u32 {
        let half_hash = connection.hash as u32;
        let index = self.connections.insert(connection) as u32;
        self.index
            .insert_unique(widen(half_hash), Place { index, half_hash }, |other| widen(other.half_hash));
        index
    }

    pub fn remove(&mut self, index: u32, now: Time) {
        let tombstone = Tombstone::of(&self.connections[index as usize]);
        self.connections.remove(index as usize);
        if let Ok(entry) = self.index.find_entry(widen(tombstone.hash as u32), |other| other.index == index) {
            entry.remove();
        }
        self.bury(tombstone, now);
    }

    /// Removes every connection after `retire` has seen it, in one pass through memory.
    pub fn clear(&mut self, now: Time, mut retire: impl FnMut(&mut Connection)) {
        for (_, connection) in &mut std::mem::take(&mut self.connections) {
            retire(connection);
            self.bury(Tombstone::of(connection), now);
        }
        self.index.clear();
    }

    fn bury(&mut self, tombstone: Tombstone, now: Time) {
        if self.tombstones[0].listed.len() + self.tombstones[0].indexed.len() >= TOMBSTONES_PER_GENERATION {
            self.start_generation(now);
        }
        self.tombstones[0].listed.push(tombstone);
    }

    pub fn identify(&mut self, hash: u64, segment: &Segment<'_>) -> Stranger {
        if segment.flags.has(Flags::SYN) && !segment.flags.has(Flags::ACK) {
            return Stranger::New;
        }
        let found = self.tombstones.iter_mut().find_map(|generation| generation.find(hash));
        let Some(tombstone) = found else { return Stranger::New };
        let answers_syn = segment.flags.has(Flags::SYN) || super::tcp::is_refusal(segment);
        let is_near = |end: &Seq| end.distance(Seq(segment.seq)) < STRAGGLER_REACH;
        match tombstone.ends {
            Some(ends) if segment.flags.has(Flags::SYN) && ends.contains(&(Seq(segment.seq) + 1)) => {
                Stranger::Straggler
            }
            _ if answers_syn => Stranger::New,
            None => Stranger::Resumed,
            Some(ends) if segment.length == 0 || ends.iter().any(is_near) => Stranger::Straggler,
            Some(_) => Stranger::New,
        }
    }

    /// The least valuable of the next few connections, so that a flood pushes out its own kind.
    pub fn choose_victim(&mut self) -> Option<u32> {
        let slots = self.connections.capacity();
        let hand = &mut self.eviction_hand;
        let sample = (0..slots).filter_map(|_| {
            *hand = (*hand + 1) % slots;
            self.connections.get(*hand).map(|connection| (connection.worth(), *hand as u32))
        });
        sample.take(EVICTION_SAMPLE).min().map(|(_, index)| index)
    }

    pub fn handle_tick(&mut self, now: Time) {
        if now.since(self.generation_started) >= GENERATION {
            self.start_generation(now);
        }
        self.generation_started = self.generation_started.min(now);
    }

    fn start_generation(&mut self, now: Time) {
        self.tombstones.swap(0, 1);
        self.tombstones[0].listed.clear();
        self.tombstones[0].indexed.clear();
        self.generation_started = now;
    }
}
