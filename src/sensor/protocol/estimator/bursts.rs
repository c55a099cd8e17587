//! Where messages begin: one can take several units, and several can share one.

use super::{Shape, Unit};
use crate::base::time::{Span, Time};

/// What a program writes in one go reaches the wire within this time.
const BURST: Span = Span::millis(5);
/// The rest of a message that filled a unit may wait for acknowledgements, but no longer than this.
const STALL: Span = Span::seconds(1);
/// More than the head of a request takes, cookies included.
const UPLOAD: u32 = 4096;
/// A request whose fields repeat an earlier one's is no larger.
const REPEAT: u32 = 64;
/// Clients open their window again when they have read at least half of the default, 32 KiB.
const WINDOW_STEP: u32 = 32 << 10;
/// A compressed response head that is written by itself is no larger.
const HEAD: u32 = 128;
/// A body that is written apart follows its head, or that of another answer, within this time.
const BODY_DELAY: Span = Span::millis(32);
/// Go cuts a body at its buffer's size and, early on a connection, at multiples of what fits one segment.
const GO_BUFFER: u32 = 4096;
const GO_SEGMENTS: [u32; 3] = [1179, 1186, 1187];
/// How often a habit must show to be relied on, and how many exceptions it then outlasts.
const HABIT: u8 = 4;

pub enum Begins {
    Nothing,
    /// More of the latest request.
    More,
    Reset,
    /// One, and so many bytes that may hold more.
    Request {
        spare: u32,
    },
    /// One only if an answer comes for it.
    Unsure,
}

#[derive(Default)]
pub struct Requests {
    pub latest: Time,
    /// The client writes each request by itself.
    pub never_batches: bool,
    was_full: bool,
    /// A run of full units has come since the last answer. Flow control cuts some units of an upload short.
    pub is_uploading: bool,
    latest_size: u16,
    /// Of one request, after the first, which fills the compression table. 0 until known.
    usual: u16,
    /// What the server has sent that no WINDOW_UPDATE has accounted for.
    received: u32,
}

impl Requests {
    pub fn usual_size(&self) -> Option<u32> {
        (self.usual > 0).then_some(self.usual.into())
    }

    #[inline]
    pub fn receive(&mut self, size: u32) {
        self.received = self.received.saturating_add(size);
    }

    /// A unit that was unsure has been answered.
    pub fn confirm(&mut self, size: u32) {
        if size <= REPEAT {
            self.usual = size as u16;
        }
    }

