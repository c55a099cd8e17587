//! One capture file, read a buffer at a time. Frames borrow from the buffer.

use std::io::{ErrorKind, Read};

use anyhow::bail;

use super::format::{self, Fault, Format, Record};
use super::input::{Stream, Unpacked};
use crate::base::text;
use crate::base::time::Time;
use crate::sensor::capture::{Frame, Origin};

/// Small enough that a packet is still in the core's own cache when it is parsed.
const BUFFER_SIZE: usize = 128 << 10;

pub enum Supply {
    Ready,
    /// A pipe has nothing to give yet.
    Waiting,
    /// With a sentence for the user if the file did not end as it should.
    Ended(Option<String>),
}

pub struct Reader {
    name: String,
    number: u16,
    input: Unpacked,
    format: Format,
    buffer: Vec<u8>,
    /// `buffer[parsed..filled]` is the start of a record that is not yet whole.
    parsed: usize,
    filled: usize,
    records: Vec<Record>,
    taken: usize,
    /// Packets before those in `records`.
    earlier_packets: u64,
    /// Damage that lies after `records`.
    damage: Option<&'static str>,
}

impl Reader {
    pub fn new(name: &str, number: u16, stream: Stream) -> Self {
        Self {
            name: name.to_owned(),
            number,
            input: Unpacked::new(stream),
            format: Format::default(),
            buffer: vec![0; BUFFER_SIZE],
            parsed: 0,
            filled: 0,
            records: Vec::new(),
            taken: 0,
            earlier_packets: 0,
            damage: None,
        }
    }

    /// Reads on, unless frames are waiting to be taken.
    pub fn fill(&mut self) -> anyhow::Result<Supply> {
        while self.taken == self.records.len() {
            self.make_room();
            if let Some(damage) = self.damage {
                return Ok(self.damaged(damage));
            }
            match self.input.read(&mut self.buffer[self.filled..]) {
                Ok(0) => return self.end(false),
                Ok(count) => self.filled += count,
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock | ErrorKind::Interrupted => return Ok(Supply::Waiting),
                    ErrorKind::UnexpectedEof => return self.end(true),
                    _ if self.earlier_packets == 0 => bail!("cannot read {}: {error}", self.name),
                    _ => return Ok(self.damaged(&error.to_string())),
                },
            }
            match self.format.parse(&self.buffer[..self.filled], &mut self.parsed, &mut self.records) {
                Ok(()) => {}
                Err(Fault::Damaged(how)) => self.damage = Some(how),
                Err(Fault::NoCapture) => return Err(self.no_capture()),
            }
        }
        Ok(Supply::Ready)
    }

    /// The lines of a TLS key log that have been read since the last call.
    pub fn take_key_log(&mut self) -> Option<Vec<u8>> {
        let Format::Pcapng(parser) = &mut self.format else { return None };
        Some(std::mem::take(&mut parser.key_log)).filter(|lines| !lines.is_empty())
    }

    /// The times of the frames that are waiting.
    pub fn times(&self) -> impl Iterator<Item = Time> {
        self.records[self.taken..].iter().map(|record| record.time)
    }

    /// Where the next frame belongs among those of other files. The frame after it has a say, so that
    /// one timestamp far in the future does not hold back the rest of its file.
    pub fn position(&self) -> Time {
        self.times().take(2).min().unwrap_or(Time::MAX)
    }

    /// Takes one waiting frame, and all after it whose position is not past `limit`.
    #[inline]
    pub fn take_until(&mut self, limit: Time, mut on_frame: impl FnMut(Frame<'_>)) {
        let first = self.taken;
        while let Some(record) = self.records.get(self.taken) {
            if record.time > limit && self.taken > first && self.position() > limit {
                break;
            }
            self.taken += 1;
            on_frame(Frame {
                time: record.time,
                link: record.link,
                origin: Origin { file: self.number, interface: record.interface },
                length: record.length,
                data: &self.buffer[record.place.start as usize..record.place.end as usize],
            });
        }
    }

    fn make_room(&mut self) {
        self.earlier_packets += self.records.len() as u64;
        self.records.clear();
        self.taken = 0;
        self.buffer.copy_within(self.parsed..self.filled, 0);
        self.filled -= std::mem::take(&mut self.parsed);
        if self.filled == self.buffer.len() {
            // The parsers refuse a record past `MAX_BLOCK`, which bounds this.
            self.buffer.resize(self.filled * 2, 0);
        }
    }

    fn end(&mut self, is_cut: bool) -> anyhow::Result<Supply> {
        let name = &self.name;
        Ok(Supply::Ended(match (&self.format, self.filled) {
            (Format::Undecided, 1..) => return Err(self.no_capture()),
            (_, 0) if !is_cut => (self.earlier_packets == 0).then(|| format!("{name} holds no packets.")),
            _ => Some(format!(
                "{name} is cut off after {}: it was still being written, or was not copied whole.",
                text::counted(self.earlier_packets, "packet")
            )),
        }))
    }

    fn damaged(&self, how: &str) -> Supply {
        let (name, packets) = (&self.name, text::counted(self.earlier_packets, "packet"));
        Supply::Ended(Some(format!(
            "{name} is damaged after {packets} ({how}), and the rest of it was not read."
        )))
    }

    fn no_capture(&mut self) -> anyhow::Error {
        // The first read gives only the magic number, which is too little to tell what else it is.
        self.filled += self.input.read(&mut self.buffer[self.filled..]).unwrap_or(0);
        let is_foreign = format::foreign_format(&self.buffer[..self.filled]).is_some();
        let kind = if is_foreign { "pcap or pcapng" } else { "capture" };
        anyhow::anyhow!("{} is not a {kind} file: {}", self.name, format::advice(&self.buffer[..self.filled]))
    }
}
