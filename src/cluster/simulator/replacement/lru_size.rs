//! LRU-Size and LRU-log2-Size (Abrams and others, 1995): the largest goes first, and recency breaks ties.

use super::ranked::Ranked;
use super::{Build, Entry, ObjectId, Replacement};

pub const ENTRY: Entry<Build> = Entry {
    name: "lru-size",
    summary: "the largest goes first",
    parameters: &[],
    build: |_, _| Box::new(LruSize { class: |size| size, order: Ranked::default() }),
};

pub const LOG2_ENTRY: Entry<Build> = Entry {
    name: "lru-log2-size",
    summary: "the least recently used of the largest power of two goes first",
    parameters: &[],
    build: |_, _| Box::new(LruSize { class: |size| size.ilog2().into(), order: Ranked::default() }),
};

struct LruSize {
    class: fn(u64) -> u64,
    order: Ranked,
}

impl Replacement for LruSize {
    fn insert(&mut self, object: ObjectId, size: u64) {
        self.order.set(object, u64::MAX - (self.class)(size));
    }

    fn remove(&mut self, object: ObjectId, _: u64) {
        self.order.remove(object);
    }

    fn request(&mut self, object: ObjectId, size: u64, is_hit: bool) {
        if is_hit {
            self.insert(object, size);
        }
    }

    fn victim(&mut self, _: u64) -> Option<ObjectId> {
        self.order.lowest()
    }
}
