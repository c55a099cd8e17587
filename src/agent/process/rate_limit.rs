//! A budget of lines for each log statement, so that one that repeats cannot drown the others.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

/// Enough for every server of a large pool to change state at once.
pub const BURST: u32 = 200;
/// The time in which a statement earns one more line.
const REFILL: Duration = Duration::from_secs(1);

/// Keys are places in the source, so their number is bounded.
pub struct RateLimit<K> {
    /// When each key's budget will be whole again.
    whole_at: HashMap<K, Instant>,
}

impl<K: Eq + Hash> RateLimit<K> {
    pub fn new() -> Self {
        Self { whole_at: HashMap::new() }
    }

    pub fn admit(&mut self, key: K, now: Instant) -> bool {
        let whole_at = self.whole_at.entry(key).or_insert(now);
        let after_this_line = now.max(*whole_at) + REFILL;
        let admitted = after_this_line <= now + REFILL * BURST;
        if admitted {
            *whole_at = after_this_line;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(limit: &mut RateLimit<&'static str>, key: &'static str, now: Instant) -> u32 {
        (0..10 * BURST).map(|_| u32::from(limit.admit(key, now))).sum()
    }

    #[test]
    fn a_flood_gets_its_burst_and_then_a_trickle() {
        let (mut limit, start) = (RateLimit::new(), Instant::now());
        assert_eq!(admitted(&mut limit, "flood", start), BURST);
        assert_eq!(admitted(&mut limit, "flood", start + REFILL * 3), 3);
        assert_eq!(admitted(&mut limit, "flood", start + REFILL * 100 * BURST), BURST);
    }

    #[test]
    fn a_flood_costs_other_statements_nothing() {
        let (mut limit, start) = (RateLimit::new(), Instant::now());
        admitted(&mut limit, "flood", start);
        assert_eq!(admitted(&mut limit, "other", start), BURST);
    }
}
