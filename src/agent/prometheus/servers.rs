//! The series of each server and pool.

use std::fmt;

use prometheus_client::metrics::counter::ConstCounter;

use super::exposition::{Exposition, flag};
use crate::engine::diagnosis::State;
use crate::engine::{PoolStatus, ServerStatus, Snapshot};
use crate::sensor::window::{Basis, Counts, Percentiles, Timings};

/// A name after `enma_server_`, its help, and how to read it.
type Reading<T, V> = (&'static str, &'static str, fn(&T) -> Option<V>);

const GAUGES: &[Reading<ServerStatus, f64>] = &[
    ("weight", "The weight given to balancers, from 0 to 100, which is neutral.", |s| {
        Some(s.weight.value.into())
    }),
    ("overridden", "1 while an operator has pinned or drained the server.", |s| {
        Some(flag(s.weight.order.is_some()))
    }),
    ("state_since_timestamp_seconds", "When the present state began.", |s| {
        Some(s.verdict.since.as_seconds())
    }),
    ("last_seen_timestamp_seconds", "The last packet to or from the server.", |s| {
        Some(s.last_seen.as_seconds())
    }),
    ("error_burst", "1 during a burst of 5xx responses.", |s| Some(flag(s.verdict.error_burst.is_some()))),
    ("excess_error_ratio", "The recent share of 5xx responses, less the usual.", |s| {
        Some(s.verdict.excess_errors)
    }),
    ("slowdown_ratio", "The present waits as a multiple of the usual ones.", |s| s.verdict.slowdown),
    ("headroom_ratio", "The share of the measured capacity that is unused.", |s| s.verdict.headroom),
    ("capacity_responses_per_second", "The rate at the last saturation.", |s| Some(s.verdict.capacity?.rate)),
    ("capacity_workers", "The estimated size of the pool that ran out.", |s| s.verdict.capacity?.workers),
    ("capacity_connections", "Open connections at the limit.", |s| {
        Some(s.verdict.capacity?.connections? as f64)
    }),
    ("concurrent_connections", "Open connections.", |s| Some(s.recent.concurrent as f64)),
    ("response_estimated", "1 while response times are estimated from encrypted HTTP/2 or HTTP/3.", |s| {
        Some(flag(s.recent.timings.response_basis == Basis::Estimated))
    }),
    (
        "response_unpaired",
        "1 while response times are left out, as encrypted answers cannot be paired.",
        |s| Some(flag(s.recent.timings.response_basis == Basis::Unpaired)),
    ),
    ("requests_in_flight", "Requests that are waiting for a response.", |s| Some(s.recent.in_flight as f64)),
];

const TIMINGS: &[Reading<Timings, Percentiles>] = &[
    ("handshake_seconds", "A round trip to the client, over the last 10 s.", |t| t.handshake),
    ("hello_seconds", "From ClientHello to ServerHello, over the last 10 s.", |t| t.hello),
    ("response_seconds", "From a request's last byte to its response's first, over the last 10 s.", |t| {
        t.response
    }),
    ("transfer_seconds", "From a response's first byte to its last, over the last 10 s.", |t| t.transfer),
];

const POOL_GAUGES: &[Reading<PoolStatus, f64>] = &[
    ("servers", "Servers in the pool.", |pool| Some(pool.servers.len() as f64)),
    ("trouble", "1 while moving traffic within the pool cannot help.", |pool| {
        Some(flag(pool.trouble.is_some()))
    }),
    ("load_balance", "The Load Balance Metric, from 1 (even) to the number of servers.", |pool| {
        pool.load_balance
    }),
];

struct Server<'a> {
    address: String,
    status: &'a ServerStatus,
}

impl Server<'_> {
    fn labels(&self) -> [(&str, &str); 3] {
        let name = self.status.name.as_deref().unwrap_or_default();
        [("server", &self.address), ("name", name), ("pool", &self.status.pool)]
    }

    fn with<'a>(&'a self, key: &'a str, value: &'a str) -> [(&'a str, &'a str); 4] {
        let [server, name, pool] = self.labels();
        [server, name, pool, (key, value)]
    }
}

