//! The second question: does work pile up?
//!
//! A service that is merely slower takes as long over a call however many others are open, and the
//! number in flight makes one step. With a limit, calls wait for each other. That holds whatever the
//! order in which they are served.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use super::class::Class;
use super::harm::{self, BURST, Lateness, SURPRISE};
use super::recent::{Call, View, total};
use super::statistics::{quantile, surprise, surprise_of_count};
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::window::Outcome;

/// The test looks at so many answers, from no further back than this.
const ANSWERS: usize = 48;
pub const PRESENT: Span = Span::seconds(15);
/// In standard deviations: where the usual answers are missing, and where this is the only evidence.
const DEPENDENCE: f64 = 3.5;
const SOLE_DEPENDENCE: f64 = 5.5;
/// In flight keeps growing if the second half of the time adds this share of what the first did.
const STILL_GROWING: f64 = 0.6;
/// More than this times the usual rate is a surge.
pub const SURGE: f64 = 1.3;
/// Clients give up this share of the late calls.
const GIVEN_UP: f64 = 0.1;
/// A fixed crowd has all its calls open in this share of the ticks with answers.
const PINNED: f64 = 0.75;

/// How the limit shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pile {
    /// A call waits the longer, the more are ahead of it.
    WaitsDepend,
    /// A ServerHello has no other reason to wait.
    HellosWait,
    Overflow,
    /// The number in flight keeps growing, and the throughput does not.
    Grows,
    /// The number in flight cannot grow, since clients leave.
    GivenUp,
    /// The number in flight cannot grow, since each of a fixed number of clients is waiting.
    FixedCrowd,
    /// The machine has run out of something, by its exporter.
    Machine,
}

/// `overflows` says that SYNs go unanswered, and `is_long_slow` that it has long been slow with no queue.
pub fn examine(view: &View<'_>, late: &Lateness, overflows: bool, is_long_slow: bool) -> Option<Pile> {
    let start = start_of(view, late);
    let calls = late_calls(view, late.class, start);
    let is_known = view.baseline.usual(late.class).is_some();
    // With nothing healthy to compare with, it is enough that most calls are slow.
    let is_harm = late.displaces || !is_known && late.run.share() >= 0.5;
    let answered = calls.iter().filter(|call| call.is_served());
    let given_up = calls.iter().filter(|call| call.outcome == Outcome::GivenUp).count() as f64;
    let needed = match () {
        // A slowness that lasts is tested again and again, and would pass once by chance.
        () if is_harm && is_long_slow => SOLE_DEPENDENCE,
        () if late.displaces || is_known && late.run.good == 0.0 => DEPENDENCE,
        () if is_harm => DEPENDENCE.midpoint(SOLE_DEPENDENCE),
        () if is_rising(view, late) => SOLE_DEPENDENCE,
        () => f64::INFINITY,
    };
    // Harm that has just begun is looked at only a few times, so less surprise will do.
    let steadiness = (SURPRISE / 2.0 + view.now.since(late.run.since).as_seconds() / 2.0).min(SURPRISE);
    match () {
        () if view.recent.open_at(view.now) >= 2.0 && dependence(&calls, start) >= needed => {
            Some(Pile::WaitsDepend)
        }
        // A pause makes calls late too, for a moment.
        () if view.now.since(late.run.since) < view.baseline.limit() + SECOND => None,
        () if is_harm
            && late.class == Class::Hello
            && answered.clone().count() >= 3
            && answered.clone().any(|call| view.now.since(call.until) < SECOND) =>
        {
            Some(Pile::HellosWait)
        }
        () if is_harm && overflows => Some(Pile::Overflow),
        () if (late.displaces || is_surge(view, late)) && keeps_growing(view, late, &calls) => {
            Some(Pile::Grows)
        }
        () if !late.displaces => None,
        () if given_up >= (GIVEN_UP * calls.len() as f64).max(3.0) => Some(Pile::GivenUp),
        () if late.is_total && fixed_crowd(view, steadiness) >= Some(2.0 * view.baseline.busy() + 2.0) => {
            Some(Pile::FixedCrowd)
        }
        () => None,
    }
}

/// From when the present part of a run can be seen.
fn start_of(view: &View<'_>, late: &Lateness) -> Time {
    late.run.since.max(view.now - PRESENT).max(view.recent.horizon)
}

pub fn is_rising(view: &View<'_>, late: &Lateness) -> bool {
    let start = start_of(view, late);
    view.recent.open_at(view.now) >= view.recent.open_at(start + view.now.since(start).times(0.5))
}

/// A rank test (Gehan's), in standard deviations. Each answer is held against the calls that reached its
/// age since `start` and waited on. Without a queue, half of those had more calls ahead of them.
fn dependence(late: &[&Call], start: Time) -> f64 {
    let answers: Vec<_> = late.iter().filter(|call| call.is_served()).collect();
    let (mut sum, mut count, mut bursts) = (0.0, 0.0, BTreeSet::new());
    for answer in answers.iter().step_by(answers.len().div_ceil(ANSWERS).max(1)) {
        let age = answer.span();
        let (mut balance, mut rivals) = (0.0, 0.0);
        for rival in late.iter().filter(|call| call.span() > age && call.from + age >= start) {
            balance += rival.weight
                * f64::from(i8::from(rival.ahead > answer.ahead) - i8::from(rival.ahead < answer.ahead));
            rivals += rival.weight;
        }
        if rivals > 0.0 {
            (sum, count) = (sum + balance / rivals, count + 1.0);
            bursts.insert(answer.from.floor(BURST));
        }
    }
    // Each term is evenly spread from -1 to 1, with a variance of a third.
    sum / f64::max(count, 1.0) * (3.0 * bursts.len() as f64).sqrt()
}

