//! A connection's life: what its handshake, its bytes and its close say about the server.

use super::reassembly::{Header, Receiver};
use crate::base::time::{Span, Time};
use crate::sensor::event::{
    Budget, Close, ConnectionEvent, Milestone, NoAnswer, Reporter, ServiceKind, Stage,
};
use crate::sensor::protocol::Reader;
use crate::sensor::wire::{Data, Flags, Seq, Side};

/// A health check that only tests the port is over sooner than this.
pub const PORT_CHECK: Span = Span::seconds(1);
/// A client's FIN this soon after its request may close only its own half.
const HALF_CLOSE: Span = Span::seconds(1);
/// No server is set to time a silent client out this quickly.
const PROMPTLY: Span = Span::millis(900);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Phase {
    /// Picked up with no handshake.
    #[default]
    MidStream,
    Connecting,
    Refused,
    /// The SYN-ACK awaits the client's ACK.
    Accepted,
    Established,
}

#[derive(Default)]
pub struct Life {
    pub phase: Phase,
    /// When the phase began.
    pub since: Time,
    /// The latest SYN before the SYN-ACK, if `syns` is not zero.
    last_syn: Time,
    syns: u8,
    /// The number of each side's first byte, where its SYN was seen.
    pub origins: [Option<Seq>; 2],
    /// Bytes were sent, captured or not.
    pub has_sent: [bool; 2],
    pub has_closed: [bool; 2],
    pub is_reset: bool,
    /// Either side has sent data again.
    pub has_repeated: bool,
    /// A response or the client's FIN may have been missed.
    has_gap: bool,
    client_closed_first: bool,
    client_spoke_promptly: bool,
    server_acknowledged_data: bool,
}

impl Life {
    pub fn swap_sides(&mut self) {
        self.has_sent.swap(0, 1);
        self.has_closed.swap(0, 1);
        self.client_closed_first = self.has_closed[Side::Client];
    }
}

/// The parts of a connection that take its segments once they are in order.
pub struct Session<'a> {
    pub life: &'a mut Life,
    pub reader: &'a mut Reader,
    pub report: Reporter<'a>,
}

