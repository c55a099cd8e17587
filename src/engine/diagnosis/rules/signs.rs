//! The ways in which the wire shows that slow requests are waiting for each other.
//!
//! Waiting alone is no shortage, since a slower release or a slower database makes requests wait too.

use super::View;
use super::lift::{ANSWERS, Answers, PRESENT, Run, Trend};
use super::queue::Queue;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::class::Class;
use crate::engine::diagnosis::statistics::quantile;

/// A trend is looked for over each of these.
const TREND_WINDOWS: [Span; 3] = [Span::seconds(1), Span::seconds(4), Span::seconds(12)];
/// A trend where the floor has lifted, and where it is the only evidence.
pub const SUPPORTING_TREND: Trend = Trend { correlation: 0.55, significance: 6.0, answers: 5 };
pub const SOLE_TREND: Trend = Trend { correlation: 0.8, significance: 9.0, answers: 12 };
/// More traffic than this times the usual is a surge, and less than this a collapse.
pub const SURGE: f64 = 1.3;
const COLLAPSE: f64 = 0.6;
/// Fewer requests than this at once are no load.
pub const CROWD: usize = 3;
/// A queue that does not grow must stand for this long.
const STANDING: Span = Span::seconds(1);
/// In a standing queue everyone waits alike: the quickest at least this share of the median.
const ALIKE: f64 = 0.7;
/// Clients giving up this share of late requests is a sign in itself.
const GIVEN_UP: f64 = 0.1;
/// A class is stuck after this long, or four limits, without an answer while others get theirs.
const STUCK: Span = Span::seconds(4);
/// A class this quick does next to no work, so only a busy machine makes a quarter of its requests
/// take this many times their usual high.
pub const TRIVIAL: Span = Span::millis(10);
const TRIVIAL_STRETCH: f64 = 3.0;
/// With no trivial class to compare with, this stretch is put down to the machine; and whatever trivial
/// classes say, the second with a collapse.
pub const GROSS_STRETCH: f64 = 8.0;
const EXTREME_STRETCH: f64 = 25.0;

/// The surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    /// A ServerHello has no other reason to wait.
    Hello,
    /// The exporter shows that the machine has run out of something.
    Machine,
    /// Each request waits longer than those before it.
    Grows,
    /// The backlog overflows too.
    Overflow,
    GivenUp,
    /// The waits came with more traffic.
    Surge,
    /// Even trivial work has slowed down.
    Stretched,
    /// Different routes wait equally long.
    Alike,
    /// Fewer requests are answered than before.
    Collapse,
    /// Nothing in the class is answered, though other requests are.
    Stuck,
}

/// Whether the waits above `longer_than` have been growing, among the requests that came from `since` on.
pub fn grows(view: &View<'_>, class: Class, longer_than: Span, since: Time, trend: &Trend) -> bool {
    TREND_WINDOWS.into_iter().any(|over| {
        let mut answers = Answers::gather(view, class, longer_than, over, 2 * ANSWERS);
        answers.keep_from(since);
        answers.grow(trend)
    })
}

pub fn is_given_up(run: &Run) -> bool {
    run.given_up >= (GIVEN_UP * run.late).max(3.0)
}

pub fn is_stuck(view: &View<'_>, run: &Run, limit: Span) -> bool {
    let others_answer =
        view.recent.moments_since(view.now - Span::seconds(1)).any(|moment| moment.has_answer);
    others_answer && (run.span + limit >= STUCK.max(limit.times(4.0)) || is_given_up(run))
}

/// Whether several routes have answers and all of them took about equally long. Their work differs,
/// so what they share is a queue.
pub fn wait_alike(queue: &Queue, answers: &Answers<'_>) -> bool {
    let Some(first) = answers.slow.first() else { return false };
    let others = answers.slow.iter().filter(|seen| seen.route != first.route).count();
    let is_mixed = others.min(answers.slow.len() - others) >= ANSWERS / 3;
    is_mixed && answers.quantile(0.9).is_some_and(|high| queue.floor >= high.times(ALIKE))
}

/// The signs that remain where a fixed number of clients keeps the queue at one length.
pub fn of_load(view: &View<'_>, queue: &Queue, run: &Run, answers: &Answers<'_>) -> Option<Sign> {
    let overtaken_by = queue.overtaken_by?;
    // A route with no baseline may be slow by design.
    let unknown = answers.slow.iter().filter(|seen| view.baseline.usual(Class::Route(seen.route)).is_none());
    let is_crowded =
        view.recent.moments_since(view.now - PRESENT).any(|moment| moment.waiting as usize >= CROWD);
    if 2 * unknown.count() > answers.slow.len() || !is_crowded || run.span < STANDING {
        return None;
    }
    let expected = run.usual_rate * run.span.as_seconds();
    let has_surged = expected > 0.0 && run.late >= SURGE * expected + 3.0 * expected.sqrt();
    // Counted from the first late answer, since any slowdown leaves a gap in the answers as it begins.
    let usually = run.usual_rate * view.now.since(answers.slow.last()?.until).as_seconds();
    let answered: f64 = answers.slow.iter().map(|seen| seen.weight).sum();
    let has_collapsed = answered + 2.0 * usually.sqrt() <= COLLAPSE * usually;
    if queue.is_stretched {
        let stretch = queue.median.as_seconds() / queue.usual?.mean.as_seconds();
        let is_machine = trivial_work_is_slow(view, queue.class)
            .unwrap_or(queue.floor_lifted && (has_surged || stretch >= GROSS_STRETCH));
        return (is_machine && !view.inside.has_room())
            .then_some(Sign::Stretched)
            .or((has_collapsed && stretch >= EXTREME_STRETCH).then_some(Sign::Collapse));
    }
    let sign = has_surged.then_some(Sign::Surge).or(has_collapsed.then_some(Sign::Collapse));
    sign.filter(|_| {
        queue.floor >= queue.median.times(ALIKE) || queue.floor_lifted && overtaken_by == Span::ZERO
    })
}

/// Whether the server's trivial classes have slowed down too; `None` where it has none with traffic.
pub fn trivial_work_is_slow(view: &View<'_>, slow_class: Class) -> Option<bool> {
    const CLASSES: usize = 6;
    let trivial =
        view.baseline.known_classes().filter(|&(class, usual)| class != slow_class && usual.high <= TRIVIAL);
    let verdicts = trivial.take(CLASSES).filter_map(|(class, usual)| {
        let mut waits: Vec<Span> =
            view.recent.served(class, view.now - PRESENT, 4).map(|seen| seen.span()).collect();
        let slower = quantile(&mut waits, 0.75).filter(|_| waits.len() >= 4)?;
        Some(slower > usual.high.times(TRIVIAL_STRETCH) + Span::millis(1))
    });
    verdicts.reduce(|any, slow| any || slow)
}
