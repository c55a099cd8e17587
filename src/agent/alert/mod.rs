//! Incidents as mail and webhooks: `policy` decides, `format` words and `transport` delivers.

mod format;
mod keeper;
mod once;
mod outbox;
mod policy;
mod settings;
mod silences;
mod task;
mod transport;

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use url::Url;

pub use once::{send_incidents, test_receivers};
pub use settings::{Format, Settings, Silence, Webhook};
pub use silences::Silences;

use crate::agent::bus::Bus;
use crate::agent::history;
use crate::base::time::Time;

const TRIAL_BACKLOG: usize = 16;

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
    history: history::Handle,
    state_dir: Option<&Path>,
) -> anyhow::Result<(Handle, JoinHandle<()>)> {
    check(&setup.borrow().settings)?;
    let (trials, requests) = mpsc::channel(TRIAL_BACKLOG);
    let silences = Arc::new(Silences::open(state_dir));
    let task = task::Task::new(bus, setup.clone(), history, silences.clone(), state_dir);
    Ok((Handle { silences, setup, trials }, tokio::spawn(task.run(requests))))
}

/// An operator's say in the running alerts.
#[derive(Clone)]
pub struct Handle {
    pub silences: Arc<Silences>,
    setup: watch::Receiver<Setup>,
    trials: mpsc::Sender<task::Trial>,
}

impl Handle {
    /// Those of the configuration and those set since, unless they have ended.
    pub fn standing_silences(&self) -> Vec<Silence> {
        let (setup, set, now) = (self.setup.borrow(), self.silences.all(), Time::now());
        setup.settings.silences.iter().chain(set.iter()).filter(|it| !it.has_ended(now)).cloned().collect()
    }

    pub fn is_dry_run(&self) -> bool {
        self.setup.borrow().is_dry_run
    }

    /// Sends a test, whose outcome becomes the receiver's status. `None` where no receiver has the name.
    pub async fn test(&self, receiver: String) -> Option<Result<(), String>> {
        let (reply, outcome) = oneshot::channel();
        self.trials.send(task::Trial { receiver, reply }).await.ok()?;
        outcome.await.ok()
    }
}
