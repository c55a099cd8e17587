//! Requests in a temporary file, and an external sort that puts them in time order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

const RECORD_BYTES: usize = 24;
/// 4 MiB sorted at a time. Merging takes 32 KiB for each such run.
const RUN_RECORDS: usize = 1 << 17;
const READ_RECORDS: usize = 1 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    pub nanos: i64,
    pub object: u32,
    pub client: u32,
    /// Shifted left by one; the lowest bit says that the request opens the connection.
    pub connection: u32,
    pub duration: Option<f32>,
}

impl Record {
    fn encode(self) -> [u8; RECORD_BYTES] {
        let mut bytes = [0; RECORD_BYTES];
        bytes[..8].copy_from_slice(&self.nanos.to_le_bytes());
        bytes[8..12].copy_from_slice(&self.object.to_le_bytes());
        bytes[12..16].copy_from_slice(&self.client.to_le_bytes());
        bytes[16..20].copy_from_slice(&self.connection.to_le_bytes());
        bytes[20..].copy_from_slice(&self.duration.unwrap_or(f32::NAN).to_le_bytes());
        bytes
    }

    #[inline]
    fn decode(bytes: &[u8; RECORD_BYTES]) -> Self {
        let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|place| bytes[at + place]));
        let nanos = i64::from_le_bytes(std::array::from_fn(|place| bytes[place]));
        let duration = Some(f32::from_bits(word(20))).filter(|seconds| !seconds.is_nan());
        Self { nanos, object: word(8), client: word(12), connection: word(16), duration }
    }
}

pub struct Writer(BufWriter<File>);

impl Writer {
    pub fn new() -> io::Result<Self> {
        Ok(Self(BufWriter::with_capacity(1 << 16, tempfile::tempfile()?)))
    }

    #[inline]
    pub fn push(&mut self, record: Record) -> io::Result<()> {
        self.0.write_all(&record.encode())
    }

    pub fn finish(self) -> io::Result<Spool> {
        Ok(Spool(self.0.into_inner()?))
    }
}

pub struct Spool(File);

impl Spool {
    pub fn cursor(&self, records: Range<u64>) -> Cursor<'_> {
        Cursor { file: &self.0, unread: records, block: Vec::new(), place: 0 }
    }
}

pub struct Cursor<'a> {
    file: &'a File,
    unread: Range<u64>,
    block: Vec<Record>,
    place: usize,
}

impl Cursor<'_> {
    /// Empty at the end.
    pub fn next_block(&mut self) -> io::Result<&[Record]> {
        let mut bytes = [[0; RECORD_BYTES]; READ_RECORDS];
        let count = (self.unread.end - self.unread.start).min(READ_RECORDS as u64);
        let bytes = &mut bytes[..count as usize];
        self.file.read_exact_at(bytes.as_flattened_mut(), self.unread.start * RECORD_BYTES as u64)?;
        self.unread.start += count;
        self.block.clear();
        self.block.extend(bytes.iter().map(Record::decode));
        Ok(&self.block)
    }

    #[inline]
    fn next_record(&mut self) -> io::Result<Option<Record>> {
        if self.place >= self.block.len() {
            self.next_block()?;
            self.place = 0;
        }
        self.place += 1;
        Ok(self.block.get(self.place - 1).copied())
    }
}

/// Records of equal time keep the order in which they came.
pub struct Sorter {
    run: Vec<Record>,
    runs: Writer,
    written: u64,
}

impl Sorter {
    pub fn new() -> io::Result<Self> {
        Ok(Self { run: Vec::new(), runs: Writer::new()?, written: 0 })
    }

    #[inline]
    pub fn push(&mut self, record: Record) -> io::Result<()> {
        self.run.push(record);
        if self.run.len() == RUN_RECORDS { self.end_run() } else { Ok(()) }
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.run.sort_by_key(|record| record.nanos);
        self.written += self.run.len() as u64;
        self.run.drain(..).try_for_each(|record| self.runs.push(record))
    }

    pub fn merge(mut self, mut take: impl FnMut(Record) -> io::Result<()>) -> io::Result<()> {
        self.end_run()?;
        let runs = self.runs.finish()?;
        let mut heads = Vec::new();
        for start in (0..self.written).step_by(RUN_RECORDS) {
            let mut cursor = runs.cursor(start..self.written.min(start + RUN_RECORDS as u64));
            heads.extend(cursor.next_record()?.map(|record| (record, cursor)));
        }
        let mut earliest: BinaryHeap<_> =
            heads.iter().enumerate().map(|(run, (record, _))| Reverse((record.nanos, run))).collect();
        while let Some(mut top) = earliest.peek_mut() {
            let Reverse((_, run)) = *top;
            let (head, cursor) = &mut heads[run];
            take(*head)?;
            if let Some(next) = cursor.next_record()? {
                *head = next;
                *top = Reverse((next.nanos, run));
            } else {
                PeekMut::pop(top);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::random::mix;

    #[test]
    fn several_runs_merge_as_a_stable_sort_would() {
        let record = |object: u32| Record {
            nanos: mix(object.into()) as i64 % 999,
            object,
            client: 7,
            connection: 9,
            duration: None,
        };
        let mut records: Vec<_> = (0..RUN_RECORDS as u32 * 2 + 5).map(record).collect();
        let mut sorter = Sorter::new().unwrap();
        records.iter().for_each(|&record| sorter.push(record).unwrap());
        let mut merged = Vec::new();
        let collect = |record| {
            merged.push(record);
            Ok(())
        };
        sorter.merge(collect).unwrap();
        records.sort_by_key(|record| record.nanos);
        assert!(merged == records);
    }
}
