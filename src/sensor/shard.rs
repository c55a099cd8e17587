//! A tracker with its observer: the whole of the flow stage, or one thread's part of it.

use std::ops::DerefMut;
use std::sync::Arc;

use super::Tick;
use crate::config::Config;
use crate::flow::{Observer, Tracker};
use crate::time::Time;
use crate::wire::Segment;

/// Whatever follows the connections.
pub trait Follower {
    fn handle_segment(&mut self, segment: &Segment<'_>);

    fn obey(&mut self, order: &Order);

    /// A tick with all filled in that is known of connections.
    fn close_tick(&mut self, end: Time) -> Tick;
}

/// What a follower is told between segments.
#[derive(Clone)]
pub enum Order {
    Break(Time),
    Reconfigure(Arc<Config>),
}

/// `P` owns or borrows the observer.
pub struct Shard<P, H> {
    tracker: Tracker,
    /// How many shards there are, which share the limits.
    among: usize,
    observer: P,
    /// Moves what the observer has gathered into a tick.
    harvest: H,
}

impl<P: DerefMut, H: FnMut(&mut P::Target, &mut Tick)> Shard<P, H> {
    pub fn new(config: &Config, among: usize, observer: P, harvest: H) -> Self {
        let tracker = Tracker::new(&config.traffic.shared_by(among), &config.named_endpoints());
        Self { tracker, among, observer, harvest }
    }
}

impl<P: DerefMut<Target: Observer + Sized>, H: FnMut(&mut P::Target, &mut Tick)> Follower for Shard<P, H> {
    fn handle_segment(&mut self, segment: &Segment<'_>) {
        self.tracker.handle_segment(segment, &mut *self.observer);
    }

    fn obey(&mut self, order: &Order) {
        match order {
            Order::Break(now) => self.tracker.handle_break(*now, &mut *self.observer),
            Order::Reconfigure(config) => {
                self.tracker.reconfigure(&config.traffic.shared_by(self.among), &config.named_endpoints())
            }
        }
    }

    fn close_tick(&mut self, end: Time) -> Tick {
        self.tracker.handle_tick(end, &mut *self.observer);
        let (totals, tracked_connections) = (self.tracker.take_totals(), self.tracker.connections() as u64);
        let mut tick = Tick { end, totals, tracked_connections, ..Tick::default() };
        (self.harvest)(&mut self.observer, &mut tick);
        tick
    }
}
