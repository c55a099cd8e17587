//! `unknown`: the capture shows only one direction of this server's traffic.

use crate::base::time::{Span, Time};
use crate::sensor::window::Counts;

/// One direction must be missing for this many packets of the other, and for this long: more than
/// the two directions of a mirror are ever apart, and less than any verdict takes.
const PACKETS: u64 = 6;
const DURATION: Span = Span::millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    Server,
    Clients,
}

/// The counts since both directions were last seen in one tick.
#[derive(Default)]
pub struct OneWay {
    since: Time,
    counts: Counts,
}

impl OneWay {
    pub fn handle_tick(&mut self, now: Time, tick: &Counts) -> Option<Missing> {
        self.counts.add(tick);
        if self.counts.packets_in > 0 && self.counts.packets_out > 0 {
            let is_two_way = tick.packets_in > 0 && tick.packets_out > 0;
            *self = Self { since: now, counts: if is_two_way { Counts::default() } else { *tick } };
        }
        let counts = &self.counts;
        if now.since(self.since) < DURATION || counts.packets_in + counts.packets_out < PACKETS {
            return None;
        }
        // A dead server is one-way too, but then no client behaves as if it had been answered.
        if counts.packets_out == 0 && counts.accepted + counts.gaps > 1 {
            return Some(Missing::Server);
        }
        // A server goes on sending to clients that are gone, but only what it has sent before.
        let is_serving =
            counts.accepted + counts.gaps > 1 || counts.packets_out > 2 * counts.retransmissions_out + 200;
        (counts.packets_in == 0 && is_serving).then_some(Missing::Clients)
    }
}
