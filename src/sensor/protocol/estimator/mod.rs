//! Estimates the calls of an encrypted, multiplexed connection from the sizes, times and directions of
//! its TLS records or QUIC datagrams. `docs/diagnosis/encrypted.md` gives the method and its accuracy.
//!
//! `bursts` says where requests and answers begin, and `batches` how many requests a unit held. `ledger` keeps
//! those that are open, and `delays` says which of them an answer belongs to.

mod batches;
mod bursts;
mod delays;
mod ledger;

use self::bursts::{Answers, Begins, Requests};
use self::ledger::EstimatedCalls;
use crate::base::time::{Span, Time};
use crate::sensor::event::{Exchange, Reporter};
use crate::sensor::wire::{Seq, Side};

/// After this long with nothing open, a connection gives back the memory of its ledger.
const IDLE: Span = Span::seconds(5);

/// What its size says of a record or a datagram.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// Acknowledgements, pings and the like.
    Control,
    /// A WINDOW_UPDATE or a RST_STREAM, which are of one size.
    UpdateOrReset,
    /// A client's control frames, or a request.
    Unsure,
    /// The start or the end of a message, or several whole ones.
    Content,
    /// As large as the sender makes them, so the message goes on.
    Full,
}

/// A TLS record or a QUIC datagram.
#[derive(Clone, Copy)]
pub struct Unit {
    pub time: Time,
    /// Of the frames in it.
    pub size: u32,
    pub shape: Shape,
    /// Over TCP: where a client's record starts, or what a server's acknowledges.
    pub position: Option<Seq>,
}

#[derive(Default)]
pub struct Estimator {
    requests: Requests,
    answers: Answers,
    ledger: Option<Box<EstimatedCalls>>,
}

impl Estimator {
    /// The client is of a kind that writes each request by itself.
    pub fn rule_out_batches(&mut self) {
        self.requests.never_batches = true;
    }

    pub fn is_idle(&self) -> bool {
        self.ledger.is_none()
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.ledger.iter_mut().flat_map(|ledger| ledger.exchanges())
    }

    /// Whether a request that the server had received by `ack` is open.
    pub fn could_answer(&self, ack: Option<Seq>) -> bool {
        self.ledger.as_ref().is_some_and(|ledger| ledger.reached(ack) > 0)
    }

    /// Takes over a request that was seen before the connection showed what it speaks.
    pub fn adopt(&mut self, exchange: Exchange, size: u32) {
        let unit = Unit { time: exchange.since, size, shape: Shape::Content, position: Some(exchange.seq) };
        let spare = if let Begins::Request { spare } = self.requests.take(unit, false) { spare } else { 0 };
        self.ledger.get_or_insert_with(|| EstimatedCalls::new(unit.time)).adopt(exchange, unit, spare);
    }

    /// The open requests may have been answered unseen.
    pub fn excuse(&mut self) {
        if let Some(ledger) = &mut self.ledger {
            ledger.excuse();
        }
    }

    #[inline]
    pub fn handle(&mut self, side: Side, unit: Unit, host: &[u8], report: &mut Reporter<'_>) {
        match side {
            Side::Client => self.client_unit(unit, host, report),
            Side::Server => self.server_unit(unit, host, report),
        }
    }

    fn client_unit(&mut self, unit: Unit, host: &[u8], report: &mut Reporter<'_>) {
        if unit.shape == Shape::Control {
            return;
        }
        let ledger = self.ledger.get_or_insert_with(|| EstimatedCalls::new(unit.time));
        match self.requests.take(unit, ledger.reached(None) > 0) {
            Begins::Nothing => {}
            Begins::More => ledger.prolong(unit.time, report),
            Begins::Reset => ledger.cancel(unit.time, report),
            Begins::Unsure => ledger.suspect(unit),
            Begins::Request { spare } => {
                self.answers.interrupt(unit.time);
                ledger.ask(unit, spare, self.requests.usual_size(), host, report);
            }
        }
    }

    #[inline]
    fn server_unit(&mut self, unit: Unit, host: &[u8], report: &mut Reporter<'_>) {
        self.requests.receive(unit.size);
        let count = self.answers.take(unit);
        self.requests.is_uploading &= count == 0;
        let Some(ledger) = &mut self.ledger else { return };
        for _ in 0..count {
            let share = Unit { size: unit.size / count, ..unit };
            if let Some(size) = ledger.answer(share, self.requests.usual_size(), host, report) {
                self.requests.confirm(size);
            }
        }
        match unit.shape {
            Shape::Content | Shape::Full if count == 0 => ledger.end_answer(unit.size, report),
            Shape::UpdateOrReset => ledger.excuse(),
            _ => {}
        }
        ledger.pass(unit, if count > 0 { self.answers.room_in(unit).saturating_sub(count) } else { 0 });
    }

    /// The rest of the unit that `side` began last has come.
    #[inline]
    pub fn prolong(&mut self, side: Side, time: Time) {
        match side {
            Side::Client => self.requests.latest = time,
            Side::Server => self.answers.latest = time,
        }
    }

    /// Runs the timers, and gives the time of the next.
    pub fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        let Some(ledger) = &mut self.ledger else { return Time::MAX };
        let next = ledger.poll(now, self.answers.latest, report);
        if ledger.reached(None) > 0 || ledger.is_deaf {
            return next;
        }
        let idle = self.requests.latest.max(self.answers.latest) + IDLE;
        if idle > now {
            return idle;
        }
        self.ledger = None;
        Time::MAX
    }

    /// The connection is closing: leaves only the requests that surely had no answer.
    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        if let Some(ledger) = &mut self.ledger {
            ledger.settle(self.answers.latest, report);
        }
    }

    /// Ends every request with nothing said for or against the server.
    pub fn withdraw(&mut self, report: &mut Reporter<'_>) {
        if let Some(ledger) = self.ledger.take() {
            ledger.withdraw(report);
        }
    }
}
