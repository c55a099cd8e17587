//! A [`Detail`] in the short form that a hub is sent and history stores. It is kept for good.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::time::Span;
use crate::sensor::window::{
    Answers, Detail, DistinctClients, Histogram, Latencies, LogMoments, Name, Ranking, Usage,
};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PackedDetail {
    latencies: PackedLatencies,
    #[serde(flatten)]
    rankings: PackedRankings,
    harmed_clients: Vec<u16>,
}

impl From<&Detail> for PackedDetail {
    fn from(detail: &Detail) -> Self {
        let harmed_clients = detail.harmed_clients.0.iter().copied().collect();
        Self { latencies: (&detail.latencies).into(), rankings: detail.into(), harmed_clients }
    }
}

impl From<PackedDetail> for Detail {
    fn from(packed: PackedDetail) -> Self {
        let harmed_clients = DistinctClients(packed.harmed_clients.into_iter().collect());
        Self { latencies: packed.latencies.into(), harmed_clients, ..packed.rankings.into() }
    }
}

/// Handshake, hello, response and transfer. Each is a list of pairs: the step from the bucket before,
/// and the count. Then the responses: all, the estimated and the unpaired.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PackedLatencies([Vec<u32>; 4], [u32; 3]);

impl From<&Latencies> for PackedLatencies {
    fn from(all: &Latencies) -> Self {
        let answers = [all.answers.all, all.answers.estimated, all.answers.unpaired];
        let histograms = [&all.handshake, &all.hello, &all.response, &all.transfer].map(|histogram| {
            let mut last = 0;
            let pair = |(bucket, count): (u16, u64)| {
                [(bucket - std::mem::replace(&mut last, bucket)).into(), count.try_into().unwrap_or(u32::MAX)]
            };
            histogram.buckets().flat_map(pair).collect()
        });
        Self(histograms, answers.map(|count| count.try_into().unwrap_or(u32::MAX)))
    }
}

impl From<PackedLatencies> for Latencies {
    fn from(packed: PackedLatencies) -> Self {
        let [handshake, hello, response, transfer] = packed.0.map(|numbers| {
            let mut bucket = 0u16;
            Histogram::from_buckets(numbers.as_chunks().0.iter().map_while(|&[step, count]| {
                bucket = bucket.checked_add(step.try_into().ok()?)?;
                Some((bucket, count))
            }))
        });
        let [all, estimated, unpaired] = packed.1.map(u64::from);
        Self { handshake, hello, response, transfer, answers: Answers { all, estimated, unpaired } }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PackedRankings {
    seconds: u64,
    routes: PackedRanking,
    hosts: PackedRanking,
    clients: PackedRanking,
}

impl From<&Detail> for PackedRankings {
    fn from(detail: &Detail) -> Self {
        let [routes, hosts, clients] = [&detail.routes, &detail.hosts, &detail.clients].map(Into::into);
        Self { seconds: detail.seconds, routes, hosts, clients }
    }
}

impl From<PackedRankings> for Detail {
    fn from(packed: PackedRankings) -> Self {
        let [routes, hosts, clients] = [packed.routes, packed.hosts, packed.clients].map(Into::into);
        Self { seconds: packed.seconds, routes, hosts, clients, ..Self::default() }
    }
}

/// Its rows, the rest and the slack.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PackedRanking(Vec<PackedRow>, PackedUsage, u64);

/// The name, the host and the figures.
type PackedRow = (Arc<str>, Option<Arc<str>>, PackedUsage);

/// Calls, errors, harmed, the total and the longest time in microseconds, and the three log moments.
type PackedUsage = [u64; 8];

impl From<&Ranking> for PackedRanking {
    fn from(ranking: &Ranking) -> Self {
        let pack = |&Usage { calls, errors, harmed, total, max, spread }: &Usage| {
            let [total, max] = [total, max].map(|span| (span.0.max(0).unsigned_abs() + 500) / 1000);
            [calls, errors, harmed, total, max, spread.count, spread.sum, spread.squares]
        };
        let rows = ranking.rows.iter().map(|(it, usage)| (it.name.clone(), it.host.clone(), pack(usage)));
        Self(rows.collect(), pack(&ranking.rest), ranking.slack)
    }
}

impl From<PackedRanking> for Ranking {
    fn from(PackedRanking(rows, rest, slack): PackedRanking) -> Self {
        let unpack = |[calls, errors, harmed, total, max, count, sum, squares]: PackedUsage| {
            let [total, max] =
                [total, max].map(|micros| Span(micros.saturating_mul(1000).try_into().unwrap_or(i64::MAX)));
            Usage { calls, errors, harmed, total, max, spread: LogMoments { count, sum, squares } }
        };
        let rows = rows.into_iter().map(|(name, host, usage)| (Name { name, host }, unpack(usage)));
        Self { rows: rows.collect(), rest: unpack(rest), slack }
    }
}
