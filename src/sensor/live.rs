//! Drives the pipeline from an interface. Packets move the clock; the wall clock does so only once
//! the kernel's buffer is empty, so a reader that was held up catches up with no figure changed.

use std::time::Instant;

use super::Handle;
use super::pipeline::Pipeline;
use super::timeline::DISORDER;
use crate::base::time::{Span, TICK, Time};
use crate::sensor::capture::{DELIVERY_DELAY, Frame, Interface};

/// By this long after its time, the kernel has handed a packet over.
const MARGIN: Span = Span(DELIVERY_DELAY.0 + Span::millis(10).0);
/// The longest between two looks at the interface while packets keep coming.
const CHECK_INTERVAL: Span = Span::millis(200);
const LEAST_CLOCK_STEP: Span = Span::millis(500);
/// A pause this long, while packets were being dropped, is put down to the drops.
const LEAST_HOLE: Span = Span::millis(250);

pub fn watch(mut interface: Interface, pipeline: &mut Pipeline<'_>, handle: &Handle) {
    let mut watch = Watch::new(pipeline, WallClock::read());
    let mut checked = Instant::now();
    while !handle.is_stopped() && !watch.pipeline.is_cancelled() {
        if let Some(settings) = handle.take_settings() {
            watch.pipeline.reconfigure(&settings);
            if let Err(error) = interface.set_filter(settings.capture.filter.as_ref()) {
                watch.pipeline.warn(format!("The old filter stays, since {error:#}."));
            }
        }
        // Read before the buffer is: whatever happens in between, the buffer was empty after this time.
        let complete = watch.read_clock(WallClock::read()) - MARGIN;
        if Span::from(checked.elapsed()) >= CHECK_INTERVAL {
            watch.note_drops(interface.take_dropped());
            checked = Instant::now();
        }
        if interface.read(|frame| watch.push(frame, WallClock::read)) > 0 {
            // A link that delivers is up, and a busy one may never reach the check below.
            watch.pipeline.set_blind(None);
        } else if watch.pipeline.time_left(complete) > Span::ZERO {
            interface.wait(watch.pipeline.time_left(complete).min(TICK));
        } else {
            watch.note_drops(interface.take_dropped());
            watch.pipeline.set_blind(interface.check().err());
            watch.advance(complete);
        }
    }
}

/// The wall clock, read together with one that never steps.
#[derive(Clone, Copy)]
struct WallClock {
    time: Time,
    steady: Instant,
}

impl WallClock {
    /// A thread that is paused between the two readings must not take that for a step.
    fn read() -> Self {
        loop {
            let reading = Self { steady: Instant::now(), time: Time::now() };
            if Span::from(reading.steady.elapsed()) < Span::millis(10) {
                return reading;
            }
        }
    }
}

struct Watch<'a, 'b> {
    pipeline: &'a mut Pipeline<'b>,
    wall: WallClock,
    /// The time up to which the wire has been followed.
    followed: Time,
    /// When packets were last found to have been dropped.
    last_drop: Time,
}

impl<'a, 'b> Watch<'a, 'b> {
    fn new(pipeline: &'a mut Pipeline<'b>, wall: WallClock) -> Self {
        Self { pipeline, wall, followed: Time::default(), last_drop: Time::default() }
    }

    /// A machine that wakes from sleep shows as a step too, since the steady clock stood still.
    fn read_clock(&mut self, wall: WallClock) -> Time {
        let expected = self.wall.time + wall.steady.duration_since(self.wall.steady).into();
        if wall.time.since(expected).max(expected.since(wall.time)) >= LEAST_CLOCK_STEP {
            self.pipeline.step(wall.time, wall.time.as_seconds() - expected.as_seconds());
            (self.followed, self.last_drop) = (wall.time, Time::default());
        }
        self.wall = wall;
        wall.time
    }

    fn note_drops(&mut self, packets: u64) {
        if packets > 0 {
            self.pipeline.count_dropped(packets);
            self.last_drop = self.wall.time;
        }
    }

    #[inline]
    fn push(&mut self, mut frame: Frame<'_>, wall: impl FnOnce() -> WallClock) {
        if !(self.followed - DISORDER..self.followed + LEAST_HOLE).contains(&frame.time) {
            frame.time = self.settle(frame.time, wall());
        }
        self.followed = self.followed.max(frame.time);
        self.pipeline.push(&frame, |_| {});
    }

    /// The time to give a frame that is far from the one before it.
    #[cold]
    fn settle(&mut self, time: Time, wall: WallClock) -> Time {
        let now = self.read_clock(wall);
        // What was stamped before a step of the clock is still in the buffer after it.
        if time < self.followed - DISORDER || time > now + LEAST_HOLE {
            return if self.pipeline.has_started() { self.followed } else { now };
        }
        self.advance(time);
        time
    }

    fn advance(&mut self, time: Time) {
        if self.followed < self.last_drop && time.since(self.followed) >= LEAST_HOLE {
            self.pipeline.skip_hole(time, "the capture buffer overflowed".to_owned());
        }
        self.pipeline.advance(time);
        self.followed = self.followed.max(time);
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;
    use std::time::Duration;

    use super::*;
    use crate::sensor::Settings;
    use crate::sensor::Tick;
    use crate::sensor::capture::{LinkType, Origin};
    use crate::sensor::shard::Shard;
    use crate::sensor::window::Collector;

    const START: Time = Time(1_767_225_600_000_000_000);

    /// Two seconds with a frame every 100 ms, each read 150 ms late, and a step of the clock after one.
    fn ticks_around_step(seconds: i64) -> Vec<Tick> {
        let began = Instant::now();
        let wall = |millis: i64| WallClock {
            time: Time(
                (START + Span::millis(millis)).0 + Span::seconds(if millis > 1000 { seconds } else { 0 }).0,
            ),
            steady: began + Duration::from(Span::millis(millis)),
        };
        let mut ticks = Vec::new();
        let mut record = |tick| {
            ticks.push(tick);
            ControlFlow::Continue(())
        };
        let shard =
            Shard::new(&Settings::default(), Default::default(), 1, Box::<Collector>::default(), |_, _| {});
        let mut pipeline = Pipeline::new(&Settings::default(), Box::new(shard), &mut record);
        let mut watch = Watch::new(&mut pipeline, wall(0));
        for millis in (0..2000).step_by(100) {
            let time = wall(millis).time;
            let frame =
                Frame { time, link: LinkType::ETHERNET, origin: Origin::default(), length: 0, data: &[] };
            watch.read_clock(wall(millis + 150));
            watch.push(frame, || wall(millis + 150));
        }
        pipeline.finish();
        ticks
    }

    #[test]
    fn a_step_of_the_wall_clock_is_reported_once_and_costs_no_ticks() {
        for seconds in [0, 3, -3, 7200, -7200] {
            let ticks = ticks_around_step(seconds);
            let steps: Vec<_> =
                ticks.iter().filter_map(|tick| tick.clock_step).map(|by| by.round() as i64).collect();
            assert_eq!(steps, if seconds == 0 { vec![] } else { vec![seconds] });
            assert!(ticks.is_sorted_by(|earlier, later| earlier.end < later.end));
            assert!((7..=9).contains(&ticks.len()), "{} ticks around {seconds}", ticks.len());
            assert_eq!(ticks.iter().map(|tick| tick.packets.packets).sum::<u64>(), 20);
        }
    }
}
