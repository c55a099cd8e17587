//! Makes a clock of a file's timestamps. One that jumps is not believed at once: its frame is held
//! until the next few show whether it was a stray, a silence, a hole or a step of the clock.

use std::collections::VecDeque;

use super::Range;
use super::gap::{Gap, Meaning, Witnesses};
use super::pipeline::Pipeline;
use crate::base::time::{Span, Time};
use crate::sensor::capture::Frame;
use crate::sensor::wire;

/// A frame this far ahead of the clock is held.
pub const JUMP: Span = Span::seconds(1);
/// A frame this far behind is only out of order, as when a tool reads several interfaces in turn.
pub const DISORDER: Span = Span::seconds(2);
/// Enough to reach past new connections to the answers of those that span the gap.
const LOOK_AHEAD: usize = 512;
const MOST_HELD_BYTES: usize = 8 << 20;
/// How many of the next frames say whether a timestamp is a stray.
const NEIGHBOURS: usize = 32;
/// On a quiet wire this many frames must do, or a pipe's ticks would be late.
const LEAST_LOOK_AHEAD: usize = 4;
/// A wire is busy once it has gone this long without a jump.
const BUSY_AFTER: Span = Span::seconds(3);
/// How far ahead a frame is believed when there is no other to ask.
const LONE_JUMP: Span = Span::seconds(86_400);

pub struct Timeline<'a, 'b> {
    pub pipeline: &'a mut Pipeline<'b>,
    range: Range,
    /// The latest time that was believed.
    clock: Option<Time>,
    /// Frames of these times are passed on at once.
    expected: std::ops::Range<Time>,
    wanted: std::ops::Range<Time>,
    start: Time,
    steady_since: Time,
    file: u16,
    held: VecDeque<Held>,
    held_bytes: usize,
    has_doubted: bool,
    witnesses: Witnesses,
    strays: u64,
    strays_in_a_row: usize,
}

struct Held {
    /// Without its data.
    frame: Frame<'static>,
    data: Vec<u8>,
}

impl Held {
    fn frame(&self) -> Frame<'_> {
        Frame { data: &self.data, ..self.frame }
    }
}

const NEVER: std::ops::Range<Time> = Time::MAX..Time::MAX;

impl<'a, 'b> Timeline<'a, 'b> {
    pub fn new(range: Range, pipeline: &'a mut Pipeline<'b>) -> Self {
        Self {
            pipeline,
            range,
            clock: None,
            expected: NEVER,
            wanted: NEVER,
            start: Time::default(),
            steady_since: Time::default(),
            file: 0,
            held: VecDeque::new(),
            held_bytes: 0,
            has_doubted: false,
            witnesses: Witnesses::default(),
            strays: 0,
            strays_in_a_row: 0,
        }
    }

    #[inline(always)]
    pub fn push(&mut self, frame: &Frame<'_>) {
        if self.held.is_empty() && self.expected.contains(&frame.time) {
            self.pass(frame);
        } else {
            self.hold(&{ *frame });
        }
    }

    /// Decides on the held frames without waiting for more.
    pub fn flush(&mut self) {
        while let Some(first) = self.held.pop_front() {
            self.release(&first);
        }
    }

    pub fn is_done(&self) -> bool {
        self.pipeline.is_cancelled() || self.clock.is_some_and(|clock| clock > self.wanted.end + DISORDER)
    }

    pub fn finish(mut self) {
        self.flush();
        if let Some(end) = self.clock.filter(|_| !self.pipeline.has_started()) {
            let [start, end] = [self.start, end].map(|time| time.timestamp().strftime("%FT%TZ"));
            self.pipeline.warn(format!(
                "No packet lies within --from and --to; those read run from {start} to {end}."
            ));
        }
    }

    #[inline(always)]
    fn pass(&mut self, frame: &Frame<'_>) {
        if Some(frame.time) > self.clock {
            self.set_clock(frame.time);
        }
        self.file = frame.origin.file;
        if self.wanted.contains(&frame.time) {
            let (witnesses, time) = (&mut self.witnesses, frame.time);
            self.pipeline.push(frame, move |mark| witnesses.record(mark, time));
        }
    }

    #[inline]
    fn set_clock(&mut self, time: Time) {
        self.clock = Some(time);
        self.expected = time - DISORDER..time + JUMP;
    }

