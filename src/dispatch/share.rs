//! Finds the weight that a server can carry.
//!
//! While requests queue, a server's throughput is its capacity. That gives the weight at which it
//! is just full, and it is held a little below. Whether it has gained capacity since shows only by
//! trying, so the weight creeps back up: soon at first, and later each time the limit is confirmed.

use super::Reading;
use crate::diagnose::State;
use crate::time::{Span, TICK, Time};

const STEP: f64 = TICK.0 as f64 / 1e9;

/// The slowdown at which a queue counts, and the one below which it has gone.
const QUEUE_BEGINS: f64 = 2.0;
const QUEUE_ENDS: f64 = 1.5;
/// A queue of fewer requests or seconds is the ordinary jostle of a busy server.
const SHORTEST_QUEUE: f64 = 3.0;
const SHORTEST_DELAY: f64 = 0.02;
/// A server must be this many times slower than its peers for a move to help; twice that where
/// they are known to have no more headroom than `NO_HEADROOM`.
const WORSE_THAN_PEERS: f64 = 1.6;
const NO_HEADROOM: f64 = 0.05;

/// The share of its capacity that a limited server is given.
const UTILISATION: f64 = 0.88;
/// A limited server keeps this weight, so that its speed is still seen.
const TRICKLE: f64 = 5.0;
/// While a queue will not shrink, the limit is lowered by this share a second.
const PUSH: f64 = 0.04;
/// Seconds of delay that are left to drain by themselves, and the further delay that halves the
/// weight until it has drained.
const HARMLESS_DELAY: f64 = 0.3;
const HALVING_DELAY: f64 = 1.0;

/// Seconds until a weight has crept back to its limit, by how often that has been confirmed.
const RETRY_AFTER: [f64; 4] = [4.0, 15.0, 60.0, 240.0];
/// A limit this far below the last one is a new fault, not a confirmation.
const NEW_FAULT: f64 = 0.6;
/// How long a limit is remembered after the weight is back at 100.
const MEMORY: Span = Span::seconds(60);

/// The other servers of the pool.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peers {
    /// The sum of their weights.
    pub weight: f64,
    /// The medians of those that have one.
    pub slowdown: Option<f64>,
    pub wait: Option<f64>,
    pub headroom: Option<f64>,
    pub failures: f64,
}

/// A server's load, smoothed over a second or ten responses, whichever is longer.
#[derive(Clone, Copy, Debug, Default)]
struct Load {
    in_flight: f64,
    /// A second.
    answered: f64,
    lost: f64,
}

/// One spell of queueing. The sums fade, so that they follow a server that is getting worse.
#[derive(Clone, Copy, Debug)]
struct Spell {
    weight_before: f64,
    /// The server's part of the pool's traffic when it began.
    part_before: f64,
    seconds: f64,
    offered: f64,
    answered: f64,
    push: f64,
}

#[derive(Clone, Copy, Debug)]
struct Limit {
    /// Where the weight was left, and creeps up from.
    weight: f64,
    age: f64,
    confirmations: usize,
    last_felt: Time,
}

#[derive(Clone, Debug, Default)]
pub struct Share {
    load: Load,
    /// The requests a second that it is offered and its part of the pool's weight, smoothed alike.
    offered: f64,
    part: f64,
    spell: Option<Spell>,
    limit: Option<Limit>,
    /// `None` is the full weight.
    weight: Option<f64>,
    delay: f64,
    capacity: f64,
}

impl Share {
    pub fn observe(&mut self, reading: &Reading) {
        let answered = (reading.served + reading.errors) as f64;
        let gain = (self.load.answered.max(answered / STEP) * STEP / 10.0).clamp(STEP / 20.0, STEP);
        self.load.in_flight += gain * (reading.in_flight as f64 - self.load.in_flight);
        self.load.answered += gain * (answered / STEP - self.load.answered);
        self.load.lost += gain * (reading.lost as f64 / STEP - self.load.lost);
    }

    /// The mean seconds that a request spends in the server, by Little's law.
    pub fn wait(&self) -> Option<f64> {
        (self.load.answered > 0.05).then(|| self.load.in_flight / self.load.answered)
    }

    /// Takes the weight that has been in force, and returns the one that the server can carry.
    pub fn update(&mut self, now: Time, reading: &Reading, in_force: f64, peers: &Peers) -> f64 {
        // A server that seems alone may have peers that this sensor does not see.
        let others = if peers.weight > 0.0 { peers.weight } else { 100.0 };
        let usual = usual_wait(reading, peers);
        self.delay = self.queueing_delay(reading, usual);

        if self.is_strained(reading, usual, peers) {
            self.measure(reading, others);
        } else {
            if self.spell.take().is_some() {
                self.remember(now);
            }
            self.offered += (reading.offered as f64 / STEP - self.offered) * STEP / 4.0;
            self.part += (in_force / (in_force + others) - self.part) * STEP / 4.0;
            self.creep(now, peers);
        }
        let backlog = if self.spell.is_some() { (self.delay - HARMLESS_DELAY - usual).max(0.0) } else { 0.0 };
        (self.weight() / (1.0 + backlog / HALVING_DELAY.max(4.0 * usual))).max(TRICKLE)
    }

    /// Requests in flight tell at once, but long polls swell them; the diagnosis knows the routes,
    /// but lags. The lesser of the two is safe from both.
    fn queueing_delay(&self, reading: &Reading, usual: f64) -> f64 {
        let seen = self.wait().map_or(0.0, |wait| wait - usual);
        match reading.slowdown {
            _ if reading.state.is_shortage() => seen,
            Some(slowdown) if slowdown >= QUEUE_ENDS => seen.min(2.0 * (slowdown - 1.0) * usual),
            _ => 0.0,
        }
    }

