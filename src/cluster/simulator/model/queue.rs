//! Things ordered by when they are due.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

pub struct Queue<T>(BinaryHeap<Due<T>>);

struct Due<T>(f64, T);

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self(BinaryHeap::new())
    }

    #[inline]
    pub fn push(&mut self, due: f64, item: T) {
        self.0.push(Due(due, item));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.0.pop().map(|Due(_, item)| item)
    }

    /// Infinite when empty.
    #[inline]
    pub fn first_due(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |Due(due, _)| *due)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.0.retain(|Due(_, item)| keep(item));
    }
}

impl<T> Ord for Due<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.total_cmp(&self.0)
    }
}

impl<T> PartialOrd for Due<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Due<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T> Eq for Due<T> {}
