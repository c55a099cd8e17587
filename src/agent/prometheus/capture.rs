//! The series of the capture itself: what it read, lost and discarded.

use std::fmt;

use super::exposition::{Exposition, flag};
use crate::base::time::Time;
use crate::engine::{CaptureStatus, Snapshot};

pub fn expose(out: &mut Exposition<'_>, snapshot: &Snapshot) -> fmt::Result {
    let ticked = Some(snapshot.time).filter(|&time| time != Time::default());
    out.gauge(
        "enma_tick_timestamp_seconds",
        "The end of the engine's last tick.",
        ticked.map(Time::as_seconds),
    )?;
    health(out, &snapshot.capture)?;
    counts(out, &snapshot.capture)?;
    discards(out, &snapshot.capture)
}

fn health(out: &mut Exposition<'_>, capture: &CaptureStatus) -> fmt::Result {
    [
        ("blind", "1 while the capture cannot support any verdict.", Some(flag(capture.fault.is_some()))),
        ("warnings", "Present problems with the capture.", Some(capture.warnings.len() as f64)),
        ("loss_ratio", "The recent share of traffic that the mirror or the kernel lost.", capture.loss),
        ("tracked_connections", "Connections in the flow tables.", Some(capture.tracked_connections as f64)),
        (
            "last_packet_timestamp_seconds",
            "The last packet of any kind.",
            capture.last_packet.map(Time::as_seconds),
        ),
    ]
    .into_iter()
    .try_for_each(|(name, help, value)| out.gauge(&format!("enma_capture_{name}"), help, value))
}

fn counts(out: &mut Exposition<'_>, CaptureStatus { packets, totals, .. }: &CaptureStatus) -> fmt::Result {
    [
        ("packets", "Packets read, whatever they hold.", packets.packets),
        ("bytes", "The length of those packets on the wire.", packets.bytes),
        ("dropped_packets", "Packets that the kernel or the interface lost.", packets.dropped),
        ("duplicate_packets", "Copies made by the mirror.", packets.duplicates),
        ("truncated_packets", "Packets cut short by the snap length.", packets.truncated),
        ("tcp_packets", "TCP segments.", packets.tcp),
        ("quic_packets", "Packets that look like QUIC, which is not analysed.", packets.quic),
        ("quic_bytes", "The length of the packets that look like QUIC.", packets.quic_bytes),
        ("connections", "TCP connections and attempts, web or not.", totals.connections),
        ("one_way_connections", "Connections of which only one direction was seen.", totals.one_way),
    ]
    .into_iter()
    .try_for_each(|(name, help, value)| out.counter(&format!("enma_capture_{name}"), help, value))
}

fn discards(out: &mut Exposition<'_>, CaptureStatus { packets, totals, .. }: &CaptureStatus) -> fmt::Result {
    let series = [("packet", &packets.discards), ("flow", &totals.discards)].into_iter().flat_map(
        |(stage, counts)| {
            counts.iter().map(move |(&reason, &count)| ([("stage", stage), ("reason", reason)], count))
        },
    );
    out.counters("enma_capture_discards", "What could not be decoded or was past a limit.", series)
}
