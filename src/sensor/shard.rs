//! A tracker with its observer: the whole of the flow stage, or one thread's part of it.

use std::ops::DerefMut;
use std::sync::Arc;

use super::{Settings, Tick};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::sensor::capture::Secrets;
use crate::sensor::event::{News, Observer, Ruling};
use crate::sensor::flow::Tracker;
use crate::sensor::wire::{Datagram, Segment};

/// Whatever follows the connections.
pub trait Follower {
    fn handle_segment(&mut self, segment: &Segment<'_>);

    fn handle_datagram(&mut self, datagram: &Datagram<'_>);

    /// Drops the connection between these, which goes on under other addresses.
    fn supersede(&mut self, ends: [Endpoint; 2]);

    fn control(&mut self, control: &Control);

    /// A tick with all filled in that is known of connections.
    fn close_tick(&mut self, end: Time) -> (Tick, News);
}

/// What a follower is told between segments.
#[derive(Clone)]
pub enum Control {
    Break(Time),
    Rule(Arc<Ruling>, Time),
    Reconfigure(Arc<Settings>),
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
    pub fn new(settings: &Settings, secrets: Secrets, among: usize, observer: P, harvest: H) -> Self {
        let tracker = Tracker::new(&settings.traffic.shared_by(among), &settings.named).with_secrets(secrets);
        Self { tracker, among, observer, harvest }
    }
}

impl<P: DerefMut<Target: Observer + Sized>, H: FnMut(&mut P::Target, &mut Tick)> Follower for Shard<P, H> {
    fn handle_segment(&mut self, segment: &Segment<'_>) {
        self.tracker.handle_segment(segment, &mut *self.observer);
    }

    fn handle_datagram(&mut self, datagram: &Datagram<'_>) {
        self.tracker.handle_datagram(datagram, &mut *self.observer);
    }

    fn supersede(&mut self, ends: [Endpoint; 2]) {
        self.tracker.supersede(ends, &mut *self.observer);
    }

    fn control(&mut self, control: &Control) {
        match control {
            Control::Break(now) => self.tracker.handle_break(*now, &mut *self.observer),
            Control::Rule(ruling, now) => self.tracker.obey(ruling, *now, &mut *self.observer),
            Control::Reconfigure(settings) => {
                self.tracker.reconfigure(&settings.traffic.shared_by(self.among), &settings.named)
            }
        }
    }

    fn close_tick(&mut self, end: Time) -> (Tick, News) {
        self.tracker.handle_tick(end, &mut *self.observer);
        let (totals, tracked_connections) = (self.tracker.take_totals(), self.tracker.connections() as u64);
        let mut tick = Tick { end, totals, tracked_connections, ..Tick::default() };
        (self.harvest)(&mut self.observer, &mut tick);
        (tick, self.tracker.take_news())
    }
}

/// Which of `count` shards follows a segment's connection, whichever way the segment goes.
#[inline]
pub fn owner(source: &Endpoint, destination: &Endpoint, count: usize) -> usize {
    place(digest(source).wrapping_add(digest(destination)), count)
}

/// By the end with the lower port, which is as a rule the server, so that a client may move.
#[inline]
pub fn datagram_owner(datagram: &Datagram<'_>, count: usize) -> usize {
    let server = std::cmp::min_by_key(datagram.source, datagram.destination, |end| (end.port, end.address));
    place(digest(&server), count)
}

#[inline]
fn place(digest: u64, count: usize) -> usize {
    (((digest >> 32) * count as u64) >> 32) as usize
}

/// The same in every run, so that a report can be repeated.
#[inline]
fn digest(endpoint: &Endpoint) -> u64 {
    let address = u128::from_be_bytes(endpoint.address);
    let folded = address as u64 ^ (address >> 64) as u64 ^ u64::from(endpoint.port) << 32;
    let spread = folded.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ spread >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}
