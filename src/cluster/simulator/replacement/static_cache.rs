//! Static caching (Tatarinov and others, 1997): the contents are chosen once a period, from the
//! last period's requests, and nothing enters in between.

use std::collections::BTreeSet;

use ahash::AHashMap;

use super::{Build, Entry, ObjectId, Replacement};
use crate::cluster::spec::{Kind, Parameter};

pub const ENTRY: Entry<Build> = Entry {
    name: "static",
    summary: "refilled once a period with what had the most requests for its size",
    parameters: &[Parameter::new("period", Kind::Duration, "24h", "at most a tenth of the trace")],
    build: |values, trace| {
        let period = values.number("period").min(trace.seconds / 10.0).max(1e-6);
        Box::new(Static { period, due: period, requests: AHashMap::new(), contents: BTreeSet::new() })
    },
};

struct Static {
    period: f64,
    due: f64,
    /// This period's count for each object, and its size.
    requests: AHashMap<ObjectId, (u64, u64)>,
    contents: BTreeSet<ObjectId>,
}

impl Replacement for Static {
    fn insert(&mut self, object: ObjectId, _: u64) {
        self.contents.insert(object);
    }

    fn remove(&mut self, object: ObjectId, _: u64) {
        self.contents.remove(&object);
    }

    fn request(&mut self, object: ObjectId, size: u64, _: bool) {
        self.requests.entry(object).or_insert((0, size)).0 += 1;
    }

    fn victim(&mut self, _: u64) -> Option<ObjectId> {
        self.contents.first().copied()
    }

    fn admits(&self) -> bool {
        false
    }

    fn reload(&mut self, time: f64, capacity: u64) -> Option<Vec<ObjectId>> {
        if time < self.due {
            return None;
        }
        self.due = ((time / self.period).floor() + 1.0) * self.period;
        let valued =
            self.requests.drain().map(|(object, (count, size))| (count as f64 / size as f64, object, size));
        let mut ranked: Vec<_> = valued.collect();
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let mut room = capacity;
        ranked.retain(|&(_, _, size)| room.checked_sub(size).inspect(|&left| room = left).is_some());
        Some(ranked.into_iter().map(|(_, object, _)| object).collect())
    }
}
