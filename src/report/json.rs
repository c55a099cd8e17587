//! `enma analyze --json`, as `docs/reference/report.md` gives it. Its fields are kept for good.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use serde::Serialize;

use super::Analysis;
use super::analysis::{ServerReport, Stretch};
use super::baseline::ChangeJson;
use crate::base::endpoint::Endpoint;
use crate::engine::Incident;
use crate::schema::IncidentRecord;
use crate::schema::json::{
    BasisJson, CallerJson, CapacityJson, CaptureJson, CountsJson, ExplanationJson, IncidentJson,
    PercentilesJson, RankedJson, RankingJson, SCHEMA, TablesJson, TotalsJson, Unix, WaitSharesJson, Zeros,
};
use crate::sensor::window::Percentiles;

#[derive(Serialize)]
struct ReportJson {
    schema: u32,
    from: Option<Unix>,
    to: Option<Unix>,
    capture: CaptureJson,
    totals: TotalsJson,
    conclusion: Option<String>,
    incidents: Vec<IncidentJson>,
    servers: Vec<ServerJson>,
    services: Vec<ServiceJson>,
    changes: Option<Vec<ChangeJson>>,
}

#[derive(Serialize)]
struct ServiceJson {
    server: Endpoint,
    name: Option<Arc<str>>,
    protocol: Option<&'static str>,
    calls: u64,
    errors: u64,
    errors_by_kind: BTreeMap<Arc<str>, u64>,
    connections: u64,
    totals: CountsJson,
    handshake_seconds: Timing,
    response_seconds: Timing,
    transfer_seconds: Timing,
    /// By total time.
    operations: Vec<RankedJson>,
    rankings: TablesJson,
    callers: Vec<CallerJson>,
    states: Vec<StretchJson>,
}

#[derive(Serialize)]
struct ServerJson {
    server: Endpoint,
    name: Option<Arc<str>>,
    pool: Arc<str>,
    software: Option<Arc<str>>,
    tls_version: Option<Arc<str>>,
    alpn: Option<Arc<str>>,
    /// The Host headers or SNI names that were asked for most, the busiest first.
    hosts: Vec<Arc<str>>,
    connections: u64,
    totals: CountsJson,
    handshake_seconds: Timing,
    hello_seconds: Timing,
    response_seconds: Timing,
    response_basis: BasisJson,
    transfer_seconds: Timing,
    wait_shares: Option<WaitSharesJson>,
    capacity: Option<CapacityJson>,
    headroom: Option<f64>,
    weight: u8,
    lowest_weight: u8,
    rankings: TablesJson,
    errors_by_kind: BTreeMap<Arc<str>, u64>,
    states: Vec<StretchJson>,
}

/// Always an object, so that a reader need not test twice for what was not measured.
#[derive(Serialize)]
#[serde(untagged)]
enum Timing {
    Measured(PercentilesJson),
    Unmeasured { p50: (), p95: (), p99: () },
}

#[derive(Serialize)]
struct StretchJson {
    state: &'static str,
    from: Unix,
    to: Unix,
    lowest_weight: u8,
    #[serde(flatten)]
    explanation: ExplanationJson,
}

pub fn write(analysis: &Analysis<'_>, mut out: impl Write) -> io::Result<()> {
    let incident = |incident: &Incident| {
        let impact = analysis.impacts.get(&incident.id).cloned();
        IncidentRecord { incident: incident.clone(), interrupted: false, alerts: Vec::new(), impact }.into()
    };
    let report = ReportJson {
        schema: SCHEMA,
        from: analysis.period.map(|(from, _)| Unix(from)),
        to: analysis.period.map(|(_, to)| Unix(to)),
        capture: CaptureJson::of(&analysis.capture),
        totals: TotalsJson::of(&analysis.capture.totals),
        conclusion: super::conclusion::of(analysis),
        incidents: analysis.incidents.iter().map(incident).collect(),
        servers: analysis.servers.iter().map(server).collect(),
        services: analysis.services.iter().map(service).collect(),
        changes: analysis.changes.as_ref().map(|changes| changes.iter().map(Into::into).collect()),
    };
    serde_json::to_writer_pretty(&mut out, &report)?;
    writeln!(out)
}

fn server(report: &ServerReport<'_>) -> ServerJson {
    let (status, timings) = (report.status, &report.timings);
    let [handshake_seconds, hello_seconds, response_seconds, transfer_seconds] =
        [timings.handshake, timings.hello, timings.response, timings.transfer].map(timing);
    ServerJson {
        server: status.server,
        name: status.name.clone(),
        pool: Arc::clone(&status.pool),
        software: status.identity.software.clone(),
        tls_version: status.identity.tls_version.clone(),
        alpn: status.identity.alpn.clone(),
        hosts: match &status.rankings.busiest_hosts[..] {
            [] => status.identity.host.iter().cloned().collect(),
            busiest => busiest.iter().map(|host| Arc::clone(&host.host)).collect(),
        },
        connections: report.connections(),
        totals: CountsJson(status.totals, Zeros::Shown),
        handshake_seconds,
        hello_seconds,
        response_seconds,
        response_basis: timings.response_basis.into(),
        transfer_seconds,
        wait_shares: WaitSharesJson::of(status.totals.waits()),
        capacity: status.verdict.capacity.map(CapacityJson::from),
        headroom: status.verdict.headroom,
        weight: status.weight.value,
        lowest_weight: report.lowest_weight(),
        rankings: (&report.detail).into(),
        errors_by_kind: (*status.errors).clone(),
        states: report.stretches.iter().map(stretch).collect(),
    }
}

fn service(report: &ServerReport<'_>) -> ServiceJson {
    let status = report.status;
    ServiceJson {
        server: status.server,
        name: status.name.clone(),
        protocol: status.kind.name(),
        calls: status.totals.requests,
        errors: report.errors(),
        errors_by_kind: (*status.errors).clone(),
        connections: report.connections(),
        totals: CountsJson(status.totals, Zeros::Shown),
        handshake_seconds: timing(report.timings.handshake),
        response_seconds: timing(report.timings.response),
        transfer_seconds: timing(report.timings.transfer),
        operations: RankingJson::from(&report.detail.routes).rows,
        rankings: (&report.detail).into(),
        callers: status.callers.iter().map(Into::into).collect(),
        states: report.stretches.iter().map(stretch).collect(),
    }
}

fn timing(percentiles: Option<Percentiles>) -> Timing {
    percentiles.map_or(Timing::Unmeasured { p50: (), p95: (), p99: () }, |it| Timing::Measured(it.into()))
}

fn stretch(stretch: &Stretch) -> StretchJson {
    StretchJson {
        state: stretch.state.name(),
        from: Unix(stretch.from),
        to: Unix(stretch.to),
        lowest_weight: stretch.lowest_weight,
        explanation: ExplanationJson::of(&stretch.explanation),
    }
}
