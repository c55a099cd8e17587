//! The open requests of one connection. An answer clears one: the newest if it is prompt, else the oldest.
//!
//! A request that never was, or whose answer shared a unit with another, would wait for ever and accuse a
//! healthy server. So one that may have been answered is never blamed, and a slow drift is written off.

use std::collections::VecDeque;

use super::batches::{Batches, Found};
use super::delays::Delays;
use super::{Shape, Unit};
use crate::base::time::{Span, Time};
use crate::sensor::event::{Exchange, Protocol, Reporter, RequestText, Stage};
use crate::sensor::wire::Seq;

/// Four times the streams that servers usually allow.
const MAX_OPEN: usize = 1024;
/// A request must have waited this long for a frame of a RST_STREAM's size to be taken for its end.
const PATIENCE: Span = Span::millis(250);
/// A run of full units is over after this much silence.
const QUIET: Span = Span::seconds(1);
/// A client says goodbye with a frame of any size, just before it closes.
const FAREWELL: Span = Span::millis(250);
/// If the fewest open requests grow by no more than `DRIFT` in `ROUND` answers, answers were miscounted.
const ROUND: u16 = 128;
const DRIFT: u16 = 8;
/// A round that is over sooner is of 500 answers a second, where too many share a unit to be paired.
const CROWDED: Span = Span::millis(256);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    None,
    /// An answer has gone by it, so it may be a long poll, answered unseen, or no request at all.
    Overtaken,
    /// It was new when full units went by, which may have held its answer.
    Buried,
}

struct Call {
    exchange: Exchange,
    doubt: Doubt,
}

#[derive(Default)]
struct Round {
    start: Time,
    answers: u16,
    fewest: u16,
    fewest_before: u16,
}

pub struct EstimatedCalls {
    /// Oldest first.
    open: VecDeque<Call>,
    /// An answer whose body may follow its head, and its size so far.
    answering: Option<(Exchange, u32)>,
    /// How many of the open requests may have been answered in the same unit as another.
    hidden: usize,
    batches: Batches,
    last_answer: Time,
    delays: Delays,
    round: Round,
    /// Answers are crowded, so requests are counted and not timed.
    is_blind: bool,
    /// A request has timed out and the connection lives on, so the client may be sending a one-way stream.
    pub is_deaf: bool,
}

impl EstimatedCalls {
    pub fn new(time: Time) -> Box<Self> {
        Box::new(Self {
            open: VecDeque::new(),
            answering: None,
            hidden: 0,
            batches: Batches::default(),
            last_answer: Time::default(),
            delays: Delays::new(time),
            round: Round { start: time, fewest: u16::MAX, ..Round::default() },
            is_blind: false,
            is_deaf: false,
        })
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.open.iter_mut().map(|call| &mut call.exchange)
    }

    /// How many of the open requests the server had received by `ack`.
    #[inline]
    pub fn reached(&self, ack: Option<Seq>) -> usize {
        let is_on_its_way = |call: &&Call| ack.is_some_and(|ack| !ack.is_after(call.exchange.seq));
        self.open.len() - self.open.iter().rev().take_while(is_on_its_way).count()
    }

    #[inline]
    fn advance(&mut self, now: Time) {
        self.delays.advance(now, self.open.back().map(|call| call.exchange.since));
    }

    pub fn adopt(&mut self, exchange: Exchange, unit: Unit, spare: u32) {
        self.batches.count(unit, spare, None, true);
        self.open.push_back(Call { exchange, doubt: Doubt::Overtaken });
    }

    pub fn excuse(&mut self) {
        if let Some(newest) = self.open.back_mut() {
            newest.doubt = newest.doubt.max(Doubt::Overtaken);
        }
    }

    pub fn suspect(&mut self, unit: Unit) {
        self.batches.suspect(unit);
    }

