//! One request and its response, in any protocol. It keeps the promises of [`ExchangeEvent`].

use super::reporter::Handle;
use super::{ExchangeEvent, Failure, NoAnswer, Protocol, Reporter, RequestText};
use crate::base::time::Time;
use crate::sensor::wire::Seq;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The request's end has not been seen.
    Sending,
    /// The request is whole, but the response before its own has not ended.
    Queued,
    Waiting,
    /// Reported as unanswered. The answer may still come.
    GivenUp,
    Answered,
}

pub struct Exchange {
    handle: Handle,
    /// When it entered its stage.
    pub since: Time,
    /// Where the request starts. Only a segment that acknowledges this can answer it.
    pub seq: Seq,
    pub stage: Stage,
}

impl Exchange {
    #[inline(always)]
    pub fn open(
        time: Time,
        seq: Seq,
        protocol: Protocol,
        text: RequestText<'_>,
        report: &mut Reporter<'_>,
    ) -> Self {
        Self { handle: report.request(time, protocol, text), since: time, seq, stage: Stage::Sending }
    }

    #[inline(always)]
    pub fn is_answered(&self) -> bool {
        self.stage == Stage::Answered
    }

    pub fn queue(&mut self, time: Time) {
        if matches!(self.stage, Stage::Sending | Stage::Queued) {
            (self.stage, self.since) = (Stage::Queued, time);
        }
    }

    #[inline(always)]
    pub fn sent(&mut self, time: Time, report: &mut Reporter<'_>) {
        if matches!(self.stage, Stage::Sending | Stage::Queued | Stage::Waiting) {
            (self.stage, self.since) = (Stage::Waiting, time.max(self.since));
            report.exchange(self.handle, ExchangeEvent::Sent { time: self.since });
        }
    }

    #[inline(always)]
    pub fn answer(&mut self, time: Time, status: Option<u16>, software: &[u8], report: &mut Reporter<'_>) {
        if !self.is_answered() {
            (self.stage, self.since) = (Stage::Answered, time);
            report.exchange(self.handle, ExchangeEvent::Answered { time, status, software, size: 0 });
        }
    }

    /// Takes an answer of which only the size of the first record or datagram is known.
    #[inline(always)]
    pub fn infer_answer(&mut self, time: Time, size: u32, report: &mut Reporter<'_>) {
        if !self.is_answered() {
            (self.stage, self.since) = (Stage::Answered, time.max(self.since));
            let event = ExchangeEvent::Answered { time: self.since, status: None, software: &[], size };
            report.exchange(self.handle, event);
        }
    }

    pub fn repeat(&mut self, copies: u16, report: &mut Reporter<'_>) {
        report.exchange(self.handle, ExchangeEvent::Repeated { copies });
    }

    /// It has been answered, and so have `answered` of its copies. It goes on as the next one.
    pub fn next(&mut self, time: Time, answered: u16, report: &mut Reporter<'_>) {
        (self.stage, self.since) = (Stage::Waiting, time.max(self.since));
        report.exchange(self.handle, ExchangeEvent::Next { time: self.since, answered });
    }

    /// At most once.
    pub fn fail(&mut self, failure: Failure, report: &mut Reporter<'_>) {
        report.exchange(self.handle, ExchangeEvent::Failed(failure));
    }

    pub fn give_up(&mut self, time: Time, why: NoAnswer, report: &mut Reporter<'_>) {
        if matches!(self.stage, Stage::Queued | Stage::Waiting) {
            self.stage = Stage::GivenUp;
            report.exchange(self.handle, ExchangeEvent::Unanswered { time: time.max(self.since), why });
        }
    }

    #[inline(always)]
    pub fn end(self, time: Time, body_bytes: u64, complete: bool, report: &mut Reporter<'_>) {
        let (time, complete) = (time.max(self.since), complete && self.is_answered());
        report.exchange(self.handle, ExchangeEvent::End { time, body_bytes, complete });
    }

    /// Ends it with nothing more said for or against the server.
    pub fn abandon(self, report: &mut Reporter<'_>) {
        self.end(report.now, 0, false, report);
    }
}