impl Session<'_> {
    /// Takes a SYN as it comes: unlike data, it waits for nothing.
    pub fn syn(&mut self, header: &Header) {
        self.life.origins[Side::Client] = Some(header.seq + 1);
        match self.life.phase {
            Phase::MidStream => {
                self.report.reach(Milestone::Attempt);
                self.enter(Phase::Connecting, header.time);
            }
            Phase::Connecting => self.check_patience(header.time),
            Phase::Refused => {}
            Phase::Accepted | Phase::Established => return,
        }
        self.life.last_syn = header.time;
        self.life.syns = self.life.syns.saturating_add(1);
    }

    /// A refusal proves an attempt, whether its SYN is read next or was missed.
    pub fn expect_refusal(&mut self, time: Time) {
        if self.life.phase == Phase::MidStream && !self.life.has_sent.contains(&true) {
            self.report.reach(Milestone::Attempt);
            self.enter(Phase::Connecting, time);
        }
    }

    pub fn syn_deadline(&self) -> Time {
        self.life.since + self.report.shared.servers.syn_patience(self.report.conversation.server)
    }

    pub fn check_patience(&mut self, now: Time) {
        let conversation = &self.report.conversation;
        if now >= self.syn_deadline()
            && !conversation.has(Milestone::Unanswered)
            && !conversation.has(Milestone::Ended)
        {
            self.fail(Milestone::Unanswered);
        }
    }

    fn fail(&mut self, how: Milestone) {
        self.report.reach(how);
        self.report.arrive();
        match ServiceKind::usual_on(self.report.conversation.ends[Side::Server].port) {
            Some(kind) if !self.report.is_on_web_port() => {
                self.report.presume(kind);
                self.report.suspect();
            }
            _ => self.suspect_web_port(),
        }
    }

    fn suspect_web_port(&mut self) {
        if self.report.conversation.server.is_none() && self.report.is_on_web_port() {
            self.report.suspect();
        }
    }

    fn enter(&mut self, phase: Phase, time: Time) {
        (self.life.phase, self.life.since) = (phase, time);
    }

    fn accept(&mut self, time: Time) {
        self.report.reach(Milestone::Attempt);
        self.report.reach(Milestone::Accepted);
        self.life.is_reset = false;
        self.enter(Phase::Accepted, time);
    }

    fn syn_ack(&mut self, header: &Header) {
        match self.life.phase {
            Phase::MidStream if self.report.conversation.has(Milestone::Opened) => {}
            Phase::MidStream | Phase::Connecting | Phase::Refused => {
                // After a retry nobody can tell which SYN was answered.
                if let Some(server) = self.report.conversation.server.filter(|_| self.life.syns == 1) {
                    self.report
                        .shared
                        .servers
                        .get(server)
                        .learn_syn_delay(header.time.since(self.life.last_syn));
                }
                self.accept(header.time);
            }
            Phase::Accepted | Phase::Established => {}
        }
    }

    /// Takes a segment without SYN or RST before the handshake is known to be complete.
    fn progress(&mut self, side: Side, header: &Header) {
        if header.ack.is_none() {
            return;
        }
        if self.life.phase == Phase::Connecting {
            self.accept(header.time);
        }
        // A server may send a bare ACK for a repeated SYN, so only its data or FIN is proof.
        if side == Side::Server && header.length == 0 && !header.flags.has(Flags::FIN) {
            return;
        }
        let is_third_step = side == Side::Client
            && Some(header.seq) == self.life.origins[Side::Client]
            && self.life.origins[Side::Server].is_none_or(|origin| Some(origin) == header.ack);
        if is_third_step && self.life.syns > 0 {
            self.report.conversation.handshake = Some(header.time.since(self.life.last_syn));
        }
        self.enter(Phase::Established, header.time);
        if self.report.conversation.server.is_none() && self.report.is_on_web_port() {
            self.report.prove();
        }
    }

    /// Reports as unanswered each request that `is_due` since the time given to it.
    fn give_up(&mut self, time: Time, why: NoAnswer, is_due: impl Fn(Time) -> bool) {
        // A pipelined request waits for the server only if the one before it does.
        let mut is_stuck = why == NoAnswer::ServerClosed;
        self.reader.for_each_exchange(|exchange| {
            let is_waiting =
                exchange.stage == Stage::Waiting || (exchange.stage == Stage::Queued && is_stuck);
            if is_waiting && is_due(exchange.since) {
                exchange.give_up(time, why, &mut self.report);
            }
            is_stuck |= exchange.stage == Stage::GivenUp;
        });
    }

    /// Fires the timeouts that are due, and gives the time of the next.
    pub fn time_out(&mut self, now: Time) -> Time {
        let timeout = self.report.shared.settings.request_timeout;
        let mut next = self.reader.poll(now, &mut self.report);
        if self.report.shared.is_lossy() {
            let mut is_due = false;
            self.reader.for_each_exchange(|exchange| {
                is_due |= exchange.stage == Stage::Waiting && exchange.since + timeout <= now
            });
            if is_due {
                self.reader.finish(now, false, &mut self.report);
            }
        }
        self.give_up(now, NoAnswer::TimedOut, |since| since + timeout <= now);
        self.reader.for_each_exchange(|exchange| {
            if matches!(exchange.stage, Stage::Waiting | Stage::Queued) && exchange.since + timeout > now {
                next = next.min(exchange.since + timeout);
            }
        });
        next
    }

    pub fn has_exchange(&mut self, is_wanted: impl Fn(Stage) -> bool) -> bool {
        let mut is_found = false;
        self.reader.for_each_exchange(|exchange| is_found |= is_wanted(exchange.stage));
        is_found
    }

    fn server_closed(&mut self, time: Time, is_orderly: bool) {
        self.reader.settle(&mut self.report);
        let is_dropped = self.is_dropped(time);
        self.end_exchanges(time, is_orderly);
        self.life.has_closed[Side::Server] = true;
        if is_dropped && !self.report.conversation.has_checked {
            self.report.open();
        }
        self.close(if is_dropped { Close::Dropped } else { Close::Processed });
    }

    fn end_exchanges(&mut self, time: Time, is_orderly: bool) {
        let why = if self.life.client_closed_first { NoAnswer::ClientLeft } else { NoAnswer::ServerClosed };
        self.give_up(time, why, |_| true);
        self.reader.finish(time, is_orderly, &mut self.report);
    }

    fn is_dropped(&mut self, time: Time) -> bool {
        let life = &*self.life;
        if life.has_sent[Side::Server]
            || life.has_gap
            || life.client_closed_first
            || life.phase == Phase::MidStream
        {
            return false;
        }
        // A request may cross the FIN of a server that has timed a spare connection out.
        let was_asked = life.client_spoke_promptly || life.server_acknowledged_data;
        time.since(life.since) < PROMPTLY
            || (was_asked && self.has_exchange(|stage| matches!(stage, Stage::Waiting | Stage::GivenUp)))
    }

    /// Ends the connection for the observer. Late bytes are still read.
    pub fn close(&mut self, how: Close) {
        if self.report.conversation.has(Milestone::Ended) {
            return;
        }
        if self.reader.has_content() && !self.report.conversation.has_checked && how != Close::Forgotten {
            self.report.open();
        }
        let was_accepted = self.report.conversation.has(Milestone::Accepted);
        if self.report.conversation.has(Milestone::Opened) {
            let client = self.report.conversation.ends[Side::Client];
            self.report.connection(ConnectionEvent::Closed { client, how });
        } else if self.report.conversation.has_checked || (was_accepted && how != Close::Forgotten) {
            self.suspect_web_port();
            self.report.connection(ConnectionEvent::Checked);
        }
        self.report.reach(Milestone::Ended);
    }

    /// A client that has closed and is owed nothing is done, whenever the server follows.
    #[inline]
    pub fn close_if_done(&mut self) {
        if self.life.has_closed[Side::Client]
            && !self.report.conversation.has(Milestone::Ended)
            && !self.has_exchange(|_| true)
        {
            self.close(Close::Processed);
        }
    }

    fn client_closed(&mut self, time: Time, least_wait: Span) {
        self.life.has_closed[Side::Client] = true;
        if !self.life.has_closed[Side::Server] {
            self.client_left(time, least_wait);
        }
    }

    fn client_left(&mut self, time: Time, least_wait: Span) {
        self.life.client_closed_first = true;
        self.reader.settle(&mut self.report);
        self.give_up(time, NoAnswer::ClientLeft, |since| time.since(since) >= least_wait);
    }
}

