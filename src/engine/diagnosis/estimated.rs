//! When the estimated waits of encrypted, multiplexed calls can be believed.
//!
//! Their answers are paired with the oldest open request. So each long poll or miscounted request lengthens
//! every later wait, and that looks just like a queue. A real one also shows in the counts, which need no
//! pairing.

use super::recent::{View, total};
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::window::Outcome;

const WINDOW: Span = Span::seconds(3);
/// A surge has lifted the throughput to this many times the usual.
const CEILING: f64 = 1.7;
/// Or those in flight have doubled within one of these times, and grown by this share of the calls that came
/// and by so many. Miscounts have added up to a fifth.
const GROWTH: [(Span, f64, f64); 2] = [(WINDOW, 0.4, 10.0), (Span::seconds(8), 0.25, 40.0)];
const FEWEST: f64 = 5.0;
/// In a shortage that has been shown, so much less is enough, and so is a queue that is draining.
const ONCE_SHOWN: f64 = 0.4;

pub fn can_be_believed(view: &View<'_>, is_in_shortage: bool) -> bool {
    let View { now, recent, baseline, .. } = *view;
    let answers = |span| recent.sum_since(now - span, |tick| tick.responses);
    let usual = baseline.all_calls() * WINDOW.as_seconds();
    let needed = if is_in_shortage { ONCE_SHOWN } else { 1.0 };
    let has_surged = answers(WINDOW) - usual >= needed * ((CEILING - 1.0) * usual + FEWEST);
    let has_grown = GROWTH.into_iter().any(|(span, share, fewest)| {
        let [before, open] = [now - span, now].map(|time| f64::from(recent.open_at(time)));
        let change = (open - before).abs();
        (is_in_shortage || open >= 2.0 * before)
            && change >= needed * (share * (answers(span) + change)).max(fewest)
    });
    let given_up = recent.finished_since(now - WINDOW).filter(|call| call.outcome == Outcome::GivenUp);
    usual > 0.0 && (has_surged || has_grown) || total(given_up) >= FEWEST || is_silent(view)
}

/// When visitors pause, what was miscounted stays open. In a hang new calls come, or none was late before it.
fn is_silent(view: &View<'_>) -> bool {
    let last_answer =
        view.recent.ticks.iter().rfind(|tick| tick.responses > 0.0).map_or(Time::default(), |tick| tick.end);
    let mut open = view.recent.open.iter();
    view.now.since(last_answer) >= SECOND
        && (total(open.clone().filter(|call| call.from > last_answer)) >= FEWEST
            || open.all(|call| call.limit.is_none_or(|limit| call.from + limit > last_answer)))
}
