//! The figures that the ranked table and the charts show.

use crate::base::text::{bytes, grouped, per_second};
use crate::base::time::Span;
use crate::cluster::simulator::study::Outcome;

#[derive(Clone, Copy)]
pub struct Column {
    pub title: &'static str,
    pub meaning: &'static str,
    pub value: fn(&Outcome) -> Option<f64>,
    pub format: fn(f64) -> String,
    /// Whether the page draws it as a bar and across sweeps.
    pub is_charted: bool,
}

impl Column {
    const fn new(
        title: &'static str,
        meaning: &'static str,
        value: fn(&Outcome) -> Option<f64>,
        format: fn(f64) -> String,
    ) -> Self {
        Self { title, meaning, value, format, is_charted: false }
    }

    const fn charted(self) -> Self {
        Self { is_charted: true, ..self }
    }

    pub fn text(&self, outcome: &Outcome) -> String {
        (self.value)(outcome).map_or_else(|| "-".into(), self.format)
    }
}

const COLUMNS: [Column; 11] = [
    Column::new("Throughput", "requests served a second at saturation", |it| it.throughput, per_second)
        .charted(),
    Column::new("Hits", "requests answered from a cache", |it| it.measures.hits.ratio(), share).charted(),
    Column::new("Byte hits", "bytes sent from a cache", |it| it.measures.hits.byte_ratio(), share),
    Column::new("p50", "median response time", |it| it.measures.response.quantile(0.5), time),
    Column::new("p95", "95th percentile of the response time", Outcome::p95, time).charted(),
    Column::new(
        "p99",
        "99th percentile of the response time",
        |it| it.measures.response.quantile(0.99),
        time,
    ),
    Column::new(
        "Balance",
        "the Load Balance Metric by bandwidth, where 1 is even",
        |it| it.measures.balance_by_bandwidth,
        |metric| format!("{metric:.3}"),
    ),
    Column::new(
        "In failure",
        "hits while a node is down",
        |it| it.measures.hits_during_failure.ratio(),
        share,
    ),
    Column::new(
        "Displaced",
        "hits of what a failed node would have served",
        |it| it.measures.displaced_hits.ratio(),
        share,
    ),
    Column::new(
        "Lost",
        "requests lost to failures",
        |it| any(it.measures.failed),
        |count| grouped(count as u64),
    ),
    Column::new(
        "Peer traffic",
        "bytes between nodes",
        |it| any(it.measures.overhead.peer_bytes),
        |count| bytes(count as u64),
    ),
];

/// Those with something to show.
pub fn columns(outcomes: &[Outcome]) -> Vec<Column> {
    COLUMNS.into_iter().filter(|column| outcomes.iter().any(|it| (column.value)(it).is_some())).collect()
}

fn any(count: u64) -> Option<f64> {
    (count > 0).then_some(count as f64)
}

fn share(ratio: f64) -> String {
    format!("{:.1}%", ratio * 100.0)
}

fn time(seconds: f64) -> String {
    Span::from_seconds(seconds).to_string()
}
