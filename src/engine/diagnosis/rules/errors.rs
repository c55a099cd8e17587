//! An error burst: a share of 5xx responses, which is a signal of its own beside the state.

use super::{SURPRISE, View, WINDOWS};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::statistics::surprise;

const AT_LEAST: f64 = 5.0;
/// Any application may fail this share of requests, or half as many again as usual.
const BACKGROUND_SHARE: f64 = 0.01;
const USUAL_FACTOR: f64 = 1.5;
/// Errors must come in this many ticks, so that one client's burst is no burst.
const TICKS: usize = 3;
/// A burst ends after this long without the evidence, once enough good responses have been seen for
/// three errors to have been among them; or after `FORGOTTEN` with too little traffic to tell.
const CALM: Span = Span::seconds(5);
const FORGOTTEN: Span = Span::seconds(60);
/// The share that steers traffic is taken over the last second, or as many seconds as hold this many
/// responses, up to `STEERING_MEMORY`.
const STEERING_RESPONSES: f64 = 10.0;
const STEERING_MEMORY: Span = Span::seconds(10);

#[derive(Clone, Copy, Debug)]
pub struct Burst {
    pub errors: f64,
    pub responses: f64,
    pub span: Span,
    pub found: Time,
}

impl Burst {
    pub fn share(&self) -> f64 {
        self.errors / self.responses.max(1.0)
    }
}

pub fn examine(view: &View<'_>, ongoing: Option<Burst>) -> Option<Burst> {
    let has_new_error =
        view.recent.moments.back().is_some_and(|moment| moment.end == view.now && moment.errors > 0.0);
    let found = if has_new_error { WINDOWS.into_iter().find_map(|span| within(view, span)) } else { None };
    found.or(ongoing.filter(|burst| !has_ended(view, burst)))
}

fn within(view: &View<'_>, span: Span) -> Option<Burst> {
    let (mut burst, mut ticks) = (Burst { errors: 0.0, responses: 0.0, span, found: view.now }, 0);
    for moment in view.recent.moments_since(view.now - span) {
        burst.errors += f64::from(moment.errors);
        burst.responses += f64::from(moment.responses);
        ticks += usize::from(moment.errors > 0.0);
    }
    let usual = view.baseline.error_share().unwrap_or(0.0);
    let chance = (usual * USUAL_FACTOR).clamp(BACKGROUND_SHARE, 0.9);
    let is_burst = burst.errors >= AT_LEAST
        && ticks >= TICKS
        && burst.share() >= usual + view.thresholds.error_share
        && surprise(burst.errors, burst.responses, chance) >= SURPRISE;
    is_burst.then_some(burst)
}

fn has_ended(view: &View<'_>, burst: &Burst) -> bool {
    let calm = view.now.since(burst.found);
    let responses =
        || view.recent.moments_since(burst.found).map(|moment| f64::from(moment.responses)).sum::<f64>();
    calm >= FORGOTTEN || calm >= CALM && responses() * burst.share() >= 3.0
}

/// The recent share of errors beyond the usual one. A single error is no share.
pub fn excess(view: &View<'_>) -> f64 {
    let (mut errors, mut responses) = (0.0, 0.0);
    for moment in view.recent.moments_since(view.now - STEERING_MEMORY) {
        if responses >= STEERING_RESPONSES && view.now.since(moment.end) >= WINDOWS[0] {
            break;
        }
        errors += f64::from(moment.errors);
        responses += f64::from(moment.responses);
    }
    if errors < 2.0 {
        0.0
    } else {
        (errors / responses - view.baseline.error_share().unwrap_or(0.0)).max(0.0)
    }
}
