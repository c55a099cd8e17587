//! Writes the outbox in the background, so that a slow or full disk never delays an alert.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::outbox::File;
use super::policy::Memory;
use crate::agent::state_file::StateFile;

const RETRY: Duration = Duration::from_secs(10);

pub struct Keeper {
    latest: watch::Sender<Arc<Memory>>,
    problem: watch::Sender<Option<String>>,
    writer: Option<JoinHandle<()>>,
}

impl Keeper {
    /// Also gives what the last run left. Alerts go out even where nothing can be kept.
    pub fn start(state_dir: Option<&Path>) -> (Self, Memory) {
        let mut keeper =
            Self { latest: watch::Sender::default(), problem: watch::Sender::default(), writer: None };
        let convert = |file: File| Memory::try_from(file);
        match state_dir.map(|folder| StateFile::open(folder.join("alerts.json"), convert)) {
            Some(Ok((outbox, memory))) => {
                keeper.writer =
                    Some(tokio::spawn(write(outbox, keeper.latest.subscribe(), keeper.problem.clone())));
                return (keeper, memory);
            }
            Some(Err(error)) => report(&keeper.problem, Err(error)),
            None => {}
        }
        (keeper, Memory::default())
    }

    pub fn keep(&self, memory: Memory) {
        self.latest.send_replace(Arc::new(memory));
    }

    /// Why alerts would not survive a restart now.
    pub fn problem(&self) -> Option<String> {
        self.problem.borrow().clone()
    }

    /// Waits for the last write.
    pub async fn finish(self) {
        drop(self.latest);
        if let Some(writer) = self.writer {
            let _ = writer.await;
        }
    }
}

async fn write(
    outbox: StateFile,
    mut latest: watch::Receiver<Arc<Memory>>,
    problem: watch::Sender<Option<String>>,
) {
    loop {
        let has_failed = problem.borrow().is_some();
        tokio::select! {
            changed = latest.changed() => if changed.is_err() { return },
            () = tokio::time::sleep(RETRY), if has_failed => {}
        }
        let file = File::from(&**latest.borrow_and_update());
        report(&problem, outbox.save(file).await);
    }
}

fn report(problem: &watch::Sender<Option<String>>, result: anyhow::Result<()>) {
    let text = result.err().map(|error| format!("Alerts will not survive a restart: {error:#}"));
    if let (None, Some(text)) = (problem.send_replace(text.clone()), text) {
        tracing::warn!("{text}");
    }
}
