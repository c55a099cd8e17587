//! The third question: why? One table, in which the first row that holds decides.
//!
//! | The wire shows | Cause |
//! |---|---|
//! | Refusals or silence (`outage`) | `restart`, `crash` |
//! | The service turns connections away itself, at its limit | `socket_shortage` |
//! | Late calls, and packets sent again in both directions | `packet_loss` |
//! | Work piles up, and more is served at once than the throughput explains | `system_shortage` |
//! | Work piles up | `process_shortage` |
//! | SYNs go unanswered, while those that get in are served | `socket_shortage` |
//! | Calls are much slower | `slow` |

use super::class::Class;
use super::harm::{self, Failures, Lateness, SURPRISE};
use super::hold::{Hold, LONGEST_CALM};
use super::pile::{self, Pile};
use super::recent::{Call, View, total};
use super::statistics::{MovingAverage, surprise};
use super::{Degradation, State};
use crate::base::time::{SECOND, Span, TICK, Time};
use crate::sensor::window::Outcome;

/// Closed connections are a shortage only near the most that were open in the last minute, and above
/// the usual number. Servers also close on purpose.
const NEAR_PEAK: f64 = 0.75;
/// Loss counts from this share of packets, on top of three times the usual one.
const LOSS: f64 = 0.01;
/// A service is slow when half of a class's calls, and this share of all, have been harmed for `crash_silence`.
const SLOW_SHARE: f64 = 0.25;
/// The order of so many answers is read.
const ORDER: usize = 64;
/// The kind of a shortage is put to a vote in each tick, over about this many. It is the machine's from
/// half the votes, and stays so down to a fifth, since a stretch that eases looks like a queue.
const VOTE_MEMORY: f64 = 240.0;
const STRETCH_ENDS: f64 = 0.2;

/// The answers to the first two questions, in one tick.
#[derive(Default)]
pub struct Findings {
    pub late: Vec<Lateness>,
    /// The classes of `late` in which work piles up, the surest first.
    pub piles: Vec<(Pile, Lateness)>,
    pub turned_away: Option<Failures>,
    pub failed: Option<Failures>,
    /// The size of the answers under TLS that look like errors.
    pub disguised: Option<u32>,
    /// The share of packets that are sent again, where that has jumped.
    pub loss: Option<f64>,
    /// How many calls are being served at once at least, where that shows the work to have stretched.
    pub stretch: Option<usize>,
}

impl Findings {
    /// The classes whose callers are harmed.
    pub fn harmed(&self) -> impl Iterator<Item = &Lateness> {
        let is_piled = |late: &Lateness| self.piles.iter().any(|(_, piled)| piled.class == late.class);
        self.late.iter().filter(move |late| late.class != Class::Check && (late.displaces || is_piled(late)))
    }

    pub fn onset(&self) -> Option<Time> {
        let failures = self.turned_away.iter().chain(&self.failed).map(|found| found.run.since);
        self.late
            .iter()
            .filter(|late| late.class != Class::Check)
            .map(|late| late.run.since)
            .chain(failures)
            .min()
    }
}

#[derive(Default)]
pub struct Causes {
    pub shortage: Hold<State>,
    pub degradation: Hold<Degradation>,
    last_overflow: Time,
    stretch_votes: MovingAverage,
    /// The wire has shown the present queue, and not only the exporter.
    is_on_wire: bool,
}

impl Causes {
    pub fn handle_tick(&mut self, view: &View<'_>, late: Vec<Lateness>, is_stalled: bool) -> Findings {
        let mut found = Findings { late, failed: harm::failed(view), ..Findings::default() };
        found.turned_away = harm::turned_away(view).filter(|found| !is_on_purpose(view, found));
        found.loss = found.onset().and_then(|since| loss(view, since));
        if found.turned_away.as_ref().is_some_and(|found| !is_explicit(found)) {
            self.last_overflow = view.now;
        }
        let overflows = view.now.since(self.last_overflow) <= SECOND;
        let is_short = view.machine.is_short(self.shortage.finding == Some(State::SystemShortage));
        let is_long_slow =
            self.degradation.finding.is_some() && view.now.since(self.degradation.since) > pile::PRESENT;
        for late in found.late.iter().filter(|late| late.class != Class::Check) {
            let pile = pile::examine(view, late, overflows, is_long_slow)
                .or((is_short && late.displaces).then_some(Pile::Machine));
            // A fixed crowd whose calls are all being served is held by slow work, and by no queue. Slow work
            // does not raise the throughput, as the load does that stretches it.
            let pile = pile.filter(|&pile| {
                pile != Pile::FixedCrowd
                    || view.throughput() >= pile::SURGE * view.baseline.all_calls()
                    || served_at_once(view).is_some_and(|(_, is_stretched)| !is_stretched)
            });
            found.piles.extend(pile.map(|pile| (pile, *late)));
        }
        found.piles.sort_by_key(|&(pile, _)| pile);
        self.is_on_wire &= self.shortage.finding.is_some();
        self.is_on_wire |= found.piles.first().is_some_and(|&(pile, _)| pile != Pile::Machine);

        let answers = view.recent.sum_since(view.now - TICK, |tick| tick.responses);
        let shortage = if is_stalled {
            self.shortage.finding.map(|state| (state, 1.0))
        } else {
            self.shortage(view, &mut found)
        };
        self.shortage.update(view.now, shortage, answers);
        let degradation = match found.loss {
            _ if is_stalled => self.degradation.finding,
            Some(_) => Some(Degradation::PacketLoss),
            None => is_slow(view, &found, self.shortage.found).then_some(Degradation::Slow),
        };
        self.degradation.update(
            view.now,
            degradation.filter(|_| self.shortage.finding.is_none()).map(|it| (it, SLOW_SHARE)),
            answers,
        );
        found
    }

