//! Who calls whom, and who brought the trouble, to JSON and back.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{SCHEMA, Seconds, Unix, shortened, time_of};
use crate::base::endpoint::{Endpoint, Host};
use crate::engine::diagnosis::{Culprit, Distress};
use crate::engine::{Caller, ServerStatus, Snapshot};
use crate::sensor::event::ServiceKind;

/// The site over the last ten seconds.
#[derive(Serialize, JsonSchema)]
pub struct MapJson {
    schema: u32,
    time: Option<Unix>,
    nodes: Vec<NodeJson>,
}

#[derive(Serialize, JsonSchema)]
struct NodeJson {
    server: Endpoint,
    host: Host,
    rate: f64,
    failure_rate: f64,
    p50: Option<Seconds>,
    /// Of a web server, only the site's own hosts: the others are its visitors.
    callers: Vec<CallerJson>,
}

impl MapJson {
    pub fn of(snapshot: &Snapshot) -> Self {
        let site: BTreeSet<Host> = snapshot.servers_and_services().map(|it| it.server.host()).collect();
        let node = |ServerStatus { server, kind, recent, callers, .. }: &ServerStatus| {
            let is_shown = |it: &&Caller| *kind != ServiceKind::Web || site.contains(&it.host);
            NodeJson {
                server: *server,
                host: server.host(),
                rate: shortened(recent.rate(recent.counts.requests)),
                failure_rate: shortened(recent.rate(recent.counts.failures())),
                p50: recent.timings.response.map(|response| Seconds(response.p50)),
                callers: callers.iter().filter(is_shown).map(Into::into).collect(),
            }
        };
        let nodes = snapshot.servers_and_services().map(node).collect();
        Self { schema: SCHEMA, time: time_of(snapshot).map(Unix), nodes }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct DistressJson {
    since: Unix,
    is_down: bool,
    #[serde(default)]
    is_planned: bool,
    failures: f64,
    stuck: f64,
    usually_busy: f64,
}

impl From<Distress> for DistressJson {
    fn from(Distress { since, is_down, is_planned, failures, stuck, usually_busy }: Distress) -> Self {
        Self { since: Unix(since), is_down, is_planned, failures, stuck, usually_busy }
    }
}

impl From<DistressJson> for Distress {
    fn from(
        DistressJson { since, is_down, is_planned, failures, stuck, usually_busy }: DistressJson,
    ) -> Self {
        Self { since: since.0, is_down, is_planned, failures, stuck, usually_busy }
    }
}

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
