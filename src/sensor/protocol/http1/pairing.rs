//! Matches HTTP/1 responses to requests by their order, and declines to where a gap has broken it.

use smallvec::SmallVec;

use crate::base::time::{Span, Time};
use crate::sensor::event::{Exchange, Reporter, Stage};
use crate::sensor::wire::Data;

const MAX_PIPELINED: usize = 1024;
/// After this much silence from the server, a new request is taken to be the only one.
const DRAINED: Span = Span::seconds(1);

/// What a request's method means for the framing of its response.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asked {
    Content,
    HeadOnly,
    Tunnel,
}

impl Asked {
    #[inline]
    pub fn by(method: &[u8]) -> Self {
        match method {
            b"HEAD" => Self::HeadOnly,
            b"CONNECT" => Self::Tunnel,
            _ => Self::Content,
        }
    }
}

#[derive(Default)]
pub struct Pairing {
    queue: SmallVec<[(Exchange, Asked); 1]>,
    /// Requests behind the queue that have no exchange, but whose responses may still come. While
    /// there are any, nobody can tell which response is whose.
    orphans: u16,
    is_pipelining: bool,
    /// The server has sent something since the last orphan was added.
    has_progressed: bool,
}

impl Pairing {
    pub fn exchanges(&mut self) -> impl Iterator<Item = &mut Exchange> {
        self.queue.iter_mut().map(|(exchange, _)| exchange)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// An idle connection holds no memory.
    pub fn shrink(&mut self) {
        if self.queue.is_empty() {
            self.queue.shrink_to_fit();
        }
    }

    #[inline]
    pub fn is_responding(&self) -> bool {
        self.queue.first().is_some_and(|(exchange, _)| exchange.is_answered())
    }

    /// Whether the latest request has yet to be answered.
    #[inline]
    pub fn is_unanswered(&self) -> bool {
        self.queue.last().is_some_and(|(exchange, _)| !exchange.is_answered())
    }

    #[inline]
    pub fn request(
        &mut self,
        exchange: Exchange,
        asked: Asked,
        server_time: Time,
        report: &mut Reporter<'_>,
    ) {
        if self.orphans > 0 && self.has_progressed {
            let is_drained = exchange.since.since(server_time) >= DRAINED;
            if is_drained || !self.is_pipelining {
                self.orphans = 0;
            }
        }
        self.is_pipelining |= self.is_unanswered() || self.orphans > 0;
        if self.orphans == 0
            && (self.queue.is_empty() || report.shared.has_room_for_call(self.queue.len(), MAX_PIPELINED))
        {
            return self.queue.push((exchange, asked));
        }
        self.add_orphans(1);
        exchange.abandon(report);
    }

    fn add_orphans(&mut self, count: u16) {
        self.orphans = self.orphans.saturating_add(count);
        self.has_progressed = false;
    }

    #[inline]
    pub fn request_sent(&mut self, time: Time, report: &mut Reporter<'_>) {
        match self.queue.as_mut_slice() {
            _ if self.orphans > 0 => {}
            [] => {}
            [(only, _)] => only.sent(time, report),
            [.., (last, _)] => last.queue(time),
        }
    }

    /// Hands over the request that is next to be answered.
    pub fn take_first(&mut self) -> Option<Exchange> {
        (self.is_unanswered() && !self.is_responding()).then(|| self.queue.remove(0).0)
    }

    /// Takes a final response's head, and gives what its request asked if that is known.
    #[inline]
    pub fn response(
        &mut self,
        time: Time,
        status: Option<u16>,
        software: &[u8],
        data: &Data<'_>,
        report: &mut Reporter<'_>,
    ) -> Option<Asked> {
        // The response before it had no length, and has turned out to be over.
        self.response_ended(time, 0, false, report);
        match self.queue.first_mut().filter(|(exchange, _)| data.follows(exchange.seq)) {
            Some((exchange, asked)) => {
                report.shared.totals.inferred += u64::from(status.is_none());
                exchange.answer(time, status, software, report);
                Some(*asked)
            }
            None => {
                self.orphans = self.orphans.saturating_sub(1);
                self.has_progressed = true;
                None
            }
        }
    }

    #[inline]
    pub fn response_ended(
        &mut self,
        time: Time,
        body_bytes: u64,
        is_complete: bool,
        report: &mut Reporter<'_>,
    ) {
        if !self.is_responding() {
            return;
        }
        self.queue.remove(0).0.end(time, body_bytes, is_complete, report);
        if let Some((next, _)) = self.queue.first_mut().filter(|(next, _)| next.stage == Stage::Queued) {
            next.sent(time, report);
        }
    }

    /// A gap has swallowed the head of a request, or of any number if the client pipelines.
    pub fn lose_request(&mut self) {
        self.add_orphans(if self.is_pipelining { u16::MAX } else { 1 });
    }

    /// The server has sent bytes that cannot be read, and any waiting request may be answered in them.
    pub fn lose_responses(&mut self, swallows_head: bool, report: &mut Reporter<'_>) {
        for (exchange, _) in std::mem::take(&mut self.queue) {
            self.add_orphans(u16::from(!exchange.is_answered()));
            exchange.abandon(report);
        }
        self.orphans = self.orphans.saturating_sub(u16::from(swallows_head));
        self.has_progressed = true;
    }

    /// Ends every exchange. The figures are those of the response in progress.
    pub fn finish(&mut self, time: Time, body_bytes: u64, is_complete: bool, report: &mut Reporter<'_>) {
        for (exchange, _) in std::mem::take(&mut self.queue) {
            let body_bytes = if exchange.is_answered() { body_bytes } else { 0 };
            exchange.end(time, body_bytes, is_complete, report);
        }
    }
}
