//! What a gap in a file's timestamps means. A hung server and a stepped clock leave the same gap, so
//! the connections that span it are asked: their sequence numbers show whether packets are missing,
//! and their TCP timestamps how much time really passed.

use crate::base::time::{Span, Time};
use crate::sensor::wire::Mark;

const WITNESSES: usize = 1024;
/// No server is blamed for a longer one: even a hung server's clients keep trying.
const LONGEST_TRUSTED_SILENCE: Span = Span::seconds(1800);
const LONGEST_SILENCE_BETWEEN_FILES: Span = Span::seconds(600);
const LONGEST_SILENCE_BETWEEN_BUSY_FILES: Span = Span::seconds(10);
/// A stalled radio link can hold one sender's packets back for this long, as a step would.
const LONGEST_DELAY: Span = Span::seconds(60);
const LONGEST_SILENCE: Span = Span::seconds(30 * 86_400);
/// Of the timestamp clocks of older BSDs, of Windows and of appliances. RFC 7323 allows up to a second.
const SLOW_PACES: [Span; 3] = [Span::millis(100), Span::millis(500), Span::seconds(1)];
/// How far back a retransmission may reach.
const LARGEST_REPEAT: u32 = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// Nothing was sent.
    Silence,
    /// Too long to be sure that nothing was sent.
    Doubtful,
    /// Nothing was captured.
    Hole,
    ClockStep,
}

pub struct Gap {
    pub length: Span,
    /// Whether packets had been coming steadily until it.
    pub was_busy: bool,
    pub is_between_files: bool,
}

/// The last segment of recent senders. One that shares a place with another is forgotten.
pub struct Witnesses(Box<[Witness; WITNESSES]>);

#[derive(Clone, Copy, Default)]
struct Witness {
    direction: u32,
    next_seq: u32,
    clock: u32,
    /// See [`coarse`].
    time: u32,
}

#[derive(Default)]
struct Votes {
    time_passed: usize,
    time_stood_still: usize,
    stream_goes_on: usize,
    stream_skips: usize,
}

impl Default for Witnesses {
    fn default() -> Self {
        Self(Box::new([Witness::default(); WITNESSES]))
    }
}

impl Witnesses {
    #[inline]
    pub fn record(&mut self, mark: Mark, time: Time) {
        let Mark { direction, next_seq, clock, .. } = mark;
        self.0[direction as usize % WITNESSES] =
            Witness { direction: (direction >> 32) as u32, next_seq, clock, time: coarse(time) };
    }

    /// Judges a gap by the first segments `after` it.
    pub fn judge(&self, gap: &Gap, after: impl Iterator<Item = (Mark, Time)>) -> Meaning {
        let votes = self.poll(gap.length, after);
        let between_files =
            if gap.was_busy { LONGEST_SILENCE_BETWEEN_BUSY_FILES } else { LONGEST_SILENCE_BETWEEN_FILES };
        let is_lost_between_files =
            gap.is_between_files && votes.stream_goes_on == 0 && gap.length > between_files;
        // One stream that skips is only a lost packet.
        let is_lost_within = gap.was_busy && votes.stream_skips > votes.stream_goes_on.max(1);
        // No busy wire falls silent for so long and then goes on where it was.
        let has_stood_still = gap.was_busy
            && gap.length > LONGEST_TRUSTED_SILENCE
            && votes.stream_goes_on > 1
            && votes.time_passed == 0;

        if votes.time_stood_still > votes.time_passed.max(usize::from(gap.length <= LONGEST_DELAY)) {
            Meaning::ClockStep
        } else if is_lost_between_files || is_lost_within {
            Meaning::Hole
        } else if gap.length > LONGEST_SILENCE || has_stood_still {
            Meaning::ClockStep
        } else if gap.length > LONGEST_TRUSTED_SILENCE {
            Meaning::Doubtful
        } else {
            Meaning::Silence
        }
    }

    fn poll(&self, gap: Span, after: impl Iterator<Item = (Mark, Time)>) -> Votes {
        let mut votes = Votes::default();
        let mut asked = Vec::new();
        for (mark, time) in after {
            let witness = &self.0[mark.direction as usize % WITNESSES];
            if witness.direction == (mark.direction >> 32) as u32 && !asked.contains(&mark.direction) {
                asked.push(mark.direction);
                // A SYN starts a new connection on the same ports.
                if !mark.is_syn {
                    witness.vote(&mark, time, gap, &mut votes);
                }
            }
        }
        votes
    }
}

impl Witness {
    fn vote(&self, mark: &Mark, time: Time, gap: Span, votes: &mut Votes) {
        match self.next_seq.wrapping_sub(mark.seq) {
            ..=LARGEST_REPEAT => votes.stream_goes_on += 1,
            _ => votes.stream_skips += 1,
        }
        if self.clock == 0 || mark.clock == 0 {
            return;
        }
        // Most senders count in milliseconds, or in tens of them. Even at that pace the count must fall
        // well short of the capture's clock for the gap to be doubted.
        let count = i64::from(mark.clock.wrapping_sub(self.clock));
        let at_most = Span::millis(count * 10);
        let by_capture = Span(i64::from(coarse(time).wrapping_sub(self.time)) << COARSE_BITS);
        let fits = |pace: &Span| (count * pace.0 - by_capture.0).abs() <= pace.0 + by_capture.0 / 50;
        if at_most < by_capture - Span(gap.0 / 2) && !SLOW_PACES.iter().any(fits) {
            votes.time_stood_still += 1;
        } else {
            votes.time_passed += 1;
        }
    }
}

const COARSE_BITS: u32 = 20;

/// In units of about a millisecond, which wrap after 52 days.
#[inline]
fn coarse(time: Time) -> u32 {
    (time.0 >> COARSE_BITS) as u32
}
