//! Finds the rate that a server can carry.
//!
//! While requests queue, a server's throughput is its capacity. Whether it has gained capacity since
//! shows only by trying, so the limit creeps up: soon while it is new, and later the longer it has held.

use super::peers::Peers;
use super::ratio::Ratio;
use super::{Reading, STEP};
use crate::base::time::Span;

/// The slowdown at which a queue counts, and the one below which it has gone.
const QUEUE_BEGINS: f64 = 2.0;
const QUEUE_ENDS: f64 = 1.5;
/// A queue of fewer requests or seconds is the ordinary jostle of a busy server.
const SHORTEST_QUEUE: f64 = 4.0;
const SHORTEST_DELAY: f64 = 0.02;
/// A server that loses this share of its work in a shortage is full, though nothing queues.
const TURNED_AWAY: f64 = 0.02;
/// Slowdowns that differ by less than this factor are much the same.
pub const MARKEDLY: f64 = 2.0;
/// Peers with less headroom than this have no room for another server's backlog.
const NO_HEADROOM: f64 = 0.05;

/// In seconds; it keeps ratios finite.
pub const SHORTEST_WAIT: f64 = 1e-3;

/// Square-root staffing: a server with n workers is left `SPARE` / √n of its capacity.
const SPARE: f64 = 0.27;
const UTILISATIONS: (f64, f64) = (0.8, 0.92);
/// The delay that is left to drain by itself, and the further delay that halves the weight until
/// it has drained: in seconds, and in usual waits for a slow application.
const HARMLESS_DELAY: (f64, f64) = (0.4, 4.0);
const HALVING_DELAY: (f64, f64) = (1.5, 8.0);

/// The bounds of the seconds in which a limit creeps back up to the capacity.
const RETRY_AFTER: (f64, f64) = (4.0, 600.0);
/// A server that has lost capacity is likely to be mended. It is retried after the square of the time
/// that its limit has held, in units of this many seconds: after 100 s, when it has held for a minute.
const RETRY_UNIT: f64 = 6.0;
/// One that never carried more is just small, once its limit has held for this many seconds.
const SMALL_AFTER: f64 = 10.0;
/// Seconds over which the rate that it carries with ease is averaged.
const EASE_MEMORY: f64 = 5.0;
/// After this many such times the limit has grown some hundredfold, and is forgotten.
const FORGOTTEN_AFTER: f64 = 7.0;
/// A capacity this far from the last one is a new fault, not a confirmation.
const NEW_FAULT: f64 = 1.5;
/// It takes this many responses to measure a capacity at all.
const FEWEST_RESPONSES: f64 = 5.0;

/// A server's load, smoothed over a second or ten responses, whichever is longer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub in_flight: f64,
    /// Each a second.
    pub offered: f64,
    pub answered: f64,
    lost: f64,
}

#[derive(Clone, Copy, Debug)]
struct Limit {
    /// Responses a second while it was full.
    throughput: Ratio,
    /// The seconds from when it was found until now, and until the server was last full.
    age: f64,
    held: f64,
    /// The time since it was last full, in units of the time after which it is retried.
    creep: f64,
    /// It used to carry more.
    is_loss: bool,
}

