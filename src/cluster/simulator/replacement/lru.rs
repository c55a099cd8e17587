//! Least recently used.

use ahash::AHashMap;

use super::{Build, Entry, ObjectId, Replacement};

pub const ENTRY: Entry<Build> = Entry {
    name: "lru",
    summary: "the least recently used goes first",
    parameters: &[],
    build: |_, _| Box::new(Lru::new()),
};

/// The link that closes the ring: after it comes the oldest object, before it the newest.
const ENDS: u32 = 0;

struct Lru {
    ring: Vec<Neighbours>,
    /// Places in `ring` that hold nothing.
    free: Vec<u32>,
    places: AHashMap<ObjectId, u32>,
}

#[derive(Clone, Copy, Default)]
struct Neighbours {
    object: ObjectId,
    older: u32,
    newer: u32,
}

impl Lru {
    fn new() -> Self {
        Self { ring: vec![Neighbours::default()], free: Vec::new(), places: AHashMap::new() }
    }

    fn join(&mut self, older: u32, newer: u32) {
        self.ring[older as usize].newer = newer;
        self.ring[newer as usize].older = older;
    }

    fn unlink(&mut self, place: u32) {
        let link = self.ring[place as usize];
        self.join(link.older, link.newer);
    }

    fn append(&mut self, place: u32) {
        self.join(self.ring[ENDS as usize].older, place);
        self.join(place, ENDS);
    }
}

impl Replacement for Lru {
    fn insert(&mut self, object: ObjectId, _: u64) {
        let place = self.free.pop().unwrap_or_else(|| {
            self.ring.push(Neighbours::default());
            self.ring.len() as u32 - 1
        });
        self.ring[place as usize].object = object;
        self.places.insert(object, place);
        self.append(place);
    }

    fn remove(&mut self, object: ObjectId, _: u64) {
        if let Some(place) = self.places.remove(&object) {
            self.unlink(place);
            self.free.push(place);
        }
    }

    fn request(&mut self, object: ObjectId, _: u64, is_hit: bool) {
        if is_hit {
            let place = self.places[&object];
            self.unlink(place);
            self.append(place);
        }
    }

    fn victim(&mut self, _: u64) -> Option<ObjectId> {
        let oldest = self.ring[ENDS as usize].newer;
        (oldest != ENDS).then(|| self.ring[oldest as usize].object)
    }
}
