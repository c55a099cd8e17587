//! The open calls of one connection to a service, and what a reader may say of them.
//!
//! A reply that is missed would leave a call waiting for ever and accuse a healthy service. So on
//! any doubt all calls are dropped without blame, and a reply that has no call is ignored.

use std::collections::VecDeque;

use crate::base::time::Time;
use crate::sensor::event::{
    Blame, ConnectionEvent, Exchange, Failure, NoAnswer, Protocol, Reporter, RequestText, Stage,
};
use crate::sensor::wire::{Data, Seq, Side};

const MAX_OPEN: usize = 4096;

/// What a statement may hold until its transaction ends. The stronger is the likelier to hold others up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lock {
    #[default]
    None,
    Rows,
    Table,
}

struct Call {
    exchange: Exchange,
    /// The reader's own mark, such as an id that the reply repeats.
    tag: u32,
    /// Calls just like it, which came with it and wait behind it.
    copies: u16,
    is_login: bool,
    has_failed: bool,
    takes_locks: bool,
}

#[derive(Default)]
pub struct Calls {
    open: VecDeque<Call>,
    /// Calls past a limit, behind those that are open. Their replies are only counted off.
    untracked: u32,
    /// Calls do not wait their turn, and are answered in any order.
    is_concurrent: bool,
    /// The newest call lacks nothing but what is left of its last message.
    is_whole: bool,
    /// It is neither past a limit nor disbelieved.
    is_newest_open: bool,
    lock: Lock,
}

impl Calls {
    pub fn concurrent() -> Self {
        Self { is_concurrent: true, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.open.iter_mut().map(|call| &mut call.exchange)
    }

    pub fn drop_older(&mut self, time: Time, report: &mut Reporter<'_>) {
        for _ in 0..self.open.len() {
            match self.open.pop_front() {
                Some(call) if call.exchange.since <= time => call.exchange.abandon(report),
                call => self.open.extend(call),
            }
        }
    }

    /// An idle connection holds no memory.
    pub fn shrink(&mut self) {
        if self.open.is_empty() {
            self.open = VecDeque::new();
        }
    }

    #[inline]
    pub fn at<'a, 'b>(&'a mut self, data: &Data<'_>, report: &'a mut Reporter<'b>) -> CallLedger<'a, 'b> {
        CallLedger { calls: self, time: data.time, seq: data.seq, ack: data.ack, report }
    }

    pub fn at_time<'a, 'b>(&'a mut self, time: Time, report: &'a mut Reporter<'b>) -> CallLedger<'a, 'b> {
        CallLedger { calls: self, time, seq: Seq::default(), ack: None, report }
    }
}

/// The calls while one segment or datagram is read. Replies are about the oldest call.
pub struct CallLedger<'a, 'b> {
    calls: &'a mut Calls,
    pub time: Time,
    seq: Seq,
    ack: Option<Seq>,
    pub report: &'a mut Reporter<'b>,
}

impl CallLedger<'_, '_> {
    /// Opens a call that is whole with the current message.
    pub fn command(&mut self, operation: &[u8], blocks: bool, tag: u32) {
        self.open(
            Protocol::Command,
            RequestText { target: operation, blocks, ..RequestText::default() },
            tag,
        );
        self.complete();
    }

    /// Opens a wait that is no call: for a greeting, or for a step of a login.
    pub fn login(&mut self) {
        self.open(Protocol::Hello, RequestText::default(), 0);
        self.complete();
    }

    /// Opens a call, which waits only from [`Self::complete`].
    #[inline(always)]
    pub fn open(&mut self, protocol: Protocol, text: RequestText<'_>, tag: u32) {
        self.send();
        self.calls.is_newest_open = false;
        // A scanner speaks anything to a web server, so there it takes a reply to be believed.
        if self.report.is_contradicted() {
            return;
        }
        let exchange = Exchange::open(self.time, self.seq, protocol, text, self.report);
        let Calls { open, untracked, is_concurrent, is_newest_open, .. } = self.calls;
        if *untracked == 0 && (open.is_empty() || self.report.shared.has_room_for_call(open.len(), MAX_OPEN))
        {
            *is_newest_open = true;
            let is_login = protocol == Protocol::Hello;
            open.push_back(Call {
                exchange,
                tag,
                copies: 0,
                is_login,
                has_failed: false,
                takes_locks: false,
            });
        } else {
            *untracked = untracked.saturating_add(u32::from(!*is_concurrent));
            exchange.abandon(self.report);
        }
    }

    /// Whether the newest call may stand for others, by [`Self::repeat`].
    #[inline]
    pub fn can_repeat(&self) -> bool {
        let conversation = &self.report.conversation;
        self.calls.is_newest_open && conversation.server.is_some() && !conversation.is_from_checker
    }

    /// More calls just like the newest follow it whole. A deep pipeline then costs little more than one call.
    pub fn repeat(&mut self, copies: u16) {
        if let Some(call) = self.calls.open.back_mut() {
            call.copies = copies;
            call.exchange.repeat(copies, self.report);
        }
    }

    /// Those of the oldest call, if the server could be answering it.
    #[inline]
    pub fn copies(&self) -> u16 {
        self.calls
            .open
            .front()
            .filter(|call| call.copies > 0 && self.tag().is_some())
            .map_or(0, |call| call.copies)
    }

    /// In place of [`Self::end`] for a call with copies. The replies to `answered` of them follow, never to all.
    pub fn end_copies(&mut self, answered: u16) {
        self.answer(None);
        let call = &mut self.calls.open[0];
        (call.copies, call.has_failed) = (call.copies - answered - 1, false);
        call.exchange.next(self.time, answered, self.report);
    }