impl Limit {
    fn retry_after(&self) -> f64 {
        if self.is_loss || self.held < SMALL_AFTER {
            (self.held / RETRY_UNIT).powi(2).min(RETRY_AFTER.1)
        } else {
            RETRY_AFTER.1
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Capacity {
    pub load: Load,
    limit: Option<Limit>,
    /// The throughput over the present run of ticks in which every worker was busy.
    run: Ratio,
    was_busy: bool,
    /// The highest rate of responses that it has kept up without a queue, and the present one.
    with_ease: (f64, f64),
    is_full: bool,
    /// In seconds.
    usual: f64,
    delay: f64,
    relief: f64,
}

impl Capacity {
    pub fn observe(&mut self, reading: &Reading) {
        let load = &mut self.load;
        let gain = (load.answered.max(load.offered) * STEP / 10.0).clamp(STEP / 10.0, STEP);
        load.in_flight += gain * (reading.in_flight as f64 - load.in_flight);
        load.offered += gain * (reading.offered as f64 / STEP - load.offered);
        load.answered += gain * (reading.answered() as f64 / STEP - load.answered);
        load.lost += gain * (reading.lost as f64 / STEP - load.lost);
    }

    pub fn update(&mut self, reading: &Reading, peers: Option<&Peers>) {
        self.usual = usual_wait(reading, peers).unwrap_or(self.usual).max(SHORTEST_WAIT);
        self.delay = self.queueing_delay(reading);
        let turns_away = reading.state.is_shortage() && self.load.lost > TURNED_AWAY * self.load.answered;
        // Beside peers that are far worse off, it has room that the pool needs.
        let need = peers.map_or(1.0, |peers| (peers.slowdown / self.slowdown()).max(1.0));
        let is_needed = need > MARKEDLY;
        // Only a verdict sets a limit. One that is set is then kept true by lesser queues.
        let has_cause =
            reading.state.is_shortage() || peers.is_some() && self.limit.is_some() && !reading.is_slow;
        self.is_full = has_cause && (turns_away || (self.queues(reading) && !is_needed));

        self.measure(reading, turns_away);
        // Where nothing queues, its throughput is what it was given and no capacity.
        self.limit.take_if(|_| reading.is_slow);
        let is_near_full = self.is_full || (self.slowdown() >= QUEUE_ENDS && !is_needed);
        if !self.was_busy && !is_near_full {
            let (highest, present) = &mut self.with_ease;
            *present += (self.load.answered - *present) * STEP / EASE_MEMORY;
            *highest = highest.max(*present);
        }
        self.age_limit(is_near_full, need);
        self.relief = if self.is_full { self.backlog(peers) } else { 0.0 };
    }

    /// `need` is how many times worse off its peers are.
    fn age_limit(&mut self, is_near_full: bool, need: f64) {
        if let Some(limit) = &mut self.limit {
            limit.age += STEP;
            if is_near_full {
                (limit.held, limit.creep) = (limit.age, 0.0);
            } else {
                let patience = limit.retry_after() / need.powi(2);
                limit.creep += STEP / patience.max(RETRY_AFTER.0).max(20.0 * self.usual);
            }
        }
        self.limit.take_if(|limit| limit.creep > FORGOTTEN_AFTER);
    }

    /// Requests in flight tell at once, by Little's law, but long polls swell them; the diagnosis
    /// knows the routes, but lags. The lesser of the two is safe from both.
    fn queueing_delay(&self, reading: &Reading) -> f64 {
        let seen = (self.load.in_flight / self.load.answered.max(0.01) - self.usual).max(0.0);
        match reading.slowdown {
            _ if reading.state.is_shortage() => seen,
            Some(slowdown) if slowdown >= QUEUE_ENDS => seen.min(2.0 * (slowdown - 1.0) * self.usual),
            _ => 0.0,
        }
    }

    fn queues(&self, reading: &Reading) -> bool {
        if self.is_full {
            return self.slowdown() >= QUEUE_ENDS;
        }
        (reading.state.is_shortage() || reading.slowdown >= Some(QUEUE_BEGINS))
            && self.slowdown() >= QUEUE_BEGINS
            && self.delay >= SHORTEST_DELAY
            && self.delay * self.load.answered >= SHORTEST_QUEUE
    }

    fn measure(&mut self, reading: &Reading, turns_away: bool) {
        // The averages lag, and a tick after the queue has drained would understate the capacity.
        let is_busy = turns_away || reading.in_flight as f64 > QUEUE_ENDS * self.usual * self.load.answered;
        let counts = std::mem::replace(&mut self.was_busy, is_busy) && (is_busy || !self.is_full);
        let (answered, memory) = (reading.answered() as f64, (20.0 * self.usual).max(2.0));
        if counts {
            self.run.add(answered, STEP, memory);
        } else if !self.is_full {
            self.run = Ratio::default();
        }
        if !self.is_full || self.run.count() < FEWEST_RESPONSES {
            return;
        }
        // A few responses can show a collapse, but not a lesser change.
        let margin = NEW_FAULT.max(1.0 + 4.0 / self.run.count().sqrt());
        let is_news =
            |limit: &Limit| !(1.0 / margin..margin).contains(&(self.run.value() / limit.throughput.value()));
        match &mut self.limit {
            Some(limit) if !is_news(limit) => {
                if counts {
                    limit.throughput.add(answered, STEP, memory);
                }
            }
            limit => {
                let is_loss = self.with_ease.0 > self.run.value() || limit.is_some_and(|last| last.is_loss);
                *limit = Some(Limit { throughput: self.run, age: 0.0, held: 0.0, creep: 0.0, is_loss });
            }
        }
    }

    /// The delay that its peers could take off it, in units that each halve its weight.
    fn backlog(&self, peers: Option<&Peers>) -> f64 {
        if peers.is_some_and(|peers| peers.headroom < NO_HEADROOM && peers.slowdown >= QUEUE_ENDS) {
            return 0.0;
        }
        let scaled = |(seconds, waits): (f64, f64)| seconds.max(waits * self.usual);
        let theirs = peers.map_or(0.0, |peers| (peers.slowdown - 1.0) * self.usual);
        (self.delay - MARKEDLY * theirs - scaled(HARMLESS_DELAY)).max(0.0) / scaled(HALVING_DELAY)
    }

    /// Its waits as a multiple of the usual ones, as far as a queue explains them.
    pub fn slowdown(&self) -> f64 {
        if self.delay > 0.0 { 1.0 + self.delay / self.usual } else { 1.0 }
    }

    /// The responses a second while it was full.
    pub fn measured(&self) -> Option<f64> {
        self.limit.map(|limit| limit.throughput.value())
    }

    /// Whether it is known not to manage this many responses a second.
    pub fn is_below(&self, rate: f64) -> bool {
        let most = |throughput: Ratio| throughput.value() * (1.0 + 1.0 / throughput.count().max(1.0).sqrt());
        self.limit.is_some_and(|limit| most(limit.throughput) < rate)
    }

    /// The requests a second that it should be given at most.
    pub fn allowance(&self) -> Option<f64> {
        let limit = self.limit?;
        // A few responses are given the benefit of the doubt.
        let rate = limit.throughput.value() * (1.0 + 0.5 / limit.throughput.count().max(1.0).sqrt());
        let utilisation = (1.0 - SPARE / (rate * self.usual).sqrt()).clamp(UTILISATIONS.0, UTILISATIONS.1);
        Some(rate * (utilisation + (1.0 - utilisation) * limit.creep.powi(4)))
    }

    /// The share of its weight that it keeps while a long queue drains.
    pub fn relief(&self) -> f64 {
        1.0 / (1.0 + self.relief)
    }

    /// Whether the limit has crept so far that the weight must follow, for the trial to be made.
    pub fn is_on_trial(&self) -> bool {
        self.limit.is_some_and(|limit| limit.creep > 1.0)
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// A server that has failed outright says nothing about its capacity on the way down, and one
    /// that has stopped may come back with another configuration.
    pub fn stand_aside(&mut self, has_stopped: bool) {
        let limit = self.limit.filter(|limit| limit.age >= RETRY_AFTER.0 && !has_stopped);
        *self =
            Self { load: self.load, limit, with_ease: self.with_ease, usual: self.usual, ..Self::default() };
    }
}

/// In seconds. A server that was first seen in trouble has no usual wait, or too long a one, and
/// is measured against its peers.
fn usual_wait(reading: &Reading, peers: Option<&Peers>) -> Option<f64> {
    let own = reading.usual_wait.map(Span::as_seconds);
    let lacks_a_past = reading.state.is_shortage() && reading.slowdown < Some(QUEUE_BEGINS);
    let theirs = peers.filter(|_| lacks_a_past).map(|peers| peers.wait);
    own.into_iter().chain(theirs).reduce(f64::min)
}
