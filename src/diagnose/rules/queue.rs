//! `process_shortage` and `system_shortage`: requests wait, and the load is why.
//!
//! Waiting alone is no shortage, since a slower release or a slower database makes requests wait too.
//! Each [`Sign`] is a way in which the wire shows that requests are waiting for each other.

use std::collections::BTreeMap;

use super::View;
use super::lift::{Answers, Run, Trend, late_run};
use crate::diagnose::State;
use crate::diagnose::baseline::Usual;
use crate::diagnose::lane::Lane;
use crate::diagnose::statistics::quantile;
use crate::time::{Span, TICK, Time};
use crate::window::Outcome;

/// The routes with the most late requests that are examined in one tick.
const ROUTES: usize = 6;
/// Once in a shortage, a wait is late at this share of the limit, so that the state does not flap.
const HOLD_FACTOR: f64 = 0.6;
/// Answers are judged over this long, or over this many where that takes longer.
const PRESENT: Span = Span::seconds(2);
const ANSWERS: usize = 12;
/// A trend is looked for over each of these.
const TREND_WINDOWS: [Span; 3] = [Span::seconds(1), Span::seconds(4), Span::seconds(12)];
/// A trend where the floor has lifted, and where it is the only evidence.
const SUPPORTING_TREND: Trend = Trend { correlation: 0.55, significance: 6.0, answers: 5 };
const SOLE_TREND: Trend = Trend { correlation: 0.8, significance: 9.0, answers: 12 };
/// Where only a part of a lane queues, as behind TLS, the part must be at least this large.
const PART: f64 = 0.3;
/// More traffic than this times the usual is a surge, and less than this a collapse.
const SURGE: f64 = 1.3;
const COLLAPSE: f64 = 0.6;
/// Clients giving up this share of late requests is a sign in itself.
const GIVEN_UP: f64 = 0.1;
/// A lane is stuck after this long, or four limits, without an answer while others get theirs.
const STUCK: Span = Span::seconds(4);
/// Among workers that take requests in turn, one is overtaken by at most a service time. The work has
/// stretched when a third are overtaken by this many usual ones, and by this share of their wait.
const OVERTAKEN_SHARE: f64 = 0.67;
const STRETCH_SERVICE_TIMES: f64 = 2.0;
const STRETCH_OF_WAIT: f64 = 0.08;
const JITTER: Span = Span::millis(20);
/// A lane this quick does next to no work, so only a busy machine can make it this many times slower.
const TRIVIAL: Span = Span::millis(10);
const TRIVIAL_STRETCH: f64 = 4.0;
/// With no trivial lane to compare with, this stretch is put down to the machine.
const GROSS_STRETCH: f64 = 8.0;
/// A server is new for this long, and what it has learnt may be the trouble itself.
const NEW: Span = Span::seconds(15);

/// The surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    /// A ServerHello has no other reason to wait.
    Hello,
    /// Each request waits longer than those before it.
    Grows,
    /// The backlog overflows too.
    Overflow,
    GivenUp,
    /// The waits came with more traffic.
    Surge,
    /// Even trivial work has slowed down.
    Stretched,
    /// Fewer requests are answered than before.
    Collapse,
    /// Nothing in the lane is answered, though other requests are.
    Stuck,
}

#[derive(Clone, Debug)]
pub struct Queue {
    pub lane: Lane,
    /// `None` where the lane is slower than usual with no sign of a queue.
    pub sign: Option<Sign>,
    /// Whether even the quickest requests wait, and not just a part.
    pub floor_lifted: bool,
    pub floor: Span,
    pub median: Span,
    pub usual: Option<Usual>,
    /// By how much a third of the requests were overtaken, where enough were answered to tell.
    pub overtaken_by: Option<Span>,
    pub is_stretched: bool,
}