pub fn expose(out: &mut Exposition<'_>, snapshot: &Snapshot) -> fmt::Result {
    let servers: Vec<_> =
        snapshot.servers.iter().map(|status| Server { address: status.server.to_string(), status }).collect();
    identities(out, &servers)?;
    verdicts(out, &servers)?;
    timings(out, &servers)?;
    counts(out, &servers)?;
    POOL_GAUGES.iter().try_for_each(|(name, help, read)| {
        let series = snapshot.pools.iter().filter_map(|pool| Some(([("pool", &*pool.name)], read(pool)?)));
        out.gauges(&format!("enma_pool_{name}"), help, series)
    })
}

fn identities(out: &mut Exposition<'_>, servers: &[Server<'_>]) -> fmt::Result {
    let series = servers.iter().map(|server| {
        let said = &server.status.identity;
        let about = [("software", &said.software), ("tls_version", &said.tls_version), ("alpn", &said.alpn)];
        let about = about.map(|(key, value)| (key, value.as_deref().unwrap_or_default()));
        ([server.labels(), about].concat(), 1.0)
    });
    out.gauges("enma_server_info", "What the server says about itself.", series)
}

fn verdicts(out: &mut Exposition<'_>, servers: &[Server<'_>]) -> fmt::Result {
    let states = servers.iter().flat_map(|server| {
        State::ALL
            .map(|state| (server.with("state", state.name()), flag(server.status.verdict.state == state)))
    });
    out.gauges("enma_server_state", "1 for the server's present state and 0 for the others.", states)?;
    for (name, help, read) in GAUGES {
        let series = servers.iter().filter_map(|server| Some((server.labels(), read(server.status)?)));
        out.gauges(&format!("enma_server_{name}"), help, series)?;
    }
    let harmed = servers.iter().map(|server| (server.labels(), server.status.verdict.harmed));
    out.counters("enma_server_harmed", "Connections and requests that failed or waited far too long.", harmed)
}

/// The label is `percentile`, since Prometheus reserves `quantile` for summaries.
fn timings(out: &mut Exposition<'_>, servers: &[Server<'_>]) -> fmt::Result {
    for (name, help, read) in TIMINGS {
        let measured =
            servers.iter().filter_map(|server| Some((server, read(&server.status.recent.timings)?)));
        let series = measured.flat_map(|(server, timing)| {
            [("50", timing.p50), ("95", timing.p95), ("99", timing.p99)]
                .map(|(percentile, span)| (server.with("percentile", percentile), span.as_seconds()))
        });
        out.gauges(&format!("enma_server_{name}"), help, series)?;
    }
    let learnt = servers.iter().filter_map(|server| Some((server, server.status.verdict.usual?)));
    let series = learnt.flat_map(|(server, (p50, p95))| {
        [("50", p50), ("95", p95)]
            .map(|(percentile, span)| (server.with("percentile", percentile), span.as_seconds()))
    });
    out.gauges(
        "enma_server_usual_response_seconds",
        "The response time that the server is judged against.",
        series,
    )
}

/// Each count under its own name, but for the status classes, which are one family.
fn counts(out: &mut Exposition<'_>, servers: &[Server<'_>]) -> fmt::Result {
    let totals: Vec<Vec<u64>> = servers
        .iter()
        .map(|server| server.status.totals.named().map(|(_, _, value)| value).collect())
        .collect();
    let mut classes = Vec::new();
    for (place, (name, help, _)) in Counts::default().named().enumerate() {
        let values = servers.iter().zip(&totals).map(|(server, totals)| (server, totals[place]));
        if let Some(class) = name.strip_prefix("status_") {
            classes.extend(values.map(|(server, value)| (server.with("class", class), value)));
            continue;
        }
        if name.ends_with("_micros") {
            continue;
        }
        // A unit goes last in a Prometheus name.
        let name = match name {
            "bytes_in" => "received_bytes",
            "bytes_out" => "sent_bytes",
            other => other,
        };
        out.counters(
            &format!("enma_server_{name}"),
            help,
            values.map(|(server, value)| (server.labels(), value)),
        )?;
    }
    let waits = servers.iter().flat_map(|server| {
        let parts = ["server", "distance", "loss", "client"].into_iter().zip(server.status.totals.waits().0);
        parts.map(move |(part, span)| (server.with("part", part), ConstCounter::new(span.as_seconds())))
    });
    out.family("enma_server_wait_seconds", "Clients' time, by what they waited for.", waits)?;
    out.counters("enma_server_statuses", "Cleartext responses by the class of their status.", classes)
}
