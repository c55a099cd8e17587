//! A server's last minute, which is all that the rules can see beside its baseline.

use std::collections::VecDeque;
use std::ops::Deref;

use super::class::Class;
use crate::base::time::{Span, TICK, Time};
use crate::sensor::window::{Clients, Outcome, Sample, Wait};

/// Long enough to gather a handful of requests where one comes every few seconds.
const MEMORY: Span = Span::seconds(60);
/// Of a busy server, only this much is kept once there are `ENOUGH_WAITS`.
const BUSY_MEMORY: Span = Span::seconds(15);
const ENOUGH_WAITS: usize = 256;

/// A drawn wait, and how many it stands for.
#[derive(Clone, Copy, Debug)]
pub struct Seen {
    wait: Wait,
    pub weight: f64,
}

impl Deref for Seen {
    type Target = Wait;
    fn deref(&self) -> &Wait {
        &self.wait
    }
}

impl Seen {
    /// Whether its length tells how long the server took over real work.
    pub fn is_served(&self) -> bool {
        matches!(self.outcome, Outcome::Answered | Outcome::AnsweredTooLate)
    }
}

/// One tick's counts, as far as the rules need them.
#[derive(Clone, Copy, Debug)]
pub struct TickCounts {
    pub end: Time,
    pub attempts: f32,
    pub refused: f32,
    pub unanswered: f32,
    pub dropped: f32,
    pub responses: f32,
    pub errors: f32,
    pub concurrent: f32,
    /// Requests and hellos that are waiting.
    pub waiting: f32,
    pub has_answer: bool,
    pub admitted: Clients,
    pub turned_away: Clients,
}

#[derive(Default)]
pub struct Recent {
    /// Oldest first. Ticks in which nothing was open and nothing happened are left out.
    pub moments: VecDeque<TickCounts>,
    /// Ordered by end.
    pub finished: VecDeque<Seen>,
    pub waiting: Vec<Seen>,
}

impl Recent {
    /// Waits that began before `fresh_from` belong to an outage that is over, and are left out.
    pub fn add(&mut self, now: Time, sample: Option<&Sample>, fresh_from: Time) {
        self.waiting.clear();
        if let Some(sample) = sample {
            self.moments.push_back(TickCounts::of(now, sample));
            let seen = |weight| {
                move |wait: &Wait| {
                    let outcome = if matches!(wait.outcome, Outcome::Failed | Outcome::Limited) {
                        Outcome::Rejected
                    } else {
                        wait.outcome
                    };
                    (wait.from >= fresh_from && outcome != Outcome::Closed)
                        .then_some(Seen { wait: Wait { outcome, ..*wait }, weight })
                }
            };
            self.finished.extend(sample.finished.waits().iter().filter_map(seen(sample.finished.weight())));
            self.waiting.extend(sample.waiting.waits().iter().filter_map(seen(sample.waiting.weight())));
        }
        while self.moments.pop_front_if(|moment| now.since(moment.end) > MEMORY).is_some() {}
        while let Some(oldest) = self.finished.front() {
            let memory = if self.finished.len() > ENOUGH_WAITS { BUSY_MEMORY } else { MEMORY };
            if now.since(oldest.until) <= memory {
                break;
            }
            self.finished.pop_front();
        }
    }

    /// The waits that ended at or after `start`, the latest first.
    pub fn finished_since(&self, start: Time) -> impl Iterator<Item = &Seen> {
        self.finished.iter().rev().take_while(move |seen| seen.until >= start)
    }

    /// The ticks that ended after `start`, the latest first.
    pub fn moments_since(&self, start: Time) -> impl Iterator<Item = &TickCounts> + Clone {
        self.moments.iter().rev().take_while(move |moment| moment.end > start)
    }

    /// A class's served waits that ended at or after `start`, and older ones up to `at_least`; the
    /// latest first.
    pub fn served(&self, class: Class, start: Time, at_least: usize) -> impl Iterator<Item = &Seen> {
        let served = self.finished.iter().rev().filter(move |seen| class.holds(seen) && seen.is_served());
        served
            .enumerate()
            .take_while(move |(count, seen)| seen.until >= start || *count < at_least)
            .map(|(_, seen)| seen)
    }

    /// How many others were waiting when this wait began, between the counts of two ticks.
    pub fn ahead_of(&self, wait: &Wait) -> f64 {
        let waiting_at = |end: Time| {
            let place = self.moments.binary_search_by_key(&end, |moment| moment.end);
            let itself = f32::from(wait.from < end && wait.until >= end);
            place.map_or(0.0, |place| f64::from((self.moments[place].waiting - itself).max(0.0)))
        };
        let before = wait.from.floor(TICK);
        let along = wait.from.since(before).as_seconds() / TICK.as_seconds();
        waiting_at(before) * (1.0 - along) + waiting_at(before + TICK) * along
    }
}

impl TickCounts {
    fn of(end: Time, sample: &Sample) -> Self {
        let counts = &sample.counts;
        Self {
            end,
            attempts: counts.attempts as f32,
            refused: counts.refused as f32,
            unanswered: counts.unanswered as f32,
            dropped: counts.dropped as f32,
            responses: counts.responses as f32,
            errors: counts.errors() as f32,
            concurrent: sample.concurrent as f32,
            waiting: sample.waiting.offered() as f32,
            has_answer: sample.last_answer.is_some(),
            admitted: sample.admitted,
            turned_away: sample.turned_away,
        }
    }
}
