//! What is learnt of a TLS server across its connections.

/// A server's tickets differ by the name and the cipher that they record.
const LENGTH_SPREAD: u16 = 64;
const SURE: i8 = 2;
const SUREST: i8 = 8;

/// What a server's earlier connections have shown, for those that show less.
#[derive(Clone, Copy, Default)]
pub struct TlsHabits {
    pub tickets: TicketHabit,
    /// Whether it takes HTTP/2 when it is offered.
    pub speaks_http2: bool,
    /// Whether it has answered a hello over TCP, and one over QUIC.
    pub speaks_tls: bool,
    pub speaks_quic: bool,
}

#[derive(Clone, Copy, Default)]
pub struct TicketHabit {
    length: u16,
    /// Above zero if the server sends tickets after the client's Finished, below if it does not.
    score: i8,
    /// Counts the doubts that were skipped, so that one in sixteen is still looked into.
    skipped: u8,
}

impl TicketHabit {
    pub fn saw_ticket(&mut self, length: u16) {
        (self.length, self.score) = (length, (self.score.max(0) + 1).min(SUREST));
    }

    pub fn saw_response(&mut self) {
        self.score = (self.score - 1).max(-SURE);
    }

    pub fn expects(&self, length: u16) -> bool {
        self.score >= SURE && self.length.abs_diff(length) <= LENGTH_SPREAD
    }

    pub fn rules_out_tickets(&mut self) -> bool {
        self.skipped = self.skipped.wrapping_add(1);
        self.score <= -SURE && !self.skipped.is_multiple_of(16)
    }
}
