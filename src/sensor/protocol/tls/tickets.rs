//! Tells TLS 1.3 session tickets from a first response, which they precede and resemble.
//!
//! A record is surely a ticket if nothing had been asked, or if its twin follows, as from OpenSSL.
//! Any other short first record is withheld until the next one, and then judged by its timing and by
//! what the server has done before. If it was the response, it keeps its true time.

use std::ops::RangeInclusive;

use crate::base::time::{Span, Time};
use crate::sensor::event::{Reporter, TicketHabit};

/// From a bare session ID to a ticket that holds a certificate chain's worth of state.
const LENGTHS: RangeInclusive<u16> = 70..=1400;
/// A ticket is written by the TLS library at once, with no application in between.
const AT_ONCE: Span = Span::millis(10);
/// Records closer together than this belong to one burst.
const BURST: Span = Span::millis(2);
const LONGEST_DOUBT: Span = Span::seconds(1);

pub enum Verdict {
    /// It is a ticket, or may be one.
    Withheld,
    /// It is application data, and so was the withheld record with this time and length, if any.
    Data(Option<(Time, u16)>),
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Over,
    /// `time` is the latest at which a ticket would count as sent at once.
    Expected,
    /// `time` is that of the withheld record.
    Doubtful { length: u16, was_prompt: bool },
    /// More of the same length may follow.
    Seen { length: u16 },
}

#[derive(Default)]
pub struct Tickets {
    state: State,
    time: Time,
}

impl Tickets {
    pub fn expect(&mut self, finished: Time, report: &Reporter<'_>) {
        if matches!(self.state, State::Over | State::Expected) {
            // The tap may be at the client's end of the path.
            let round_trip = report.conversation.handshake.unwrap_or_default();
            *self = Self { state: State::Expected, time: finished + round_trip + AT_ONCE };
        }
    }

    #[inline]
    pub fn are_possible(&self) -> bool {
        !matches!(self.state, State::Over)
    }

    #[inline]
    pub fn is_in_doubt(&self) -> bool {
        matches!(self.state, State::Doubtful { .. })
    }

    pub fn deadline(&self) -> Time {
        if self.is_in_doubt() { self.time + LONGEST_DOUBT } else { Time::MAX }
    }

    pub fn judge(&mut self, length: u16, time: Time, could_answer: bool, habit: &mut TicketHabit) -> Verdict {
        let is_like_ticket = LENGTHS.contains(&length);
        match std::mem::take(&mut self.state) {
            // HTTP/2's SETTINGS may go ahead of the tickets.
            State::Expected if !is_like_ticket && !could_answer => self.state = State::Expected,
            State::Expected if is_like_ticket && !could_answer => return self.ticket(length, habit),
            State::Expected if is_like_ticket && !habit.rules_out_tickets() => {
                self.state = State::Doubtful { length, was_prompt: time <= self.time };
                self.time = time;
                return Verdict::Withheld;
            }
            State::Doubtful { length: first, .. } if first == length => return self.ticket(length, habit),
            State::Seen { length: first } if first == length => {
                self.state = State::Seen { length };
                return Verdict::Withheld;
            }
            State::Doubtful { length: first, was_prompt } if !habit.expects(first) => {
                if !was_prompt || time.since(self.time) < BURST {
                    habit.saw_response();
                    return Verdict::Data(Some((self.time, first)));
                }
                habit.saw_ticket(first);
            }
            _ => {}
        }
        Verdict::Data(None)
    }

    fn ticket(&mut self, length: u16, habit: &mut TicketHabit) -> Verdict {
        habit.saw_ticket(length);
        self.state = State::Seen { length };
        Verdict::Withheld
    }

    /// Ends a doubt with nothing more to go by. Gives the withheld record if it was the response.
    pub fn settle(&mut self, habit: &mut TicketHabit) -> Option<(Time, u16)> {
        let State::Doubtful { length, .. } = self.state else { return None };
        if habit.expects(length) {
            self.state = State::Seen { length };
            return None;
        }
        self.state = State::Over;
        habit.saw_response();
        Some((self.time, length))
    }
}
