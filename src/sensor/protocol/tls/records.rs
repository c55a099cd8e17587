//! Cuts one direction into TLS records by their headers, and finds them again after a gap.

use crate::sensor::wire::Data;

pub const CHANGE_CIPHER_SPEC: u8 = 20;
pub const ALERT: u8 = 21;
pub const HANDSHAKE: u8 = 22;
pub const APPLICATION_DATA: u8 = 23;

const HEADER: usize = 5;
pub const LONGEST: u16 = (1 << 14) + 2048;

#[derive(Clone, Copy, Default)]
pub struct Record {
    pub kind: u8,
    pub length: u16,
}

impl Record {
    #[inline]
    fn parse(bytes: &[u8]) -> Option<Self> {
        let [kind @ 20..=24, 3, 0..=4, high, low, ..] = *bytes else { return None };
        Some(Self { kind, length: u16::from_be_bytes([high, low]) }).filter(|record| record.length <= LONGEST)
    }
}

pub fn starts_record(bytes: &[u8]) -> bool {
    Record::parse(bytes).is_some()
}

/// The part of a record that one segment holds.
pub struct Piece<'a> {
    pub record: Record,
    pub is_start: bool,
    pub is_end: bool,
    /// Its length on the wire, of which `bytes` were captured.
    pub length: usize,
    pub bytes: &'a [u8],
}

#[derive(Default)]
pub struct Records {
    current: Record,
    remaining: u16,
    /// A header that spans segments.
    header: [u8; HEADER],
    filled: u8,
    is_lost: bool,
}

impl Records {
    pub fn is_between(&self) -> bool {
        self.remaining == 0
    }

    /// Says whether the gap lay within a record, so that none was missed.
    pub fn skip(&mut self, length: u32) -> bool {
        let rest = u16::try_from(length).ok().and_then(|length| self.remaining.checked_sub(length));
        (self.remaining, self.filled) = (rest.unwrap_or(0), 0);
        self.is_lost |= rest.is_none();
        rest.is_some()
    }

    /// Takes the next piece off the front of `data`.
    #[inline]
    pub fn next<'a>(&mut self, data: &mut Data<'a>) -> Option<Piece<'a>> {
        let available = data.bytes.len() + data.cut as usize;
        if available == 0 {
            return None;
        }
        let is_start = self.remaining == 0;
        if is_start {
            match Record::parse(data.bytes).filter(|_| self.filled == 0) {
                Some(record) => {
                    data.bytes = &data.bytes[HEADER..];
                    self.start(record);
                }
                None if self.join_header(data) => {}
                None => return self.guess(data),
            }
        }
        let length = usize::from(self.remaining).min(data.bytes.len() + data.cut as usize);
        let (bytes, rest) = data.bytes.split_at(length.min(data.bytes.len()));
        (data.bytes, data.cut) = (rest, data.cut - (length - bytes.len()) as u32);
        self.remaining -= length as u16;
        Some(Piece { record: self.current, is_start, is_end: self.remaining == 0, length, bytes })
    }

    fn start(&mut self, record: Record) {
        *self = Self { current: record, remaining: record.length, ..Self::default() };
    }

    #[cold]
    fn join_header(&mut self, data: &mut Data<'_>) -> bool {
        if self.is_lost {
            return false;
        }
        let filled = usize::from(self.filled);
        let (more, rest) = data.bytes.split_at(data.bytes.len().min(HEADER - filled));
        self.header[filled..filled + more.len()].copy_from_slice(more);
        self.filled += more.len() as u8;
        data.bytes = rest;
        Record::parse(&self.header[..usize::from(self.filled)]).map(|record| self.start(record)).is_some()
    }

    /// Takes bytes whose headers cannot be read for more of what came before them.
    #[cold]
    fn guess<'a>(&mut self, data: &mut Data<'a>) -> Option<Piece<'a>> {
        let length = data.bytes.len() + data.cut as usize;
        if length == 0 && usize::from(self.filled) < HEADER {
            return None;
        }
        // Only at first is it known that a record starts here.
        let is_start = !std::mem::replace(&mut self.is_lost, true);
        let body = (length + usize::from(std::mem::take(&mut self.filled))).saturating_sub(HEADER);
        (data.bytes, data.cut) = (&[], 0);
        let record = Record { kind: self.current.kind, length: body.min(LONGEST.into()) as u16 };
        Some(Piece { record, is_start, is_end: true, length, bytes: &[] })
    }
}