/// What the rule remembers of the shortage that the server is in.
#[derive(Clone, Debug, Default)]
pub struct Memory {
    /// The lanes in which it was shown, with the median wait at first and the best sign since. A sign
    /// stands for as long as the waits do.
    lanes: BTreeMap<Lane, (Span, Sign)>,
}

impl Memory {
    pub fn remember(&mut self, queue: &Queue) {
        let Some(sign) = queue.sign else { return };
        // Once a stuck lane answers again, what remains is that it answers too little.
        let sign = if sign == Sign::Stuck { Sign::Collapse } else { sign };
        let (_, best) = self.lanes.entry(queue.lane).or_insert((queue.median, sign));
        *best = sign.min(*best);
    }

    fn sign(&self, lane: Lane) -> Option<Sign> {
        self.lanes.get(&lane).map(|&(_, sign)| sign)
    }
}

/// Every lane that is slower than usual. `overflows` says that SYNs are going unanswered.
pub fn examine(view: &View<'_>, memory: &Memory, overflows: bool) -> Vec<Queue> {
    let examine = |lane| {
        against_baseline(view, lane, memory, overflows)
            .or_else(|| without_baseline(view, lane, memory, overflows))
    };
    suspects(view, overflows).into_iter().filter_map(examine).collect()
}

/// Which shortage the lanes show, if any.
pub fn verdict(queues: &[Queue]) -> Option<State> {
    let mut proven = queues.iter().filter(|queue| queue.sign.is_some()).peekable();
    proven.peek()?;
    // A lane that mixes routes is overtaken by its quick ones, so routes have the first word.
    let is_route = |queue: &&Queue| matches!(queue.lane, Lane::Route(_)) && queue.overtaken_by.is_some();
    let has_routes = queues.iter().any(|queue| is_route(&queue));
    let is_stretched =
        queues.iter().filter(|queue| !has_routes || is_route(queue)).any(|queue| queue.is_stretched);
    Some(if is_stretched { State::SystemShortage } else { State::ProcessShortage })
}

/// The lanes that have a slow wait in this tick.
fn suspects(view: &View<'_>, overflows: bool) -> Vec<Lane> {
    let mut slow: BTreeMap<Lane, u32> = BTreeMap::new();
    let least = view.thresholds.min_queue_wait.times(if overflows { 0.2 } else { HOLD_FACTOR });
    let is_new = view.baseline.age(view.now) < NEW;
    for seen in view
        .recent
        .waiting
        .iter()
        .chain(view.recent.finished_since(view.now - TICK))
        .filter(|seen| seen.span() > least)
    {
        for lane in Lane::of(seen) {
            if is_new
                || overflows
                || view.limit(lane).is_none_or(|limit| seen.span() > limit.times(HOLD_FACTOR))
            {
                *slow.entry(lane).or_default() += 1;
            }
        }
    }
    let (mut routes, others): (Vec<Lane>, Vec<Lane>) =
        slow.keys().partition(|lane| matches!(lane, Lane::Route(_)));
    routes.sort_by_key(|lane| std::cmp::Reverse(slow[lane]));
    routes.truncate(ROUTES);
    [routes, others].concat()
}

fn against_baseline(view: &View<'_>, lane: Lane, memory: &Memory, overflows: bool) -> Option<Queue> {
    let usual = view.baseline.usual(lane).copied();
    let full_limit = view.limit(lane)?;
    let held = memory.sign(lane);
    let limit = match usual {
        // A short backlog overflows before the wait in it is long.
        Some(usual) if overflows => {
            usual.floor.times(2.0).max(usual.floor + (full_limit - usual.floor).times(0.25))
        }
        Some(usual) if held.is_some() => easier(full_limit, &usual),
        _ => full_limit,
    };
    let Some(run) = late_run(view, lane, limit) else { return part_queues(view, lane, limit, held) };

    let over = view.now.since(run.since).min(PRESENT);
    let mut answers = Answers::gather(view, lane, limit, over, ANSWERS);
    answers.slow.retain(|seen| seen.until > run.since);
    let mut queue = describe(view, lane, &answers, true)?;
    queue.sign = match () {
        _ if answers.slow.is_empty() => stuck(view, &run, limit).or(held),
        _ if lane == Lane::Hello => Some(Sign::Hello),
        _ if grows(view, lane, easier(limit, &usual?), run.since - PRESENT, &SUPPORTING_TREND) => {
            Some(Sign::Grows)
        }
        _ if overflows => Some(Sign::Overflow),
        _ if run.given_up >= GIVEN_UP * run.late => Some(Sign::GivenUp),
        _ => held.or_else(|| load_sign(view, &queue, &run, &answers)),
    };
    Some(queue)
}

