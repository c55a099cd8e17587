//! `restart` and `crash`: the port refuses, or nothing answers. Both hold until the server shows life,
//! since no traffic is no evidence.

use super::silence::{self, Quiet, Silence};
use super::{View, is_blocklist};
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::State;
use crate::engine::diagnosis::class::Class;
use crate::sensor::window::{Clients, Sample};

/// One reset may be a stray. This many with no connection accepted in between are a closed port, and
/// so are two that are `REFUSALS_APART`.
const REFUSALS: u64 = 3;
const REFUSALS_APART: Span = Span::seconds(1);
/// A silent kernel has no garbage collector to wait for, so it gets this share of `crash_silence`.
const SILENT_HOST_FACTOR: f64 = 0.5;
/// A saturated server may go this many times as long between answers.
const SATURATED_FACTOR: f64 = 4.0;
/// Slow applications get this many of their slowest usual responses, up to `SATURATED_FACTOR` times
/// `crash_silence`.
const SLOW_ANSWERS: f64 = 2.0;
/// A silence this long is worth steering around.
const STALL: Span = Span::millis(250);
/// Admitted clients are remembered for one to two of these.
const CLIENT_MEMORY: Span = Span::seconds(600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Refuses,
    /// Not even its kernel answers.
    HostSilent,
    /// Its kernel accepts and acknowledges, and the application says nothing.
    Hung,
}

#[derive(Clone, Copy, Debug)]
pub struct Stop {
    pub state: State,
    pub manner: Manner,
    pub since: Time,
    pub refused: u64,
    pub unanswered: u64,
    pub starved: u64,
    pub kernel_answers: bool,
}

#[derive(Default)]
pub struct Stopped {
    pub stop: Option<Stop>,
    pub is_stalled: bool,
    quiet: Quiet,
    /// Since a connection was last accepted.
    refused: u64,
    first_refused: Time,
    last_refused: Time,
    turned_away: Clients,
    admitted: [Clients; 2],
    admitted_since: Time,
}

impl Stopped {
    pub fn handle_tick(&mut self, view: &View<'_>, sample: Option<&Sample>, last_captured: Time) {
        self.quiet.last_captured = last_captured;
        if let Some(sample) = sample {
            if self.stop.is_some_and(|stop| shows_life(stop.manner, sample)) {
                self.stop = None;
                self.quiet.last_answer = view.now;
            }
            self.count(view.now, sample);
            // Only the application closes connections. Out of sockets that is all it does, and so it is
            // behind a queue that is longer than its clients will wait.
            let closes = sample.counts.dropped > 0 || view.state.is_shortage() && sample.counts.processed > 0;
            if closes && self.stop.is_none() {
                self.quiet.last_answer = self.quiet.last_answer.max(view.now - TICK);
            }
        }
        let silence = if self.is_blocklist() { None } else { silence::examine(view, &self.quiet) };
        self.stop = self.refusal(view).or_else(|| self.crash(view, silence));
        self.is_stalled =
            self.stop.is_none() && silence.is_some_and(|silence| view.now.since(silence.since) >= STALL);
    }

    fn count(&mut self, now: Time, sample: &Sample) {
        let (counts, quiet) = (&sample.counts, &mut self.quiet);
        quiet.last_sent = quiet.last_sent.max(sample.last_sent.unwrap_or_default());
        quiet.last_answer = quiet.last_answer.max(sample.last_answer.unwrap_or_default());
        if now.since(self.admitted_since) >= CLIENT_MEMORY && counts.accepted > 0 {
            (self.admitted, self.admitted_since) = ([Clients::default(), self.admitted[0]], now);
        }
        self.admitted[0].add(&sample.admitted);
        if counts.accepted > 0 {
            (self.refused, quiet.unanswered, self.turned_away) = (0, 0, Clients::default());
            return;
        }
        self.turned_away.add(&sample.turned_away);
        if sample.last_answer.is_some() {
            quiet.unanswered = 0;
        }
        if counts.unanswered > 0 && quiet.unanswered == 0 {
            quiet.first_unanswered = now;
        }
        quiet.unanswered += counts.unanswered;
        if counts.refused > 0 {
            // Strays that are far apart do not add up.
            if self.refused == 0 || self.stop.is_none() && now.since(self.last_refused) > Span::seconds(60) {
                (self.refused, self.first_refused) = (0, now);
            }
            self.refused += counts.refused;
            self.last_refused = now;
        }
    }

    fn is_blocklist(&self) -> bool {
        let [mut admitted, earlier] = self.admitted;
        admitted.add(&earlier);
        is_blocklist(&self.turned_away, &admitted) && self.quiet.unanswered + self.refused > 0
    }

    fn refusal(&self, view: &View<'_>) -> Option<Stop> {
        let is_closed =
            self.refused >= REFUSALS || self.last_refused.since(self.first_refused) >= REFUSALS_APART;
        let was_refusing = self.stop.is_some_and(|stop| stop.manner == Manner::Refuses);
        // A server that is shutting down gracefully still answers its open connections for a while.
        let still_serves = self.quiet.last_answer + TICK > view.now && self.refused < 4 * REFUSALS;
        if self.refused == 0 || !was_refusing && (!is_closed || still_serves || self.is_blocklist()) {
            return None;
        }
        let since = self.stop.map_or(self.first_refused - TICK, |stop| stop.since);
        // Only a refusal past the grace period shows that the port is still closed.
        let has_crashed = self.stop.is_some_and(|stop| stop.state == State::Crash)
            || self.last_refused.since(since) >= view.thresholds.restart_grace;
        let state = if has_crashed { State::Crash } else { State::Restart };
        Some(Stop {
            state,
            manner: Manner::Refuses,
            since,
            refused: self.refused,
            unanswered: 0,
            starved: 0,
            kernel_answers: true,
        })
    }

    fn crash(&self, view: &View<'_>, silence: Option<Silence>) -> Option<Stop> {
        if let Some(stop) = self.stop {
            let starved = silence.map_or(0, |silence| silence.starved).max(stop.starved);
            return Some(Stop { starved, unanswered: stop.unanswered.max(self.quiet.unanswered), ..stop });
        }
        let Silence { since, starved, unanswered } = silence?;
        let kernel_answers = self.quiet.last_sent > since + TICK;
        let manner = if unanswered > 0 && !kernel_answers { Manner::HostSilent } else { Manner::Hung };
        let stop =
            Stop { state: State::Crash, manner, since, refused: 0, unanswered, starved, kernel_answers };
        (view.now.since(since) >= patience(view, manner)).then_some(stop)
    }
}

fn patience(view: &View<'_>, manner: Manner) -> Span {
    let (usual, longest) =
        (view.thresholds.crash_silence, view.thresholds.crash_silence.times(SATURATED_FACTOR));
    let slowest = view.baseline.usual(Class::All).map_or(Span::ZERO, |usual| usual.high);
    match manner {
        _ if view.state.is_shortage() => longest,
        Manner::HostSilent => usual.times(SILENT_HOST_FACTOR),
        _ => slowest.times(SLOW_ANSWERS).clamp(usual, longest),
    }
}

fn shows_life(manner: Manner, sample: &Sample) -> bool {
    let accepts = sample.counts.accepted > 0;
    match manner {
        Manner::Refuses => accepts,
        Manner::HostSilent => accepts || sample.last_answer.is_some(),
        Manner::Hung => sample.last_answer.is_some(),
    }
}
