//! Finds a server that is always slower than the others that do the same work.

use crate::base::time::Span;
use crate::engine::ServerStatus;

/// The ratio from which a server counts as slow, and the one below which it no longer does.
const SLOW_FROM: f64 = 2.0;
const SLOW_UNTIL: f64 = 1.5;
/// No client would notice a smaller difference.
const NOTICEABLE: Span = Span::millis(20);
const FEWEST_RESPONSES: u64 = 200;
/// A ratio that has moved by less than this share is left as it was, so that the weight is too.
const DRIFT: f64 = 0.15;

fn usual(status: &ServerStatus) -> Option<(Span, Span)> {
    let is_known = status.totals.responses >= FEWEST_RESPONSES && status.recent.counts.responses > 0;
    status.verdict.usual.filter(|_| is_known)
}

/// The server of middling speed, to measure the others against.
pub fn yardstick<'a>(pool: impl Iterator<Item = &'a ServerStatus>) -> Option<&'a ServerStatus> {
    let mut known: Vec<_> = pool.filter(|status| usual(status).is_some()).collect();
    let middle = known.len().checked_sub(1)? / 2;
    Some(*known.select_nth_unstable_by_key(middle, |status| usual(status).map(|(_, tail)| tail)).1)
}

/// How many times slower than the yardstick a server is, where that is clear. `last` is the
/// previous answer.
pub fn slowness(status: &ServerStatus, yardstick: &ServerStatus, last: Option<f64>) -> Option<f64> {
    let ((median, tail), (their_median, their_tail)) = (usual(status)?, usual(yardstick)?);
    // Either percentile alone can jump when the mix of pages shifts a little.
    let times = |own: Span, theirs: Span| own.0 as f64 / theirs.0.max(1) as f64;
    let ratio = times(median, their_median).min(times(tail, their_tail));
    let is_slow = ratio >= if last.is_some() { SLOW_UNTIL } else { SLOW_FROM }
        && median - their_median >= NOTICEABLE
        && does_the_same_work(status, yardstick);
    is_slow.then(|| last.filter(|last| (ratio / last - 1.0).abs() < DRIFT).unwrap_or(ratio))
}

/// Servers that merely share a port may run different applications.
fn does_the_same_work(status: &ServerStatus, other: &ServerStatus) -> bool {
    let is_configured = !status.pool.starts_with(&format!("port {}", status.server.port));
    let routes = &status.rankings.busiest_routes;
    let shared = routes.iter().filter(|route| {
        other
            .rankings
            .busiest_routes
            .iter()
            .any(|theirs| theirs.host == route.host && theirs.path == route.path)
    });
    let all: u64 = routes.iter().map(|route| route.responses).sum();
    is_configured || 5 * shared.map(|route| route.responses).sum::<u64>() > 4 * all
}
