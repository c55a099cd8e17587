//! What a protocol over UDP implements, and which of them claims a conversation.

use super::{dns, quic};
use crate::base::time::Time;
use crate::sensor::event::{Reporter, Shared};
use crate::sensor::wire::{Datagram, Side};

/// A name by which a server knows a conversation whatever the client's address: a connection id.
pub type Alias = u64;

/// Reads one conversation. The table tells of its packets; all other events are the reader's.
pub trait DatagramReader: Send {
    fn datagram(&mut self, side: Side, datagram: &Datagram<'_>, report: &mut Reporter<'_>);

    /// ICMP says that the server's port is closed.
    fn refused(&mut self, time: Time, report: &mut Reporter<'_>);

    /// Runs the timers, about a second after a datagram at the latest. Gives the time of the next,
    /// or `None` if the conversation may go.
    fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Option<Time>;

    /// Asked after each datagram: whether the conversation may go at once.
    fn is_finished(&self) -> bool;

    /// Ends every exchange, and the connection if one was opened, blaming no one. Always comes last.
    fn finish(&mut self, report: &mut Reporter<'_>);

    /// Asked after each datagram. One from a stranger for which [`alias_in`] gives the same moves
    /// the conversation to that client.
    fn alias(&self) -> Option<Alias> {
        None
    }
}

/// For a datagram of no known conversation: the side that sent it, and a reader that gets it next.
pub fn probe(datagram: &Datagram<'_>, shared: &Shared) -> Option<(Side, Box<dyn DatagramReader>)> {
    dns::probe_datagram(datagram, shared).or_else(|| quic::probe(datagram, shared))
}

/// The alias that a datagram to a server carries.
pub fn alias_in(datagram: &Datagram<'_>) -> Option<Alias> {
    quic::alias_in(datagram)
}