    fn shortage(&mut self, view: &View<'_>, found: &mut Findings) -> Option<(State, f64)> {
        let sockets = found.turned_away.as_ref().filter(|found| found.has_lasted(view.now));
        let queue = self.shortage.finding.filter(|&state| state != State::SocketShortage);
        let held_sockets = self.shortage.finding == Some(State::SocketShortage)
            && view.now.since(self.last_overflow) > LONGEST_CALM;
        match sockets {
            Some(sockets) if is_explicit(sockets) => Some((State::SocketShortage, sockets.run.share())),
            _ if found.loss.is_some() && queue.is_none() || held_sockets => None,
            _ if !found.piles.is_empty() => Some((self.kind_of_queue(view, found), 1.0)),
            // A queue that has been shown stands for as long as its waits do.
            _ if queue.is_some()
                && self.is_on_wire
                && found.late.iter().any(|late| {
                    matches!(late.class, Class::All | Class::Hello) && pile::still_stands(view, late)
                }) =>
            {
                queue.map(|state| (state, 1.0))
            }
            // What an overflowing backlog ignored comes again for a while after the queue has gone.
            Some(sockets) if queue.is_none() && serves_meanwhile(view, sockets) => {
                Some((State::SocketShortage, sockets.run.share()))
            }
            _ => None,
        }
    }

    fn kind_of_queue(&mut self, view: &View<'_>, found: &mut Findings) -> State {
        let held = self.shortage.finding;
        let since = if held.is_some() { self.shortage.since } else { view.now };
        if held.is_none() {
            self.stretch_votes = MovingAverage::default();
        }
        // Requests that an overflowing backlog ignored come again out of order.
        let by_order = served_at_once(view).filter(|_| view.now.since(self.last_overflow) > LONGEST_CALM);
        found.stretch = by_order.and_then(|(at_once, is_stretched)| is_stretched.then_some(at_once));
        let by_exporter = view.machine.is_to_blame(since).map(|vote| (vote, 4.0));
        if let Some((is_machine, votes)) = by_exporter.or(by_order.map(|(_, vote)| (vote, 1.0))) {
            self.stretch_votes.add(votes * f64::from(is_machine), votes, 1.0 - 1.0 / VOTE_MEMORY);
        }
        let needed = if held == Some(State::SystemShortage) { STRETCH_ENDS } else { 0.5 };
        if self.stretch_votes.ratio() >= needed { State::SystemShortage } else { State::ProcessShortage }
    }
}

/// The program itself has turned them away, where an overflowing backlog is the kernel's doing.
fn is_explicit(found: &Failures) -> bool {
    found.count(Outcome::GivenUp) + found.count(Outcome::Refused) < found.run.bad / 2.0
}

fn is_on_purpose(view: &View<'_>, found: &Failures) -> bool {
    let most = |span| {
        view.recent.ticks_since(view.now - span).map(|tick| f64::from(tick.concurrent)).fold(0.0, f64::max)
    };
    let is_full =
        most(SECOND) >= (NEAR_PEAK * most(SECOND.times(60.0))).max(view.baseline.many_connections());
    // A service that is starting or stopping says so, which is no shortage either.
    found.count(Outcome::Failed) >= found.run.bad / 2.0
        || found.count(Outcome::Closed) >= found.run.bad / 2.0 && !is_full
}

