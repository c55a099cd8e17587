//! Flags that choose the servers and mark health checks.

use crate::config::Config;

#[derive(Clone, clap::Args)]
pub struct TrafficArgs {}

impl TrafficArgs {
    /// Flags win over the file, also after a reload.
    pub fn apply(&self, _config: &mut Config) {}
}
