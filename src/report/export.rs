//! The per-second series, the transactions and the rankings, as CSV or JSON Lines.

use std::io::Write;
use std::path::Path;

use anyhow::bail;
use serde::ser::{SerializeMap, Serializer};
use serde_json::Value;

use super::Analysis;
use crate::base::output::{Output, Outputs};
use crate::base::text::spreadsheet_text;
use crate::base::time::Span;
use crate::engine::NEUTRAL;
use crate::engine::diagnosis::State;
use crate::engine::{ServerStatus, Snapshot};
use crate::schema::Point;
use crate::schema::json::SERIES;
use crate::sensor::event::{ClientAddresses, Outcome, Part, Protocol, ServiceKind, Transaction};
use crate::sensor::window::Measure;

type Column = (&'static str, fn(&Row<'_>) -> Value);

/// A transaction, and how much of its client may be shown.
struct Row<'a>(&'a Transaction, ClientAddresses);

impl std::ops::Deref for Row<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        self.0
    }
}

const RANKING: [&str; 9] =
    ["server", "kind", "name", "host", "calls", "errors", "harmed", "total_seconds", "max_seconds"];

const TRANSACTION: &[Column] = &[
    ("time", |row| row.started.as_seconds().into()),
    ("client", |row| row.1.name_with_port(row.client).into()),
    ("server", |row| row.server.to_string().into()),
    ("protocol", |row| protocol_name(row.protocol).into()),
    ("inferred", |row| matches!(row.protocol, Protocol::Inferred | Protocol::InferredMultiplexed).into()),
    ("health_check", |row| row.is_health_check.into()),
    ("method", |row| seen(&row.method)),
    ("host", |row| seen(&row.host)),
    ("path", |row| seen(&row.path)),
    ("status", |row| row.status.into()),
    ("body_bytes", |row| row.answered.map(|_| row.body_bytes).into()),
    ("response_seconds", |row| row.response_time().map(Span::as_seconds).into()),
    ("transfer_seconds", |row| {
        let answered = row.answered.filter(|_| row.outcome == Outcome::Complete);
        answered.map(|answered| row.ended.since(answered).as_seconds()).into()
    }),
    ("outcome", |row| row.outcome.name().into()),
    ("forwarded_for", |row| row.forwarded_for.and_then(|client| row.1.name(client)).into()),
    ("wait_server_share", |row| share(row, Part::Server)),
    ("wait_distance_share", |row| share(row, Part::Distance)),
    ("wait_loss_share", |row| share(row, Part::Loss)),
    ("wait_client_share", |row| share(row, Part::Client)),
    ("wait_seconds", |row| row.waits.shares().map(|_| row.waits.total().as_seconds()).into()),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Csv,
    Jsonl,
}

/// Rows with fixed columns.
pub struct Export {
    columns: Vec<&'static str>,
    sink: Sink,
}

enum Sink {
    Csv(Box<csv::Writer<Output>>),
    Jsonl(Output),
}

impl Export {
    pub fn series(outputs: &mut Outputs, path: &Path, format: Option<Format>) -> anyhow::Result<Self> {
        let columns = ["time", "server", "state"].into_iter().chain(SERIES.iter().map(|&(name, _)| name));
        Self::create(outputs, path, "--series", format, columns.collect())
    }

    pub fn transactions(outputs: &mut Outputs, path: &Path, format: Option<Format>) -> anyhow::Result<Self> {
        Self::create(
            outputs,
            path,
            "--transactions",
            format,
            TRANSACTION.iter().map(|&(name, _)| name).collect(),
        )
    }

    pub fn write_transaction(
        &mut self,
        transaction: &Transaction,
        addresses: ClientAddresses,
    ) -> anyhow::Result<()> {
        self.write_row(TRANSACTION.iter().map(|(_, value)| value(&Row(transaction, addresses))))
    }

    pub fn rankings(outputs: &mut Outputs, path: &Path, format: Option<Format>) -> anyhow::Result<Self> {
        Self::create(outputs, path, "--rankings", format, RANKING.into())
    }

    pub fn write_rankings(&mut self, analysis: &Analysis<'_>) -> anyhow::Result<()> {
        for report in analysis.servers_and_services() {
            let (server, detail) = (report.status.server.to_string(), &report.detail);
            let route = if report.status.kind == ServiceKind::Web { "route" } else { "operation" };
            for (kind, ranking) in
                [(route, &detail.routes), ("host", &detail.hosts), ("client", &detail.clients)]
            {
                for (name, usage) in ranking.by(Measure::Time) {
                    let names = [Some(&*server), Some(kind), Some(&*name.name), name.host.as_deref()]
                        .map(Value::from);
                    let counts = [usage.calls, usage.errors, usage.harmed].map(Value::from);
                    let times = [usage.total, usage.max].map(|span| span.as_seconds().into());
                    self.write_row(names.into_iter().chain(counts).chain(times))?;
                }
            }
        }
        Ok(())
    }

