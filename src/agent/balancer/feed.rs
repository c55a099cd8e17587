//! The weights as an adapter may use them: neutral once the table is stale or the adapter stops.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::Instant;

use super::Settings;
use crate::agent::bus::Bus;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::{Action, NEUTRAL, ServerStatus, Snapshot};

pub struct WeightFeed {
    snapshots: watch::Receiver<Arc<Snapshot>>,
    settings: watch::Receiver<Settings>,
    stop: watch::Receiver<bool>,
    /// The table's time, and when it got there.
    moved: (Time, Instant),
}

/// What the table wants for one server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wish {
    pub percent: u8,
    /// An operator's order, not a measurement.
    pub ordered: bool,
    pub probing: bool,
}

impl Wish {
    pub const NEUTRAL: Self = Self { percent: NEUTRAL, ordered: false, probing: false };

    /// This share of a configured weight. Only 0% gives 0.
    pub fn of(self, configured: u32) -> u32 {
        let weight = (u64::from(configured) * u64::from(self.percent) + 50) / 100;
        (weight as u32).max(u32::from(self.percent > 0 && configured > 0))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Weights {
    /// The servers that are not neutral.
    wishes: BTreeMap<Endpoint, Wish>,
    floor: u8,
    stale: bool,
    last: bool,
}

impl WeightFeed {
    pub fn new(bus: &Bus, settings: watch::Receiver<Settings>, stop: watch::Receiver<bool>) -> Self {
        let moved = (bus.snapshot.borrow().time, Instant::now());
        Self { snapshots: bus.snapshot.subscribe(), settings, stop, moved }
    }

    /// Resolves on a new table, or when the adapter is told to stop.
    pub async fn changed(&mut self) {
        tokio::select! {
            Ok(()) = self.snapshots.changed() => {}
            Ok(()) = self.stop.changed() => {}
            else => std::future::pending().await,
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshots.borrow().clone()
    }

    pub fn weights(&mut self) -> Weights {
        let snapshot = self.snapshots.borrow_and_update().clone();
        if snapshot.time != self.moved.0 {
            self.moved = (snapshot.time, Instant::now());
        }
        let Settings { stale_after, floor, .. } = *self.settings.borrow();
        let age = Span::from(self.moved.1.elapsed());
        let stale = age > stale_after;
        let last = *self.stop.borrow() || self.stop.has_changed().is_err();
        let wishes = snapshot.servers.iter().filter(|_| !last).filter_map(|status| {
            let wish = if stale { standing_order(status, snapshot.time + age)? } else { wish(status) };
            (wish.percent != NEUTRAL).then_some((status.server, wish))
        });
        Weights { wishes: wishes.collect(), floor, stale, last }
    }
}

fn wish(status: &ServerStatus) -> Wish {
    let weight = &status.weight;
    Wish { percent: weight.value.min(NEUTRAL), ordered: weight.order.is_some(), probing: weight.probing }
}

/// An operator's order does not rest on the capture, and outlives it until it expires.
fn standing_order(status: &ServerStatus, now: Time) -> Option<Wish> {
    let order = status.weight.order.as_ref().filter(|order| order.until > now)?;
    let percent = match order.action {
        Action::Pin(percent) => percent.min(NEUTRAL),
        Action::Drain => 0,
    };
    Some(Wish { percent, ordered: true, probing: false })
}

impl Weights {
    /// The adapter is stopping, and these neutral weights are the last that it will get.
    pub fn is_last(&self) -> bool {
        self.last
    }

    pub fn is_stale(&self) -> bool {
        self.stale
    }

    pub fn wish(&self, server: Endpoint) -> Wish {
        self.wishes.get(&server).copied().unwrap_or(Wish::NEUTRAL)
    }

    /// The wishes for the servers that one backend can use; `None` is one that has no IP address.
    /// A backend need not match a pool, so the rule against all zeros is kept here once more.
    pub fn for_backend(&self, servers: impl IntoIterator<Item = Option<Endpoint>>) -> Vec<Wish> {
        let mut wishes: Vec<_> = servers
            .into_iter()
            .map(|server| server.map_or(Wish::NEUTRAL, |server| self.wish(server)))
            .collect();
        if wishes.iter().all(|wish| wish.percent == 0 || wish.probing) {
            let all_ordered = wishes.iter().all(|wish| wish.ordered);
            for wish in wishes.iter_mut().filter(|wish| all_ordered || !wish.ordered) {
                *wish = Wish { percent: self.floor, ..Wish::NEUTRAL };
            }
        }
        wishes
    }

    #[cfg(test)]
    pub fn of(wishes: &[(&str, u8, bool)]) -> Self {
        let wishes = wishes.iter().map(|&(server, percent, ordered)| {
            (server.parse().unwrap(), Wish { percent, ordered, probing: false })
        });
        Self { wishes: wishes.collect(), floor: 20, ..Self::default() }
    }
}
