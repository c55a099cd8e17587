//! Objects in the order of a rank, and within a rank from the least recently used.

use std::collections::BTreeMap;

use ahash::AHashMap;

use crate::cluster::trace::ObjectId;

#[derive(Default)]
pub struct Ranked {
    order: BTreeMap<(u64, u64), ObjectId>,
    places: AHashMap<ObjectId, (u64, u64)>,
    uses: u64,
}

impl Ranked {
    /// Adds the object or moves it, as the most recently used of its rank.
    pub fn set(&mut self, object: ObjectId, rank: u64) {
        self.uses += 1;
        if let Some(old) = self.places.insert(object, (rank, self.uses)) {
            self.order.remove(&old);
        }
        self.order.insert((rank, self.uses), object);
    }

    pub fn remove(&mut self, object: ObjectId) {
        if let Some(place) = self.places.remove(&object) {
            self.order.remove(&place);
        }
    }

    pub fn rank(&self, object: ObjectId) -> Option<u64> {
        self.places.get(&object).map(|&(rank, _)| rank)
    }

    pub fn lowest(&self) -> Option<ObjectId> {
        self.order.values().next().copied()
    }
}
