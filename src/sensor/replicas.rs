//! Shards that each read the whole of the same files, and follow their own connections only.
//!
//! Reading and decoding a packet again costs less than fetching it from another core's cache, so the
//! threads share nothing but their ticks.

use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use anyhow::{Context, ensure};

use super::pipeline::Pipeline;
use super::shard::{Follower, Order, owner};
use super::workers::Shard;
use super::{Handle, Range, Tick, read_files};
use crate::base::time::Time;
use crate::capture::Files;
use crate::wire::Segment;

/// How many ticks a thread may be ahead of the slowest.
const LEAD: usize = 8;

/// A shard that is shown every segment.
struct Replica {
    shard: Shard,
    place: usize,
    count: usize,
}

impl Follower for Replica {
    fn handle_segment(&mut self, segment: &Segment<'_>) {
        if owner(segment, self.count) == self.place {
            self.shard.handle_segment(segment);
        }
    }

    fn obey(&mut self, order: &Order) {
        self.shard.obey(order);
    }

    fn close_tick(&mut self, end: Time) -> Tick {
        self.shard.close_tick(end)
    }
}

/// The calling thread's end of a replica. Dropping it stops the replica.
struct Link {
    handle: Handle,
    shares: Receiver<Tick>,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.handle.stop();
    }
}

pub fn run(
    parts: Vec<(Files, Shard)>,
    range: Range,
    handle: &Handle,
    on_tick: impl FnMut(Tick) -> ControlFlow<()>,
) -> anyhow::Result<()> {
    let count = parts.len();
    thread::scope(|scope| {
        let (mut links, mut threads) = (Vec::new(), Vec::new());
        for (place, (files, shard)) in parts.into_iter().enumerate() {
            let (give, shares) = sync_channel(LEAD);
            let handle = Handle::new(files.bytes_read(), files.size());
            links.push(Link { handle: handle.clone(), shares });
            let work = move || read(files, Replica { shard, place, count }, range, &handle, &give);
            let thread = thread::Builder::new().name(format!("flow-{place}")).spawn_scoped(scope, work);
            threads.push(thread.context("cannot start a thread: try fewer --threads")?);
        }
        let outcome = merge(links, handle, on_tick);
        // A reader's own error says more than that it fell out of step.
        for thread in threads {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        }
        outcome
    })
}

fn read(
    files: Files,
    replica: Replica,
    range: Range,
    handle: &Handle,
    give: &SyncSender<Tick>,
) -> anyhow::Result<()> {
    let mut on_tick =
        |tick| if give.send(tick).is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let mut pipeline = Pipeline::new(Box::new(replica), &mut on_tick);
    read_files(files, range, &mut pipeline, handle)?;
    pipeline.finish();
    Ok(())
}

fn merge(
    links: Vec<Link>,
    handle: &Handle,
    mut on_tick: impl FnMut(Tick) -> ControlFlow<()>,
) -> anyhow::Result<()> {
    while !handle.is_stopped() {
        if let Some(config) = handle.take_config() {
            links.iter().for_each(|link| link.handle.reconfigure(config.clone()));
        }
        let shares: Vec<Tick> = links.iter().filter_map(|link| link.shares.recv().ok()).collect();
        let Some(first) = shares.first() else { break };
        let is_same = |share: &Tick| (share.end, &share.packets) == (first.end, &first.packets);
        ensure!(
            shares.len() == links.len() && shares.iter().all(is_same),
            "a capture file was rewritten while it was read: copy it first, or use --threads 1"
        );
        if on_tick(Tick::merge(shares)).is_break() {
            break;
        }
    }
    Ok(())
}
