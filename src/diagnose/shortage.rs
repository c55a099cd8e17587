//! Entering, revising and leaving the three shortages, with hysteresis.

use super::State;
use super::lane::Lane;
use super::rules::View;
use super::rules::queue::{self, Memory, Queue};
use super::rules::sockets::{self, TurnedAway};
use crate::time::{Span, TICK, Time};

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
/// The first answers of a queue say little about its kind, so the first revision comes after this many
/// contrary ticks, and each further one takes `REVISION_FACTOR` times as many.
const REVISION_TICKS: u32 = 3;
const REVISION_FACTOR: u32 = 8;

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
    last_queue: Time,
    last_turned_away: Option<(Time, TurnedAway)>,
    contrary_ticks: u32,
    ticks_to_revise: u32,
    relapses: u32,
}

impl Shortage {
    pub fn handle_tick(&mut self, view: &View<'_>, is_stalled: bool) -> Findings {
        let found = sockets::examine(view);
        self.last_turned_away = found.map(|found| (view.now, found)).or(self.last_turned_away);
        let turned_away =
            self.last_turned_away.filter(|&(at, _)| view.now.since(at) < QUEUE_CALM).map(|(_, found)| found);
        let overflows = turned_away.is_some_and(|found| found.unanswered + found.refused > found.dropped);
        let findings = Findings { queues: queue::examine(view, &self.memory, overflows), turned_away };

        let is_queueing = self.state.is_some_and(|state| state != State::SocketShortage);
        match queue::verdict(&findings.queues).filter(|_| !is_stalled || is_queueing) {
            Some(kind) => self.handle_queue(view, kind, is_queueing, &findings),
            None if is_stalled => {
                self.confirmed = if self.state.is_some() { view.now } else { self.confirmed }
            }
            None if found.is_some() && (!is_queueing || view.now.since(self.confirmed) >= LONGEST_CALM) => {
                self.enter(view.now, State::SocketShortage);
            }
            None if turned_away.is_none() && self.has_recovered(view) => self.end(),
            None => {}
        }
        findings
    }

    pub fn end(&mut self) {
        self.state = None;
        self.memory = Memory::default();
    }

    fn handle_queue(&mut self, view: &View<'_>, kind: State, is_queueing: bool, findings: &Findings) {
        let is_repeated =
            view.now.since(self.last_queue) <= TICK || view.baseline.rate(Lane::All) < QUIET_RATE;
        self.last_queue = view.now;
        if !is_queueing {
            if !is_repeated {
                return;
            }
            self.enter(view.now, kind);
            (self.contrary_ticks, self.ticks_to_revise) = (0, REVISION_TICKS);
        }
        self.confirmed = view.now;
        findings.queues.iter().for_each(|queue| self.memory.remember(queue));
        if self.state == Some(kind) {
            self.contrary_ticks = self.contrary_ticks.saturating_sub(1);
        } else if findings.queues.iter().any(|queue| queue.overtaken_by.is_some()) {
            self.contrary_ticks += 1;
        }
        // A stretch that eases looks like a queue for workers, so that revision is never a quick one.
        let needed = if kind == State::ProcessShortage { REVISION_TICKS * REVISION_FACTOR } else { 0 };
        if self.contrary_ticks >= self.ticks_to_revise.max(needed) {
            self.state = Some(kind);
            (self.contrary_ticks, self.ticks_to_revise) =
                (0, self.ticks_to_revise.saturating_mul(REVISION_FACTOR));
        }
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
