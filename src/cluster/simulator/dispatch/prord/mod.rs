//! Proactive Request Distribution (PRORD): LARD, with three additions mined from the log.
//!
//! The mining is done as the trace runs, so no decision rests on a later request.

mod followers;
mod replication;

use super::lard::{HIGH, LOW, Lard};
use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, ObjectId, Parameter, Request, Setting};
use crate::cluster::trace;
use followers::Followers;
use replication::Replication;

pub const ENTRY: Entry<Build> = Entry {
    name: "prord",
    summary: "LARD with bundles, navigation prefetching and replication by popularity",
    parameters: &[
        Parameter::new(
            "bundles",
            Kind::Switch,
            "on",
            "a page's embedded objects follow it and are prefetched",
        ),
        Parameter::new("prefetch", Kind::Switch, "on", "the likeliest next page is prefetched"),
        Parameter::new("replication", Kind::Switch, "on", "popular objects are copied to more nodes"),
        Parameter::new(
            "confidence",
            Kind::Number(0.0, 1.0),
            "0.5",
            "chance above which an object is prefetched",
        ),
        Parameter::new("period", Kind::Duration, "10s", "time between rounds of replication"),
        Parameter::new(
            "popular",
            Kind::Number(1e-6, 1.0),
            "0.01",
            "share of requests that earns a copy everywhere",
        ),
        LOW,
        HIGH,
    ],
    build: |setting| Box::new(Prord::new(setting)),
};

struct Prord {
    lard: Lard,
    /// For each page, its embedded objects.
    bundles: Option<Followers<ObjectId>>,
    /// For each page and the one before it, the next: a dependency graph of order two.
    navigation: Option<Followers<(Option<ObjectId>, ObjectId)>>,
    replication: Option<Replication>,
    confidence: f64,
    visits: Vec<Option<Visit>>,
}

/// Where a connection is.
#[derive(Clone, Copy)]
struct Visit {
    previous_page: Option<ObjectId>,
    page: ObjectId,
    node: NodeId,
}

impl Prord {
    fn new(setting: &Setting<'_>) -> Self {
        let values = setting.values;
        Self {
            lard: Lard::new(setting),
            bundles: values.is_on("bundles").then(Followers::new),
            navigation: values.is_on("prefetch").then(Followers::new),
            replication: values.is_on("replication").then(|| Replication::new(values)),
            confidence: values.number("confidence"),
            visits: vec![None; setting.cluster.trace.connection_slots],
        }
    }

    fn visit(&self, request: &Request) -> Option<Visit> {
        self.visits[request.connection as usize].filter(|_| !request.opens_connection)
    }

    fn open_page(
        &mut self,
        page: ObjectId,
        node: NodeId,
        from: Option<Visit>,
        cluster: &mut Cluster<'_>,
    ) -> Visit {
        let previous_page = from.map(|visit| visit.page);
        if let Some(bundles) = &mut self.bundles {
            bundles.visit(page, self.confidence).for_each(|embedded| cluster.preload(node, embedded));
        }
        if let Some(navigation) = &mut self.navigation {
            if let Some(from) = from {
                navigation.follow((from.previous_page, from.page), page);
            }
            let next = navigation.visit((previous_page, page), self.confidence).next();
            let is_static = |&next: &ObjectId| !cluster.trace.object(next).kind.is_dynamic();
            if let Some(next) = next.filter(is_static).filter(|&next| cluster.best_holder(next).is_none()) {
                cluster.preload(node, next);
            }
        }
        Visit { previous_page, page, node }
    }
}

impl Dispatch for Prord {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let is_embedded = cluster.trace.object(request.object).kind == trace::Kind::Embedded;
        let with_page =
            self.visit(request).map(|visit| visit.node).filter(|_| is_embedded && self.bundles.is_some());
        if let Some(node) = with_page.filter(|&node| cluster.nodes[node].is_up) {
            return node;
        }
        let spreads_copies =
            self.bundles.is_some() || self.navigation.is_some() || self.replication.is_some();
        let holder = cluster.best_holder(request.object).filter(|_| spreads_copies);
        let usable = holder.filter(|&node| !self.lard.thresholds.is_overloaded(node, cluster));
        usable.unwrap_or_else(|| self.lard.pick(request, cluster))
    }

    fn placed(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) {
        let visit = self.visit(request);
        self.visits[request.connection as usize] = match cluster.trace.object(request.object).kind {
            trace::Kind::Embedded => {
                if let (Some(bundles), Some(visit)) = (&mut self.bundles, visit) {
                    bundles.follow(visit.page, request.object);
                }
                visit
            }
            _ => Some(self.open_page(request.object, node, visit, cluster)),
        };
        if let Some(replication) = &mut self.replication {
            replication.count(request.object, cluster);
        }
    }

    fn limit(&self, cluster: &Cluster<'_>) -> usize {
        self.lard.limit(cluster)
    }
}
