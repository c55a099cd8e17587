//! A server's counts, timings and rankings, to JSON and back.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Seconds;
use crate::sensor::window::{Basis, Counts, Indices, Percentiles, Rankings, RouteFigures, Timings};

/// What becomes of counts of zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Zeros {
    Shown,
    Omitted,
}

pub struct CountsJson(pub Counts, pub Zeros);

impl Serialize for CountsJson {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let counts = self.0.named().map(|(name, _, count)| (name, count));
        serializer.collect_map(counts.filter(|&(_, count)| count > 0 || self.1 == Zeros::Shown))
    }
}

impl<'de> Deserialize<'de> for CountsJson {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let counts = BTreeMap::<String, u64>::deserialize(deserializer)?;
        Ok(Self(Counts::from_named(|name| counts.get(name).copied().unwrap_or(0)), Zeros::Omitted))
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct IndicesJson {
    span: Seconds,
    counts: CountsJson,
    concurrent: u64,
    in_flight: u64,
    handshake: Option<PercentilesJson>,
    hello: Option<PercentilesJson>,
    response: Option<PercentilesJson>,
    #[serde(default)]
    response_basis: BasisJson,
    transfer: Option<PercentilesJson>,
}

impl IndicesJson {
    pub fn new(indices: &Indices, zeros: Zeros) -> Self {
        let Timings { handshake, hello, response, response_basis, transfer } = indices.timings;
        let [handshake, hello, response, transfer] =
            [handshake, hello, response, transfer].map(|timing| timing.map(PercentilesJson::from));
        Self {
            span: Seconds(indices.span),
            counts: CountsJson(indices.counts, zeros),
            concurrent: indices.concurrent,
            in_flight: indices.in_flight,
            handshake,
            hello,
            response,
            response_basis: response_basis.into(),
            transfer,
        }
    }
}

impl From<IndicesJson> for Indices {
    fn from(json: IndicesJson) -> Self {
        let [handshake, hello, response, transfer] =
            [json.handshake, json.hello, json.response, json.transfer]
                .map(|timing| timing.map(Percentiles::from));
        Self {
            span: json.span.0,
            counts: json.counts.0,
            concurrent: json.concurrent,
            in_flight: json.in_flight,
            timings: Timings {
                handshake,
                hello,
                response,
                response_basis: json.response_basis.into(),
                transfer,
            },
        }
    }
}

/// How far the response times can be trusted.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BasisJson {
    #[default]
    Measured,
    /// From the sizes and times of encrypted HTTP/2 or HTTP/3.
    Estimated,
    /// Left out, since too many encrypted answers could not be matched to their requests.
    Unpaired,
}

impl From<Basis> for BasisJson {
    fn from(basis: Basis) -> Self {
        match basis {
            Basis::Measured => Self::Measured,
            Basis::Estimated => Self::Estimated,
            Basis::Unpaired => Self::Unpaired,
        }
    }
}

impl From<BasisJson> for Basis {
    fn from(json: BasisJson) -> Self {
        match json {
            BasisJson::Measured => Self::Measured,
            BasisJson::Estimated => Self::Estimated,
            BasisJson::Unpaired => Self::Unpaired,
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PercentilesJson {
    p50: Seconds,
    p95: Seconds,
    p99: Seconds,
}

impl From<Percentiles> for PercentilesJson {
    fn from(Percentiles { p50, p95, p99 }: Percentiles) -> Self {
        Self { p50: Seconds(p50), p95: Seconds(p95), p99: Seconds(p99) }
    }
}

impl From<PercentilesJson> for Percentiles {
    fn from(PercentilesJson { p50, p95, p99 }: PercentilesJson) -> Self {
        Self { p50: p50.0, p95: p95.0, p99: p99.0 }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RankingsJson {
    busiest_routes: Vec<RouteJson>,
    slowest_routes: Vec<RouteJson>,
    busiest_hosts: Vec<RouteJson>,
    slowest_hosts: Vec<RouteJson>,
}

impl RankingsJson {
    pub fn of(rankings: &Rankings) -> Self {
        let list = |routes: &[RouteFigures]| routes.iter().cloned().map(RouteJson::from).collect();
        Self {
            busiest_routes: list(&rankings.busiest_routes),
            slowest_routes: list(&rankings.slowest_routes),
            busiest_hosts: list(&rankings.busiest_hosts),
            slowest_hosts: list(&rankings.slowest_hosts),
        }
    }
}

impl From<RankingsJson> for Rankings {
    fn from(json: RankingsJson) -> Self {
        let list = |routes: Vec<RouteJson>| routes.into_iter().map(RouteFigures::from).collect();
        Self {
            busiest_routes: list(json.busiest_routes),
            slowest_routes: list(json.slowest_routes),
            busiest_hosts: list(json.busiest_hosts),
            slowest_hosts: list(json.slowest_hosts),
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct RouteJson {
    host: Arc<str>,
    path: Option<Arc<str>>,
    responses: u64,
    errors: u64,
    mean: Seconds,
    max: Seconds,
}

impl From<RouteFigures> for RouteJson {
    fn from(RouteFigures { host, path, responses, errors, mean, max }: RouteFigures) -> Self {
        Self { host, path, responses, errors, mean: Seconds(mean), max: Seconds(max) }
    }
}

impl From<RouteJson> for RouteFigures {
    fn from(RouteJson { host, path, responses, errors, mean, max }: RouteJson) -> Self {
        Self { host, path, responses, errors, mean: mean.0, max: max.0 }
    }
}
