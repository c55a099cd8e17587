//! Drives `capture`, `wire`, `flow` and `window`, on one thread or several, and gives ticks.

pub mod capture;
pub mod event;
pub mod flow;
mod protocol;
pub mod window;
pub mod wire;

mod gap;
mod handle;
mod live;
mod pipeline;
mod range;
mod ring;
mod settings;
mod shard;
mod tick;
mod timeline;
mod workers;

pub use crate::sensor::wire::PacketCounts;
pub use handle::{Handle, Progress};
pub use range::{Bound, Range};
pub use ring::Chunk;
pub use settings::Settings;
pub use tick::Tick;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use anyhow::{Context, ensure};

use crate::sensor::capture::{Files, Interface, Read, Secrets};
use crate::sensor::event::{Observer, Transactions};
use crate::sensor::window::Collector;
use pipeline::Pipeline;
use ring::Copier;
use shard::{Follower, Shard};
use timeline::Timeline;
use workers::Workers;

pub struct Sensor {
    source: Source,
    settings: Arc<Settings>,
    range: Range,
    wants_transactions: bool,
    copier: Option<Copier>,
    handle: Handle,
}

enum Source {
    Files(Files),
    Live(Interface),
}

impl Sensor {
    /// Opens the files (`-` is standard input) as one capture. A pipe is read as it comes, and only
    /// by [`Self::run`].
    pub fn files(paths: &[PathBuf], settings: Arc<Settings>) -> anyhow::Result<Self> {
        let files = Files::open(paths, settings.capture.filter.as_ref())?;
        if let Some(path) = &settings.capture.key_log {
            read_key_log(path, &files.secrets)?;
        }
        let handle = Handle::new(files.bytes_read(), files.size());
        Ok(Self::new(Source::Files(files), settings, handle))
    }

    /// Opens the interface, which needs the privilege, and starts no thread.
    pub fn live(interface: &str, settings: Arc<Settings>) -> anyhow::Result<Self> {
        let source = Source::Live(Interface::open(interface, &settings.capture)?);
        Ok(Self::new(source, settings, Handle::new(Arc::default(), None)))
    }

    fn new(source: Source, settings: Arc<Settings>, handle: Handle) -> Self {
        Self { source, settings, range: Range::default(), wants_transactions: false, copier: None, handle }
    }

    /// Fills in [`Tick::transactions`].
    pub fn with_transactions(self) -> Self {
        Self { wants_transactions: true, ..self }
    }

    /// Copies of the packets that it reads, if the settings ask for a ring.
    pub fn copy_packets(&mut self) -> Option<mpsc::Receiver<Chunk>> {
        let capture = &self.settings.capture;
        let (copier, chunks) = Copier::new(capture.ring_size?.0, capture.ring_payload);
        self.copier = Some(copier);
        Some(chunks)
    }

    /// Reads files as if they held only the packets of `range`.
    pub fn within(self, range: Range) -> Self {
        Self { range, ..self }
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Reads until the input ends, the handle stops it or `on_tick` breaks. A live sensor ticks on an
    /// idle link too. A capture without packets gives one tick, for its warnings.
    pub fn run(self, mut on_tick: impl FnMut(Tick) -> ControlFlow<()>) -> anyhow::Result<()> {
        let follower: Box<dyn Follower> = match self.settings.capture.threads.0 {
            ..=1 => self.shard(),
            count => Box::new(Workers::start((0..count).map(|_| self.shard()))?),
        };
        self.drive(follower, &mut on_tick)
    }

    /// As [`Self::run`] on one thread, but the events go to `observer` and the ticks hold no samples.
    pub fn observe(
        self,
        observer: &mut impl Observer,
        mut on_tick: impl FnMut(Tick) -> ControlFlow<()>,
    ) -> anyhow::Result<()> {
        let shard = Shard::new(&self.settings, self.secrets(), 1, observer, |_, _| {});
        self.drive(Box::new(shard), &mut on_tick)
    }

    fn secrets(&self) -> Secrets {
        match &self.source {
            Source::Files(files) => files.secrets.clone(),
            Source::Live(_) => Secrets::default(),
        }
    }

    fn shard(&self) -> workers::Shard {
        let among = self.settings.capture.threads.0;
        if !self.wants_transactions {
            return Box::new(Shard::new(
                &self.settings,
                self.secrets(),
                among,
                Box::<Collector>::default(),
                |collector, tick| {
                    tick.samples = collector.take_samples(tick.end);
                },
            ));
        }
        let (give, finished) = mpsc::channel();
        let observer =
            Transactions::new(Collector::default(), move |transaction| drop(give.send(transaction)));
        Box::new(Shard::new(
            &self.settings,
            self.secrets(),
            among,
            Box::new(observer),
            move |observer, tick| {
                tick.samples = observer.inner.take_samples(tick.end);
                tick.transactions = finished.try_iter().collect();
            },
        ))
    }

    fn drive<'a>(
        self,
        follower: Box<dyn Follower + 'a>,
        on_tick: &'a mut dyn FnMut(Tick) -> ControlFlow<()>,
    ) -> anyhow::Result<()> {
        let mut pipeline = Pipeline::new(&self.settings, follower, on_tick);
        pipeline.is_at_rest = self.handle.rest_flag();
        pipeline.copier = self.copier;
        match self.source {
            Source::Files(files) => read_files(files, self.range, &mut pipeline, &self.handle)?,
            Source::Live(interface) => live::watch(interface, &mut pipeline, &self.handle),
        }
        pipeline.finish();
        Ok(())
    }
}

fn read_key_log(path: &Path, secrets: &Secrets) -> anyhow::Result<()> {
    let name = path.display();
    secrets.add(&std::fs::read(path).with_context(|| format!("cannot read the key log {name}"))?);
    ensure!(
        !secrets.is_empty(),
        "{name} holds no secrets of TLS sessions: give the file that a client wrote with SSLKEYLOGFILE set. \
         A server's private key cannot open them"
    );
    Ok(())
}

fn read_files(
    mut files: Files,
    range: Range,
    pipeline: &mut Pipeline<'_>,
    handle: &Handle,
) -> anyhow::Result<()> {
    range.check()?;
    let mut timeline = Timeline::new(range, pipeline);
    while !timeline.is_done() && !handle.is_stopped() {
        if let Some(settings) = handle.take_settings() {
            timeline.pipeline.reconfigure(&settings);
        }
        match files.read(
            #[inline(always)]
            |frame| timeline.push(&frame),
        )? {
            Read::More => {}
            Read::Waiting => timeline.flush(),
            Read::Warning(sentence) => timeline.pipeline.warn(sentence),
            Read::Ended => break,
        }
    }
    timeline.finish();
    Ok(())
}
