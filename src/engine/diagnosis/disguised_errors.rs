//! Errors under TLS, where no status shows.
//!
//! When the application dies, its proxy answers at once with one small page. So the answers that take work vanish,
//! and instant ones of a single, new size take their place. A cache that starts to hit answers at once too, but in
//! the sizes of before. A run of 304s leaves the other answers as they were.

use crate::base::time::{Span, Time};
use crate::sensor::window::{Outcome, Sample, Wait, WaitKind};

/// A proxy finds its application's port closed in less than this.
const INSTANT: Span = Span::millis(10);
/// The stock error pages of nginx, HAProxy, Apache, Envoy and Caddy are all smaller, head included.
const SMALL: usize = 1024;
/// Sizes are told apart in steps of so many bytes. One page's size varies by no more than a step.
const STEP: usize = 8;
/// HTTP/2 heads without a body, whose sizes vary with what has been compressed away. Up to the first size they are
/// all one kind. Up to the second they hold a date and a validator, as those of 304s do.
const BARE_HEAD: usize = 80;
const NOT_MODIFIED: usize = 128;
/// The recent rates rest on so many working answers, or on one second if that holds more.
const RECENT_ANSWERS: f64 = 6.0;
const USUAL_SECONDS: f64 = 120.0;
/// A rate has vanished, or is new, when it is this many times smaller than the other.
const CONTRAST: f64 = 5.0;

/// Answers in a past that fades, and its length.
struct Rates {
    seconds: f64,
    working: f64,
    by_size: [f64; SMALL / STEP],
}

#[derive(Default)]
pub struct DisguisedErrors {
    /// `None` until an answer has been inferred.
    history: Option<Box<History>>,
}

struct History {
    now: Time,
    /// Of all small answers.
    usual: Rates,
    /// Of the instant ones alone.
    recent: Rates,
    /// The latest size seen in each step.
    sizes: [u16; SMALL / STEP],
    is_failing: bool,
}

impl DisguisedErrors {
    /// The size of the answers that have replaced the ordinary ones, for as long as they do.
    pub fn handle_tick(&mut self, now: Time, sample: &Sample) -> Option<u32> {
        if sample.counts.inferred > 0 && self.history.is_none() {
            let (usual, recent, sizes) = (Rates::NONE, Rates::NONE, [0; SMALL / STEP]);
            self.history = Some(Box::new(History { now, usual, recent, sizes, is_failing: false }));
        }
        let history = self.history.as_mut()?;
        history.add(now, sample);
        let size = history.replacement();
        history.is_failing = size.is_some();
        size
    }
}

impl History {
    fn add(&mut self, now: Time, sample: &Sample) {
        let seconds = now.since(std::mem::replace(&mut self.now, now)).as_seconds().max(0.0);
        self.recent
            .fade(seconds, (RECENT_ANSWERS / self.usual.working()).clamp(1.0, USUAL_SECONDS / CONTRAST));
        // An outage must not become what is usual.
        let learns = !self.is_failing;
        if learns {
            self.usual.fade(seconds, USUAL_SECONDS);
        }
        let weight = sample.finished.weight();
        let usual_weight = if learns { weight } else { 0.0 };
        let is_inferred = |wait: &&Wait| wait.size > 0 && wait.outcome == Outcome::Answered;
        for wait in sample.finished.waits().iter().filter(is_inferred) {
            let is_instant = wait.span() <= INSTANT;
            if !is_instant {
                self.recent.working += weight;
                self.usual.working += usual_weight;
            }
            if let Some(step) = step_of(wait) {
                self.sizes[step] = wait.size as u16;
                self.usual.by_size[step] += usual_weight;
                self.recent.by_size[step] += if is_instant { weight } else { 0.0 };
            }
        }
    }

    fn replacement(&self) -> Option<u32> {
        let (usual, recent) = (&self.usual, &self.recent);
        // Once begun, it lasts until half of the work is back.
        let contrast = if self.is_failing { 2.0 } else { CONTRAST };
        if usual.working < CONTRAST * RECENT_ANSWERS || recent.working() * contrast > usual.working() {
            return None;
        }
        let is_new = |&step: &usize| usual.around(step) * contrast < recent.around(step);
        let by_rate = |&a: &usize, &b: &usize| recent.by_size[a].total_cmp(&recent.by_size[b]);
        let step = (0..SMALL / STEP).filter(is_new).max_by(by_rate)?;
        // They stand in for most of what is missing. Visitors who meet an error do ask for less.
        let least = usual.working() / if self.is_failing { CONTRAST } else { 2.0 };
        (recent.around(step) >= least).then_some(self.sizes[step].into())
    }
}

