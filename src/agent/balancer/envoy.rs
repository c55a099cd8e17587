//! Steers Envoy, which reads its EDS file again whenever another is renamed onto it.

use super::status::Status;
use super::weights::Weights;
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
        let mut new = eds::rewrite(&old, weights)?;
        report.list(new.servers);
        new.warnings.extend(file::check_group(&self.settings.file).await?);
        if let Ok(target) = tokio::fs::read_link(&self.settings.file).await {
            new.warnings.push(format!(
                "The file is a link, and Envoy does not notice a change behind one: give Envoy and enma the path of {} itself.",
                target.display()
            ));
        }
        report.warn(new.warnings, weights.is_stale);
        if !new.changes.is_empty() && !report.is_dry_run() {
            file::replace(&self.settings.file, &old, &new.text).await?;
        }
        report.changed(&new.changes);
        Ok(())
    }
}
