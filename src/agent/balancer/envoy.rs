//! Steers Envoy, which reads its EDS file again whenever another is renamed onto it.

use super::feed::Weights;
use super::status::Status;
use super::{Balancer, EnvoySettings, eds, file};

pub struct Envoy {
    settings: EnvoySettings,
}

impl Envoy {
    pub fn new(settings: EnvoySettings) -> Self {
        Self { settings }
    }
}

impl Balancer for Envoy {
    async fn reconcile(&mut self, weights: &Weights, report: &mut Status) -> anyhow::Result<()> {
        let old = file::read(&self.settings.file).await?;
        let new = eds::rewrite(&old, weights)?;
        report.warn(new.warnings, weights.is_stale());
        if !new.changes.is_empty() && !report.is_dry_run() {
            file::replace(&self.settings.file, &old, &new.text).await?;
        }
        report.changed(&new.changes);
        Ok(())
    }
}
