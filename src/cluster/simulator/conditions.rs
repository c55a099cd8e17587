//! What all runs of a study share.

use super::failures::{Failures, Portion};
use super::model::Model;
use crate::cluster::placement::Placement;

#[derive(Clone)]
pub struct Conditions {
    pub model: Model,
    pub failures: Failures,
    pub warm_up: Portion,
    /// Whether a connection stays with its first node, as behind a layer-4 balancer.
    pub per_connection: bool,
    /// Requests in flight for each node when the cluster is kept saturated.
    pub concurrency: usize,
    pub seed: u64,
    /// For the `flex` policy to follow, in place of a plan of its own.
    pub placement: Option<Placement>,
}
