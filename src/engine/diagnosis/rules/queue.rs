//! `process_shortage` and `system_shortage`: a class is slower than usual, and a [`Sign`] shows that the
//! load is why. The order of the answers tells the two apart.

use std::collections::BTreeMap;

use super::View;
use super::lift::{ANSWERS, Answers, Band, PRESENT, Run, late_run};
use super::order::{Overtaking, STRETCH_OF_WAIT};
use super::signs::{self, SOLE_TREND, SUPPORTING_TREND, Sign};
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::State;
use crate::engine::diagnosis::baseline::Usual;
use crate::engine::diagnosis::class::Class;
use crate::engine::diagnosis::recent::Seen;
use crate::sensor::window::Outcome;

/// The routes with the most late requests that are examined in one tick.
const ROUTES: usize = 6;
/// Once in a shortage, a wait is late at this share of the limit, so that the state does not flap.
const HOLD_FACTOR: f64 = 0.6;
/// A short backlog overflows before the wait in it is long, so then this share of the lift is enough.
const OVERFLOW_FACTOR: f64 = 0.15;
/// Where only a part of a class queues, the part must be at least this large.
const PART: f64 = 0.3;
/// A server is new for this long, and what it has learnt may be the trouble itself.
const NEW: Span = Span::seconds(15);

#[derive(Clone, Debug)]
pub struct Queue {
    pub class: Class,
    /// `None` where the class is slower than usual with no sign of a queue.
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
    /// The classes in which it was shown, with the median wait at first and the best sign since. A sign
    /// stands for as long as the waits do.
    classes: BTreeMap<Class, (Span, Sign)>,
}

impl Memory {
    pub fn remember(&mut self, queue: &Queue) {
        // The exporter's word stands only while it is repeated: a slower release outlasts the load of its start.
        let Some(sign) = queue.sign.filter(|&sign| sign != Sign::Machine) else { return };
        // Once a stuck class answers again, what remains is that it answers too little.
        let sign = if sign == Sign::Stuck { Sign::Collapse } else { sign };
        let (_, best) = self.classes.entry(queue.class).or_insert((queue.median, sign));
        *best = sign.min(*best);
    }
}

/// Every class that is slower than usual. `last_overflow` is when SYNs were last going unanswered.
pub fn examine(view: &View<'_>, memory: &Memory, last_overflow: Time) -> Vec<Queue> {
    let overflows = last_overflow == view.now;
    let examine = |class| {
        let case = Case { view, class, held: memory.classes.get(&class).copied(), overflows, last_overflow };
        case.against_baseline().or_else(|| case.without_baseline())
    };
    suspects(view, overflows).into_iter().filter_map(examine).collect()
}

/// Whether the work has stretched; `None` where too little was answered to tell.
pub fn is_stretched(queues: &[Queue]) -> Option<bool> {
    let any_stretched = |of_routes: bool| {
        let classes = queues.iter().filter(|queue| matches!(queue.class, Class::Route(_)) == of_routes);
        classes.filter(|queue| queue.overtaken_by.is_some()).map(|queue| queue.is_stretched).max()
    };
    // In a class that mixes routes the quick ones overtake the slow, so routes have the first word.
    any_stretched(true).or_else(|| any_stretched(false))
}

/// The classes that have a slow wait in this tick.
fn suspects(view: &View<'_>, overflows: bool) -> Vec<Class> {
    let least = view.thresholds.min_queue_wait.times(if overflows { OVERFLOW_FACTOR } else { HOLD_FACTOR });
    let takes_any = overflows || view.baseline.age(view.now) < NEW;
    let waits = view.recent.waiting.iter().chain(view.recent.finished_since(view.now - TICK));
    let mut slow: BTreeMap<Class, u32> = BTreeMap::new();
    for seen in waits.filter(|seen| seen.span() > least) {
        let is_slow = |&class: &Class| {
            takes_any || view.limit(class).is_none_or(|limit| seen.span() > limit.times(HOLD_FACTOR))
        };
        Class::of(seen).filter(is_slow).for_each(|class| *slow.entry(class).or_default() += 1);
    }
    let (mut routes, others): (Vec<Class>, Vec<Class>) =
        slow.keys().partition(|class| matches!(class, Class::Route(_)));
    routes.sort_by_key(|class| std::cmp::Reverse(slow[class]));
    routes.truncate(ROUTES);
    [routes, others].concat()
}

