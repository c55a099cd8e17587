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
use tokio::task::JoinHandle;

pub use once::{send_incidents, test_receivers};
pub use settings::{Format, Settings, Webhook};
pub use transport::{is_local, root_cause, tls};

use crate::live::Bus;

/// Reads every receiver's secrets and certificates, and sends nothing.
pub fn check(settings: &Settings) -> anyhow::Result<()> {
    settings.receivers().iter().try_for_each(|receiver| {
        transport::check(receiver).with_context(|| format!("cannot use the alert receiver {}", receiver.name))
    })
}

/// Starts delivery to the configured receivers. The task follows the bus until it stops.
pub async fn start(bus: Bus, state_dir: Option<&Path>) -> anyhow::Result<JoinHandle<()>> {
    let config = bus.config.borrow().clone();
    check(&config.alerts)?;
    Ok(tokio::spawn(task::Task::new(bus, state_dir).run()))
}