fn keeps_growing(view: &View<'_>, late: &Lateness, calls: &[&Call]) -> bool {
    let since = late.run.since.max(view.now - PRESENT);
    let lasted = view.now.since(since);
    let [first, middle, last] =
        [since, since + lasted.times(0.5), view.now].map(|time| f64::from(view.recent.open_at(time)));
    // Calls that come together, as a page's do, move the number further by chance.
    let bursts = harm::bursts(calls.iter().copied());
    let by_chance = |open: f64| 2.0 * (open * calls.len() as f64 / bursts.len().max(1) as f64).sqrt();
    // In a surge that is absorbed the number rises too, but no call is left behind.
    let is_left_behind = |call: &&Call| call.outcome == Outcome::Waiting && call.span() >= lasted.times(0.5);
    lasted >= view.thresholds.crash_silence.max(view.baseline.limit().times(2.0))
        && middle - first >= by_chance(middle)
        && last - middle >= (STILL_GROWING * (middle - first)).max(by_chance(last))
        && total(calls.iter().copied().filter(is_left_behind))
            >= ((middle - first) / 2.0).max((last - first) / 4.0).max(3.0)
}

/// A server that takes the newest call first stays prompt, at its ceiling, while older calls starve.
/// Beside new long polls the prompt answers keep their usual rate.
fn is_surge(view: &View<'_>, late: &Lateness) -> bool {
    let since = late.run.since.max(view.recent.horizon);
    let prompt = view
        .recent
        .finished_since(since)
        .filter(|call| late.class.holds(call) && call.is_served() && !call.is_late());
    let trivial = view.baseline.usual(late.class).map_or(Span::ZERO, |usual| usual.trivial);
    let prompt = total(prompt.filter(|call| call.span() >= trivial));
    let expected = view.baseline.rate(late.class) * view.now.since(since).as_seconds();
    expected > 0.0 && prompt >= SURGE * expected && surprise_of_count(prompt, expected) >= SURPRISE
}

/// The number in flight, where it has stayed the same while its calls were answered and replaced. No chance
/// arrivals do that.
pub fn fixed_crowd(view: &View<'_>, needed: f64) -> Option<f64> {
    [0.125, 0.25, 0.5, 1.0]
        .into_iter()
        .find_map(|part| pinned_since(view, view.now - PRESENT.times(part), needed))
}

fn pinned_since(view: &View<'_>, start: Time, needed: f64) -> Option<f64> {
    let open =
        view.recent.ticks_since(start).filter(|tick| tick.responses > 0.0).map(|tick| f64::from(tick.open));
    let (most, ticks) =
        (open.clone().reduce(f64::max).filter(|&most| most >= 2.0)?, open.clone().count() as f64);
    let answers = view.recent.sum_since(start, |tick| tick.responses);
    let leeway = (most * 0.03).min(answers.sqrt() / 4.0);
    let pinned = open.filter(|&open| open >= most - leeway).count() as f64;
    // Chance arrivals replace just the calls that a tick answered about this often.
    let chance = (1.0 + leeway.floor()) / (TAU * (answers / ticks).min(most)).sqrt();
    // Long polls keep a level too, beside answers that have nothing to do with it.
    let waited =
        || view.recent.finished_since(start).map(|call| call.weight * call.span().as_seconds()).sum::<f64>();
    let is_pinned = pinned >= PINNED * ticks && surprise(pinned, ticks, chance.min(0.5)) >= needed;
    (is_pinned && waited() >= most * view.now.since(start).as_seconds() / 2.0).then_some(most)
}

/// Whether a queue that has been shown still stands: some wait, nearly all are late, and they have not stayed so
/// while the number in flight fell to half.
pub fn still_stands(view: &View<'_>, late: &Lateness) -> bool {
    let start = start_of(view, late);
    let calls = late_calls(view, late.class, start);
    let ahead = calls.iter().filter(|call| call.is_served()).map(|call| call.ahead);
    let has_varied = quantile(ahead.clone(), 0.1) <= quantile(ahead.clone(), 0.9).map(|most| most / 2.0);
    let is_refuted =
        ahead.count() >= ANSWERS / 3 && has_varied && dependence(&calls, start) < DEPENDENCE / 2.0;
    let is_empty =
        view.recent.open_at(view.now) < 2.0 && calls.iter().all(|call| view.now.since(call.until) > SECOND);
    (late.displaces || late.is_total || is_surge(view, late)) && !is_refuted && !is_empty
}

fn late_calls<'a>(view: &View<'a>, class: Class, start: Time) -> Vec<&'a Call> {
    view.recent.calls_since(start).filter(|call| class.holds(call) && call.is_late()).collect()
}
