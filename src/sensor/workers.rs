//! Shards on threads of their own, for a source that can be read only once. The reading thread deals
//! segments out by connection, so tunnels, fragments and a mirror's copies have been dealt with.

use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread;

use anyhow::Context;

use super::Tick;
use super::shard::{Control, Follower, datagram_owner, owner};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::sensor::event::News;
use crate::sensor::wire::{Datagram, Segment};

/// Large enough that waking a thread costs little for each segment.
const BATCH_SEGMENTS: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;
/// How many batches may wait for a worker before the reader does.
const QUEUE_LENGTH: usize = 8;

const WORKER_GONE: &str = "a flow thread has panicked";

pub type Shard = Box<dyn Follower + Send>;

pub struct Workers(Vec<Worker>);

/// Its thread ends when this is dropped.
struct Worker {
    batch: Batch,
    jobs: SyncSender<Job>,
    shares: Receiver<(Tick, News)>,
    spares: Receiver<Batch>,
}

enum Job {
    Segments(Batch),
    Control(Control),
    CloseTick(Time),
}

#[derive(Default)]
struct Batch {
    /// Each without its payload, and where that ends in `payloads`.
    segments: Vec<(Head, usize)>,
    payloads: Vec<u8>,
}

enum Head {
    Segment(Segment<'static>),
    Datagram(Datagram<'static>),
    Superseded([Endpoint; 2]),
}

impl Workers {
    pub fn start(shards: impl Iterator<Item = Shard>) -> anyhow::Result<Self> {
        let workers = shards.enumerate().map(|(number, shard)| Worker::start(number, shard));
        Ok(Self(workers.collect::<Result<_, _>>().context("cannot start a thread: try fewer --threads")?))
    }

    fn tell_all(&mut self, job: impl Fn() -> Job) {
        for worker in &mut self.0 {
            worker.flush();
            worker.jobs.send(job()).expect(WORKER_GONE);
        }
    }
}

impl Follower for Workers {
    fn handle_segment(&mut self, segment: &Segment<'_>) {
        let place = owner(&segment.source, &segment.destination, self.0.len());
        self.0[place].push(Head::Segment(Segment { payload: &[], ..*segment }), segment.payload);
    }

    fn handle_datagram(&mut self, datagram: &Datagram<'_>) {
        let place = datagram_owner(datagram, self.0.len());
        self.0[place].push(Head::Datagram(Datagram { payload: &[], ..*datagram }), datagram.payload);
    }

    fn supersede(&mut self, ends: [Endpoint; 2]) {
        let place = owner(&ends[0], &ends[1], self.0.len());
        self.0[place].push(Head::Superseded(ends), &[]);
    }

    fn control(&mut self, control: &Control) {
        self.tell_all(|| Job::Control(control.clone()));
    }

    fn close_tick(&mut self, end: Time) -> (Tick, News) {
        self.tell_all(|| Job::CloseTick(end));
        let (mut shares, mut news) = (Vec::with_capacity(self.0.len()), News::default());
        for worker in &self.0 {
            let (share, more) = worker.shares.recv().expect(WORKER_GONE);
            shares.push(share);
            news.add(more);
        }
        (Tick::merge(shares), news)
    }
}

impl Worker {
    fn start(number: usize, shard: Shard) -> std::io::Result<Self> {
        let (jobs, queue) = mpsc::sync_channel(QUEUE_LENGTH);
        let (give_share, shares) = mpsc::channel();
        let (give_spare, spares) = mpsc::channel();
        let thread = thread::Builder::new().name(format!("flow-{number}"));
        thread.spawn(move || work(shard, &queue, &give_share, &give_spare))?;
        Ok(Self { batch: Batch::default(), jobs, shares, spares })
    }

    #[inline]
    fn push(&mut self, head: Head, payload: &[u8]) {
        let Batch { segments, payloads } = &mut self.batch;
        payloads.extend_from_slice(payload);
        segments.push((head, payloads.len()));
        if segments.len() >= BATCH_SEGMENTS || payloads.len() >= BATCH_BYTES {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if !self.batch.segments.is_empty() {
            let full = std::mem::replace(&mut self.batch, self.spares.try_recv().unwrap_or_default());
            self.jobs.send(Job::Segments(full)).expect(WORKER_GONE);
        }
    }
}

/// A failed send means that the reader has gone, which ends the queue too.
fn work(mut shard: Shard, queue: &Receiver<Job>, shares: &Sender<(Tick, News)>, spares: &Sender<Batch>) {
    for job in queue {
        match job {
            Job::Segments(mut batch) => {
                let mut start = 0;
                for (head, end) in batch.segments.drain(..) {
                    let payload = &batch.payloads[start..end];
                    match head {
                        Head::Segment(segment) => shard.handle_segment(&Segment { payload, ..segment }),
                        Head::Superseded(ends) => shard.supersede(ends),
                        Head::Datagram(datagram) => shard.handle_datagram(&Datagram { payload, ..datagram }),
                    }
                    start = end;
                }
                batch.payloads.clear();
                let _ = spares.send(batch);
            }
            Job::Control(control) => shard.control(&control),
            Job::CloseTick(end) => drop(shares.send(shard.close_tick(end))),
        }
    }
}