    /// The current message is the newest call's last.
    #[inline(always)]
    pub fn complete(&mut self) {
        self.calls.is_whole = self.calls.is_newest_open;
    }

    /// The newest call goes on, and waits anew.
    pub fn send_again(&mut self) {
        if let Some(call) = self.calls.open.back_mut() {
            call.exchange.sent(self.time, self.report);
        }
    }

    /// For a protocol in which a call's last message is known only by counting.
    #[inline(always)]
    pub fn set_complete(&mut self, is_complete: bool) {
        self.calls.is_whole = is_complete && self.calls.is_newest_open;
    }

    /// The client's message has ended.
    #[inline(always)]
    pub fn send(&mut self) {
        let is_served = self.calls.is_concurrent || self.calls.open.len() == 1;
        match self.calls.open.back_mut().filter(|_| self.calls.is_whole) {
            Some(call) if call.exchange.stage != Stage::Sending => {}
            Some(call) if is_served => call.exchange.sent(self.time, self.report),
            Some(call) => call.exchange.queue(self.time),
            None => {}
        }
        self.calls.is_whole = false;
    }

    /// The oldest call's tag, if the server could be answering that call.
    #[inline(always)]
    pub fn tag(&self) -> Option<u32> {
        let call = self.calls.open.front()?;
        // A greeting follows no byte of the client's.
        (call.is_login || self.ack.is_none_or(|ack| ack.is_after(call.exchange.seq))).then_some(call.tag)
    }

    #[inline]
    pub fn is_login(&self) -> bool {
        self.calls.open.front().is_some_and(|call| call.is_login)
    }

    #[inline]
    pub fn is_answered(&self) -> bool {
        self.calls.open.front().is_some_and(|call| call.exchange.is_answered())
    }

    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    /// Among concurrent calls, makes the one with such a tag the oldest. Says whether there is one.
    pub fn select(&mut self, is_wanted: impl Fn(u32) -> bool) -> bool {
        let place = self.calls.open.iter().position(|call| is_wanted(call.tag));
        place.inspect(|&place| self.calls.open.swap(0, place)).is_some()
    }

    /// A reply has begun, which proves the protocol too.
    #[inline]
    pub fn answer(&mut self, status: Option<u16>) {
        self.report.prove();
        if !self.is_answered() && self.tag().is_some() {
            self.calls.open[0].exchange.answer(self.time, status, &[], self.report);
        }
    }

    /// The reply is an error. In place of a login or of any call, it turns the connection away.
    #[cold]
    pub fn fail(&mut self, blame: Blame, name: &'static str) {
        self.report.prove();
        let failure = Failure { blame, name };
        let (is_reply, is_login) = (self.tag().is_some(), self.is_login());
        match self.calls.open.front_mut() {
            Some(call) if is_reply && !is_login && blame != Blame::Full => {
                if !std::mem::replace(&mut call.has_failed, true) {
                    call.exchange.fail(failure, self.report);
                }
                self.answer(None);
            }
            _ if blame == Blame::Full || is_login => self.reject(failure),
            _ => {}
        }
    }

    #[cold]
    pub fn reject(&mut self, failure: Failure) {
        self.report.prove();
        let client = self.report.conversation.ends[Side::Client];
        self.report.connection(ConnectionEvent::Rejected { client, failure });
        self.drop_all();
    }

    /// The reply is over.
    pub fn end(&mut self) {
        self.report.prove();
        if self.tag().is_some() {
            self.calls.open[0].exchange.answer(self.time, None, &[], self.report);
            self.remove_oldest(true);
        } else if self.calls.open.is_empty() {
            self.calls.untracked = self.calls.untracked.saturating_sub(1);
        }
    }

    /// The oldest call will get no reply, through no fault of the service.
    pub fn withdraw(&mut self) {
        self.remove_oldest(false);
    }

    pub fn give_up(&mut self, why: NoAnswer) {
        if let Some(call) = self.calls.open.front_mut() {
            call.exchange.give_up(self.time, why, self.report);
        }
    }

    #[inline(always)]
    fn remove_oldest(&mut self, is_complete: bool) {
        if let Some(call) = self.calls.open.pop_front() {
            call.exchange.end(self.time, 0, is_complete, self.report);
        }
        if let Some(next) = self.calls.open.front_mut().filter(|next| next.exchange.stage == Stage::Queued) {
            next.exchange.sent(self.time, self.report);
        }
    }

    /// Ends every call, blaming no one.
    pub fn drop_all(&mut self) {
        for call in self.calls.open.drain(..) {
            call.exchange.end(self.time, 0, false, self.report);
        }
        (self.calls.untracked, self.calls.is_whole) = (0, false);
    }

    /// The newest call runs a statement of this shape.
    #[inline]
    pub fn lock(&mut self, lock: Lock, statement: &[u8]) {
        let Some(call) = self.calls.open.back_mut().filter(|_| lock != Lock::None) else { return };
        call.takes_locks = true;
        if lock >= self.calls.lock {
            self.calls.lock = lock;
            let client = self.report.conversation.ends[Side::Client];
            self.report.connection(ConnectionEvent::Locked { client, time: self.time, statement });
        }
    }

    /// The calls that have ended hold no lock any more.
    #[inline]
    pub fn unlock(&mut self) {
        if self.calls.lock != Lock::None && !self.calls.open.iter().any(|call| call.takes_locks) {
            self.calls.lock = Lock::None;
            let client = self.report.conversation.ends[Side::Client];
            self.report.connection(ConnectionEvent::Unlocked { client });
        }
    }
}
