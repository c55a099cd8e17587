//! A tracker with its collector, and the choice between one of them here and several on threads.

use std::sync::Arc;

use super::Tick;
use super::workers::Workers;
use crate::config::Config;
use crate::flow::{Totals, Tracker};
use crate::time::Time;
use crate::window::{self, Collector, Sample};
use crate::wire::Segment;

pub struct Shard {
    tracker: Tracker,
    collector: Collector,
}

/// What a shard is told between segments.
#[derive(Clone)]
pub enum Order {
    Break(Time),
    Reconfigure(Arc<Config>),
}

/// One shard's part of a tick.
pub struct Share {
    samples: Vec<Sample>,
    totals: Totals,
    connections: usize,
}

impl Shard {
    fn new(config: &Config) -> Self {
        Self {
            tracker: Tracker::new(&config.traffic, &config.named_endpoints()),
            collector: Collector::default(),
        }
    }

    #[inline]
    pub fn handle_segment(&mut self, segment: &Segment<'_>) {
        self.tracker.handle_segment(segment, &mut self.collector);
    }

    pub fn obey(&mut self, order: &Order) {
        match order {
            Order::Break(now) => self.tracker.handle_break(*now, &mut self.collector),
            Order::Reconfigure(config) => {
                self.tracker.reconfigure(&config.traffic, &config.named_endpoints())
            }
        }
    }

    pub fn close_tick(&mut self, end: Time) -> Share {
        self.tracker.handle_tick(end, &mut self.collector);
        Share {
            samples: self.collector.take_samples(end),
            totals: self.tracker.take_totals(),
            connections: self.tracker.connections(),
        }
    }
}

pub enum Shards {
    One(Box<Shard>),
    Many(Workers),
}

impl Shards {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        Ok(match config.capture.threads.0 {
            ..=1 => Self::One(Box::new(Shard::new(config))),
            count => Self::Many(Workers::start((0..count).map(|_| Shard::new(config)))?),
        })
    }

    #[inline]
    pub fn handle_segment(&mut self, segment: &Segment<'_>) {
        match self {
            Self::One(shard) => shard.handle_segment(segment),
            Self::Many(workers) => workers.handle_segment(segment),
        }
    }

    pub fn obey(&mut self, order: &Order) {
        match self {
            Self::One(shard) => shard.obey(order),
            Self::Many(workers) => workers.obey(order),
        }
    }

    /// A tick with all that the shards know filled in.
    pub fn close_tick(&mut self, end: Time) -> Tick {
        let shares = match self {
            Self::One(shard) => vec![shard.close_tick(end)],
            Self::Many(workers) => workers.close_tick(end),
        };
        let mut tick = Tick { end, ..Tick::default() };
        for share in &shares {
            tick.totals.add(&share.totals);
            tick.tracked_connections += share.connections as u64;
        }
        tick.samples = window::merge(shares.into_iter().map(|share| share.samples));
        tick
    }
}
