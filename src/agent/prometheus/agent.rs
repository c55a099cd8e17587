//! The series of the agent around the engine: its incidents, its peers and its own process.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::metrics::counter::ConstCounter;

use super::exposition::{Exposition, NO_LABELS, flag};
use crate::agent::bus::Bus;
use crate::agent::process::discarded_log_lines;
use crate::schema::PeerStatus;

/// The unit of CPU time in /proc, which Linux fixes on every common architecture.
const CLOCK_TICKS_PER_SECOND: f64 = 100.0;

pub fn expose(out: &mut Exposition<'_>, bus: &Bus) -> fmt::Result {
    out.gauges("enma_build_info", "The version of enma.", [([("version", env!("CARGO_PKG_VERSION"))], 1.0)])?;
    out.counter(
        "enma_discarded_log_lines",
        "Log lines that came too fast or had no reader.",
        discarded_log_lines(),
    )?;
    incidents(out, bus)?;
    peers(out, bus)?;
    process(out)
}

fn incidents(out: &mut Exposition<'_>, bus: &Bus) -> fmt::Result {
    let mut open = BTreeMap::new();
    for incident in bus.open_incidents.borrow().iter() {
        *open.entry([("cause", incident.cause.name())]).or_default() += 1.0;
    }
    out.gauges("enma_open_incidents", "Incidents that have not ended.", open)
}

fn peers(out: &mut Exposition<'_>, bus: &Bus) -> fmt::Result {
    let roles = [
        ("balancer", &bus.adapters),
        ("receiver", &bus.receivers),
        ("sensor", &bus.sensors),
        ("exporter", &bus.exporters),
        ("storage", &bus.storage),
    ]
    .map(|(role, peers)| (role, peers.borrow().clone()));
    let peers: Vec<_> = roles
        .iter()
        .flat_map(|(role, peers)| {
            peers.iter().map(|peer| ([("role", *role), ("kind", peer.kind), ("peer", &peer.name)], peer))
        })
        .collect();
    let mut gauges = |name, help, read: fn(&PeerStatus) -> Option<f64>| {
        out.gauges(name, help, peers.iter().filter_map(|&(labels, peer)| Some((labels, read(peer)?))))
    };
    gauges("enma_peer_up", "0 while the peer has an error.", |peer| Some(flag(peer.error.is_none())))?;
    gauges(
        "enma_peer_warnings",
        "Present warnings about the peer.",
        |peer| Some(peer.warnings.len() as f64),
    )?;
    gauges("enma_peer_queued", "Work that is waiting for the peer.", |peer| Some(peer.queued as f64))?;
    gauges("enma_peer_last_success_timestamp_seconds", "The last exchange that worked.", |peer| {
        Some(peer.last_success?.as_seconds())
    })?;
    let mut counters = |name, help, read: fn(&PeerStatus) -> u64| {
        out.counters(name, help, peers.iter().map(|&(labels, peer)| (labels, read(peer))))
    };
    counters("enma_peer_successes", "Exchanges with the peer that worked.", |peer| peer.successes)?;
    counters("enma_peer_failures", "Exchanges with the peer that failed.", |peer| peer.failures)?;
    counters("enma_peer_discarded", "Work for the peer that a full queue discarded.", |peer| peer.discarded)
}

/// Under the names that every Prometheus client gives them.
fn process(out: &mut Exposition<'_>) -> fmt::Result {
    let cpu = cpu_seconds().map(|seconds| (NO_LABELS, ConstCounter::new(seconds)));
    out.family("process_cpu_seconds", "User and system CPU time.", cpu)?;
    out.gauge("process_resident_memory_bytes", "Resident memory.", resident_bytes())
}

fn cpu_seconds() -> Option<f64> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    // proc(5): utime and stime are the 12th and 13th fields after the command's name.
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    Some(times.map(str::parse::<f64>).sum::<Result<f64, _>>().ok()? / CLOCK_TICKS_PER_SECOND)
}

fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0)
}