    /// Takes a unit that holds a request, and `spare` bytes beyond the `usual` size of one.
    pub fn ask(
        &mut self,
        unit: Unit,
        spare: u32,
        usual: Option<u32>,
        host: &[u8],
        report: &mut Reporter<'_>,
    ) {
        if self.is_deaf {
            return self.suspect(unit);
        }
        self.advance(unit.time);
        if self.open.is_empty()
            && let Some(found) = self.batches.refill(unit.time.since(self.last_answer), usual)
        {
            self.restore(&found, found.count, host, report);
        }
        for _ in 0..self.batches.count(unit, spare, usual, self.open.is_empty()) {
            let call = self.call(unit.time, unit.position.unwrap_or_default(), host, report);
            self.open.extend(call);
        }
    }

    #[cold]
    fn restore(&mut self, found: &Found, count: u32, host: &[u8], report: &mut Reporter<'_>) {
        for _ in 0..count {
            let Some(call) = self.call(found.time, found.position, host, report) else { return };
            self.open.push_front(Call { doubt: call.doubt.max(Doubt::Overtaken), ..call });
        }
    }

    fn call(&mut self, time: Time, position: Seq, host: &[u8], report: &mut Reporter<'_>) -> Option<Call> {
        if !self.open.is_empty() && !report.shared.has_room_for_call(self.open.len(), MAX_OPEN) {
            return None;
        }
        let text = RequestText { host, ..RequestText::default() };
        let mut exchange = Exchange::open(time, position, Protocol::InferredMultiplexed, text, report);
        if !self.is_blind {
            exchange.sent(time, report);
        }
        Some(Call { exchange, doubt: if self.is_blind { Doubt::Buried } else { Doubt::None } })
    }

    /// An upload waits from its last byte.
    pub fn prolong(&mut self, time: Time, report: &mut Reporter<'_>) {
        self.advance(time);
        if let Some(call) = self.open.back_mut().filter(|call| call.exchange.stage == Stage::Waiting) {
            call.exchange.sent(time, report);
        }
    }

    /// Clients give up on their oldest request first.
    pub fn cancel(&mut self, time: Time, report: &mut Reporter<'_>) {
        self.advance(time);
        if let Some(call) = self.open.pop_front_if(|call| time.since(call.exchange.since) >= PATIENCE) {
            call.exchange.abandon(report);
        }
    }

    /// Takes the start of an answer. Gives the size of a unit that it has proved to be one request.
    pub fn answer(
        &mut self,
        unit: Unit,
        usual_size: Option<u32>,
        host: &[u8],
        report: &mut Reporter<'_>,
    ) -> Option<u32> {
        self.advance(unit.time);
        let reached = self.reached(unit.position);
        let newest = reached.checked_sub(1).map(|at| self.open[at].exchange.since);
        let found = self.batches.claim(unit, newest, usual_size);
        let call = match (&found, newest) {
            (Some(found), _) => {
                self.restore(found, found.count - 1, host, report);
                self.call(found.time, found.position, host, report)
            }
            (None, Some(newest)) if self.delays.is_prompt(unit.time.since(newest)) => {
                if let Some(before) = reached.checked_sub(2).map(|at| &mut self.open[at]) {
                    before.doubt = before.doubt.max(Doubt::Overtaken);
                }
                self.open.remove(reached - 1)
            }
            (None, Some(_)) => self.open.pop_front(),
            (None, None) => None,
        };
        (self.is_deaf, self.last_answer) = (false, unit.time);
        self.end_answer(0, report);
        self.answering = Some((call?.answer(unit.time, unit.size, report), unit.size));
        if self.open.back().is_some_and(|call| unit.time < call.exchange.since + QUIET) {
            self.excuse();
        }
        self.count_answer(unit.time, report);
        found?.size
    }

    /// Takes the size of the unit that continues the latest answer, if one does.
    #[inline]
    pub fn end_answer(&mut self, more: u32, report: &mut Reporter<'_>) {
        if let Some((exchange, size)) = self.answering.take() {
            let time = exchange.since;
            exchange.end(time, (size + more).into(), false, report);
        }
    }