    fn is_strained(&self, reading: &Reading, usual: f64, peers: &Peers) -> bool {
        let slowdown = 1.0 + self.delay / usual;
        let turns_away = reading.state.is_shortage() && self.load.lost > 0.02 * self.load.answered.max(1.0);
        let queues = if self.spell.is_some() {
            slowdown >= QUEUE_ENDS
        } else {
            (reading.state.is_shortage() || reading.slowdown >= Some(QUEUE_BEGINS))
                && slowdown >= QUEUE_BEGINS
                && self.delay >= SHORTEST_DELAY
                && self.delay * self.load.answered >= SHORTEST_QUEUE
        };
        let margin =
            WORSE_THAN_PEERS * if peers.headroom.is_some_and(|h| h < NO_HEADROOM) { 2.0 } else { 1.0 };
        let is_worse = peers.slowdown.is_none_or(|theirs| {
            theirs < QUEUE_ENDS || reading.slowdown.unwrap_or(slowdown) >= margin * theirs
        });
        let loses_more = self.load.lost > 2.0 * peers.failures * (self.load.answered + self.load.lost);
        (queues && is_worse)
            || (turns_away && loses_more && (is_worse || reading.state == State::SocketShortage))
    }

    fn measure(&mut self, reading: &Reading, others: f64) {
        let weight_before = self.weight();
        let spell = self.spell.get_or_insert(Spell {
            weight_before,
            part_before: if self.part > 0.0 { self.part } else { weight_before / (weight_before + others) },
            seconds: 1.0,
            offered: self.offered,
            answered: self.load.answered,
            push: 1.0,
        });
        let kept = 1.0 - STEP / 5.0;
        spell.seconds = spell.seconds * kept + STEP;
        spell.offered = spell.offered * kept + reading.offered as f64;
        spell.answered = spell.answered * kept + (reading.served + reading.errors) as f64;
        if reading.lost > 0 || reading.in_flight as f64 >= self.load.in_flight {
            spell.push *= 1.0 - PUSH * STEP;
        }
        self.capacity = spell.answered / spell.seconds;

        // The pool's rate is judged from before the weight fell, so that it does not matter how
        // soon the balancer obeys, or whether it does.
        let pool_rate = self.offered.max(spell.offered / spell.seconds) / spell.part_before;
        let part = (UTILISATION * spell.push * self.capacity / pool_rate.max(f64::MIN_POSITIVE)).min(0.99);
        let most = (spell.weight_before * spell.push).max(TRICKLE);
        self.weight = Some((others * part / (1.0 - part)).clamp(TRICKLE, most));
    }

    fn remember(&mut self, now: Time) {
        let found = self.weight();
        let confirmed =
            self.limit.filter(|last| (NEW_FAULT..1.0 / NEW_FAULT).contains(&(found / last.weight)));
        let (weight, confirmations) = match confirmed {
            Some(last) => ((found + last.weight) / 2.0, (last.confirmations + 1).min(RETRY_AFTER.len() - 1)),
            None => (found, 0),
        };
        self.limit = Some(Limit { weight, age: 0.0, confirmations, last_felt: now });
    }

    fn creep(&mut self, now: Time, peers: &Peers) {
        let Some(limit) = &mut self.limit else { return };
        // When the peers queue and this server does not, it has room that the pool needs.
        let is_needed = peers.slowdown >= Some(QUEUE_BEGINS) && self.delay < SHORTEST_DELAY;
        let retry_after = RETRY_AFTER[limit.confirmations];
        limit.age += STEP / if is_needed { retry_after.min(RETRY_AFTER[1]) } else { retry_after };
        let weight = limit.weight * (1.0 + (1.0 / UTILISATION - 1.0) * limit.age.powi(4));
        self.weight = (weight < 100.0).then_some(weight);
        if self.weight.is_some() {
            limit.last_felt = now;
        } else if now.since(limit.last_felt) > MEMORY {
            self.limit = None;
        }
    }

    pub fn weight(&self) -> f64 {
        self.weight.unwrap_or(100.0)
    }

    /// Keeps the server's place beside its peers while all their weights are multiplied.
    pub fn scale(&mut self, factor: f64) {
        self.weight = self.weight.map(|weight| (weight * factor).min(100.0));
        if let Some(limit) = &mut self.limit {
            limit.weight *= factor;
        }
    }

    /// Ends a spell that says nothing about capacity, because the server has failed outright.
    pub fn abandon_spell(&mut self) {
        if let Some(spell) = self.spell.take() {
            self.weight = (spell.weight_before < 100.0).then_some(spell.weight_before);
        }
    }

    pub fn is_queueing(&self) -> bool {
        self.spell.is_some()
    }

    /// The responses a second when it last queued.
    pub fn capacity(&self) -> f64 {
        self.capacity
    }
}

/// In seconds. A server that was first seen in trouble has no usual wait, or too long a one, and
/// is measured against its peers.
fn usual_wait(reading: &Reading, peers: &Peers) -> f64 {
    let own = reading.usual_wait.map(Span::as_seconds);
    let theirs = peers.wait.filter(|_| reading.state.is_shortage() && reading.slowdown < Some(QUEUE_BEGINS));
    own.into_iter().chain(theirs).reduce(f64::min).unwrap_or(0.0).max(1e-4)
}
