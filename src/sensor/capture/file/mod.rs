//! Capture files and pipes, merged into one capture in the order of their timestamps.

mod classic;
mod format;
mod input;
mod pcapng;
mod reader;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, ensure};

use super::filter::Sieve;
use super::{Filter, Frame};
use crate::base::text;
use crate::base::time::{Span, Time};
use crate::sensor::capture::Secrets;
pub use format::foreign_format;
use input::Metered;
pub use input::Unpacked;
use reader::{Reader, Supply};

/// What one call of [`Files::read`] came to.
#[derive(Debug, PartialEq, Eq)]
pub enum Read {
    More,
    /// A pipe has been silent for a while.
    Waiting,
    Warning(String),
    Ended,
}

pub struct Files {
    /// Latest first. A file is opened only when its time comes, so there may be thousands.
    unopened: Vec<Source>,
    open: Vec<Reader>,
    opened: u16,
    sieve: Option<Sieve>,
    size: Option<u64>,
    bytes_read: Arc<AtomicU64>,
    /// Gets those that the files hold, before the packets that follow them are handed over.
    pub secrets: Secrets,
}

struct Source {
    path: PathBuf,
    name: String,
    metadata: Metadata,
    start: Time,
}

impl Files {
    /// Checks that every file can be read and is a capture. A pipe is not touched until `read`.
    pub fn open(paths: &[PathBuf], filter: Option<&Filter>) -> anyhow::Result<Self> {
        let mut unopened =
            paths.iter().map(|path| Source::examine(path)).collect::<anyhow::Result<Vec<_>>>()?;
        // Overlapping shell patterns name a file twice.
        let mut seen = HashSet::new();
        unopened.retain(|source| seen.insert((source.metadata.dev(), source.metadata.ino())));
        unopened.sort_by_cached_key(|source| Reverse((source.start, source.path.clone())));
        let size =
            unopened.iter().map(|source| source.metadata.is_file().then_some(source.metadata.len())).sum();
        let sieve = filter.cloned().map(Sieve::new);
        let (open, bytes_read, secrets) = Default::default();
        Ok(Self { unopened, open, opened: 0, sieve, size, bytes_read, secrets })
    }

    /// The bytes of all files together, unless one is a pipe.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    pub fn bytes_read(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.bytes_read)
    }

    /// Hands over the next frames, a buffer's worth at most.
    pub fn read(&mut self, mut on_frame: impl FnMut(Frame<'_>)) -> anyhow::Result<Read> {
        for index in 0..self.open.len() {
            let supply = self.open[index].fill()?;
            if let Some(lines) = self.open[index].take_key_log() {
                self.secrets.add(&lines);
            }
            match supply {
                Supply::Ready => {}
                Supply::Waiting => return Ok(Read::Waiting),
                Supply::Ended(warning) => {
                    self.open.remove(index);
                    return Ok(warning.map_or(Read::More, Read::Warning));
                }
            }
        }
        self.open.sort_by_key(Reader::position);
        let position = |index: usize| self.open.get(index).map_or(Time::MAX, Reader::position);
        let (first, second) = (position(0), position(1));
        if let Some(due) = self.unopened.pop_if(|source| source.start < first || self.open.is_empty()) {
            self.open.push(due.reader(self.opened, self.bytes_read())?);
            self.opened = self.opened.wrapping_add(1);
            return Ok(Read::More);
        }
        let Some(reader) = self.open.first_mut() else { return Ok(Read::Ended) };
        let limit = self.unopened.last().map_or(second, |source| source.start.min(second));
        let mut outcome = Ok(Read::More);
        match &mut self.sieve {
            None => reader.take_until(limit, on_frame),
            Some(sieve) => reader.take_until(limit, |frame| match sieve.passes(&frame) {
                Ok(true) => on_frame(frame),
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }),
        }
        outcome
    }
}

impl Source {
    fn examine(path: &Path) -> anyhow::Result<Self> {
        let (name, metadata) = if is_standard_input(path) {
            ensure!(
                !io::stdin().is_terminal(),
                "standard input is a terminal: name a capture file, or pipe in `tcpdump -U -w -`"
            );
            ("standard input".to_owned(), open(path).and_then(|file| file.metadata()))
        } else {
            (text::printable(path.as_os_str().as_encoded_bytes(), 4096), path.metadata())
        };
        let metadata = metadata.with_context(|| format!("cannot read {name}"))?;
        ensure!(!metadata.is_dir(), "{name} is a folder: name the captures in it, as in {name}/*.pcap");
        let mut source = Self { path: path.to_owned(), name, metadata, start: Time(i64::MIN) };
        if source.metadata.is_file() && !is_standard_input(path) {
            let mut reader = source.reader(0, Arc::default())?;
            if let Supply::Ready = reader.fill()? {
                source.start = start_of(reader.times().take(3).collect());
            }
        }
        Ok(source)
    }

    fn reader(&self, number: u16, bytes_read: Arc<AtomicU64>) -> anyhow::Result<Reader> {
        let file = open(&self.path).with_context(|| format!("cannot read {}", self.name))?;
        let is_pipe = !self.metadata.is_file();
        Ok(Reader::new(&self.name, number, Box::new(Metered { file, is_pipe, bytes_read })))
    }
}

/// The earliest of a file's first timestamps, unless that one is far from the others.
fn start_of(mut times: Vec<Time>) -> Time {
    times.sort();
    match times[..] {
        [first, second, _] if second.since(first) > Span::seconds(86_400) => second,
        _ => times.first().copied().unwrap_or_default(),
    }
}

fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn open(path: &Path) -> io::Result<File> {
    if is_standard_input(path) {
        Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
    } else {
        File::open(path)
    }
}

/// Reads a capture that is in memory, and gives the warning about its end, if any.
pub fn read_all(bytes: &[u8], mut on_frame: impl FnMut(Frame<'_>)) -> anyhow::Result<Option<String>> {
    let mut reader = Reader::new("the capture", 0, Box::new(io::Cursor::new(bytes.to_vec())));
    loop {
        match reader.fill()? {
            Supply::Ended(warning) => return Ok(warning),
            Supply::Ready | Supply::Waiting => reader.take_until(Time::MAX, &mut on_frame),
        }
    }
}
