//! Steers nginx: rewrites its upstream file, has it tested, and reloads it.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use tokio::process::Command;
use tokio::time::{Instant, timeout};

use super::status::Status;
use super::weights::Weights;
use super::{Balancer, NginxSettings, file, upstream};
use crate::base::text::printable;

const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Nginx {
    settings: NginxSettings,
    last_attempt: Option<Instant>,
    /// Why the last attempt failed. It stands until the next one.
    failure: Option<String>,
}

impl Nginx {
    pub fn new(settings: NginxSettings) -> Self {
        Self { settings, last_attempt: None, failure: None }
    }

    /// Leaves the file as nginx runs it: the new text, or on any failure the old one.
    async fn install(&self, old: &str, new: &str) -> anyhow::Result<()> {
        let NginxSettings { file: path, test_command, reload_command, .. } = &self.settings;
        file::replace(path, old, new).await?;
        let loaded = async {
            run(test_command).await?;
            run(reload_command).await
        };
        let Err(error) = loaded.await else { return Ok(()) };
        file::replace(path, new, old).await.with_context(|| format!("{error:#}; and then"))?;
        Err(error.context("the weights were not changed"))
    }
}

impl Balancer for Nginx {
    async fn reconcile(&mut self, weights: &Weights, report: &mut Status) -> anyhow::Result<()> {
        let old = file::read(&self.settings.file).await?;
        let mut new = upstream::rewrite(&old, weights);
        report.list(new.servers);
        new.warnings.extend(file::check_group(&self.settings.file).await?);
        report.warn(new.warnings, weights.is_stale);
        if report.is_dry_run() || new.changes.is_empty() {
            report.changed(&new.changes);
            self.failure = None;
            return Ok(());
        }
        // Every reload leaves old workers behind for a while.
        let interval = Duration::from(self.settings.reload_interval);
        if weights.is_last || self.last_attempt.is_none_or(|last| last.elapsed() >= interval) {
            self.failure = self.install(&old, &new.text).await.err().map(|error| format!("{error:#}"));
            self.last_attempt = Some(Instant::now());
            if self.failure.is_none() {
                report.changed(&new.changes);
            }
        }
        self.failure.clone().map_or(Ok(()), |failure| Err(anyhow!(failure)))
    }
}

async fn run(words: &[String]) -> anyhow::Result<()> {
    let shown = words.join(" ");
    let (program, arguments) = words.split_first().context("the command is empty")?;
    let output = Command::new(program).args(arguments).stdin(Stdio::null()).kill_on_drop(true).output();
    let done = timeout(COMMAND_TIMEOUT, output)
        .await
        .map_err(|_| anyhow!("`{shown}` did not end in {} s", COMMAND_TIMEOUT.as_secs()))?
        .with_context(|| format!("cannot run `{shown}` (see test_command and reload_command)"))?;
    let said = String::from_utf8_lossy(&done.stderr).split_whitespace().collect::<Vec<_>>().join(" ");
    ensure!(done.status.success(), "`{shown}` failed ({}): {}", done.status, printable(said.as_bytes(), 400));
    Ok(())
}