/// An outage turns everyone away in one stretch. In a shortage, some get in between the others.
fn serves_meanwhile(view: &View<'_>, found: &Failures) -> bool {
    let since = found.run.since + view.now.since(found.run.since).times(0.5);
    let admitted = view.recent.attempts.iter().rev().take_while(|attempt| attempt.until >= since);
    let admitted = admitted.filter(|attempt| attempt.is_served() && attempt.until < view.now);
    total(admitted) >= 2.0 && view.recent.finished_since(since).any(Call::is_served)
}

/// An overflowing backlog makes clients send again too, but never the server.
fn loss(view: &View<'_>, since: Time) -> Option<f64> {
    let since = since.clamp(view.now - LONGEST_CALM, view.now - SECOND);
    let (resent_in, resent_out) = (
        view.recent.sum_since(since, |tick| tick.resent_in),
        view.recent.sum_since(since, |tick| tick.resent_out),
    );
    let packets = view.recent.sum_since(since, |tick| tick.packets);
    let is_ignored = view
        .recent
        .attempts
        .iter()
        .rev()
        .take_while(|it| it.until >= since)
        .any(|it| it.outcome == Outcome::GivenUp);
    let resent = if is_ignored { resent_out } else { resent_in + resent_out };
    let is_fresh = view
        .recent
        .sum_since(view.now - SECOND, |tick| (tick.resent_in + tick.resent_out).min(tick.responses))
        > 0.0;
    (is_fresh && surprise(resent, packets, 3.0 * view.baseline.resent_share()? + LOSS) >= SURPRISE)
        .then_some((resent_in + resent_out) / packets)
}

/// Calls from before `last_shortage` are explained by that.
fn is_slow(view: &View<'_>, found: &Findings, last_shortage: Time) -> bool {
    let lasting = view.thresholds.crash_silence;
    let Some(late) =
        found.harmed().find(|late| view.now.since(late.run.since) >= lasting + view.baseline.limit())
    else {
        return false;
    };
    // A pause harms the calls that came during it, and none after.
    let since =
        last_shortage.max(late.run.since + view.now.since(late.run.since).times(0.5).min(LONGEST_CALM));
    let is_decided = |call: &&Call| call.outcome != Outcome::Waiting || view.baseline.is_harmed(call);
    let calls = view
        .recent
        .calls_since(since)
        .filter(|call| call.from >= since && Class::All.holds(call))
        .filter(is_decided);
    let harmed = calls.clone().filter(|call| view.baseline.is_harmed(call));
    let own = |call: &&Call| {
        late.class.holds(call)
            && view.baseline.usual_of(call).is_some_and(|usual| call.span() >= usual.trivial)
    };
    // A chance late call before a pause makes its run look long, so the harmed calls must span time themselves.
    let bursts = harm::bursts(harmed.clone());
    let lasts = |&first: &Time| harmed.clone().any(|call| call.until.since(first) >= lasting.times(0.5));
    bursts.len() >= 5
        && bursts.first().is_some_and(lasts)
        && total(harmed.clone().filter(own)) >= total(calls.clone().filter(own)) / 2.0
        && total(harmed) >= SLOW_SHARE * total(calls)
}

/// A lower bound on the calls that are served at once, and whether that is more than the workers who
/// would give this throughput at the usual work.
///
/// A worker answers in the order of arrival, whether it shares a queue or has its own. So of calls that
/// are answered in reverse order, each had a worker to itself.
fn served_at_once(view: &View<'_>) -> Option<(usize, bool)> {
    let served = view.recent.finished.iter().rev().filter(|call| call.is_served() && Class::All.holds(call));
    let latest: Vec<&Call> = served
        .clone()
        .filter(|call| call.is_late())
        .take(ORDER)
        .take_while(|call| view.now.since(call.until) < LONGEST_CALM)
        .collect();
    let oldest = latest.last().filter(|_| latest.len() >= 6)?.until;
    let work = |call: &Call| {
        Some(
            view.baseline.usual(Class::of(call)).or(view.baseline.usual(Class::All))?.mean.as_seconds()
                * call.weight,
        )
    };
    let done: f64 = served.take_while(|call| call.until > oldest).map(work).sum::<Option<f64>>()?;
    let workers = done / view.now.since(oldest).max(Span::millis(1)).as_seconds();
    // The longest increasing run of arrivals, from the latest answer backwards, by patience sorting.
    let mut piles: Vec<Time> = Vec::new();
    for call in &latest {
        match piles.partition_point(|&top| top < call.from) {
            end if end == piles.len() => piles.push(call.from),
            place => piles[place] = call.from,
        }
    }
    // The margin allows for an error in the usual work. A larger pool's queue may be served in no order.
    let needed = if workers < 3.0 { 1.5 * workers + 2.0 } else { 2.0 * workers + 3.0 };
    Some((piles.len(), piles.len() as f64 >= needed))
}
