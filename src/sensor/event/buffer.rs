//! The only place where bytes from the wire are copied, under one budget for the whole tracker.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Charged for each buffer beside its bytes, so that a flood of empty ones is bounded too.
const OVERHEAD: usize = 160;

/// What a reader and the observer together keep of an open call.
const CALL: usize = 192;

pub struct Budget {
    used: Arc<AtomicUsize>,
    /// Those that the observer has been told of.
    pub open_calls: usize,
    pub limit: usize,
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { used: Arc::default(), open_calls: 0, limit }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed) + self.open_calls * CALL
    }

    /// What can be done without may take half, so that reordering and first calls still find room.
    #[inline]
    pub fn has_spare(&self) -> bool {
        self.used() < self.limit / 2
    }
}

/// One word while it is unused. Dropping it gives its share of the budget back.
#[derive(Default)]
pub struct Buffer(Option<Box<Charged>>);

struct Charged {
    bytes: Vec<u8>,
    used: Arc<AtomicUsize>,
}

impl Buffer {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes().is_empty()
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |charged| &charged.bytes)
    }

    /// Appends all of `more`, or nothing if the budget is spent.
    #[must_use]
    pub fn append(&mut self, more: &[u8], budget: &Budget) -> bool {
        let cost = more.len() + if self.0.is_none() { OVERHEAD } else { 0 };
        if budget.used() + cost > budget.limit {
            return false;
        }
        budget.used.fetch_add(cost, Relaxed);
        let empty = || Box::new(Charged { bytes: Vec::new(), used: budget.used.clone() });
        self.0.get_or_insert_with(empty).bytes.extend_from_slice(more);
        true
    }
}

impl Drop for Charged {
    fn drop(&mut self) {
        self.used.fetch_sub(self.bytes.len() + OVERHEAD, Relaxed);
    }
}
