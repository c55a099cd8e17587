//! Which object leaves a full cache. A new policy is one file and one line in [`POLICIES`].

mod greedy_dual_size;
mod lfu;
mod lru;
mod lru_min;
mod lru_size;
mod ranked;
mod static_cache;

use crate::cluster::spec::{Entry, Spec, Values};
use crate::cluster::trace::{ObjectId, Trace};

type Build = fn(&Values, &Trace) -> Box<dyn Replacement>;
pub type CachePolicy = Spec<Build>;

pub static POLICIES: &[Entry<Build>] = &[
    lru::ENTRY,
    lru_size::ENTRY,
    lru_size::LOG2_ENTRY,
    lru_min::ENTRY,
    lfu::ENTRY,
    static_cache::ENTRY,
    greedy_dual_size::ENTRY,
];

/// The order of one cache's objects. The caller keeps track of contents and free space.
pub trait Replacement {
    fn insert(&mut self, object: ObjectId, size: u64);

    fn remove(&mut self, object: ObjectId, size: u64);

    /// A hit, or a miss before the object is inserted.
    fn request(&mut self, object: ObjectId, size: u64, is_hit: bool);

    /// The object to evict next for a newcomer of this size; `None` only when empty.
    fn victim(&mut self, incoming_size: u64) -> Option<ObjectId>;

    /// Whether objects may enter one at a time.
    fn admits(&self) -> bool {
        true
    }

    /// New contents for the whole cache, if they are due at `time` on the trace's clock.
    fn reload(&mut self, _time: f64, _capacity: u64) -> Option<Vec<ObjectId>> {
        None
    }
}
