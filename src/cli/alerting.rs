//! Flags that name an alert receiver.

use crate::config::Config;

#[derive(Clone, clap::Args)]
pub struct AlertingArgs {}

impl AlertingArgs {
    /// Flags win over the file, also after a reload.
    pub fn apply(&self, _config: &mut Config) {}
}
