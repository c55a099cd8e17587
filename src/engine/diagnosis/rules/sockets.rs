//! `socket_shortage`: new connections are turned away while others are served.

use super::{SURPRISE, View, WINDOWS, is_blocklist};
use crate::base::time::Span;
use crate::engine::diagnosis::recent::TickCounts;
use crate::engine::diagnosis::statistics::surprise;
use crate::sensor::window::Clients;

const AT_LEAST: f64 = 4.0;
/// A path may always lose this share of SYNs, and a server may turn away half as many again as usual.
const BACKGROUND_SHARE: f64 = 0.02;
const USUAL_FACTOR: f64 = 1.5;
/// Servers also close connections on purpose (nginx's 444). That is a shortage only with at least
/// this many open, near the most of the last minute, and above the usual number.
const FULL_CONNECTIONS: f64 = 4.0;
const NEAR_PEAK: f64 = 0.75;
const ABOVE_USUAL: f64 = 1.1;
/// Where the usual number is not known yet, it takes this many.
const MANY_CONNECTIONS: f64 = 16.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct TurnedAway {
    pub attempts: f64,
    pub unanswered: f64,
    pub dropped: f64,
    pub refused: f64,
    pub span: Span,
}

impl TurnedAway {
    pub fn count(&self) -> f64 {
        self.unanswered + self.dropped + self.refused
    }

    pub fn share(&self) -> f64 {
        self.count() / self.attempts.max(self.count()).max(1.0)
    }
}

pub fn examine(view: &View<'_>) -> Option<TurnedAway> {
    let latest = view.recent.moments.back().filter(|moment| moment.end == view.now)?;
    if latest.unanswered + latest.dropped + latest.refused == 0.0 {
        return None;
    }
    let is_full = is_full(view);
    WINDOWS.into_iter().find_map(|span| within(view, span, is_full))
}

fn within(view: &View<'_>, span: Span, is_full: bool) -> Option<TurnedAway> {
    let moments = view.recent.moments_since(view.now - span);
    let mut sum = TurnedAway { span, ..TurnedAway::default() };
    let (mut admitted, mut turned_away) = (Clients::default(), Clients::default());
    for moment in moments.clone() {
        sum.attempts += f64::from(moment.attempts);
        sum.unanswered += f64::from(moment.unanswered);
        sum.refused += f64::from(moment.refused);
        sum.dropped += if is_full { f64::from(moment.dropped) } else { 0.0 };
        admitted.add(&moment.admitted);
        turned_away.add(&moment.turned_away);
    }
    if is_blocklist(&turned_away, &admitted) {
        (sum.unanswered, sum.refused) = (0.0, 0.0);
    }
    let usual = view.baseline.turned_away_share().unwrap_or(0.0);
    let chance = (usual * USUAL_FACTOR).clamp(BACKGROUND_SHARE, 0.9);
    let is_shortage = sum.count() >= AT_LEAST
        && sum.share() >= usual + view.thresholds.turned_away_share
        && surprise(sum.count(), sum.attempts.max(sum.count()), chance) >= SURPRISE;
    (is_shortage && serves_meanwhile(moments)).then_some(sum)
}

/// An outage turns everyone away in one stretch. In a shortage, losses alternate with signs of the
/// application: answers, or the closing of connections that it has accepted.
fn serves_meanwhile<'a>(latest_first: impl Iterator<Item = &'a TickCounts>) -> bool {
    let (mut alternations, mut has_answered) = (0, false);
    for moment in latest_first.skip(1) {
        if has_answered && moment.unanswered + moment.dropped + moment.refused > 0.0 {
            (alternations, has_answered) = (alternations + 1, false);
        }
        has_answered |= moment.has_answer || moment.dropped > 0.0;
    }
    alternations >= 2
}

fn is_full(view: &View<'_>) -> bool {
    let most = |span| {
        view.recent
            .moments_since(view.now - span)
            .map(|moment| f64::from(moment.concurrent))
            .fold(0.0, f64::max)
    };
    let present = most(Span::seconds(1));
    let is_unusual =
        present >= view.baseline.concurrent().map_or(MANY_CONNECTIONS, |usual| usual * ABOVE_USUAL);
    present >= FULL_CONNECTIONS && present >= most(Span::seconds(60)) * NEAR_PEAK && is_unusual
}