fn step_of(wait: &Wait) -> Option<usize> {
    match (wait.size as usize, wait.kind) {
        (SMALL.., _) => None,
        (..=BARE_HEAD, WaitKind::Multiplexed) => Some(0),
        (..=NOT_MODIFIED, WaitKind::Multiplexed) => None,
        (size, _) => Some(size / STEP),
    }
}

impl Rates {
    const NONE: Self = Self { seconds: 0.0, working: 0.0, by_size: [0.0; SMALL / STEP] };

    fn fade(&mut self, seconds: f64, memory: f64) {
        let kept = (-seconds / memory).exp();
        self.seconds = self.seconds * kept + seconds;
        // Subnormal numbers are slow, so what is all but forgotten becomes nothing.
        for count in self.by_size.iter_mut().chain([&mut self.working]) {
            *count = if *count < 1e-6 { 0.0 } else { *count * kept };
        }
    }

    fn working(&self) -> f64 {
        self.working / self.seconds.max(f64::EPSILON)
    }

    /// The rate of a step and its two neighbours.
    fn around(&self, step: usize) -> f64 {
        let near = &self.by_size[step.saturating_sub(1)..(step + 2).min(SMALL / STEP)];
        near.iter().sum::<f64>() / self.seconds.max(f64::EPSILON)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::endpoint::Endpoint;
    use crate::base::time::TICK;

    /// An answer's wait in milliseconds and its size, by its number.
    type Answer = fn(u32) -> (i64, u32);

    const PAGE: Answer = |n| (60, 300 + n * 397 % 2200);
    const FILE: Answer = |n| (1, 400 + n % 6 * 170);
    const BAD_GATEWAY: Answer = |_| (1, 314);

    /// Plays stretches of 30 s with two answers of each kind in a tick. Gives each one's ticks with a finding.
    fn findings(stretches: &[&[Answer]]) -> Vec<Vec<u32>> {
        let (mut errors, mut now, mut number) = (DisguisedErrors::default(), Time::default(), 0);
        let mut tick = |answers: &[Answer]| {
            now += TICK;
            let mut sample = Sample::default();
            for answer in answers.iter().chain(answers) {
                number += 1;
                let (millis, size) = answer(number / 2 + number % 2 * 7);
                let wait = Wait::new(WaitKind::Multiplexed, Endpoint::default(), now - Span::millis(millis));
                sample.finished.offer(Wait { until: now, size, outcome: Outcome::Answered, ..wait });
                sample.counts.inferred += 1;
            }
            errors.handle_tick(now, &sample)
        };
        stretches.iter().map(|answers| (0..120).filter_map(|_| tick(answers)).collect()).collect()
    }

    #[test]
    fn an_error_page_in_place_of_the_pages_is_found_within_seconds_and_for_as_long_as_it_lasts() {
        let (well, failing) = (&[PAGE, FILE][..], &[BAD_GATEWAY, FILE][..]);
        let found = findings(&[well, failing, failing, failing, well]);
        assert!(found[0].is_empty() && found[1].len() >= 110 && found[4].len() <= 4, "{found:?}");
        assert_eq!(found[3], [314; 120]);
    }

    #[test]
    fn heads_without_a_body_are_one_kind() {
        assert!(findings(&[&[PAGE], &[|n| (1, [14, 37, 69][n as usize % 3])]])[1].len() >= 110);
    }

    #[test]
    fn a_cache_that_starts_to_hit_is_no_error() {
        assert_eq!(findings(&[&[PAGE], &[|n| (1, PAGE(n).1)]]).concat(), [0; 0]);
        assert_eq!(findings(&[&[|_| (60, 314)], &[|_| (1, 314)]]).concat(), [0; 0]);
    }

    #[test]
    fn a_run_of_304s_is_no_error() {
        const CACHED: Answer = |_| (1, 180);
        assert_eq!(findings(&[&[PAGE], &[PAGE, CACHED, CACHED, CACHED, CACHED, CACHED]]).concat(), [0; 0]);
        assert_eq!(findings(&[&[PAGE], &[|_| (1, 104)]]).concat(), [0; 0]);
    }

    #[test]
    fn a_lull_that_leaves_only_the_usual_probes_is_no_error() {
        assert_eq!(findings(&[&[PAGE, BAD_GATEWAY], &[BAD_GATEWAY], &[]]).concat(), [0; 0]);
    }
}
