//! What the order of the answers says of the work. Among workers that take requests in turn, one is
//! overtaken by at most a service time. More than that, and the work itself has stretched.

use super::View;
use super::lift::{ANSWERS, Answers, PRESENT};
use super::signs::{GROSS_STRETCH, SURGE};
use crate::base::time::Span;
use crate::engine::diagnosis::class::Class;

/// A third of the requests must be overtaken by this many usual service times, and by this share of
/// their wait.
const A_THIRD: f64 = 0.67;
const SERVICE_TIMES: f64 = 2.0;
pub const STRETCH_OF_WAIT: f64 = 0.08;
const JITTER: Span = Span::millis(20);
/// A small pool lets few requests overlap, and its queue soon outweighs the stretch. A tenth of a
/// route's requests are then enough, if more are answered than usual: a slower database stretches the
/// work in a pool too, but lowers its throughput.
const A_TENTH: f64 = 0.9;
/// With fewer requests a second than this, `PRESENT` holds fewer than `ANSWERS`. A route that has too few
/// to show their order is then judged by the whole server's.
/// Few overlap at all, so one service time is enough if the waits are grossly long.
const SPARSE: f64 = 6.0;

#[derive(Default)]
pub struct Overtaking {
    /// By how much a third of the requests were overtaken, where enough were answered to tell.
    pub overtaken_by: Option<Span>,
    pub is_stretched: bool,
}

impl Overtaking {
    /// `floor` and `median` are those of `answers`.
    pub fn of(view: &View<'_>, class: Class, answers: &Answers<'_>, floor: Span, median: Span) -> Self {
        // A hello waits for a worker that is busy with requests.
        let own = view.baseline.usual(class).filter(|_| class != Class::Hello);
        let Some(usual) = own.or(view.baseline.usual(Class::All)) else {
            return Self { overtaken_by: answers.overtaken_by(A_THIRD), is_stretched: false };
        };
        let is_route = own.is_some() && matches!(class, Class::Route(_));
        let is_sparse = view.baseline.rate(Class::All) < SPARSE;
        let borrowed =
            || (is_route && is_sparse && answers.slow.len() >= 2).then(|| of_all_routes(view, floor))?;
        let Some((by, service)) = answers.overtaken_by(A_THIRD).map(|by| (by, usual.high)).or_else(borrowed)
        else {
            return Self::default();
        };
        let is_gross = is_sparse && median > usual.mean.times(GROSS_STRETCH);
        let bound = service.times(if is_gross { 1.0 } else { SERVICE_TIMES }) + JITTER;
        let is_small_pool = || {
            is_route
                && answers.rate(view.now) > SURGE * view.baseline.rate(class)
                && answers.overtaken_by(A_TENTH) > Some(bound)
        };
        let is_stretched = by > bound && by > median.times(STRETCH_OF_WAIT) || is_small_pool();
        Self { overtaken_by: Some(by), is_stretched }
    }
}

/// The overtaking among the server's waits of about `floor` or more, and their routes' longest usual work.
fn of_all_routes(view: &View<'_>, floor: Span) -> Option<(Span, Span)> {
    let answers = Answers::gather(view, Class::All, floor.times(0.5), PRESENT, ANSWERS);
    let usual_highs =
        answers.slow.iter().map(|seen| Some(view.baseline.usual(Class::Route(seen.route))?.high));
    let longest = usual_highs.collect::<Option<Vec<_>>>()?.into_iter().max()?;
    Some((answers.overtaken_by(A_THIRD)?, longest))
}
