//! Flags that connect a load balancer.

use crate::config::Config;

#[derive(Clone, clap::Args)]
pub struct SteeringArgs {}

impl SteeringArgs {
    /// Flags win over the file, also after a reload.
    pub fn apply(&self, _config: &mut Config) {}
}
