//! A server's past on an even grid of time.

use super::{Point, Series};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::State;
use crate::sensor::window::Latencies;

/// What a chart asks for.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub from: Time,
    pub to: Time,
    pub points: usize,
}

/// `len` steps from the Unix second `from`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    pub from: i64,
    pub step: i64,
    pub len: usize,
}

impl Grid {
    pub fn to(&self) -> i64 {
        self.from + self.len as i64 * self.step
    }

    pub fn times(&self) -> impl Iterator<Item = i64> + use<> {
        let Self { from, step, .. } = *self;
        (0..self.len as i64).map(move |place| from + place * step)
    }

    fn place(&self, second: i64) -> usize {
        ((second - self.from) / self.step) as usize
    }
}

/// A server's time in one state. Stretches also say when it was being watched at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stretch {
    pub state: State,
    pub from: Time,
    pub to: Time,
}

/// One server on a grid.
pub struct Chart {
    /// Oldest first.
    pub stretches: Vec<Stretch>,
    pub is_service: bool,
    slots: Vec<Slot>,
}

#[derive(Clone, Default)]
struct Slot {
    point: Option<Box<Point>>,
    latencies: Option<Box<Latencies>>,
    watched_seconds: i64,
    /// The lack of a row then means an idle server, and not a blind capture.
    was_running: bool,
}

impl Chart {
    pub fn empty(grid: &Grid) -> Self {
        Self { stretches: Vec::new(), is_service: false, slots: vec![Slot::default(); grid.len] }
    }

    pub fn values(&self, series: Series) -> impl Iterator<Item = Option<f64>> {
        let idle = Point::default();
        self.slots.iter().map(move |slot| {
            let point = slot.point.as_deref().or(slot.was_running.then_some(&idle))?;
            let exact = slot.latencies.as_deref().and_then(|latencies| series.percentile(latencies));
            (slot.watched_seconds > 0).then(|| exact.or_else(|| series.value(point, slot.watched_seconds)))?
        })
    }

    pub fn add_latencies(&mut self, second: i64, latencies: &Latencies, grid: &Grid) {
        self.slots[grid.place(second)].latencies.get_or_insert_default().add(latencies);
    }

    pub fn add_point(&mut self, second: i64, point: &Point, grid: &Grid) {
        self.slots[grid.place(second)].point.get_or_insert_default().add(point);
    }

    /// Nothing is known from before the second `horizon`.
    pub fn add_stretch(&mut self, stretch: Stretch, grid: &Grid, horizon: i64) {
        self.stretches.push(stretch);
        let mut from = second_of(stretch.from).max(grid.from).max(horizon);
        let to = second_of(stretch.to).min(grid.to());
        while from < to {
            let place = grid.place(from);
            let end = to.min(grid.from + (place as i64 + 1) * grid.step);
            self.slots[place].watched_seconds += end - from;
            self.slots[place].was_running |= stretch.state == State::Running;
            from = end;
        }
    }
}

/// The Unix second in which `time` lies.
pub fn second_of(time: Time) -> i64 {
    time.0.div_euclid(Span::seconds(1).0)
}