    #[cold]
    fn hold(&mut self, frame: &Frame<'_>) {
        self.held.push_back(Held { frame: Frame { data: &[], ..*frame }, data: frame.data.to_vec() });
        self.held_bytes += frame.data.len();
        while let Some(first) = self.held.pop_front() {
            let followers = self.held.len();
            let has_waited = followers >= LOOK_AHEAD
                || self.held_bytes > MOST_HELD_BYTES
                || followers >= LEAST_LOOK_AHEAD && frame.time.since(first.frame.time) > JUMP;
            if !has_waited && !self.expected.contains(&first.frame.time) {
                return self.held.push_front(first);
            }
            self.release(&first);
        }
    }

    /// `held` is what follows `first`.
    fn release(&mut self, first: &Held) {
        self.held_bytes -= first.data.len();
        let mut frame = first.frame();
        if self.expected.contains(&frame.time) {
            self.strays_in_a_row = 0;
        } else if let Some(better) = self.correction(frame.time) {
            frame.time = better;
            self.count_stray();
        } else {
            self.strays_in_a_row = 0;
            self.jump(&frame);
        }
        if self.clock.is_none() {
            self.begin(frame.time);
        }
        self.pass(&frame);
    }

    /// A better time for a frame whose neighbours contradict it.
    fn correction(&self, time: Time) -> Option<Time> {
        let followers = || self.held.iter().take(NEIGHBOURS).map(|held| held.frame.time);
        let most = |test: &dyn Fn(Time) -> bool| {
            followers().filter(|&time| test(time)).count() * 2 > followers().count()
        };
        let is_too_late = most(&|next| next < time - JUMP);
        let Some(clock) = self.clock else {
            let is_too_early = followers().all(|next| next > time + LONE_JUMP);
            return followers().find(|&next| is_too_early || is_too_late && next < time - JUMP);
        };
        let is_stray = match (self.held.is_empty(), time < clock) {
            (true, is_behind) => {
                self.strays_in_a_row < LEAST_LOOK_AHEAD && (is_behind || time > clock + LONE_JUMP)
            }
            // Another interface's clock may be behind for good, so any frame that keeps time will do.
            (false, true) => followers().any(|next| next >= self.expected.start),
            (false, false) => is_too_late,
        };
        is_stray.then_some(clock)
    }

    fn count_stray(&mut self) {
        self.strays += 1;
        self.strays_in_a_row += 1;
        if self.strays == 1 {
            self.pipeline.warn(
                "At least one packet has a timestamp far from those around it, and was given theirs."
                    .to_owned(),
            );
        }
    }

    fn doubt(&mut self, gap: Span) {
        self.pipeline.give_up();
        if !std::mem::replace(&mut self.has_doubted, true) {
            self.pipeline.warn(format!(
                "The capture has no packet for {gap}, which is a quiet stretch or a step of its clock; \
                 requests open across a gap that long were left out."
            ));
        }
    }

    fn begin(&mut self, time: Time) {
        (self.start, self.steady_since) = (time, time);
        self.wanted = self.range.resolve(time);
    }

    /// Takes the clock to the time of `frame`.
    fn jump(&mut self, frame: &Frame<'_>) {
        let Some(clock) = self.clock else { return };
        let gap = Gap {
            length: frame.time.since(clock),
            was_busy: clock.since(self.steady_since) >= BUSY_AFTER,
            is_between_files: frame.origin.file != self.file,
        };
        let after = std::iter::once(*frame).chain(self.held.iter().map(Held::frame));
        let marks = after.filter_map(|frame| Some((wire::peek(&frame)?, frame.time)));
        match if frame.time < clock { Meaning::ClockStep } else { self.witnesses.judge(&gap, marks) } {
            _ if !self.wanted.contains(&frame.time) || !self.pipeline.has_started() => {}
            Meaning::Silence => {}
            Meaning::Doubtful => self.doubt(gap.length),
            Meaning::ClockStep => {
                self.pipeline.step(frame.time, frame.time.as_seconds() - clock.as_seconds())
            }
            Meaning::Hole => {
                self.pipeline.skip_hole(frame.time, format!("the capture lacks {} of traffic", gap.length));
            }
        }
        self.set_clock(frame.time);
        self.steady_since = frame.time;
    }
}
