//! LRU-Min (Abrams and others, 1995): the least recently used of those at least as large as the
//! newcomer; failing that, of those at least half as large, and so on.

use std::collections::BTreeMap;

use ahash::AHashMap;

use super::{Build, Entry, ObjectId, Replacement};

pub const ENTRY: Entry<Build> = Entry {
    name: "lru-min",
    summary: "the least recently used that is as large as the newcomer, or half as large, and so on",
    parameters: &[],
    build: |_, _| Box::<LruMin>::default(),
};

#[derive(Default)]
struct LruMin {
    /// Classes of like sizes, each by last use, so that only one class has to be searched.
    classes: BTreeMap<u64, BTreeMap<u64, (ObjectId, u64)>>,
    last_uses: AHashMap<ObjectId, u64>,
    uses: u64,
}

/// Eight classes to each power of two.
fn class(size: u64) -> u64 {
    (size as f64).to_bits() >> 49
}

impl LruMin {
    fn oldest_of_at_least(&self, least: u64) -> Option<ObjectId> {
        let mut oldest = (u64::MAX, None);
        for (_, by_use) in self.classes.range(class(least)..).rev() {
            let mut older = by_use.iter().take_while(|&(&used, _)| used < oldest.0);
            if let Some((&used, &(object, _))) = older.find(|(_, (_, size))| *size >= least) {
                oldest = (used, Some(object));
            }
        }
        oldest.1
    }
}

impl Replacement for LruMin {
    fn insert(&mut self, object: ObjectId, size: u64) {
        self.uses += 1;
        self.last_uses.insert(object, self.uses);
        self.classes.entry(class(size)).or_default().insert(self.uses, (object, size));
    }

    fn remove(&mut self, object: ObjectId, size: u64) {
        if let (Some(used), Some(by_use)) =
            (self.last_uses.remove(&object), self.classes.get_mut(&class(size)))
        {
            by_use.remove(&used);
        }
    }

    fn request(&mut self, object: ObjectId, size: u64, is_hit: bool) {
        if is_hit {
            self.remove(object, size);
            self.insert(object, size);
        }
    }

    fn victim(&mut self, incoming_size: u64) -> Option<ObjectId> {
        let halves = |&size: &u64| (size > 1).then(|| size.div_ceil(2));
        std::iter::successors(Some(incoming_size), halves).find_map(|least| self.oldest_of_at_least(least))
    }
}
