//! Keeps the latest packets in memory, and saves the minute around each incident.

mod folder;
mod ring;

pub use folder::Folder;

use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::broadcast::error::TryRecvError;

use self::ring::Ring;
use super::bus::Bus;
use crate::base::time::Time;
use crate::sensor::{Chunk, capture};

const POLL: Duration = Duration::from_millis(250);
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);

/// Without `chunks` the ring is off, and the files of earlier runs still expire.
pub fn start(
    bus: Bus,
    folder: Folder,
    chunks: Option<Receiver<Chunk>>,
    settings: &capture::Settings,
) -> io::Result<()> {
    let mut ring = Ring::new(folder.clone(), settings.ring_size.map_or(0, |size| size.0));
    let (keep, mut incidents) = (settings.ring_keep, bus.incidents.subscribe());
    let complain = move |folder: &Folder, outcome: io::Result<()>| {
        if let Err(error) = outcome {
            let path = folder.path().display();
            tracing::warn!("cannot keep packets in {path} ({error}): check its permissions and free space");
        }
    };
    thread::Builder::new().name("packets".to_owned()).spawn(move || {
        let mut pruned: Option<Instant> = None;
        while !*bus.stopping.borrow() {
            match chunks.as_ref().map(|chunks| chunks.recv_timeout(POLL)) {
                Some(Ok(chunk)) => complain(&folder, ring.push(chunk)),
                Some(Err(RecvTimeoutError::Timeout)) => {}
                Some(Err(RecvTimeoutError::Disconnected)) | None => thread::sleep(POLL),
            }
            let now = bus.snapshot.borrow().time;
            ring.expire(now);
            loop {
                match incidents.try_recv() {
                    Ok(incident) if ring.wants(incident.id) => {
                        complain(&folder, ring.save(incident.id));
                        pruned = None;
                    }
                    Ok(_) | Err(TryRecvError::Lagged(_)) => {}
                    Err(TryRecvError::Empty | TryRecvError::Closed) => break,
                }
            }
            if pruned.is_none_or(|pruned| pruned.elapsed() >= PRUNE_INTERVAL) {
                complain(&folder, folder.prune(Time::now(), keep));
                pruned = Some(Instant::now());
            }
        }
    })?;
    Ok(())
}
