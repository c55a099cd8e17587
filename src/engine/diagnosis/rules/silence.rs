//! The evidence for a crash: the server is being asked, and answers nothing at all.

use super::View;
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::class::Class;
use crate::engine::diagnosis::recent::Seen;
use crate::engine::diagnosis::statistics::unlikely_run;
use crate::sensor::window::{Outcome, WaitKind};

/// So many must go unanswered, or where slow requests are common, as many as are this rare in a row.
const STARVED: f64 = 3.0;
const CHANCE: f64 = 1e-4;
/// The silence must be long enough for this many answers at the usual rate, or else `LONG`. New long
/// polls on a quiet server are no hang.
const MISSED_ANSWERS: f64 = 3.0;
const LONG: Span = Span::seconds(10);
/// A request is overdue this long after the slowest usual ones, if that is before it is late.
const OVERDUE_FACTOR: f64 = 1.25;
const OVERDUE_MARGIN: Span = Span::millis(50);
/// With no baseline, a health check is overdue after this, and a request only when its client leaves.
const CHECK_LIMIT: Span = Span::seconds(1);
/// Linux delays an ACK by 40 ms. A packet that long after the last answer shows that the mirror
/// outlived the application.
const DELAYED_ACK: Span = Span::millis(30);

/// What has happened since the application's last answer.
#[derive(Clone, Copy, Default)]
pub struct Quiet {
    pub last_answer: Time,
    pub last_sent: Time,
    /// The time of the last packet, of whichever server.
    pub last_captured: Time,
    /// SYNs unanswered since one was last accepted, and the tick of the first.
    pub unanswered: u64,
    pub first_unanswered: Time,
}

#[derive(Clone, Copy, Debug)]
pub struct Silence {
    pub since: Time,
    /// Requests, hellos and checks that are overdue or were given up.
    pub starved: u64,
    pub unanswered: u64,
}

pub fn examine(view: &View<'_>, quiet: &Quiet) -> Option<Silence> {
    let by_syn = (quiet.unanswered as f64 >= STARVED && quiet.first_unanswered > quiet.last_answer)
        .then(|| quiet.first_unanswered - TICK);
    let (starved, by_wait) = starved(view, quiet);
    let since = by_syn.into_iter().chain(by_wait).min()?;
    Some(Silence { since, starved: starved.round() as u64, unanswered: quiet.unanswered })
}

/// How many waits have starved, and since when if that is beyond chance.
fn starved(view: &View<'_>, quiet: &Quiet) -> (f64, Option<Time>) {
    let given_up =
        view.recent.finished_since(quiet.last_answer).filter(|seen| seen.outcome == Outcome::GivenUp);
    let (mut certain, mut requests, mut asked_since, mut first) = (0.0, 0.0, 0.0, Time::MAX);
    let mut overdue_at = Time::MAX;
    for seen in view.recent.waiting.iter().chain(given_up) {
        let Some(limit) = overdue_limit(view, seen) else { continue };
        // What was overdue while the server still answered others is just slow.
        if seen.span() <= limit || seen.from + limit < quiet.last_answer {
            continue;
        }
        *if seen.kind == WaitKind::Hello { &mut certain } else { &mut requests } += seen.weight;
        asked_since += if seen.from >= quiet.last_answer { seen.weight } else { 0.0 };
        first = first.min(seen.from);
        overdue_at = overdue_at.min(seen.from + limit);
    }
    let count = certain + requests;
    if count < STARVED {
        return (count, None);
    }
    let since = first.max(quiet.last_answer);
    let silence = view.now.since(since);
    let rate = view.baseline.rate(Class::All);
    let is_missed = silence >= LONG
        || view.baseline.usual(Class::All).is_none()
        || rate * silence.as_seconds() >= MISSED_ANSWERS;
    let needed = if view.state.is_fault() { STARVED } else { unlikely_run(slow_share(view, quiet), CHANCE) };

    // A mirror that is unplugged leaves requests waiting too.
    let kernel_outlived = quiet.last_sent.since(quiet.last_answer);
    let mirror_works = quiet.last_captured > overdue_at
        || kernel_outlived >= DELAYED_ACK
            && (asked_since >= STARVED || rate * kernel_outlived.as_seconds() >= 8.0);
    (count, (mirror_works && (certain >= STARVED || is_missed && count >= needed)).then_some(since))
}

fn overdue_limit(view: &View<'_>, seen: &Seen) -> Option<Span> {
    match (view.baseline.narrowest(seen), seen.kind) {
        (Some((class, usual)), _) => {
            Some(view.limit(class)?.min(usual.peak.times(OVERDUE_FACTOR) + OVERDUE_MARGIN))
        }
        (None, WaitKind::Hello) => view.limit(Class::Hello),
        (None, WaitKind::HealthCheck) => Some(CHECK_LIMIT),
        (None, _) => (seen.outcome == Outcome::GivenUp).then_some(Span::ZERO),
    }
}

/// The share of requests that were overdue even while the server was answering.
fn slow_share(view: &View<'_>, quiet: &Quiet) -> f64 {
    let (mut slow, mut all) = (0.0, 1.0);
    for seen in view.recent.finished.iter().chain(&view.recent.waiting) {
        let Some(limit) = overdue_limit(view, seen).filter(|&limit| seen.from + limit < quiet.last_answer)
        else {
            continue;
        };
        all += seen.weight;
        slow += if seen.span() > limit { seen.weight } else { 0.0 };
    }
    slow / all
}
