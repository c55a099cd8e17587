//! What a sensor gives the engine four times a second.

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::sensor::event::{Totals, Transaction};
use crate::sensor::window::{self, Sample};
use crate::sensor::wire::PacketCounts;

/// Everything seen in the quarter second before `end`, merged over all shards.
///
/// `end` always increases. It jumps ahead only with a `clock_step` or over a stretch with no packets.
#[derive(Clone, Debug, Default)]
pub struct Tick {
    pub end: Time,
    /// One for each server that had any event or still has anything open, ordered by server.
    pub samples: Vec<Sample>,
    /// The servers that are no longer followed after this tick, in order: they made room, or the
    /// settings now leave them out.
    pub forgotten: Vec<Endpoint>,
    /// Those that ended in this tick, if the sensor was asked for them.
    pub transactions: Vec<Transaction>,
    pub packets: PacketCounts,
    /// The time of the last of them.
    pub last_packet: Option<Time>,
    pub totals: Totals,
    /// Connections in the flow tables at `end`.
    pub tracked_connections: u64,
    /// Why the source delivers nothing now: "eth0 is down".
    pub blind: Option<String>,
    /// The capture's clock jumped by this many seconds (negative: back) just before this tick.
    pub clock_step: Option<f64>,
    /// New problems with the source, a sentence each: "b.pcap holds no packets.".
    pub warnings: Vec<String>,
}

impl Tick {
    /// Joins the shards' shares of one tick. What is said of the source is the first one's.
    pub(super) fn merge(shares: Vec<Self>) -> Self {
        let mut shares = shares.into_iter();
        let mut tick = shares.next().unwrap_or_default();
        let mut samples = vec![tick.samples];
        for share in shares {
            tick.totals.add(&share.totals);
            tick.tracked_connections += share.tracked_connections;
            tick.transactions.extend(share.transactions);
            samples.push(share.samples);
        }
        tick.transactions.sort_by_key(|transaction| transaction.ended);
        Self { samples: window::merge(samples), ..tick }
    }
}