/// One class under examination.
struct Case<'a> {
    view: &'a View<'a>,
    class: Class,
    /// The class's entry in the [`Memory`].
    held: Option<(Span, Sign)>,
    overflows: bool,
    last_overflow: Time,
}

impl Case<'_> {
    fn against_baseline(&self) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        let full_limit = view.limit(class)?;
        let Some(usual) = view.baseline.usual(class) else {
            return self.lifted(&late_run(view, class, Band::All, full_limit)?, full_limit, true);
        };
        let limit = if self.overflows {
            usual.high.clamp(usual.floor + (full_limit - usual.floor).times(OVERFLOW_FACTOR), full_limit)
        } else if self.held.is_some() {
            easier(full_limit, usual)
        } else {
            full_limit
        };
        let band = if usual.mixes_trivial_work(limit) { Band::Working } else { Band::All };
        (late_run(view, class, Band::All, limit).and_then(|run| self.lifted(&run, limit, true)))
            .or_else(|| {
                self.lifted(
                    &late_run(view, class, Some(band).filter(|&band| band != Band::All)?, limit)?,
                    limit,
                    false,
                )
            })
            .or_else(|| self.spread(usual, band, limit))
            .or_else(|| self.part(usual, limit))
    }

    /// Every request in `run` has waited past the limit.
    fn lifted(&self, run: &Run, limit: Span, floor_lifted: bool) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        let answers = Answers::of_run(view, class, run, limit);
        let queue = self.describe(&answers, floor_lifted)?;
        let is_refuted = |sign| sign == Sign::Stretched && view.inside.has_room();
        let held = self.held.map(|(_, sign)| sign).filter(|&sign| !is_refuted(sign));
        let sign = if answers.slow.is_empty() {
            signs::is_stuck(view, run, limit).then_some(Sign::Stuck).or(held)
        } else if class == Class::Hello {
            Some(Sign::Hello)
        } else if signs::grows(
            view,
            class,
            easier(limit, &queue.usual?),
            run.since - PRESENT,
            &SUPPORTING_TREND,
        ) {
            Some(Sign::Grows)
        } else if self.overflows {
            Some(Sign::Overflow)
        } else if signs::is_given_up(run) {
            Some(Sign::GivenUp)
        } else {
            held.or_else(|| signs::of_load(view, &queue, run, &answers))
        };
        // A route with no baseline may be slow by design, and may be what uses the machine.
        let is_known = |seen: &&Seen| view.baseline.usual(Class::Route(seen.route)).is_some();
        let is_machine =
            view.inside.is_short(view.state == State::SystemShortage) && answers.slow.iter().any(is_known);
        Some(Queue { sign: sign.or(is_machine.then_some(Sign::Machine)), ..queue })
    }

    /// Shared CPU stretches short work less than long work: the floor has left the usual range without
    /// reaching the limit, and the median is past it.
    fn spread(&self, usual: &Usual, band: Band, limit: Span) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        let beyond_usual = usual.high.min(limit);
        let run = late_run(view, class, band, beyond_usual)?;
        let queue = self.describe(&Answers::of_run(view, class, &run, beyond_usual), false)?;
        let is_machine = queue.is_stretched
            && queue.median > limit
            && !view.inside.has_room()
            && signs::trivial_work_is_slow(view, class)?;
        is_machine.then_some(Queue { sign: Some(Sign::Stretched), ..queue })
    }

    /// Only some of the class's requests queue, as when those on open connections skip the backlog.
    fn part(&self, usual: &Usual, limit: Span) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        let mut answers = Answers::gather(view, class, limit, Span::seconds(1), ANSWERS);
        // What an overflowing backlog ignored is sent again for long after the queue has gone.
        answers.keep_from(if self.overflows { Time::default() } else { self.last_overflow });
        let is_current = answers.slow.first().is_some_and(|seen| view.now.since(seen.until) <= TICK);
        if !is_current || answers.share < PART.max(1.5 * usual.share_above(limit)) {
            return None;
        }
        let queue = self.describe(&answers, false)?;
        let is_growing = self.late_waiting(limit) >= signs::CROWD
            && signs::grows(view, class, limit, Time::default(), &SOLE_TREND);
        // Long polls that began meanwhile are out of order too, and must not prolong a shortage.
        let still_stretches =
            || view.state == State::SystemShortage && signs::trivial_work_is_slow(view, class) == Some(true);
        let still_queues = !queue.is_stretched || still_stretches();
        let sign = if is_growing { Sign::Grows } else { self.held.filter(|_| still_queues)?.1 };
        Some(Queue { sign: Some(sign), ..queue })
    }

    /// A capture that starts in the middle of the trouble has nothing healthy to compare with.
    fn without_baseline(&self) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        // On a known server, a new route may be slow by design.
        let is_known = |class| view.baseline.usual(class).is_some() && view.baseline.age(view.now) >= NEW;
        if is_known(class) || is_known(Class::All) && self.held.is_none() {
            return None;
        }
        let least = view.thresholds.min_queue_wait.times(2.0);
        let answers = Answers::gather(view, class, least, PRESENT, ANSWERS);
        if answers.slow.len() < ANSWERS / 2 || answers.share < PART {
            return None;
        }
        let queue = Queue { usual: None, ..self.describe(&answers, answers.share >= 0.9)? };
        let too_late = answers.slow.iter().filter(|seen| seen.outcome == Outcome::AnsweredTooLate).count();
        let is_long = queue.floor_lifted && queue.floor >= least.times(2.5);
        let sign = if signs::grows(view, class, least, Time::default(), &SOLE_TREND) {
            Sign::Grows
        } else if self.overflows && queue.floor_lifted && queue.floor >= queue.median.times(HOLD_FACTOR) {
            Sign::Overflow
        } else if is_long && too_late >= ANSWERS / 2 {
            Sign::GivenUp
        } else if is_long && signs::wait_alike(&queue, &answers) {
            Sign::Alike
        } else {
            self.held.filter(|(at_first, _)| queue.median >= at_first.times(0.9))?.1
        };
        // With no usual service time, the overtaking is held against the wait alone.
        let is_stretched =
            queue.overtaken_by.is_some_and(|by| by > queue.median.times(2.0 * STRETCH_OF_WAIT) + least);
        Some(Queue { sign: Some(sign), is_stretched, ..queue })
    }

    fn late_waiting(&self, limit: Span) -> usize {
        self.view.recent.waiting.iter().filter(|seen| self.class.holds(seen) && seen.span() > limit).count()
    }

    fn describe(&self, answers: &Answers<'_>, floor_lifted: bool) -> Option<Queue> {
        let Self { view, class, .. } = *self;
        let usual = view.baseline.usual(class).copied();
        let median =
            answers.quantile(0.5).or_else(|| answers.waiting.iter().map(|seen| seen.span()).max())?;
        let floor = answers.quantile(0.1).unwrap_or(median);
        let Overtaking { overtaken_by, is_stretched } = Overtaking::of(view, class, answers, floor, median);
        Some(Queue { class, sign: None, floor_lifted, floor, median, usual, overtaken_by, is_stretched })
    }
}

/// A lower limit that is still above most usual waits.
fn easier(limit: Span, usual: &Usual) -> Span {
    usual.high.clamp(limit.times(HOLD_FACTOR), limit)
}
