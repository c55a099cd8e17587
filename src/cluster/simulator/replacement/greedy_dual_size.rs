//! GreedyDual-Size (Cao and Irani, 1997) with a cost of 1, which aims at the object hit ratio.

use super::ranked::Ranked;
use super::{Build, Entry, ObjectId, Replacement};

pub const ENTRY: Entry<Build> = Entry {
    name: "greedy-dual-size",
    summary: "the lowest 1/size goes first, and what is not used loses value",
    parameters: &[],
    build: |_, _| Box::<GreedyDualSize>::default(),
};

#[derive(Default)]
struct GreedyDualSize {
    /// Ranked by the bits of each value, which for positive floats have the same order.
    values: Ranked,
    /// The last victim's value. Adding it to new values is the same as taking it from all old ones.
    floor: f64,
}

impl Replacement for GreedyDualSize {
    fn insert(&mut self, object: ObjectId, size: u64) {
        self.values.set(object, (self.floor + 1.0 / size as f64).to_bits());
    }

    fn remove(&mut self, object: ObjectId, _: u64) {
        self.values.remove(object);
    }

    fn request(&mut self, object: ObjectId, size: u64, is_hit: bool) {
        if is_hit {
            self.insert(object, size);
        }
    }

    fn victim(&mut self, _: u64) -> Option<ObjectId> {
        let victim = self.values.lowest()?;
        self.floor = f64::from_bits(self.values.rank(victim)?);
        Some(victim)
    }
}