    pub fn take(&mut self, unit: Unit, is_any_open: bool) -> Begins {
        let (size, pause) = (unit.size, unit.time.since(self.latest));
        match unit.shape {
            // Firefox widens the window of each stream as it opens it.
            Shape::UpdateOrReset if pause <= BURST => return Begins::Nothing,
            Shape::UpdateOrReset if self.received < WINDOW_STEP / 2 => return Begins::Reset,
            Shape::UpdateOrReset => {
                self.received = self.received.saturating_sub(WINDOW_STEP / 2);
                return Begins::Nothing;
            }
            Shape::Unsure if size.abs_diff(self.usual.into()) > u32::from(self.usual) / 4 => {
                return Begins::Unsure;
            }
            _ => {}
        }
        let is_body = pause <= BURST && size > 4 * u32::from(self.latest_size).max(REPEAT);
        let is_rest = self.was_full && pause <= STALL;
        let is_upload =
            size >= UPLOAD || (self.is_uploading && (unit.shape == Shape::Full || pause <= BURST));
        self.is_uploading |= is_rest && unit.shape == Shape::Full;
        let is_first = self.latest_size == 0;
        (self.latest, self.was_full) = (unit.time, unit.shape == Shape::Full);
        if (is_rest && self.is_uploading) || (is_any_open && (is_rest || is_body || is_upload)) {
            return Begins::More;
        }
        self.latest_size = size.min(UPLOAD) as u16;
        let size = size.min(UPLOAD);
        let spare = match self.usual_size() {
            Some(usual) if 2 * size >= 3 * usual => size - usual,
            Some(usual) => {
                self.usual = size.min((3 * usual + size).div_ceil(4)) as u16;
                0
            }
            None => {
                self.usual = if is_first { 0 } else { size as u16 };
                if size > REPEAT { size } else { 0 }
            }
        };
        Begins::Request { spare: if self.never_batches { 0 } else { spare } }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Part {
    #[default]
    End,
    /// Taken for control frames, though a head can be of their size.
    Control,
    Head,
    Body,
    LongBody,
    Full,
}

#[derive(Default)]
pub struct Answers {
    pub latest: Time,
    previous: Part,
    /// How steadily the server has written heads by themselves, as Go's does.
    heads_apart: u8,
    /// Heads whose bodies are yet to come.
    bare_heads: u8,
    /// Moving averages of the size of an answer's first unit, and of how far that is from the mean.
    mean: u16,
    deviation: u16,
}

impl Answers {
    /// A request has come. An answer that happened to end with a full unit must not swallow the next.
    pub fn interrupt(&mut self, time: Time) {
        if self.previous == Part::Full && time.since(self.latest) > BURST {
            self.previous = Part::End;
        }
    }

    /// How many answers of the usual size would fit into `unit`.
    pub fn room_in(&self, unit: Unit) -> u32 {
        (unit.size + u32::from(self.mean) / 2).checked_div(self.mean.into()).unwrap_or(0)
    }

    /// How many answers begin in `unit`. A busy proxy writes several into one, which shows where all are alike.
    #[inline]
    pub fn take(&mut self, unit: Unit) -> u32 {
        if !self.is_start(unit) {
            return 0;
        } else if unit.shape == Shape::Full || unit.size <= HEAD {
            return 1;
        } else if self.mean == 0 {
            (self.mean, self.deviation) = (unit.size as u16, unit.size as u16);
            return 1;
        }
        let (size, mean, deviation) = (unit.size, u32::from(self.mean), u32::from(self.deviation));
        let is_several = 2 * deviation < mean && size > mean + 3 * deviation;
        let count = if is_several { (size + mean / 2) / mean } else { 1 };
        // An outlier moves the averages little, but a run of them ends the trust.
        let size = size.min(3 * mean);
        self.deviation = ((15 * deviation + size.abs_diff(mean)) / 16) as u16;
        self.mean = ((15 * mean + size) / 16) as u16;
        count
    }

    #[inline]
    fn is_start(&mut self, unit: Unit) -> bool {
        let pause = unit.time.since(self.latest);
        let part = match unit.shape {
            Shape::Full => Part::Full,
            Shape::Content if unit.size <= HEAD => Part::Head,
            Shape::Content
                if unit.size >= GO_BUFFER
                    || GO_SEGMENTS.iter().any(|&step| unit.size.is_multiple_of(step)) =>
            {
                Part::LongBody
            }
            Shape::Content => Part::Body,
            _ if self.previous == Part::Full => return false,
            // An empty frame ends a stream.
            _ if unit.size <= 9 => Part::End,
            _ if self.previous == Part::Head && pause <= BURST => return false,
            _ => Part::Control,
        };
        let previous = std::mem::replace(&mut self.previous, part);
        self.latest = unit.time;
        let has_habit = self.heads_apart >= HABIT;
        if part == Part::End || pause > if has_habit { STALL } else { BURST } {
            self.bare_heads = 0;
        }
        match (previous, part) {
            (_, Part::End | Part::Control) => false,
            (Part::Full, _) if pause <= STALL => {
                self.previous = if part == Part::Head { Part::Body } else { part };
                false
            }
            (_, Part::Head) => {
                self.bare_heads = (self.bare_heads + 1).min(HABIT);
                true
            }
            _ if self.bare_heads > 0 => {
                self.bare_heads -= 1;
                self.heads_apart = (self.heads_apart + 1).min(2 * HABIT);
                false
            }
            (Part::LongBody, _) if pause <= BURST && has_habit => false,
            (Part::Control | Part::Body, _) if pause <= BODY_DELAY => true,
            // With no head before it, this is an event of a stream that has begun.
            _ => {
                self.heads_apart = self.heads_apart.saturating_sub(1);
                !has_habit
            }
        }
    }
}
