//! JSON and CSV. These types are the public format; what was not measured is null.

use std::io::Write;

use serde::Serialize;

use super::Findings;
use crate::cluster::simulator::model::WorkerSource;
use crate::cluster::simulator::recipe::{Deployment, Recipe, deployment};
use crate::cluster::simulator::run::Pace;
use crate::cluster::simulator::study::Outcome;

const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    schema: u32,
    requests: u64,
    trace: TraceRecord<'a>,
    seed: u64,
    /// Null at saturation.
    load: Option<f64>,
    /// For each node. Both are null where the trace's durations are not used.
    workers: Option<usize>,
    workers_source: Option<WorkerSource>,
    results: Vec<ResultRecord<'a>>,
    recommendation: Recommendation<'a>,
}

#[derive(Serialize)]
struct TraceRecord<'a> {
    uncacheable_requests: u64,
    objects: usize,
    sites: usize,
    working_set_bytes: u64,
    seconds: f64,
    peak_requests_per_second: f64,
    rejected_lines: u64,
    rejections: &'a [String],
    warnings: &'a [String],
    formats: &'a [String],
    service_seconds: Option<f64>,
    saturated_at_requests_per_second: Option<f64>,
}

#[derive(Serialize)]
struct ResultRecord<'a> {
    #[serde(flatten)]
    row: Row<'a>,
    requests_by_node: &'a [u64],
    deployment: Option<Lines>,
}

/// One line of the CSV.
#[derive(Serialize)]
struct Row<'a> {
    policy: &'a str,
    nodes: usize,
    cache_size_bytes: u64,
    cache_policy: &'a str,
    cooperation: &'a str,
    rank: usize,
    measured_requests: u64,
    hit_ratio: Option<f64>,
    byte_hit_ratio: Option<f64>,
    hit_ratio_during_failure: Option<f64>,
    displaced_hit_ratio: Option<f64>,
    single_cache_hit_ratio: Option<f64>,
    single_cache_byte_hit_ratio: Option<f64>,
    lbm_requests: Option<f64>,
    lbm_bandwidth: Option<f64>,
    inflation_mean: Option<f64>,
    inflation_max: Option<f64>,
    throughput: Option<f64>,
    response_mean_seconds: Option<f64>,
    response_p50_seconds: Option<f64>,
    response_p95_seconds: Option<f64>,
    response_p99_seconds: Option<f64>,
    peer_bytes: u64,
    disk_reads: u64,
    handoffs: u64,
    lost_requests: u64,
    /// For a policy that is simulated only.
    nearest_policy: Option<&'static str>,
}

#[derive(Serialize)]
struct Recommendation<'a> {
    policy: &'a str,
    matters: bool,
    summary: &'a str,
    reasons: &'a [String],
    what_ifs: &'a [String],
    caveats: &'a [String],
    deployment: Option<Lines>,
}

#[derive(Serialize)]
struct Lines {
    haproxy: Option<Vec<String>>,
    nginx: Option<Vec<String>>,
    note: Option<String>,
}

impl From<&Recipe> for Lines {
    fn from(recipe: &Recipe) -> Self {
        let any = |lines: &[String]| (!lines.is_empty()).then(|| lines.to_vec());
        Self { haproxy: any(&recipe.haproxy), nginx: any(&recipe.nginx), note: recipe.note.clone() }
    }
}

fn result<'a>(report: &Findings<'_>, outcome: &'a Outcome) -> ResultRecord<'a> {
    let Outcome { setup, measures, .. } = outcome;
    let deployment = deployment(&setup.policy, setup.nodes, &report.study.conditions);
    let row = Row {
        policy: &setup.policy.label,
        nodes: setup.nodes,
        cache_size_bytes: setup.cache_size,
        cache_policy: &setup.cache_policy.label,
        cooperation: &setup.cooperation.label,
        rank: outcome.rank,
        measured_requests: measures.hits.requests,
        hit_ratio: measures.hits.ratio(),
        byte_hit_ratio: measures.hits.byte_ratio(),
        hit_ratio_during_failure: measures.hits_during_failure.ratio(),
        displaced_hit_ratio: measures.displaced_hits.ratio(),
        single_cache_hit_ratio: outcome.single_cache.ratio(),
        single_cache_byte_hit_ratio: outcome.single_cache.byte_ratio(),
        lbm_requests: measures.balance_by_requests,
        lbm_bandwidth: measures.balance_by_bandwidth,
        inflation_mean: measures.inflation.mean(),
        inflation_max: measures.inflation.max(),
        throughput: outcome.throughput,
        response_mean_seconds: measures.response.summary.mean(),
        response_p50_seconds: measures.response.quantile(0.5),
        response_p95_seconds: outcome.p95(),
        response_p99_seconds: measures.response.quantile(0.99),
        peer_bytes: measures.overhead.peer_bytes,
        disk_reads: measures.overhead.disk_reads,
        handoffs: measures.handoffs,
        lost_requests: measures.failed,
        nearest_policy: if let Deployment::SimulatedOnly { nearest } = deployment {
            Some(nearest)
        } else {
            None
        },
    };
    ResultRecord {
        row,
        requests_by_node: &measures.requests_by_node,
        deployment: deployment.recipe().map(Lines::from),
    }
}

pub fn write_json(report: &Findings<'_>, out: &mut impl Write) -> anyhow::Result<()> {
    let Findings { trace, advice, study, .. } = report;
    let document = Document {
        schema: SCHEMA,
        requests: trace.tally.cacheable,
        trace: TraceRecord {
            uncacheable_requests: trace.tally.uncacheable,
            objects: trace.cacheable_objects().count(),
            sites: trace.sites.len(),
            working_set_bytes: trace.working_set(),
            seconds: trace.seconds,
            peak_requests_per_second: trace.peak_rate,
            rejected_lines: trace.tally.rejected_lines,
            rejections: &trace.tally.rejections,
            warnings: &trace.tally.warnings,
            formats: &trace.tally.formats,
            service_seconds: trace.durations.as_ref().map(|it| it.service_seconds),
            saturated_at_requests_per_second: trace.durations.as_ref().and_then(|it| it.capacity),
        },
        seed: study.conditions.seed,
        load: if let Pace::Timed(factor) = study.pace { Some(factor) } else { None },
        workers: report.study.conditions.model.workers.map(|it| it.count),
        workers_source: report.study.conditions.model.workers.map(|it| it.source),
        results: report.outcomes.iter().map(|outcome| result(report, outcome)).collect(),
        recommendation: Recommendation {
            policy: &advice.policy,
            matters: advice.matters,
            summary: &advice.headline,
            reasons: &advice.reasons,
            what_ifs: &advice.what_ifs,
            caveats: &advice.caveats,
            deployment: advice.recipes.first().map(|(_, recipe)| recipe.into()),
        },
    };
    serde_json::to_writer_pretty(&mut *out, &document)?;
    Ok(writeln!(out)?)
}

/// No cell holds text from the trace.
pub fn write_csv(report: &Findings<'_>, out: &mut impl Write) -> anyhow::Result<()> {
    let mut sheet = csv::Writer::from_writer(Vec::new());
    report.outcomes.iter().try_for_each(|outcome| sheet.serialize(result(report, outcome).row))?;
    Ok(out.write_all(&sheet.into_inner()?)?)
}
