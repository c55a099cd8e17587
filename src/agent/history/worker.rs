//! History's own thread. Writers add to a shared batch, which the thread takes away whole.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use tokio::sync::{oneshot, watch};

use super::{Batch, History, Place, Settings};
use crate::agent::bus::Bus;
use crate::base::time::Time;

/// At most this much is lost to `kill -9`. Incidents, overrides and queries cause a write at once.
const WRITE_INTERVAL: Duration = Duration::from_secs(5);
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);
const QUERY_TIMEOUT: Duration = Duration::from_secs(20);
const JOB_BACKLOG: usize = 64;

type Job = Box<dyn FnOnce(&mut History) + Send>;

enum Message {
    Write,
    Run(Job),
    Close(oneshot::Sender<()>),
}

/// What can be known without waiting for the thread.
#[derive(Default)]
struct Shared {
    batch: Batch,
    start: Option<Time>,
    is_persistent: bool,
}

#[derive(Clone)]
pub struct Handle {
    shared: Arc<Mutex<Shared>>,
    messages: SyncSender<Message>,
    is_in_folder: bool,
}

impl Handle {
    pub fn start(place: Place, bus: Bus, settings: watch::Receiver<Settings>) -> std::io::Result<Self> {
        let (messages, inbox) = sync_channel(JOB_BACKLOG);
        let shared = Arc::<Mutex<Shared>>::default();
        let is_in_folder = matches!(place, Place::Folder(_));
        let worker = Worker { shared: shared.clone(), bus, settings };
        std::thread::Builder::new().name("history".to_owned()).spawn(move || {
            if let Err(error) = worker.run(place, &inbox) {
                tracing::error!("cannot keep history: {error}");
            }
        })?;
        Ok(Self { shared, messages, is_in_folder })
    }

    /// Whether it is meant to outlast this run.
    pub fn is_in_folder(&self) -> bool {
        self.is_in_folder
    }

    /// Adds to the next write. It never waits for the disk.
    pub fn add<T>(&self, fill: impl FnOnce(&mut Batch) -> T) -> T {
        fill(&mut lock(&self.shared).batch)
    }

    pub fn write_soon(&self) {
        // A full queue has a write coming anyway.
        let _ = self.messages.try_send(Message::Write);
    }

    /// Runs `work` on the thread, after all that has been added is written.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut History) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let busy = || anyhow!("the history is busy: try again in a moment");
        let (reply, answer) = oneshot::channel();
        let job = move |history: &mut History| {
            if !reply.is_closed() {
                let _ = reply.send(work(history));
            }
        };
        self.messages.try_send(Message::Run(Box::new(job))).map_err(|_| busy())?;
        tokio::time::timeout(QUERY_TIMEOUT, answer).await.map_err(|_| busy())?.map_err(|_| busy())?
    }

    /// Like [`Self::ask`], for a replay's thread, which may wait.
    pub fn wait_for(&self, work: impl FnOnce(&mut History) + Send + 'static) {
        let (done, finished) = sync_channel(1);
        let job = move |history: &mut History| {
            work(history);
            let _ = done.send(());
        };
        if self.messages.send(Message::Run(Box::new(job))).is_ok() {
            let _ = finished.recv();
        }
    }

    /// Writes what is waiting and closes the file.
    pub async fn close(&self) {
        let (done, closed) = oneshot::channel();
        let messages = self.messages.clone();
        tokio::task::spawn_blocking(move || drop(messages.send(Message::Close(done))));
        let _ = closed.await;
    }

    /// The oldest moment that can be charted, and whether history is reaching the disk.
    pub fn extent(&self) -> (Option<Time>, bool) {
        let shared = lock(&self.shared);
        (shared.start, shared.is_persistent)
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Worker {
    shared: Arc<Mutex<Shared>>,
    bus: Bus,
    settings: watch::Receiver<Settings>,
}

impl Worker {
    fn run(&self, place: Place, inbox: &Receiver<Message>) -> rusqlite::Result<()> {
        let settings = || self.settings.borrow().clone();
        let mut history = History::open(place, settings())?;
        let (mut tended, mut pruned) = (Instant::now(), Instant::now());
        self.report(&mut history, true)?;
        loop {
            let message = inbox.recv_timeout(WRITE_INTERVAL.saturating_sub(tended.elapsed()));
            history.reconfigure(settings());
            let batch = std::mem::take(&mut lock(&self.shared).batch);
            history.write(&batch)?;
            match message {
                Ok(Message::Run(job)) => job(&mut history),
                Ok(Message::Write) | Err(RecvTimeoutError::Timeout) => {}
                Ok(Message::Close(_done)) => {
                    history.return_to_file();
                    drop(history);
                    return Ok(());
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            if tended.elapsed() >= WRITE_INTERVAL {
                history.return_to_file();
                tended = Instant::now();
            }
            let is_pruning = pruned.elapsed() >= PRUNE_INTERVAL;
            if is_pruning {
                history.drop_old()?;
                pruned = Instant::now();
            }
            self.report(&mut history, is_pruning)?;
        }
    }

    fn report(&self, history: &mut History, start_moved: bool) -> rusqlite::Result<()> {
        let known = lock(&self.shared).start.filter(|_| !start_moved);
        let start = if known.is_some() { known } else { history.start()? };
        let mut shared = lock(&self.shared);
        (shared.start, shared.is_persistent) = (start, history.is_persistent());
        drop(shared);
        self.bus.storage.send_replace(vec![history.status()]);
        Ok(())
    }
}
