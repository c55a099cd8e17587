//! Least frequently used. An object's count starts afresh when it enters the cache.

use super::ranked::Ranked;
use super::{Build, Entry, ObjectId, Replacement};

pub const ENTRY: Entry<Build> = Entry {
    name: "lfu",
    summary: "the least frequently used goes first",
    parameters: &[],
    build: |_, _| Box::<Lfu>::default(),
};

#[derive(Default)]
struct Lfu(Ranked);

impl Replacement for Lfu {
    fn insert(&mut self, object: ObjectId, _: u64) {
        self.0.set(object, 1);
    }

    fn remove(&mut self, object: ObjectId, _: u64) {
        self.0.remove(object);
    }

    fn request(&mut self, object: ObjectId, _: u64, _: bool) {
        if let Some(count) = self.0.rank(object) {
            self.0.set(object, count + 1);
        }
    }

    fn victim(&mut self, _: u64) -> Option<ObjectId> {
        self.0.lowest()
    }
}