    /// For the second that has just ended, a row for each server that was not idle and well.
    pub fn write_second(&mut self, snapshot: &Snapshot) -> anyhow::Result<()> {
        let start = snapshot.time.as_seconds().floor() as i64 - 1;
        let has_news = |server: &&ServerStatus| {
            server.second.counts != Default::default()
                || server.second.in_flight > 0
                || server.verdict.state != State::Running
                || server.weight.value != NEUTRAL
        };
        snapshot
            .servers
            .iter()
            .filter(has_news)
            .try_for_each(|server| self.write_row(series_row(start, server)))
    }

    pub fn finish(self) -> anyhow::Result<()> {
        match self.sink {
            Sink::Csv(writer) => writer.into_inner().map_err(csv::IntoInnerError::into_error)?.finish(),
            Sink::Jsonl(output) => output.finish(),
        }
    }

    fn create(
        outputs: &mut Outputs,
        path: &Path,
        flag: &str,
        format: Option<Format>,
        columns: Vec<&'static str>,
    ) -> anyhow::Result<Self> {
        let output = outputs.create_log_like(flag, path, is_export)?;
        let extension = path.extension().map(|extension| extension.to_string_lossy().to_lowercase());
        let sink = match (format, extension.as_deref()) {
            (Some(Format::Csv), _) | (None, Some("csv")) => {
                let mut writer = csv::Writer::from_writer(output);
                writer.write_record(&columns)?;
                Sink::Csv(Box::new(writer))
            }
            (Some(Format::Jsonl), _) | (None, Some("jsonl" | "ndjson")) => Sink::Jsonl(output),
            _ => bail!(
                "cannot tell the format for {flag} {}: end its name in .csv or .jsonl, or give --export-format",
                path.display()
            ),
        };
        Ok(Self { columns, sink })
    }

    fn write_row(&mut self, values: impl IntoIterator<Item = Value>) -> anyhow::Result<()> {
        match &mut self.sink {
            Sink::Csv(writer) => writer.write_record(values.into_iter().map(cell)).map_err(io_error)?,
            Sink::Jsonl(output) => {
                let mut serializer = serde_json::Serializer::new(&mut *output);
                let mut object = serializer.serialize_map(None)?;
                self.columns
                    .iter()
                    .zip(values)
                    .try_for_each(|(name, value)| object.serialize_entry(name, &value))?;
                object.end()?;
                writeln!(output)?;
            }
        }
        Ok(())
    }
}

/// Whether a file that starts with this line is an earlier export, in either format.
fn is_export(line: &str) -> bool {
    let fields = line.trim_start_matches('{').split(',');
    let names = fields.map(|field| field.split(':').next().unwrap_or(field).trim_matches('"'));
    let names: Vec<_> = names.take(5).collect();
    names.iter().eq(TRANSACTION[..5].iter().map(|(name, _)| name))
        || names == RANKING[..5]
        || names.starts_with(&["time", "server", "state", SERIES[0].0])
}

fn series_row(start: i64, server: &ServerStatus) -> impl Iterator<Item = Value> {
    let point = Point::of(server);
    let lead = [start.into(), server.server.to_string().into(), server.verdict.state.name().into()];
    lead.into_iter().chain(SERIES.iter().map(move |(_, series)| series.value(&point, 1).into()))
}

fn protocol_name(protocol: Protocol) -> &'static str {
    match protocol {
        Protocol::Command => "command",
        Protocol::Http1 | Protocol::Inferred => "http/1",
        Protocol::Http2 | Protocol::InferredMultiplexed => "http/2",
        Protocol::Hello => "tls",
    }
}

fn share(transaction: &Transaction, part: Part) -> Value {
    transaction.waits.shares().map(|shares| (shares[part as usize] * 1e4).round() / 1e4).into()
}

fn seen(text: &str) -> Value {
    Some(text).filter(|text| !text.is_empty()).into()
}

fn cell(value: Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => spreadsheet_text(&text).into_owned(),
        Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

/// Keeps the kind, so that a closed pipe is still known as one.
fn io_error(error: csv::Error) -> std::io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => std::io::Error::new(cause.kind(), cause.to_string()),
        _ => error.into(),
    }
}
