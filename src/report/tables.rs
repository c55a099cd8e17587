//! The tables of the terminal report.

use anstyle::Style;
use comfy_table::{CellAlignment, Table, presets};

use super::Analysis;
use super::analysis::ServerReport;
use crate::base::text::{grouped, printable};
use crate::base::time::Span;
use crate::sensor::window::{Basis, Measure, Name, Percentiles, Ranking, Usage};

pub const HEADING: Style = Style::new().bold();
/// Past this, a report is for a program or a browser.
pub const MAX_SERVERS: usize = 50;
const RANKED: usize = 5;
pub const LONGEST_NAME: usize = 44;

pub fn servers(servers: &[ServerReport<'_>]) -> String {
    let header = [
        "Server",
        "Worst state",
        "Weight",
        "Connections",
        "Responses",
        "5xx",
        "Failed",
        "Network",
        "p50",
        "p95",
        "p99",
    ];
    let mut rows = vec![Vec::from(header.map(String::from))];
    rows.extend(troubled_first(servers).map(|server| server_row(server).into()));
    if !servers.iter().any(|server| server.is_weighed) {
        rows.iter_mut().for_each(|row| drop(row.remove(2)));
    }
    draw(rows, 2)
}

pub fn services(services: &[ServerReport<'_>]) -> String {
    let header = ["Service", "Worst state", "Connections", "Calls", "Errors", "p50", "p95", "p99"];
    let row = |service: &ServerReport<'_>| {
        let response = service.timings.response;
        vec![
            service.status.label(),
            service.worst_cause(),
            grouped(service.connections()),
            grouped(service.status.totals.requests),
            grouped(service.errors()),
            time(response, |timing| timing.p50),
            time(response, |timing| timing.p95),
            time(response, |timing| timing.p99),
        ]
    };
    draw([header.map(String::from).into()].into_iter().chain(troubled_first(services).map(row)).collect(), 2)
}

/// The routes, operations and clients that took the most time. One row alone is no ranking.
pub fn rankings(analysis: &Analysis<'_>) -> Vec<String> {
    let has_routes = analysis.servers.iter().any(|server| !server.detail.routes.rows.is_empty());
    let routes = if has_routes {
        ranking("Route", &analysis.servers, |server| &server.detail.routes)
    } else {
        ranking("Host", &analysis.servers, |server| &server.detail.hosts)
    };
    let operations = ranking("Operation", &analysis.services, |service| &service.detail.routes);
    // A balancer that names no clients is the only one of the servers behind it.
    let is_front = |server: &&ServerReport<'_>| server.detail.clients.rows.len() > 1;
    let clients =
        ranking("Client", analysis.servers.iter().filter(is_front), |server| &server.detail.clients);
    [routes, operations, clients].into_iter().flatten().collect()
}

fn ranking<'a, 'b: 'a>(
    noun: &str,
    reports: impl IntoIterator<Item = &'a ServerReport<'b>>,
    pick: impl Fn(&'a ServerReport<'b>) -> &'a Ranking,
) -> Option<String> {
    let reports = Vec::from_iter(reports);
    let rows_of =
        |report| pick(report).by(Measure::Time).into_iter().take(RANKED).map(move |row| (report, row));
    let mut ranked: Vec<(&ServerReport<'_>, (&Name, &Usage))> =
        reports.iter().copied().flat_map(rows_of).collect();
    ranked.sort_by_key(|(_, (_, usage))| std::cmp::Reverse(usage.total));
    let title = format!("{noun}, by total time");
    let mut rows =
        vec![Vec::from([&*title, "On", "Calls", "Failed", "Harmed", "Total", "Mean"].map(String::from))];
    rows.extend(ranked.iter().take(RANKED).map(|(report, (name, usage))| {
        vec![
            printable(name.name.as_bytes(), LONGEST_NAME),
            report.status.name.as_deref().map_or_else(|| report.status.server.to_string(), Into::into),
            grouped(usage.calls),
            grouped(usage.errors),
            grouped(usage.harmed),
            usage.total.to_string(),
            usage.mean().to_string(),
        ]
    }));
    if reports.len() == 1 {
        rows.iter_mut().for_each(|row| drop(row.remove(1)));
    }
    (ranked.len() > 1).then(|| draw(rows, reports.len().min(2)))
}

/// A troubled server is never cut off, however quiet.
fn troubled_first<'a, 'b>(all: &'a [ServerReport<'b>]) -> impl Iterator<Item = &'a ServerReport<'b>> {
    let mut shown: Vec<_> = all.iter().collect();
    shown.sort_by_key(|server| server.worst_incident.is_none());
    shown.into_iter().take(MAX_SERVERS)
}

/// The first row is the header, and the first `texts` columns are aligned left.
pub fn draw(rows: Vec<Vec<String>>, texts: usize) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.add_rows(rows);
    for (place, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if place < texts { CellAlignment::Left } else { CellAlignment::Right });
    }
    let text = table.trim_fmt();
    let (header, rows) = text.split_once('\n').unwrap_or_default();
    format!("{HEADING}{header}{HEADING:#}\n{rows}")
}

fn time(timing: Option<Percentiles>, pick: fn(Percentiles) -> Span) -> String {
    timing.map_or("-".into(), |timing| pick(timing).to_string())
}

fn server_row(server: &ServerReport<'_>) -> [String; 11] {
    let (totals, timings) = (&server.status.totals, &server.timings);
    let mark = if timings.response_basis == Basis::Estimated { "~" } else { "" };
    let response = |pick: fn(Percentiles) -> Span| format!("{mark}{}", time(timings.response, pick));
    let has_status = totals.responses > totals.inferred || totals.status_5xx > 0;
    [
        server.status.label(),
        server.worst_cause(),
        match server.lowest_weight() {
            _ if !server.is_weighed => "-".into(),
            100 => "100".into(),
            lowest => format!("{lowest}-100"),
        },
        grouped(server.connections()),
        format!("{}{}", if totals.inferred > 0 { "~" } else { "" }, grouped(totals.responses)),
        if has_status { grouped(totals.status_5xx) } else { "-".into() },
        grouped(totals.failures() - totals.status_5xx),
        time(timings.handshake, |timing| timing.p50),
        response(|timing| timing.p50),
        response(|timing| timing.p95),
        response(|timing| timing.p99),
    ]
}
