//! Entering, revising and leaving the three shortages, with hysteresis.

use super::State;
use super::class::Class;
use super::rules::View;
use super::rules::queue::{self, Memory, Queue};
use super::rules::sockets::{self, TurnedAway};
use super::statistics::MovingAverage;
use crate::base::time::{Span, TICK, Time};

/// A queue must be found in two ticks in a row, unless fewer requests than this come in a second.
const QUIET_RATE: f64 = 4.0;
/// A shortage ends after this long without evidence. Sockets run out in waves, so they get longer.
const QUEUE_CALM: Span = Span::seconds(2);
const SOCKET_CALM: Span = Span::seconds(4);
/// A shortage that returns within `RELAPSE` needs twice the calm, up to `LONGEST_CALM`. That also ends
/// it where too little traffic comes to show recovery.
const RELAPSE: Span = Span::seconds(60);
const LONGEST_CALM: Span = Span::seconds(8);
/// Recovery is shown by this many responses.
const RESPONSES: f64 = 3.0;
/// The kind of a queue is put to a vote in each tick, over about this many of them. It is a system
/// shortage from half the votes, and stays one down to a fifth: a stretch that eases looks like a queue
/// for workers.
const VOTE_MEMORY: f64 = 240.0;
const STRETCH_BEGINS: f64 = 0.5;
const STRETCH_ENDS: f64 = 0.2;
/// The exporter's word takes the place of the wire's, and counts this many times.
const EXPORTER_VOTES: f64 = 4.0;
/// An overflowing backlog makes clients send requests again, which upsets their order for this long.
const OVERFLOW_ECHO: Span = Span::seconds(10);

/// What the rules found in one tick.
#[derive(Default)]
pub struct Findings {
    pub queues: Vec<Queue>,
    pub turned_away: Option<TurnedAway>,
}

impl Findings {
    pub fn is_empty(&self) -> bool {
        self.turned_away.is_none() && self.queues.is_empty()
    }

    /// Whether the queue is for being accepted.
    pub fn new_connections_wait(&self) -> bool {
        self.proven().any(|queue| matches!(queue.class, Class::Hello | Class::First) && queue.floor_lifted)
    }

    /// Whether a connection that has been accepted is served at once from then on.
    pub fn only_new_connections_wait(&self) -> bool {
        // In cleartext the first requests are a part of all; a hello is none.
        let is_tls = self.queues.iter().any(|queue| queue.class == Class::Hello);
        let requests_wait =
            self.queues.iter().any(|queue| queue.class == Class::All && (queue.floor_lifted || is_tls));
        self.new_connections_wait() && !requests_wait
    }

    pub fn proven(&self) -> impl Iterator<Item = &Queue> {
        self.queues.iter().filter(|queue| queue.sign.is_some())
    }
}

#[derive(Default)]
pub struct Shortage {
    pub state: Option<State>,
    /// The last tick with evidence for `state`.
    pub confirmed: Time,
    memory: Memory,
    first_queue: Time,
    last_queue: Time,
    last_turned_away: Option<(Time, TurnedAway)>,
    last_overflow: Time,
    stretch_votes: MovingAverage,
    relapses: u32,
}

impl Shortage {
    pub fn handle_tick(&mut self, view: &View<'_>, is_stalled: bool) -> Findings {
        let found = sockets::examine(view);
        self.last_turned_away = found.map(|found| (view.now, found)).or(self.last_turned_away);
        let turned_away =
            self.last_turned_away.filter(|&(at, _)| view.now.since(at) < QUEUE_CALM).map(|(_, found)| found);
        if turned_away.is_some_and(|found| found.unanswered + found.refused > found.dropped) {
            self.last_overflow = view.now;
        }
        let findings =
            Findings { queues: queue::examine(view, &self.memory, self.last_overflow), turned_away };

        let is_queueing = self.state.is_some_and(|state| state != State::SocketShortage);
        let queue_is_gone = !is_queueing || view.now.since(self.confirmed) >= LONGEST_CALM;
        if findings.proven().next().is_some() && (is_queueing || !is_stalled) {
            self.handle_queue(view, is_queueing, &findings);
        } else if is_stalled && self.state.is_some() {
            self.confirmed = view.now;
        } else if found.is_some() && queue_is_gone && !is_stalled {
            self.enter(view.now, State::SocketShortage);
        } else if turned_away.is_none() && self.has_recovered(view) {
            self.end();
        }
        findings
    }

    pub fn end(&mut self) {
        self.state = None;
        self.memory = Memory::default();
    }

    fn handle_queue(&mut self, view: &View<'_>, is_queueing: bool, findings: &Findings) {
        let last_queue = std::mem::replace(&mut self.last_queue, view.now);
        if !is_queueing {
            if view.now.since(last_queue) > TICK && view.baseline.rate(Class::All) >= QUIET_RATE {
                return;
            }
            (self.stretch_votes, self.first_queue) = (MovingAverage::default(), view.now);
        }
        findings.queues.iter().for_each(|queue| self.memory.remember(queue));
        let order_is_upset = view.now.since(self.last_overflow) < OVERFLOW_ECHO;
        let by_wire =
            queue::is_stretched(&findings.queues).filter(|_| !order_is_upset).map(|vote| (vote, 1.0));
        let by_exporter = view.inside.is_to_blame(self.first_queue).map(|vote| (vote, EXPORTER_VOTES));
        if let Some((is_machine, votes)) = by_exporter.or(by_wire) {
            self.stretch_votes.add(votes * f64::from(is_machine), votes, 1.0 - 1.0 / VOTE_MEMORY);
        }
        let needed = if self.state == Some(State::SystemShortage) { STRETCH_ENDS } else { STRETCH_BEGINS };
        let is_system = self.stretch_votes.ratio() >= needed;
        self.enter(view.now, if is_system { State::SystemShortage } else { State::ProcessShortage });
    }

    fn enter(&mut self, now: Time, state: State) {
        if self.state.is_none() {
            self.relapses = if now.since(self.confirmed) < RELAPSE { (self.relapses + 1).min(2) } else { 0 };
        }
        if state == State::SocketShortage {
            self.memory = Memory::default();
        }
        (self.state, self.confirmed) = (Some(state), now);
    }

    fn has_recovered(&self, view: &View<'_>) -> bool {
        let Some(state) = self.state else { return false };
        let calm = view.now.since(self.confirmed);
        let needed = if state == State::SocketShortage { SOCKET_CALM } else { QUEUE_CALM };
        let responses = || {
            view.recent.moments_since(self.confirmed).map(|moment| f64::from(moment.responses)).sum::<f64>()
        };
        calm >= LONGEST_CALM
            || calm >= needed.times(f64::from(1 << self.relapses)) && responses() >= RESPONSES
    }
}