    /// Takes a server's unit, which has `room` for so many more answers than it was taken for.
    #[inline]
    pub fn pass(&mut self, unit: Unit, room: u32) {
        self.hidden = (self.hidden + room as usize).min(self.open.len());
        if unit.shape == Shape::Full {
            let is_new =
                |call: &&mut Call| call.doubt != Doubt::Buried && unit.time < call.exchange.since + QUIET;
            self.open.iter_mut().rev().take_while(is_new).for_each(|call| call.doubt = Doubt::Buried);
        }
    }

    fn count_answer(&mut self, time: Time, report: &mut Reporter<'_>) {
        let round = &mut self.round;
        round.answers += 1;
        round.fewest = round.fewest.min(self.open.len() as u16);
        if round.answers < ROUND {
            return;
        }
        self.is_blind = time.since(round.start) < CROWDED;
        let growth = round.fewest.saturating_sub(round.fewest_before);
        let written_off = match growth {
            _ if self.is_blind => round.fewest,
            ..=DRIFT => growth,
            _ => 0,
        };
        *round =
            Round { start: time, answers: 0, fewest: u16::MAX, fewest_before: round.fewest - written_off };
        for call in self.open.drain(..usize::from(written_off).min(self.open.len())) {
            call.write_off(time, report);
        }
    }

    /// Ends the requests that `is_over` picks, which is told whether a later one has been answered.
    fn write_off(&mut self, report: &mut Reporter<'_>, is_over: impl Fn(&Call, bool) -> bool) {
        self.end_answer(0, report);
        self.advance(report.now.max(self.open.back().map_or(report.now, |call| call.exchange.since)));
        let mut is_overtaken = false;
        for at in (0..self.open.len()).rev() {
            is_overtaken |= self.open[at].doubt != Doubt::None;
            if is_over(&self.open[at], is_overtaken)
                && let Some(call) = self.open.remove(at)
            {
                if is_overtaken { call.write_off(report.now, report) } else { call.exchange.abandon(report) }
            }
        }
    }

    pub fn poll(&mut self, now: Time, last_heard: Time, report: &mut Reporter<'_>) -> Time {
        self.is_deaf |= self.open.front().is_some_and(|call| call.exchange.stage == Stage::GivenUp)
            && last_heard + report.shared.settings.request_timeout <= now;
        let timeout = report.shared.settings.request_timeout;
        let burial = |call: &Call| last_heard.max(call.exchange.since) + QUIET;
        self.write_off(report, |call, is_overtaken| {
            call.exchange.stage == Stage::GivenUp
                || (is_overtaken && call.exchange.since + timeout <= now)
                || (call.doubt == Doubt::Buried && burial(call) <= now)
        });
        if self.hidden > 0 && now < last_heard + QUIET {
            return last_heard + QUIET;
        }
        // A queue would have gone on answering.
        for call in self.open.drain(..std::mem::take(&mut self.hidden).min(self.open.len())) {
            call.write_off(now, report);
        }
        let buried = self.open.iter().find(|call| call.doubt == Doubt::Buried);
        buried.map_or(Time::MAX, burial)
    }

    /// A server that was answering until it closed has said GOAWAY, and what is left is asked again elsewhere.
    pub fn settle(&mut self, last_heard: Time, report: &mut Reporter<'_>) {
        let farewell = report.now - FAREWELL;
        self.write_off(report, |call, is_overtaken| {
            is_overtaken || call.exchange.since.max(last_heard) > farewell
        });
    }

    pub fn withdraw(mut self, report: &mut Reporter<'_>) {
        self.end_answer(0, report);
        self.open.into_iter().for_each(|call| call.exchange.abandon(report));
    }
}

impl Call {
    /// A `size` of 0 says that the answer could not be picked out.
    fn answer(mut self, time: Time, size: u32, report: &mut Reporter<'_>) -> Exchange {
        let is_timed = self.exchange.stage != Stage::Sending;
        report.shared.totals.inferred += 1;
        self.exchange.infer_answer(time, if is_timed { size } else { 0 }, report);
        self.exchange
    }

    fn write_off(self, time: Time, report: &mut Reporter<'_>) {
        self.answer(time, 0, report).end(time, 0, false, report);
    }
}
