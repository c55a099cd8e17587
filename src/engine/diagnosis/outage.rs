//! `restart` and `crash`: the port refuses, or nothing answers. Both hold until the service shows life,
//! since no traffic is no evidence.

use super::State;
use super::class::Class;
use super::confined::is_confined;
use super::harm::{Lateness, is_turned_away};
use super::recent::{Call, View, total};
use crate::base::time::{SECOND, Span, TICK, Time};
use crate::sensor::window::{Outcome, Sample};

/// One reset or lost SYN may be a stray. This many in a row are not, nor two a second apart.
const IN_A_ROW: f64 = 3.0;
/// A saturated or slow service may go this many times `crash_silence` between answers.
const SATURATED: f64 = 4.0;
/// So many of its usual calls must be missed for a silence to be the service's and not the mirror's, and
/// for its traffic to have been taken away before it stopped. So many must be abandoned where nothing
/// is usual yet.
const MISSED: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Refuses,
    /// Not even its kernel answers.
    HostSilent,
    /// The program says nothing.
    Hung,
}

#[derive(Clone, Copy, Debug)]
pub struct Stop {
    pub state: State,
    pub manner: Manner,
    pub since: Time,
    /// The connections that were refused or unanswered, or the calls that are overdue.
    pub count: f64,
    pub kernel_answers: bool,
    /// Its traffic was taken away first, and no client has come since.
    pub is_planned: bool,
}

#[derive(Default)]
pub struct Outage {
    pub stop: Option<Stop>,
    /// A silence that is too short for a verdict.
    pub stall: Option<Stop>,
    last_answer: Time,
    last_sent: Time,
}

pub struct Circumstances {
    pub is_saturated: bool,
    /// The time of the last packet, of whichever server.
    pub last_captured: Time,
}

impl Outage {
    pub fn handle_tick(
        &mut self,
        view: &View<'_>,
        sample: Option<&Sample>,
        late: &[Lateness],
        around: &Circumstances,
    ) {
        if let Some(sample) = sample {
            self.note_life(view.now, sample, around.is_saturated);
        }
        let unserved = view
            .recent
            .attempts
            .iter()
            .rev()
            .take_while(|attempt| matches!(attempt.outcome, Outcome::Refused | Outcome::GivenUp));
        let mut unserved: Vec<&Call> = unserved.collect();
        // Once a server has been drained, its checker is the only one left to refuse.
        let is_checker = |first: &&Call| {
            was_drained(view, first.until)
                && view.baseline.beyond_checks(unserved.len() as f64, view.now.since(first.until)) == 0.0
        };
        if self.stop.is_none()
            && !unserved.last().is_some_and(is_checker)
            && is_confined(view, &unserved, is_turned_away)
        {
            unserved.clear();
        }
        let silence = self.silence(view, &unserved, late, around.last_captured);
        let has_lasted = |silence: &Stop| {
            view.now.since(silence.since) >= patience(view, silence.manner, around.is_saturated)
        };
        let held =
            self.stop.map(|stop| Stop { count: silence.map_or(0.0, |it| it.count).max(stop.count), ..stop });
        self.stop = self.refusal(view, &unserved).or(held).or(silence.filter(has_lasted));
        self.stall = silence.filter(|silence| self.stop.is_none() && view.now.since(silence.since) >= TICK);
    }

    fn note_life(&mut self, now: Time, sample: &Sample, is_saturated: bool) {
        let (accepts, answers) = (sample.counts.accepted > 0, sample.last_answer.is_some());
        let is_back = |stop: &mut Stop| match stop.manner {
            Manner::Refuses => accepts || answers && sample.counts.refused == 0 && sample.counts.opened > 0,
            Manner::HostSilent => accepts || answers,
            Manner::Hung => answers,
        };
        // Only the program closes connections. Out of sockets that is all it does, and so it is behind
        // a queue that is longer than its clients will wait.
        let counts = &sample.counts;
        let closes = counts.dropped + counts.service_errors > 0 || is_saturated && counts.processed > 0;
        if self.stop.take_if(is_back).is_some() || closes && self.stop.is_none() {
            self.last_answer = self.last_answer.max(now - TICK);
        }
        self.last_answer = self.last_answer.max(sample.last_answer.unwrap_or_default());
        self.last_sent = self.last_sent.max(sample.last_sent.unwrap_or_default());
    }

