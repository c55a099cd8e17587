//! The weights as an adapter may use them: neutral once the table is stale or the adapter stops.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::Instant;

use super::Settings;
use super::weights::{Weights, Wish};
use crate::agent::bus::{Bus, Overrides};
use crate::base::time::{Span, Time};
use crate::engine::{Action, NEUTRAL, ServerStatus, Snapshot};
use crate::schema::json::time_of;

pub struct WeightFeed {
    snapshots: watch::Receiver<Arc<Snapshot>>,
    orders: watch::Receiver<Overrides>,
    settings: watch::Receiver<Settings>,
    stop: watch::Receiver<bool>,
    /// The table's time, and when it got there.
    moved: (Time, Instant),
}

impl WeightFeed {
    pub fn new(bus: &Bus, settings: watch::Receiver<Settings>, stop: watch::Receiver<bool>) -> Self {
        let moved = (bus.snapshot.borrow().time, Instant::now());
        Self { snapshots: bus.snapshot.subscribe(), orders: bus.overrides.subscribe(), settings, stop, moved }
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
        let is_stale = age > stale_after;
        let is_last = *self.stop.borrow() || self.stop.has_changed().is_err();
        let mut wishes = BTreeMap::new();
        if !is_last {
            let measured = |status| if is_stale { Wish::NEUTRAL } else { measured(status) };
            wishes.extend(snapshot.servers.iter().map(|status| (status.server, measured(status))));
            // An order rests on no packet: it holds before the first tick, for a server that has not
            // been seen, and when the table has stopped.
            let now = time_of(&snapshot).map_or_else(Time::now, |time| time + age);
            for (&server, order) in self.orders.borrow().iter().filter(|(_, order)| order.until > now) {
                let percent = match order.action {
                    Action::Pin(percent) => percent.min(NEUTRAL),
                    Action::Drain => 0,
                };
                let wish = wishes.entry(server).or_insert(Wish::NEUTRAL);
                *wish = Wish { percent, ordered: true, probing: false, ..*wish };
            }
        }
        Weights { wishes, floor, is_stale, is_last }
    }
}

fn measured(ServerStatus { weight, verdict, .. }: &ServerStatus) -> Wish {
    Wish {
        percent: weight.value.min(NEUTRAL),
        ordered: weight.order.is_some(),
        probing: weight.probing,
        stopped: verdict.state.is_stopped(),
    }
}
