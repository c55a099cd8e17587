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

/// A share of the budget, which is given back when this is dropped.
pub struct Charge {
    bytes: usize,
    used: Arc<AtomicUsize>,
}

impl Charge {
    pub fn new(budget: &Budget) -> Self {
        Self { bytes: 0, used: budget.used.clone() }
    }

    pub fn set(&mut self, bytes: usize) {
        self.used.fetch_add(bytes.wrapping_sub(std::mem::replace(&mut self.bytes, bytes)), Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// One word while it is unused.
#[derive(Default)]
pub struct Buffer(Option<Box<(Vec<u8>, Charge)>>);

impl Buffer {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes().is_empty()
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |charged| &charged.0)
    }

    /// Appends all of `more`, or nothing if the budget is spent.
    #[must_use]
    pub fn append(&mut self, more: &[u8], budget: &Budget) -> bool {
        let cost = more.len() + if self.0.is_none() { OVERHEAD } else { 0 };
        if budget.used() + cost > budget.limit {
            return false;
        }
        let (bytes, charge) =
            &mut **self.0.get_or_insert_with(|| Box::new((Vec::new(), Charge::new(budget))));
        bytes.extend_from_slice(more);
        charge.set(bytes.len() + OVERHEAD);
        true
    }
}
