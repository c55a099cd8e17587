//! HTTP/2 under TLS: tells control frames from messages by their sizes, and hands the records to the estimator.

use super::shapes::{self, EMPTY_FRAME, PING, SHORT_FRAME};
use crate::base::time::{Span, Time};
use crate::sensor::event::Reporter;
use crate::sensor::protocol::estimator::{Estimator, Shape, Unit};
use crate::sensor::wire::{Seq, Side};

/// Senders fill records to 16 KiB, less what a frame's header or their own buffer takes.
const FULL: usize = 16_000;
/// The preface with three to five settings and a WINDOW_UPDATE, from browsers, curl and Go. They write each request
/// by itself, while nghttp2's other users, such as Node.js, write all that they have at once.
const BROWSER_PREFACES: std::ops::RangeInclusive<usize> = 64..=76;
/// With the name and the path spelt out.
const SHORTEST_FIRST_REQUEST: usize = 36;
/// How many prompt replies show that a connection of short messages is no one-way WebSocket.
const PROOFS: u8 = 2;
const PROMPT: Span = Span::seconds(1);

#[derive(Default)]
pub struct Multiplexed {
    pub estimator: Estimator,
    /// When the client last sent what may be a request, while proofs are owed.
    asked: Option<Time>,
    proofs_owed: u8,
    owes_settings: bool,
    has_asked: bool,
    /// It did not begin as a browser does.
    sends_no_priorities: bool,
    has_pinged: bool,
    /// The client has acknowledged the server's SETTINGS in a record of its own.
    has_settled: bool,
}

/// The start of a record.
pub struct Opening {
    pub time: Time,
    pub size: usize,
    /// Its place among its side's records, from 1.
    pub number: u8,
    pub position: Option<Seq>,
}

impl Multiplexed {
    /// For a connection that has shown no more than messages too short for HTTP/1.
    pub fn distrust(&mut self) {
        self.proofs_owed = PROOFS;
    }

    /// Whether it holds only what the next few requests would teach again.
    pub fn is_dispensable(&self) -> bool {
        self.estimator.is_idle() && self.has_asked && self.proofs_owed == 0
    }

    pub fn trust(&mut self) {
        self.proofs_owed = 0;
    }

    /// Says whether the record is part of a message.
    #[inline]
    pub fn record(&mut self, side: Side, record: Opening, host: &[u8], report: &mut Reporter<'_>) -> bool {
        let shape = match side {
            Side::Client => self.client_shape(&record),
            Side::Server => self.server_shape(&record),
        };
        let unit = Unit { time: record.time, size: record.size as u32, shape, position: record.position };
        self.estimator.handle(side, unit, host, report);
        matches!(shape, Shape::Content | Shape::Full)
    }

    fn client_shape(&mut self, &Opening { time, size, number, .. }: &Opening) -> Shape {
        let is_preface = (number == 1 || std::mem::take(&mut self.owes_settings))
            && size <= shapes::LONGEST_SETTINGS
            && shapes::is_settings(size);
        if number == 1 && size == shapes::PREFACE {
            self.owes_settings = true;
            return Shape::Control;
        }
        let is_first_request = !self.has_asked && number <= 4 && size >= SHORTEST_FIRST_REQUEST;
        if number == 1 && is_preface && BROWSER_PREFACES.contains(&size) {
            self.estimator.rule_out_batches();
        } else if number == 1 {
            self.sends_no_priorities = true;
        }
        if size == SHORT_FRAME {
            return Shape::UpdateOrReset;
        } else if is_preface
            || (shapes::is_housekeeping(size, number <= 6 && !self.has_settled) && !is_first_request)
        {
            self.has_settled |= size == EMPTY_FRAME;
            self.has_pinged |= size == PING;
            // A request that repeats all of its fields may be of such a size too.
            return if is_preface || size <= PING { Shape::Control } else { Shape::Unsure };
        }
        self.has_asked = true;
        let is_priority = size <= shapes::LONGEST_PRIORITY || (size.is_multiple_of(14) && size <= 70);
        if self.proofs_owed > 0 {
            self.asked = Some(time);
            Shape::Unsure
        } else if is_priority && !self.sends_no_priorities && !is_first_request {
            Shape::Unsure
        } else if size >= FULL {
            Shape::Full
        } else {
            Shape::Content
        }
    }

    fn server_shape(&mut self, &Opening { time, size, number, .. }: &Opening) -> Shape {
        let is_settings = number == 1 && size <= shapes::LONGEST_SETTINGS && shapes::is_settings(size);
        let is_head = size == PING && !std::mem::take(&mut self.has_pinged);
        if size == SHORT_FRAME && number > 3 {
            return Shape::UpdateOrReset;
        } else if is_settings || (shapes::is_housekeeping(size, number <= 3) && !is_head) {
            return Shape::Control;
        }
        if self.asked.take().is_some_and(|asked| time.since(asked) < PROMPT) {
            self.proofs_owed = self.proofs_owed.saturating_sub(1);
        }
        if size >= FULL { Shape::Full } else { Shape::Content }
    }
}
