//! The series of each service, and of who calls and waits for whom.

use std::collections::BTreeSet;
use std::fmt;

use super::exposition::{Exposition, flag};
use crate::engine::diagnosis::{Degradation, State};
use crate::engine::{Caller, ServerStatus, Snapshot};
use crate::sensor::window::Counts;

/// The end of a name, its help, and how to read it.
type Reading<T, V> = (&'static str, &'static str, fn(&T) -> V);

const COUNTERS: &[Reading<Counts, u64>] = &[
    ("calls", "Calls that expect a reply.", |counts| counts.requests),
    ("failures", "Calls and connections that got no useful answer.", Counts::failures),
    ("retransmissions", "Segments that either side sent again.", |counts| {
        counts.retransmissions_in + counts.retransmissions_out
    }),
];

const GAUGES: &[Reading<ServerStatus, f64>] = &[
    ("calls_in_flight", "Calls that are waiting for a reply.", |it| it.recent.in_flight as f64),
    ("concurrent_connections", "Open connections.", |it| it.recent.concurrent as f64),
    ("error_burst", "1 during a burst of errors.", |it| flag(it.verdict.error_burst.is_some())),
];

const EDGES: &[Reading<Caller, f64>] = &[
    ("calls_per_second", "One host's calls to a server or service, over the last 10 s.", |it| it.rate),
    ("failures_per_second", "Those of them that failed.", |it| it.failure_rate),
    ("mean_seconds", "Their mean time.", |it| it.mean.as_seconds()),
    ("calls_in_flight", "Those that are waiting now.", |it| it.in_flight),
];

type Labels = Vec<(&'static str, String)>;

fn labels(service: &ServerStatus, more: Option<(&'static str, &str)>) -> Labels {
    let name = service.name.as_deref().unwrap_or_default();
    let about = [("name", name), ("protocol", service.kind.name().unwrap_or_default())];
    let about = about.into_iter().chain(more).map(|(key, value)| (key, value.to_owned()));
    [("server", service.server.to_string())].into_iter().chain(about).collect()
}

pub fn expose(out: &mut Exposition<'_>, snapshot: &Snapshot) -> fmt::Result {
    let services = || snapshot.services.iter();
    let states = services().flat_map(|it| {
        State::ALL.map(|state| (labels(it, Some(("state", state.name()))), flag(it.verdict.state == state)))
    });
    out.gauges("enma_service_state", "1 for the service's present state and 0 for the others.", states)?;
    for (name, help, read) in COUNTERS {
        let series = services().map(|it| (labels(it, None), read(&it.totals)));
        out.counters(&format!("enma_service_{name}"), help, series)?;
    }
    for (name, help, read) in GAUGES {
        out.gauges(&format!("enma_service_{name}"), help, services().map(|it| (labels(it, None), read(it))))?;
    }
    let errors = services()
        .flat_map(|it| it.errors.iter().map(move |(kind, &count)| (labels(it, Some(("kind", kind))), count)));
    out.counters("enma_service_errors", "Error replies by kind, the callers' own included.", errors)?;
    let timed = services().filter_map(|it| Some((it, it.recent.timings.response?)));
    let timings = timed.flat_map(|(it, timing)| {
        [("50", timing.p50), ("95", timing.p95), ("99", timing.p99)]
            .map(|(percentile, span)| (labels(it, Some(("percentile", percentile))), span.as_seconds()))
    });
    out.gauges("enma_service_response_seconds", "From a call to its reply, over the last 10 s.", timings)?;
    tiers(out, snapshot)
}

fn tiers(out: &mut Exposition<'_>, snapshot: &Snapshot) -> fmt::Result {
    let all = || snapshot.servers_and_services();
    let degraded = all().flat_map(|it| {
        [("slow", Degradation::Slow), ("packet_loss", Degradation::PacketLoss)].map(|(name, cause)| {
            (labels(it, Some(("cause", name))), flag(it.verdict.degradation == Some(cause)))
        })
    });
    out.gauges(
        "enma_degraded",
        "1 while a running server or service harms its callers for this cause.",
        degraded,
    )?;
    let waiting = all()
        .filter_map(|it| Some((labels(it, Some(("waits_for", &it.verdict.waits_for?.to_string()))), 1.0)));
    out.gauges("enma_waiting", "1 while its trouble is that of the service that it waits for.", waiting)?;
    // Only the site's own hosts, since each visitor would be a new series.
    let site: BTreeSet<_> = all().map(|it| it.server.host()).collect();
    let edges: Vec<_> = all()
        .flat_map(|it| it.callers.iter().map(move |caller| (it, caller)))
        .filter(|(_, caller)| site.contains(&caller.host))
        .map(|(it, caller)| (labels(it, Some(("caller", &caller.host.to_string()))), caller))
        .collect();
    EDGES.iter().try_for_each(|(name, help, read)| {
        let series = edges.iter().map(|(labels, caller)| (labels.clone(), read(caller)));
        out.gauges(&format!("enma_edge_{name}"), help, series)
    })
}
