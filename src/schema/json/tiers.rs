//! Who calls whom, and who brought the trouble, to JSON and back.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Seconds;
use crate::base::endpoint::Host;
use crate::engine::Caller;
use crate::engine::diagnosis::Culprit;

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CallerJson {
    host: Host,
    rate: f64,
    failure_rate: f64,
    mean: Seconds,
    in_flight: f64,
    stuck: f64,
    failing: f64,
}

impl From<&Caller> for CallerJson {
    fn from(&Caller { host, rate, failure_rate, mean, in_flight, stuck, failing }: &Caller) -> Self {
        Self { host, rate, failure_rate, mean: Seconds(mean), in_flight, stuck, failing }
    }
}

impl From<CallerJson> for Caller {
    fn from(CallerJson { host, rate, failure_rate, mean, in_flight, stuck, failing }: CallerJson) -> Self {
        Self { host, rate, failure_rate, mean: mean.0, in_flight, stuck, failing }
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct CulpritJson {
    client: Host,
    proxy: Option<Host>,
    share: f64,
    route: Option<String>,
}

impl From<Culprit> for CulpritJson {
    fn from(Culprit { client, proxy, share, route }: Culprit) -> Self {
        Self { client, proxy, share, route }
    }
}

impl From<CulpritJson> for Culprit {
    fn from(CulpritJson { client, proxy, share, route }: CulpritJson) -> Self {
        Self { client, proxy, share, route }
    }
}
