//! Capture health and pools, to JSON and back.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Unix;
use crate::base::endpoint::Endpoint;
use crate::engine::{CaptureStatus, PoolStatus};
use crate::sensor::PacketCounts;
use crate::sensor::event::Totals;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CaptureJson {
    packets: u64,
    bytes: u64,
    dropped: u64,
    duplicates: u64,
    truncated: u64,
    tcp: u64,
    quic: u64,
    quic_bytes: u64,
    discards: BTreeMap<String, u64>,
    packet_rate: f64,
    loss: Option<f64>,
    last_packet: Option<Unix>,
    tracked_connections: u64,
    fault: Option<String>,
    warnings: Vec<String>,
    totals: TotalsJson,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct TotalsJson {
    connections: u64,
    requests: u64,
    responses: u64,
    status: BTreeMap<u16, u64>,
    inferred: u64,
    #[serde(default)]
    decrypted: u64,
    #[serde(default)]
    not_decrypted: u64,
    acks: u64,
    acks_of_unseen: u64,
    conversations: u64,
    one_way: u64,
    other_ports: BTreeMap<u16, u64>,
    discards: BTreeMap<String, u64>,
}

impl TotalsJson {
    pub fn of(totals: &Totals) -> Self {
        Self {
            connections: totals.connections,
            requests: totals.requests,
            responses: totals.responses,
            status: totals.status.clone(),
            inferred: totals.inferred,
            decrypted: totals.decrypted,
            not_decrypted: totals.not_decrypted,
            acks: totals.acks,
            acks_of_unseen: totals.acks_of_unseen,
            conversations: totals.conversations,
            one_way: totals.one_way,
            other_ports: totals.other_ports.clone(),
            discards: owned(&totals.discards),
        }
    }
}

impl CaptureJson {
    pub fn of(capture: &CaptureStatus) -> Self {
        let packets = &capture.packets;
        Self {
            packets: packets.packets,
            bytes: packets.bytes,
            dropped: packets.dropped,
            duplicates: packets.duplicates,
            truncated: packets.truncated,
            tcp: packets.tcp,
            quic: packets.quic,
            quic_bytes: packets.quic_bytes,
            discards: owned(&packets.discards),
            packet_rate: capture.packet_rate,
            loss: capture.loss,
            last_packet: capture.last_packet.map(Unix),
            tracked_connections: capture.tracked_connections,
            fault: capture.fault.clone(),
            warnings: capture.warnings.clone(),
            totals: TotalsJson::of(&capture.totals),
        }
    }
}

impl From<CaptureJson> for CaptureStatus {
    fn from(json: CaptureJson) -> Self {
        let totals = json.totals;
        Self {
            packets: PacketCounts {
                packets: json.packets,
                bytes: json.bytes,
                dropped: json.dropped,
                duplicates: json.duplicates,
                truncated: json.truncated,
                tcp: json.tcp,
                quic: json.quic,
                quic_bytes: json.quic_bytes,
                discards: interned(json.discards),
                // The sensor has put these into its warnings.
                unread: BTreeMap::new(),
            },
            totals: Totals {
                connections: totals.connections,
                requests: totals.requests,
                responses: totals.responses,
                status: totals.status,
                inferred: totals.inferred,
                decrypted: totals.decrypted,
                not_decrypted: totals.not_decrypted,
                acks: totals.acks,
                acks_of_unseen: totals.acks_of_unseen,
                acks_one_way: 0,
                conversations: totals.conversations,
                one_way: totals.one_way,
                other_ports: totals.other_ports,
                discards: interned(totals.discards),
            },
            tracked_connections: json.tracked_connections,
            packet_rate: json.packet_rate,
            loss: json.loss,
            last_packet: json.last_packet.map(|time| time.0),
            fault: json.fault,
            warnings: json.warnings,
        }
    }
}

fn owned(discards: &BTreeMap<&'static str, u64>) -> BTreeMap<String, u64> {
    discards.iter().map(|(&reason, &count)| (reason.to_owned(), count)).collect()
}

/// Reasons are a small fixed set, so each is leaked once. What is past the bounds counts as `other`.
fn interned(discards: BTreeMap<String, u64>) -> BTreeMap<&'static str, u64> {
    const MOST_REASONS: usize = 256;
    const LONGEST_REASON: usize = 64;
    static REASONS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());

    let mut reasons = REASONS.lock().unwrap_or_else(PoisonError::into_inner);
    let mut counts = BTreeMap::<&'static str, u64>::new();
    for (reason, count) in discards {
        if !reasons.contains(&*reason) && reasons.len() < MOST_REASONS && reason.len() <= LONGEST_REASON {
            reasons.insert(reason.clone().leak());
        }
        let sum = counts.entry(reasons.get(&*reason).copied().unwrap_or("other")).or_default();
        *sum = sum.saturating_add(count);
    }
    counts
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PoolJson {
    name: Arc<str>,
    servers: Vec<Endpoint>,
    trouble: Option<Arc<str>>,
    load_balance: Option<f64>,
}

impl PoolJson {
    pub fn of(pool: &PoolStatus) -> Self {
        let PoolStatus { name, servers, trouble, load_balance } = pool.clone();
        Self { name, servers, trouble, load_balance }
    }
}

impl From<PoolJson> for PoolStatus {
    fn from(PoolJson { name, servers, trouble, load_balance }: PoolJson) -> Self {
        Self { name, servers, trouble, load_balance }
    }
}
