//! The first question: is anyone harmed?
//!
//! One detector serves late calls, failed calls and connections that are turned away. It reads trials
//! from the latest backwards, and finds the run in which bad ones exceed their usual share beyond chance.

use std::collections::BTreeSet;

use super::class::Class;
use super::confined::is_confined;
use super::estimated;
use super::recent::{Call, View, total};
use super::statistics::{ranked, surprise, surprise_of_count};
use crate::base::time::{SECOND, Span, TICK, Time};
use crate::sensor::window::{Outcome, WaitKind};

/// A run counts when chance would give it less than once in 60,000 tries.
pub const SURPRISE: f64 = 11.0;
/// The search ends where the latest trials are e^3 times likelier in health than in trouble.
const DISMISSAL: f64 = 3.0;
/// The least added share of late calls that is looked for.
const LATE_SHARE: f64 = 0.25;
/// Any service may fail this share of its calls, on top of twice its usual share.
const BACKGROUND_FAILURES: f64 = 0.01;
/// Failures must last this long, so that one client's burst is no run.
const LASTING: Span = Span::millis(500);
/// The usual answers are missing at half their rate. That must be as rare as e^-3, or as e^-7 where more
/// calls are late than usually come, since those may be new ones that are slow by design.
const MISSING: f64 = 3.0;
const MISSING_BESIDE_NEW: f64 = 7.0;
/// Calls that come within this of each other, as a page's do, share their fate. Each but the first is this
/// much of a piece of evidence.
pub const BURST: Span = Span::millis(20);
const IN_BURST: f64 = 0.125;
/// The routes with the most late calls that are examined in one tick.
const SUSPECTS: usize = 4;

/// When each burst of these calls began.
pub fn bursts<'a>(calls: impl Iterator<Item = &'a Call>) -> BTreeSet<Time> {
    calls.map(|call| call.from.floor(BURST)).collect()
}

/// The trials from `since` until now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub since: Time,
    pub bad: f64,
    pub good: f64,
    /// The independent pieces of evidence among the bad ones.
    witnesses: f64,
    surprise: f64,
    /// Its latest part is as bad as the rest.
    is_unbroken: bool,
}

impl Run {
    pub fn share(&self) -> f64 {
        self.bad / (self.bad + self.good).max(1.0)
    }
}

struct Trial {
    time: Time,
    weight: f64,
    is_bad: bool,
    is_in_burst: bool,
    /// How likely it is to be bad on a healthy service.
    chance: f64,
}

/// Every run that is beyond chance, the shortest first. `lift` is the least added share of bad trials
/// that matters, and `coarsest` the greatest weight of a trial.
fn runs(latest_first: impl Iterator<Item = Trial>, lift: f64, coarsest: f64) -> Vec<Run> {
    let mut run = Run { is_unbroken: true, ..Run::default() };
    let (mut found, mut odds, mut expected) = (Vec::new(), 0.0, 0.0);
    for Trial { time, weight, is_bad, is_in_burst, chance } in latest_first {
        let troubled = chance + lift * (1.0 - chance);
        expected += weight * chance;
        if is_bad {
            (run.since, run.bad) = (time, run.bad + weight);
            run.witnesses += if is_in_burst { IN_BURST } else { 1.0 };
            odds += weight * (troubled / chance).ln();
            // A sample is evidence only for the calls that it holds.
            let all = run.bad + run.good;
            run.surprise = surprise(run.bad, all, expected / all) * run.witnesses / run.bad;
            found.extend((run.surprise >= SURPRISE).then_some(run));
        } else {
            run.good += weight;
            run.is_unbroken &= run.good <= run.bad + 2.0 * coarsest;
            odds += weight * (1.0 - lift).max(0.01).ln();
            if odds < -DISMISSAL * coarsest {
                break;
            }
        }
    }
    found
}

fn strongest(runs: impl IntoIterator<Item = Run>) -> Option<Run> {
    runs.into_iter().max_by(|a, b| a.surprise.total_cmp(&b.surprise))
}

/// A class with more late calls than usual. That alone is no harm: a long poll is late too.
#[derive(Clone, Copy, Debug)]
pub struct Lateness {
    pub class: Class,
    pub run: Run,
    /// The usual prompt answers have gone missing, so the late calls have taken their place.
    pub displaces: bool,
    /// None of the latest calls was prompt. Where few come, that shows long before any are missed.
    pub is_total: bool,
}

