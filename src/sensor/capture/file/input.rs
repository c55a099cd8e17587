//! A file or a pipe as a stream of unpacked bytes.

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// How long a read waits for a pipe before it gives `WouldBlock`, so that the sensor can be stopped.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };
const MAGIC_LENGTH: usize = 4;

pub type Stream = Box<dyn Read + Send>;

/// Reads a file and counts its bytes for the progress bar.
pub struct Metered {
    pub file: File,
    pub is_pipe: bool,
    pub bytes_read: Arc<AtomicU64>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_pipe && poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&PATIENCE))? == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        let count = self.file.read(buffer)?;
        self.bytes_read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// Unpacks gzip and zstd, which it tells by their first bytes and not by a name.
pub struct Unpacked {
    stream: Stream,
    /// The first bytes, until there are enough to decide.
    magic: Option<Vec<u8>>,
    /// Known after the first read.
    pub is_packed: bool,
}

impl Unpacked {
    pub fn new(stream: Stream) -> Self {
        Self { stream, magic: Some(Vec::new()), is_packed: false }
    }

    fn decide(&mut self) -> io::Result<()> {
        let Some(magic) = &mut self.magic else { return Ok(()) };
        self.stream.by_ref().take((MAGIC_LENGTH - magic.len()) as u64).read_to_end(magic)?;
        let rest = std::mem::replace(&mut self.stream, Box::new(io::empty()));
        let whole = Cursor::new(magic.clone()).chain(rest);
        self.is_packed = true;
        self.stream = match magic[..] {
            [0x1f, 0x8b, ..] => {
                Box::new(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, whole)))
            }
            // pzstd starts with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                Box::new(zstd::Decoder::new(whole)?)
            }
            _ => {
                self.is_packed = false;
                Box::new(whole)
            }
        };
        self.magic = None;
        Ok(())
    }
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decide()?;
        self.stream.read(buffer)
    }
}
