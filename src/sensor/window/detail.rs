//! Who asked a server for what, and how long it took, in a form that adds up over any stretch of time.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{DistinctClients, Latencies};
use crate::base::time::Span;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Detail {
    /// The seconds in which anything happened.
    pub seconds: u64,
    pub latencies: Latencies,
    /// Of a service, its operations.
    pub routes: Ranking,
    pub hosts: Ranking,
    /// From a sample above 250 calls a second.
    pub clients: Ranking,
    pub harmed_clients: DistinctClients,
}

impl Detail {
    pub fn add(&mut self, other: &Self) {
        self.seconds += other.seconds;
        self.latencies.add(&other.latencies);
        self.add_rankings(other);
    }

    pub fn add_rankings(&mut self, other: &Self) {
        self.routes.add(&other.routes);
        self.hosts.add(&other.hosts);
        self.clients.add(&other.clients);
    }

    /// Keeps this many routes by each measure, and a third as many hosts and clients.
    pub fn trim(&mut self, places: usize) {
        self.routes.trim(places);
        self.hosts.trim(places / 3);
        self.clients.trim(places / 3);
    }

    /// Like [`Self::trim`], for a sum that goes on: only once there is much to drop.
    pub fn bound(&mut self, places: usize) {
        if self.rows() > 8 * places {
            self.trim(places);
        }
    }

    pub fn rows(&self) -> usize {
        self.routes.rows.len() + self.hosts.rows.len() + self.clients.rows.len()
    }
}

/// A route, an operation, a host or a client.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    pub name: Arc<str>,
    /// Of a route whose requests named one.
    pub host: Option<Arc<str>>,
}

impl<T: Into<Arc<str>>> From<T> for Name {
    fn from(name: T) -> Self {
        Self { name: name.into(), host: None }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.host.as_deref().unwrap_or_default(), self.name)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Those that have ended, with an answer or without.
    pub calls: u64,
    pub errors: u64,
    /// Calls that failed or were late.
    pub harmed: u64,
    pub total: Span,
    pub max: Span,
    pub spread: LogMoments,
}

/// Sums over a sample of the calls' times, in eighths of a doubling: a mean and a variance that one
/// outlier cannot sway.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogMoments {
    pub count: u64,
    pub sum: u64,
    pub squares: u64,
}

impl LogMoments {
    pub fn of(span: Span) -> Self {
        let level = (8.0 * (span.as_seconds() * 1e6).max(1.0).log2()).round() as u64;
        Self { count: 1, sum: level, squares: level * level }
    }
}

impl Usage {
    pub fn add(&mut self, other: &Self) {
        for (own, more) in [
            (&mut self.calls, other.calls),
            (&mut self.errors, other.errors),
            (&mut self.harmed, other.harmed),
            (&mut self.spread.count, other.spread.count),
            (&mut self.spread.sum, other.spread.sum),
            (&mut self.spread.squares, other.spread.squares),
        ] {
            *own = own.saturating_add(more);
        }
        self.total = self.total + other.total;
        self.max = self.max.max(other.max);
    }

    pub fn mean(&self) -> Span {
        self.total.times(1.0 / self.calls.max(1) as f64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Calls,
    Time,
    Errors,
    Harm,
}

impl Measure {
    const ALL: [Self; 4] = [Self::Calls, Self::Time, Self::Errors, Self::Harm];

    fn of(self, usage: &Usage) -> u64 {
        match self {
            Self::Calls => usage.calls,
            Self::Time => usage.total.0.max(0).unsigned_abs(),
            Self::Errors => usage.errors,
            Self::Harm => usage.harmed,
        }
    }
}

/// The largest by each [`Measure`]. A row is exact unless it was trimmed away for a while.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ranking<K = Name> {
    pub rows: BTreeMap<K, Usage>,
    /// All that was trimmed away.
    pub rest: Usage,
    /// The most calls of any one name that may be in `rest`.
    pub slack: u64,
}

impl<K: Ord + Clone> Ranking<K> {
    pub fn record(&mut self, key: &K, usage: &Usage) {
        match self.rows.get_mut(key) {
            Some(own) => own.add(usage),
            None => drop(self.rows.insert(key.clone(), *usage)),
        }
    }

    pub fn add(&mut self, other: &Self) {
        other.rows.iter().for_each(|(key, usage)| self.record(key, usage));
        self.rest.add(&other.rest);
        self.slack = self.slack.saturating_add(other.slack);
    }

    pub fn total(&self) -> Usage {
        let mut total = self.rest;
        self.rows.values().for_each(|usage| total.add(usage));
        total
    }

    /// The largest first, and among equals the one that took more time.
    pub fn by(&self, measure: Measure) -> Vec<(&K, &Usage)> {
        let mut rows: Vec<_> = self.rows.iter().collect();
        rows.sort_by_key(|(_, usage)| Reverse((measure.of(usage), usage.total)));
        rows
    }

    /// Keeps the `places` largest by each measure.
    pub fn trim(&mut self, places: usize) {
        if self.rows.len() <= places {
            return;
        }
        let mut order: Vec<(usize, Usage)> = self.rows.values().copied().enumerate().collect();
        let mut stays = vec![false; order.len()];
        for measure in Measure::ALL {
            order.select_nth_unstable_by_key(places, |(at, usage)| {
                (Reverse((measure.of(usage), usage.total)), *at)
            });
            for (at, usage) in &order[..places] {
                stays[*at] |= measure.of(usage) > 0;
            }
        }
        let (mut stays, mut largest) = (stays.into_iter(), 0);
        self.rows.retain(|_, usage| {
            let is_kept = stays.next() == Some(true);
            if !is_kept {
                self.rest.add(usage);
                largest = largest.max(usage.calls);
            }
            is_kept
        });
        self.slack = self.slack.saturating_add(largest);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn trimming_loses_no_call_and_bounds_each_rows_error(
            seconds in prop::collection::vec(prop::collection::vec((0..40u8, 1..500u64, 0..3u64), 0..40), 1..20),
        ) {
            let (mut kept, mut exact) = (Ranking::<u8>::default(), Ranking::<u8>::default());
            for second in seconds {
                for (key, calls, harmed) in second {
                    let usage = Usage { calls, harmed, total: Span::millis(key.into()), ..Usage::default() };
                    kept.record(&key, &usage);
                    exact.record(&key, &usage);
                }
                kept.trim(3);
                prop_assert!(kept.rows.len() <= 3 * Measure::ALL.len());
            }
            prop_assert_eq!(kept.total(), exact.total());
            for (key, usage) in &exact.rows {
                let calls = kept.rows.get(key).map_or(0, |usage| usage.calls);
                prop_assert!((calls..=calls + kept.slack).contains(&usage.calls));
            }
        }
    }
}