pub fn late(view: &View<'_>, is_in_shortage: bool) -> Vec<Lateness> {
    let recent = view.recent;
    let latest = recent.open.iter().chain(recent.finished.iter().rev().take(32));
    let mut late: Vec<_> = latest.filter(|call| call.is_late()).collect();
    let is_estimated = |call: &Call| call.kind == WaitKind::Multiplexed;
    let is_doubted =
        late.iter().any(|call| is_estimated(call)) && !estimated::can_be_believed(view, is_in_shortage);
    late.retain(|call| !(is_doubted && is_estimated(call)));
    if late.is_empty() || late.len() < 3 && !holds_its_callers(view) {
        return Vec::new();
    }
    // Of the calls that came later, only the prompt ones are decided yet.
    let is_decided = |call: &&Call| {
        call.limit.is_some_and(|limit| call.from + limit <= view.now)
            && !(is_doubted && is_estimated(call))
            && (call.outcome == Outcome::Answered
                || call.is_late() && call.outcome != Outcome::AnsweredTooLate)
    };
    let mut calls: Vec<&Call> = recent.open.iter().chain(&recent.finished).filter(is_decided).collect();
    calls.sort_unstable_by_key(|call| std::cmp::Reverse(call.from));

    let narrow = ranked(late.iter().map(|call| (Class::of(call), 1.0))).into_iter().take(SUSPECTS);
    let classes = narrow.map(|(class, _)| class).chain([Class::First, Class::All]);
    classes.filter_map(|class| lateness(view, class, &calls)).collect()
}

/// A database that has stopped answering holds each caller's worker with one call, and no more come. So
/// where they are few, it is their length that counts.
fn holds_its_callers(view: &View<'_>) -> bool {
    !view.kind.makes_pages()
        && view.baseline.all_calls() >= MISSING
        && !view
            .recent
            .finished_since(view.now - SECOND)
            .any(|call| call.is_served() && Class::All.holds(call))
}

fn lateness(view: &View<'_>, class: Class, latest_first: &[&Call]) -> Option<Lateness> {
    // Files are answered at once whatever the queue, and would hide a queue of pages.
    let trivial = view.baseline.usual(class).map_or(Span::ZERO, |usual| usual.trivial);
    let calls = latest_first.iter().filter(|call| class.holds(call) && call.span() >= trivial);
    let coarsest = calls.clone().map(|call| call.weight).reduce(f64::max)?;
    let until = view.now - calls.clone().next()?.limit?;
    // Beyond the horizon only the late calls are left, which is fair only if none was prompt since.
    let (mut last_prompt, mut last_burst) = (view.baseline.last_prompt(class), None);
    let is_held = holds_its_callers(view);
    let trials = calls.map_while(|call| {
        if !call.is_late() {
            last_prompt = last_prompt.max(call.from);
        }
        let overdue =
            call.limit.filter(|_| is_held).map_or(1.0, |limit| call.span().as_seconds() / limit.as_seconds());
        let trial = Trial {
            time: call.from,
            weight: call.weight,
            is_bad: call.is_late(),
            is_in_burst: view.kind.makes_pages()
                && call.is_late()
                && last_burst.replace(call.from.floor(BURST)) == Some(call.from.floor(BURST)),
            chance: f64::from(call.usually_late) / overdue.max(1.0).powi(2),
        };
        (call.from >= view.recent.horizon || call.from > last_prompt).then_some(trial)
    });
    let runs = runs(trials, LATE_SHARE, coarsest);
    // Once the usual answers are back, what came before them is past.
    let is_present = |run: &Run| {
        run.is_unbroken && run.good <= expected(view, class, run, until) / 2.0 + MISSING * coarsest.min(2.0)
    };
    let displacing = strongest(
        runs.iter().copied().take_while(is_present).filter(|run| displaces(view, class, run, until)),
    );
    let is_total = runs.iter().find(|run| run.bad + run.good >= 8.0).or(runs.last())?.good == 0.0;
    Some(Lateness { class, run: displacing.or(strongest(runs))?, displaces: displacing.is_some(), is_total })
}

/// Whether the good trials of a run that ends at `until` fall short of the class's usual ones.
fn displaces(view: &View<'_>, class: Class, run: &Run, until: Time) -> bool {
    let expected = expected(view, class, run, until);
    let weight = view.recent.finished.back().map_or(1.0, |call| call.weight);
    let weight = if run.witnesses > 0.0 { weight.max(run.bad / run.witnesses) } else { weight };
    let needed = if run.bad > 2.0 * expected + 3.0 { MISSING_BESIDE_NEW } else { MISSING };
    run.good <= expected.min(run.bad) / 2.0 && surprise_of_count(run.good, expected) / weight >= needed
}

