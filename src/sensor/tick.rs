//! What a sensor gives the engine four times a second.

use std::collections::BTreeMap;

use crate::flow::Totals;
use crate::time::Time;
use crate::window::Sample;

/// Everything seen in the quarter second before `end`, merged over all shards.
///
/// `end` always increases. It jumps ahead only with a `clock_step` or over a stretch with no packets.
#[derive(Clone, Debug, Default)]
pub struct Tick {
    pub end: Time,
    /// One for each server that had any event or still has anything open, ordered by server.
    pub samples: Vec<Sample>,
    pub packets: PacketCounts,
    pub totals: Totals,
    /// Connections in the flow tables at `end`.
    pub tracked_connections: u64,
    /// Why the source delivers nothing now: "eth0 is down".
    pub blind: Option<String>,
    /// The capture's clock jumped by this many seconds (negative: back) just before this tick.
    pub clock_step: Option<f64>,
    /// New problems with the source, a sentence each: "b.pcap ends in the middle of a packet".
    pub warnings: Vec<String>,
}

/// Counts of frames, before TCP is followed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PacketCounts {
    /// Packet records, whatever they hold.
    pub packets: u64,
    /// Their length on the wire.
    pub bytes: u64,
    /// Lost by the kernel or the interface before enma could read them.
    pub dropped: u64,
    /// A mirror's copies.
    pub duplicates: u64,
    /// Cut short by the snap length.
    pub truncated: u64,
    pub tcp: u64,
    /// UDP that looks like QUIC, which is not analysed.
    pub quic: u64,
    pub quic_bytes: u64,
    /// What could not be decoded or was past a limit, by a fixed snake_case reason.
    pub discards: BTreeMap<&'static str, u64>,
}

impl PacketCounts {
    pub fn add(&mut self, other: &Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
        self.dropped += other.dropped;
        self.duplicates += other.duplicates;
        self.truncated += other.truncated;
        self.tcp += other.tcp;
        self.quic += other.quic;
        self.quic_bytes += other.quic_bytes;
        for (&reason, count) in &other.discards {
            *self.discards.entry(reason).or_default() += count;
        }
    }
}