    fn refusal(&self, view: &View<'_>, unserved: &[&Call]) -> Option<Stop> {
        let mut refused = unserved.iter().copied().filter(|attempt| attempt.outcome == Outcome::Refused);
        let count = total(refused.clone());
        let (last, first) = (refused.clone().next()?.until, refused.next_back()?.until);
        let is_closed = count >= IN_A_ROW || last.since(first) >= SECOND;
        // A server that is shutting down gracefully still answers its open connections for a while.
        let still_serves = self.last_answer + TICK > view.now && count < 4.0 * IN_A_ROW;
        if self.stop.is_none_or(|stop| stop.manner != Manner::Refuses) && (!is_closed || still_serves) {
            return None;
        }
        let since = self.stop.map_or(first - TICK, |stop| stop.since);
        let is_planned = self.stop.map_or_else(|| was_drained(view, since), |stop| stop.is_planned)
            && view.baseline.beyond_checks(count, last.since(first)) == 0.0;
        // Only a refusal past the grace period shows that the port is still closed.
        let has_crashed = self.stop.is_some_and(|stop| stop.state == State::Crash)
            || last.since(since) >= view.thresholds.restart_grace && !is_planned;
        let state = if has_crashed { State::Crash } else { State::Restart };
        let count = self.stop.filter(|stop| stop.manner == Manner::Refuses).map_or(count, |stop| {
            stop.count + total(unserved.iter().copied().filter(|attempt| attempt.until == view.now))
        });
        Some(Stop { state, manner: Manner::Refuses, since, count, kernel_answers: true, is_planned })
    }

    /// The service is being asked, and answers nothing at all.
    fn silence(
        &self,
        view: &View<'_>,
        unserved: &[&Call],
        late: &[Lateness],
        last_captured: Time,
    ) -> Option<Stop> {
        if view.now.since(self.last_answer) < TICK {
            return None;
        }
        let syns = unserved
            .iter()
            .copied()
            .filter(|attempt| attempt.outcome == Outcome::GivenUp && attempt.until > self.last_answer);
        let by_syns = syns
            .clone()
            .next_back()
            .filter(|_| total(syns.clone()) >= IN_A_ROW)
            .map(|first| first.until - TICK);
        // With nothing usual to go by, a call may be slow by design until its client leaves.
        let is_overdue =
            |call: &&Call| call.outcome == Outcome::GivenUp || call.is_late() && !Class::All.holds(call);
        let overdue = view.recent.calls_since(self.last_answer).filter(is_overdue);
        let is_new = view.baseline.usual(Class::All).is_none();
        let by_absence =
            overdue.clone().map(|call| call.from).min().filter(|_| is_new && total(overdue) >= MISSED);
        let unanswered = view.recent.calls_since(self.last_answer).filter(|call| !call.is_served());
        // Late calls that have been answered since are no evidence of a hang. One call can hold a database.
        let is_enough =
            !view.kind.makes_pages() || total(unanswered.clone().filter(|call| call.is_late())) >= IN_A_ROW;
        let by_calls =
            late.iter().filter(|late| late.displaces && is_enough).map(|late| late.run.since).min();
        let by_calls = by_calls.and_then(|since| Some(since.max(asked_since(view, unanswered)?)));
        let since = by_calls.into_iter().chain(by_syns).chain(by_absence).min()?.max(self.last_answer);

        // A mirror that is unplugged leaves calls waiting too.
        let outlived = last_captured.since(since);
        if outlived < SECOND
            && view.baseline.all_calls() * outlived.as_seconds() < MISSED
            && by_syns.is_none()
        {
            return None;
        }
        let kernel_answers = self.last_sent > since + TICK;
        let is_retried = by_syns.is_some() || view.recent.sum_since(since, |tick| tick.resent_in) >= IN_A_ROW;
        let manner = if is_retried && !kernel_answers { Manner::HostSilent } else { Manner::Hung };
        let waiting = view.recent.calls_since(since).filter(|call| call.is_late() && !call.is_served());
        let count = total(waiting).max(total(syns));
        Some(Stop { state: State::Crash, manner, since, count, kernel_answers, is_planned: false })
    }
}

/// One request may be slow by chance, so the lull until the next makes at most half of a silence.
fn asked_since<'a>(view: &View<'_>, unanswered: impl Iterator<Item = &'a Call> + Clone) -> Option<Time> {
    let first = unanswered.clone().map(|call| call.from).min()?;
    let next = unanswered.map(|call| call.from).filter(|&from| from > first && view.kind.makes_pages()).min();
    Some(next.map_or(first, |next| first.max(next - view.thresholds.crash_silence.times(0.5))))
}

fn was_drained(view: &View<'_>, since: Time) -> bool {
    let last_call = view.recent.finished.iter().rfind(|call| Class::All.holds(call) && call.is_served());
    let quiet = since.since(last_call.map_or(view.recent.horizon, |call| call.until));
    quiet >= SECOND && view.baseline.busiest_rate() * quiet.as_seconds() >= MISSED
}

fn patience(view: &View<'_>, manner: Manner, is_saturated: bool) -> Span {
    let (usual, longest) = (view.thresholds.crash_silence, view.thresholds.crash_silence.times(SATURATED));
    match manner {
        _ if is_saturated => longest,
        // A kernel has no garbage collector to wait for.
        Manner::HostSilent => usual.times(0.5),
        _ => view.baseline.limit().times(1.5).clamp(usual, longest),
    }
}