/// A lower limit that is still above most usual waits.
fn easier(limit: Span, usual: &Usual) -> Span {
    usual.high.clamp(limit.times(HOLD_FACTOR), limit)
}

/// Under TLS, quick files and queueing pages share one lane, and its floor stays down.
fn part_queues(view: &View<'_>, lane: Lane, limit: Span, held: Option<Sign>) -> Option<Queue> {
    let usual = view.baseline.usual(lane)?;
    let answers = Answers::gather(view, lane, limit, Span::seconds(1), ANSWERS);
    let is_current = answers.slow.first().is_some_and(|seen| view.now.since(seen.until) <= TICK);
    if !is_current || answers.share < PART.max(1.5 * usual.share_above(limit)) {
        return None;
    }
    let queue = describe(view, lane, &answers, false)?;
    let is_growing = grows(view, lane, limit, Time::default(), &SOLE_TREND);
    let sign = is_growing.then_some(Sign::Grows).or(held.filter(|_| !queue.is_stretched))?;
    Some(Queue { sign: Some(sign), ..queue })
}

/// A capture that starts in the middle of the trouble has nothing healthy to compare with.
fn without_baseline(view: &View<'_>, lane: Lane, memory: &Memory, overflows: bool) -> Option<Queue> {
    if view.baseline.usual(lane).is_some() && view.baseline.age(view.now) >= NEW {
        return None;
    }
    // A new route on a known server may be slow by design, and anything behind it its own affair.
    if view.baseline.usual(Lane::All).is_some()
        && view.baseline.age(view.now) >= NEW
        && !memory.lanes.contains_key(&lane)
    {
        return None;
    }
    let least = view.thresholds.min_queue_wait.times(2.0);
    let answers = Answers::gather(view, lane, least, PRESENT, ANSWERS);
    if answers.slow.len() < ANSWERS / 2 || answers.share < PART {
        return None;
    }
    let queue = Queue { usual: None, ..describe(view, lane, &answers, answers.share >= 0.9)? };
    let is_stretched = queue.overtaken_by.is_some_and(|by| by > queue.median.times(0.15) + least);
    let is_in_turn = queue.floor >= queue.median.times(0.6);
    let too_late = answers.slow.iter().filter(|seen| seen.outcome == Outcome::AnsweredTooLate).count();
    let sign = match () {
        _ if grows(view, lane, least, Time::default(), &SOLE_TREND) => Sign::Grows,
        _ if overflows && queue.floor_lifted && is_in_turn => Sign::Overflow,
        _ if too_late >= ANSWERS / 2 && queue.floor_lifted => Sign::GivenUp,
        _ => memory.lanes.get(&lane).filter(|(then, _)| queue.median >= then.times(0.9))?.1,
    };
    Some(Queue { sign: Some(sign), is_stretched, ..queue })
}