/// Files say nothing of a queue of pages, but where nothing at all is answered they are missing too.
fn expected(view: &View<'_>, class: Class, run: &Run, until: Time) -> f64 {
    let files =
        view.baseline.usual(class).filter(|_| class == Class::All && view.is_silent_since(run.since + TICK));
    let files = files.map_or(0.0, |all| all.trivial_share * view.baseline.all_calls());
    (view.baseline.rate(class) + files) * until.since(run.since).as_seconds()
}

/// Calls or connections that fail, for more than a few clients.
#[derive(Clone, Debug)]
pub struct Failures {
    pub run: Run,
    pub usual: Option<f64>,
    /// The bad trials of the run.
    pub calls: Vec<Call>,
    /// The usual good answers have gone missing.
    pub displaces: bool,
}

impl Failures {
    pub fn count(&self, outcome: Outcome) -> f64 {
        total(self.calls.iter().filter(|call| call.outcome == outcome))
    }

    pub fn has_lasted(&self, now: Time) -> bool {
        now.since(self.run.since) >= LASTING
    }
}

/// A server may close on a scanner's paths on purpose, so that counts only on routes that it has served.
pub fn has_failed(call: &Call) -> bool {
    match call.outcome {
        _ if !Class::All.holds(call) => false,
        Outcome::Failed | Outcome::Limited => true,
        Outcome::Closed => call.limit.is_some(),
        _ => false,
    }
}

pub fn failed(view: &View<'_>) -> Option<Failures> {
    let latest = view.recent.finished_since(view.now - TICK).find(|call| has_failed(call))?;
    let (usual, share) = (view.baseline.failure_share(), view.thresholds.error_share);
    let calls = view
        .recent
        .finished
        .iter()
        .rev()
        .filter(|call| Class::All.holds(call) && call.outcome != Outcome::Rejected);
    // One route that fails shows sooner by itself, but must be as large a share of all calls.
    let own_route = calls.clone().filter(|call| call.route == latest.route);
    let since = onset(calls.clone(), has_failed, usual, share)
        .or_else(|| onset(own_route, has_failed, usual, 0.5))?;
    let found = failures(view, calls, has_failed, since, usual, share)?;
    // A rate limit, or a close, that leaves the usual traffic served is doing its job.
    (found.displaces || found.count(Outcome::Failed) >= found.run.bad / 2.0).then_some(found)
}

pub fn turned_away(view: &View<'_>) -> Option<Failures> {
    let attempts = view.recent.attempts.iter().rev();
    attempts
        .clone()
        .take_while(|attempt| attempt.until == view.now)
        .find(|attempt| is_turned_away(attempt))?;
    let (usual, share) = (view.baseline.turned_away_share(), view.thresholds.turned_away_share);
    failures(
        view,
        attempts.clone(),
        is_turned_away,
        onset(attempts, is_turned_away, usual, share)?,
        usual,
        share,
    )
}

/// A wrong password is the caller's doing.
pub fn is_turned_away(attempt: &Call) -> bool {
    !matches!(attempt.outcome, Outcome::Answered | Outcome::Rejected)
}

fn onset<'a>(
    latest_first: impl Iterator<Item = &'a Call> + Clone,
    is_bad: fn(&Call) -> bool,
    usual: Option<f64>,
    share: f64,
) -> Option<Time> {
    let chance = (2.0 * usual.unwrap_or(0.0) + BACKGROUND_FAILURES).min(0.9);
    let coarsest = latest_first.clone().next()?.weight;
    let trials = latest_first.map(|call| Trial {
        time: call.until,
        weight: call.weight,
        is_bad: is_bad(call),
        is_in_burst: false,
        chance,
    });
    strongest(runs(trials, share, coarsest)).map(|run| run.since)
}

fn failures<'a>(
    view: &View<'_>,
    latest_first: impl Iterator<Item = &'a Call>,
    is_bad: fn(&Call) -> bool,
    since: Time,
    usual: Option<f64>,
    share: f64,
) -> Option<Failures> {
    let trials: Vec<&Call> = latest_first.take_while(|call| call.until >= since).collect();
    let calls: Vec<Call> = trials.iter().map(|&&call| call).filter(is_bad).collect();
    let run = Run {
        since,
        bad: total(&calls),
        good: total(trials.iter().copied()) - total(&calls),
        ..Run::default()
    };
    let is_harm = run.share() >= usual.unwrap_or(0.0) + share && !is_confined(view, &trials, is_bad);
    let displaces = displaces(view, Class::All, &run, view.now)
        || run.good == 0.0 && run.bad <= 2.0 * view.baseline.all_calls() * view.now.since(since).as_seconds();
    is_harm.then_some(Failures { run, usual, calls, displaces })
}