impl Receiver for Session<'_> {
    fn budget(&self) -> &Budget {
        &self.report.shared.budget
    }

    #[inline(always)]
    fn header(&mut self, side: Side, header: &Header) {
        if side == Side::Server && !self.life.has_sent[Side::Server] {
            let acknowledged = header.ack.zip(self.life.origins[Side::Client]);
            self.life.server_acknowledged_data |=
                acknowledged.is_some_and(|(ack, origin)| ack.is_after(origin));
        }
        if self.life.phase == Phase::Established || header.flags.has(Flags::RST) {
            return;
        }
        match (header.flags.has(Flags::SYN), self.life.phase) {
            (true, _) if side == Side::Server => self.syn_ack(header),
            (false, Phase::Connecting | Phase::Accepted) => self.progress(side, &{ *header }),
            _ => {}
        }
    }

    #[inline(always)]
    fn data(&mut self, side: Side, data: Data<'_>) {
        if !self.life.has_sent[side] {
            self.life.has_sent[side] = true;
            self.life.client_spoke_promptly |=
                side == Side::Client && data.time.since(self.life.since) < PROMPTLY;
        }
        self.reader.data(side, data, &mut self.report);
        if self.life.has_closed[Side::Server] && side == Side::Client {
            self.reader.settle(&mut self.report);
            self.end_exchanges(data.time, false);
        } else if side == Side::Client && !self.life.client_closed_first && self.reader.has_client_left() {
            // The server may close in reply before the client's FIN is out.
            self.client_left(data.time, HALF_CLOSE);
        }
        self.close_if_done();
    }

    fn fin(&mut self, side: Side, time: Time) {
        match side {
            Side::Server => self.server_closed(time, true),
            Side::Client => {
                self.client_closed(time, HALF_CLOSE);
                self.close_if_done();
            }
        }
    }

    fn reset(&mut self, side: Side, time: Time) {
        self.life.is_reset = true;
        match (side, self.life.phase) {
            (_, Phase::Refused) => {}
            (Side::Server, Phase::Connecting) => {
                self.enter(Phase::Refused, time);
                self.reader.finish(time, false, &mut self.report);
                self.fail(Milestone::Refused);
            }
            (Side::Server, _) => self.server_closed(time, false),
            (Side::Client, _) => {
                self.client_closed(time, Span::ZERO);
                if !self.has_exchange(|stage| stage == Stage::GivenUp) {
                    self.reader.finish(time, false, &mut self.report);
                }
                self.close(Close::Processed);
            }
        }
    }

    fn gap(&mut self, side: Side, length: u32, was_acknowledged: bool) {
        if was_acknowledged {
            self.report.connection(ConnectionEvent::Gap);
        }
        self.life.has_sent[side] = true;
        self.life.has_gap = true;
        self.reader.gap(side, length, &mut self.report);
        self.close_if_done();
    }

    fn retransmission(&mut self, side: Side) {
        self.life.has_repeated = true;
        self.report.connection(ConnectionEvent::Retransmission { from_server: side == Side::Server });
    }

    #[inline]
    fn acknowledged(&mut self, was_seen: bool, is_one_way: bool) {
        self.report.shared.count_ack(was_seen, is_one_way);
    }

    fn overflow(&mut self) {
        self.report.shared.discard("reordering");
    }
}
