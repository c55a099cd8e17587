//! A timer wheel with one slot for each tick.
//!
//! Nothing is ever taken off it early. A connection remembers its slot, and an entry that no longer
//! agrees with its connection is skipped when its turn comes.

use crate::base::time::{TICK, Time};

/// About a minute. A later deadline is looked at again from there, which bounds the stale entries.
const SLOTS: i64 = 256;

pub struct Wheel {
    slots: Vec<Vec<u32>>,
    /// The last tick that was taken.
    tick: i64,
}

impl Wheel {
    pub fn new(now: Time) -> Self {
        Self { slots: vec![Vec::new(); SLOTS as usize], tick: now.0.div_euclid(TICK.0) }
    }

    /// Moves a wheel on which nothing is waiting to `now`, which may lie in its past.
    pub fn restart(&mut self, now: Time) {
        self.tick = now.0.div_euclid(TICK.0) - 1;
    }

    /// Files `index` under the first tick at or after `deadline`, and gives that tick's time.
    pub fn schedule(&mut self, index: u32, deadline: Time) -> Time {
        let tick = deadline.0.saturating_add(TICK.0 - 1).div_euclid(TICK.0);
        let tick = tick.clamp(self.tick + 1, self.tick + SLOTS - 1);
        self.slots[tick.rem_euclid(SLOTS) as usize].push(index);
        Time(tick.saturating_mul(TICK.0))
    }

    /// Takes every entry that is due by `now`.
    pub fn take_due(&mut self, now: Time) -> Vec<u32> {
        let target = now.0.div_euclid(TICK.0);
        let mut due = Vec::new();
        for tick in self.tick + 1..=target.min(self.tick + SLOTS) {
            due.extend(std::mem::take(&mut self.slots[tick.rem_euclid(SLOTS) as usize]));
        }
        self.tick = self.tick.max(target);
        due
    }
}
