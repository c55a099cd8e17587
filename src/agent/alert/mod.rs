//! Incidents as mail and webhooks: `policy` decides, `format` words and `transport` delivers.

mod format;
mod keeper;
mod once;
mod outbox;
mod policy;
mod settings;
mod task;
mod transport;

use std::path::Path;

use anyhow::Context;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use url::Url;

pub use once::{send_incidents, test_receivers};
pub use settings::{Format, Settings, Webhook};

use crate::agent::bus::Bus;

/// The `[alerts]` section, with what a message says of the rest of the agent.
#[derive(Clone)]
pub struct Setup {
    pub settings: Settings,
    pub dashboard: Url,
    pub is_dry_run: bool,
}

/// Reads every receiver's secrets and certificates, and sends nothing.
pub fn check(settings: &Settings) -> anyhow::Result<()> {
    settings.receivers().iter().try_for_each(|receiver| {
        transport::check(receiver).with_context(|| format!("cannot use the alert receiver {}", receiver.name))
    })
}

/// Starts delivery to the configured receivers. The task follows the bus until it stops.
pub async fn start(
    bus: Bus,
    setup: watch::Receiver<Setup>,
    state_dir: Option<&Path>,
) -> anyhow::Result<JoinHandle<()>> {
    check(&setup.borrow().settings)?;
    Ok(tokio::spawn(task::Task::new(bus, setup, state_dir).run()))
}
