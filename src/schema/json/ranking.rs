//! Routes, operations, hosts and clients over a range or an incident, and what differs between two ranges.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::{PercentilesJson, SCHEMA, Seconds, shortened};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::{Comparison, Difference, Impact};
use crate::schema::{Past, Summary};
use crate::sensor::window::{Detail, Measure, Name, Ranking, Usage};

/// By each measure.
const PLACES: usize = 20;

/// The rows by total time, and what they leave out.
#[derive(Serialize, JsonSchema)]
pub struct RankingJson {
    pub rows: Vec<RankedJson>,
    rest: UsageJson,
}

#[derive(Serialize, JsonSchema)]
pub struct RankedJson {
    name: Arc<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<Arc<str>>,
    #[serde(flatten)]
    usage: UsageJson,
}

#[derive(Serialize, JsonSchema)]
struct UsageJson {
    calls: u64,
    errors: u64,
    harmed: u64,
    total: Seconds,
    max: Seconds,
}

impl From<&Usage> for UsageJson {
    fn from(&Usage { calls, errors, harmed, total, max, .. }: &Usage) -> Self {
        Self { calls, errors, harmed, total: Seconds(total), max: Seconds(max) }
    }
}

impl From<&Ranking> for RankingJson {
    fn from(ranking: &Ranking) -> Self {
        let mut ranking = ranking.clone();
        ranking.trim(PLACES);
        let row = |(Name { name, host }, usage): (&Name, &Usage)| RankedJson {
            name: name.clone(),
            host: host.clone(),
            usage: usage.into(),
        };
        Self { rows: ranking.by(Measure::Time).into_iter().map(row).collect(), rest: (&ranking.rest).into() }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct TablesJson {
    /// Of a service, its operations.
    routes: RankingJson,
    hosts: RankingJson,
    clients: RankingJson,
}

impl From<&Detail> for TablesJson {
    fn from(detail: &Detail) -> Self {
        let [routes, hosts, clients] = [&detail.routes, &detail.hosts, &detail.clients].map(Into::into);
        Self { routes, hosts, clients }
    }
}

/// The seconds that a summary covers: those asked for, or more where history has only coarser steps.
#[derive(Serialize, JsonSchema)]
struct CoverJson {
    from: i64,
    to: i64,
    calls: u64,
    response: Option<PercentilesJson>,
}

impl CoverJson {
    fn new(summary: &Summary, detail: &Detail) -> Self {
        let response = detail.latencies.timings().response.map(Into::into);
        Self { from: summary.from, to: summary.to, calls: detail.routes.total().calls, response }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct RangeRankingsJson {
    schema: u32,
    server: Endpoint,
    #[serde(flatten)]
    cover: CoverJson,
    #[serde(flatten)]
    tables: TablesJson,
}

impl RangeRankingsJson {
    pub fn read(history: &mut dyn Past, server: Endpoint, range: (Time, Time)) -> anyhow::Result<Self> {
        let mut summary = history.summary(range, Some(server))?;
        let detail = summary.take(server);
        Ok(Self::new(server, &summary, &detail))
    }

    pub fn new(server: Endpoint, summary: &Summary, detail: &Detail) -> Self {
        Self { schema: SCHEMA, server, cover: CoverJson::new(summary, detail), tables: detail.into() }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct RangeComparisonJson {
    schema: u32,
    server: Endpoint,
    before: CoverJson,
    after: CoverJson,
    #[serde(flatten)]
    changes: ComparisonJson,
}

impl RangeComparisonJson {
    pub fn read(history: &mut dyn Past, server: Endpoint, ranges: [(Time, Time); 2]) -> anyhow::Result<Self> {
        let mut read = |range| {
            let mut summary = history.summary(range, Some(server))?;
            let detail = summary.take(server);
            anyhow::Ok((CoverJson::new(&summary, &detail), detail))
        };
        let ((before, old), (after, new)) = (read(ranges[0])?, read(ranges[1])?);
        Ok(Self { schema: SCHEMA, server, before, after, changes: (&Comparison::between(&old, &new)).into() })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ComparisonJson {
    routes: Vec<DifferenceJson>,
    clients: Vec<DifferenceJson>,
}

#[derive(Serialize, JsonSchema)]
struct DifferenceJson {
    name: Arc<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<Arc<str>>,
    /// `slower` and `faster` give mean seconds; `more_errors` and `fewer_errors` the share that failed;
    /// `new`, `gone`, `more_calls` and `fewer_calls` the share of the server's calls.
    change: &'static str,
    before: f64,
    after: f64,
}

impl From<&Comparison> for ComparisonJson {
    fn from(comparison: &Comparison) -> Self {
        let difference = |it: &Difference| DifferenceJson {
            name: it.name.name.clone(),
            host: it.name.host.clone(),
            change: it.change(),
            before: shortened(it.before),
            after: shortened(it.after),
        };
        let [routes, clients] =
            [&comparison.routes, &comparison.clients].map(|list| list.iter().map(difference).collect());
        Self { routes, clients }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ImpactJson {
    harmed_clients: u64,
    #[serde(flatten)]
    tables: TablesJson,
    new: ComparisonJson,
}

impl From<&Impact> for ImpactJson {
    fn from(impact: &Impact) -> Self {
        let [routes, hosts, clients] = [&impact.routes, &impact.hosts, &impact.clients].map(Into::into);
        let tables = TablesJson { routes, hosts, clients };
        Self { harmed_clients: impact.harmed_clients, tables, new: (&impact.new).into() }
    }
}
