//! A replay's pause, speed and seek: it tells the engine's thread when each tick is due.

use std::ops::RangeInclusive;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::driver::STOP_POLL;
use crate::base::time::{Span, Time};
use crate::schema::Playback;

pub const SPEEDS: RangeInclusive<f64> = 0.01..=10_000.0;
/// A stretch with no packets plays as no longer than this.
const LONGEST_PAUSE: Span = Span::seconds(2);
/// A replay that lags by more does not hurry to make it up.
const LONGEST_LAG: Duration = Duration::from_secs(1);

/// A change to the playback.
#[derive(Clone, Copy, Debug, Default)]
pub struct Transport {
    pub paused: Option<bool>,
    pub speed: Option<f64>,
    pub seek: Option<Time>,
}

pub(super) enum Cue {
    Play,
    Rewind,
    /// Not yet: ask again.
    Wait,
}

pub struct Player {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    playback: Playback,
    /// The last tick played, and when it was due.
    position: Option<(Time, Instant)>,
}

impl Player {
    pub fn new(playback: Playback) -> Self {
        Self { state: Mutex::new(State { playback, position: None }), changed: Condvar::new() }
    }

    pub fn playback(&self) -> Playback {
        self.lock().playback
    }

    pub fn control(&self, transport: Transport) -> Playback {
        let mut state = self.lock();
        let playback = &mut state.playback;
        playback.paused = transport.paused.unwrap_or(playback.paused);
        playback.speed = transport.speed.or(playback.speed);
        if let Some(target) = transport.seek {
            playback.target = Some(playback.from.map_or(target, |first| target.max(first)));
        }
        if let Some((_, due)) = &mut state.position {
            *due = Instant::now();
        }
        self.changed.notify_all();
        state.playback
    }

    pub(super) fn set_end(&self, last: Time) {
        self.lock().playback.to = Some(last);
    }

    /// Waits a short while for the tick that ends at `next`, or with `None` at the capture's end.
    pub(super) fn cue(&self, next: Option<Time>) -> Cue {
        let mut state = self.lock();
        let now = Instant::now();
        match state.decide(next, now) {
            Ok(cue) => cue,
            Err(wait) => {
                drop(self.changed.wait_timeout(state, wait.min(STOP_POLL)));
                Cue::Wait
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// The cue, or how long to wait for it.
    fn decide(&mut self, next: Option<Time>, now: Instant) -> Result<Cue, Duration> {
        let playback = &mut self.playback;
        if playback.target.zip(self.position).is_some_and(|(target, (position, _))| target < position) {
            (self.position, playback.ended) = (None, false);
            return Ok(Cue::Rewind);
        }
        let Some(next) = next else {
            (playback.target, playback.ended) = (None, true);
            playback.to = self.position.map(|(position, _)| position);
            return Err(Duration::MAX);
        };
        // The first tick always plays, so that a paused replay has something to show.
        let Some((position, was_due)) = self.position else {
            playback.from = Some(next);
            playback.target = playback.target.map(|target| target.max(next));
            return self.play(next, now);
        };
        playback.target = playback.target.filter(|&target| next <= target);
        if playback.target.is_some() {
            return self.play(next, now);
        }
        if playback.paused {
            return Err(Duration::MAX);
        }
        let Some(speed) = playback.speed else { return self.play(next, now) };
        let due = was_due + Duration::from(next.since(position).min(LONGEST_PAUSE).times(1.0 / speed));
        if due > now {
            return Err(due - now);
        }
        self.play(next, if now - due > LONGEST_LAG { now } else { due })
    }

    fn play(&mut self, tick: Time, due: Instant) -> Result<Cue, Duration> {
        self.position = Some((tick, due));
        Ok(Cue::Play)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> Option<Time> {
        Some(Time::from_seconds(seconds))
    }

    #[test]
    fn ticks_are_due_at_the_speed_and_long_silences_are_cut_short() {
        let mut state =
            State { playback: Playback { speed: Some(2.0), ..Playback::default() }, position: None };
        let start = Instant::now();
        let after = |millis| start + Duration::from_millis(millis);
        assert!(matches!(state.decide(at(100.0), start), Ok(Cue::Play)));
        assert_eq!(state.decide(at(100.25), after(25)).err(), Some(Duration::from_millis(100)));
        assert!(matches!(state.decide(at(100.25), after(150)), Ok(Cue::Play)));
        assert_eq!(state.decide(at(100.5), after(150)).err(), Some(Duration::from_millis(100)));
        assert_eq!(state.decide(at(9000.0), after(125)).err(), Some(Duration::from_secs(1)));
    }
}