fn describe(view: &View<'_>, lane: Lane, answers: &Answers<'_>, floor_lifted: bool) -> Option<Queue> {
    let usual = view.baseline.usual(lane).copied();
    let oldest = || view.recent.waiting.iter().filter(|seen| lane.holds(seen)).map(|seen| seen.span()).max();
    let median = answers.quantile(0.5).or_else(oldest)?;
    let overtaken_by = answers.overtaken_by(OVERTAKEN_SHARE).filter(|_| answers.slow.len() >= ANSWERS / 2);
    // A hello waits for a worker that is busy with requests.
    let service = usual.filter(|_| lane != Lane::Hello).or(view.baseline.usual(Lane::All).copied());
    let is_stretched = service.zip(overtaken_by).is_some_and(|(service, by)| {
        by > service.high.times(STRETCH_SERVICE_TIMES) + JITTER && by > median.times(STRETCH_OF_WAIT)
    });
    let floor = answers.quantile(0.1).unwrap_or(median);
    Some(Queue { lane, sign: None, floor_lifted, floor, median, usual, overtaken_by, is_stretched })
}

/// Whether the waits above `longer_than` have been growing, among the requests that came from `since` on.
fn grows(view: &View<'_>, lane: Lane, longer_than: Span, since: Time, trend: &Trend) -> bool {
    TREND_WINDOWS.into_iter().any(|over| {
        let mut answers = Answers::gather(view, lane, longer_than, over, 2 * ANSWERS);
        answers.slow.retain(|seen| seen.from >= since);
        answers.grow(trend)
    })
}

fn stuck(view: &View<'_>, run: &Run, limit: Span) -> Option<Sign> {
    let others_answer =
        view.recent.moments_since(view.now - Span::seconds(1)).any(|moment| moment.has_answer);
    let has_lasted =
        run.span + limit >= STUCK.max(limit.times(4.0)) || run.given_up >= (GIVEN_UP * run.late).max(3.0);
    (others_answer && has_lasted).then_some(Sign::Stuck)
}

/// The signs that remain where a fixed number of clients keeps the queue at one length.
fn load_sign(view: &View<'_>, queue: &Queue, run: &Run, answers: &Answers<'_>) -> Option<Sign> {
    queue.overtaken_by?;
    let usual_rate = view.baseline.rate(queue.lane);
    let expected = usual_rate * run.span.as_seconds();
    let has_surged = usual_rate > 0.0 && run.late >= SURGE * expected + 3.0 * expected.sqrt();
    if queue.is_stretched {
        let is_gross = queue.usual.is_some_and(|usual| queue.median >= usual.median.times(GROSS_STRETCH));
        return trivial_work_is_slow(view, queue.lane)
            .unwrap_or(has_surged || is_gross)
            .then_some(Sign::Stretched);
    }
    // Counted from the first late answer, since any slowdown leaves a gap in the answers as it begins.
    let answering = view.now.since(answers.slow.last()?.until).as_seconds();
    let answered: f64 = answers.slow.iter().map(|seen| seen.weight).sum();
    let usually = usual_rate * answering;
    let has_collapsed = answered + 2.0 * usually.sqrt() <= COLLAPSE * usually;
    let keeps_order = queue.floor >= queue.median.times(0.7);
    (keeps_order && has_surged)
        .then_some(Sign::Surge)
        .or((keeps_order && has_collapsed).then_some(Sign::Collapse))
}

/// Whether the server's trivial lanes have slowed down too; `None` where it has none with traffic.
fn trivial_work_is_slow(view: &View<'_>, slow_lane: Lane) -> Option<bool> {
    let trivial =
        view.baseline.known_lanes().filter(|&(lane, usual)| lane != slow_lane && usual.high <= TRIVIAL);
    let verdicts = trivial.take(ROUTES).filter_map(|(lane, usual)| {
        let mut waits: Vec<Span> =
            view.recent.served(lane, view.now - PRESENT, 4).map(|seen| seen.span()).collect();
        let slower = quantile(&mut waits, 0.75).filter(|_| waits.len() >= 4)?;
        Some(slower > usual.high.times(TRIVIAL_STRETCH) + Span::millis(2))
    });
    verdicts.reduce(|any, slow| any || slow)
}
