//! Cuts one direction into HTTP/2 frames.

use crate::sensor::wire::Data;

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
pub const PUSH_PROMISE: u8 = 5;
pub const GOAWAY: u8 = 7;
pub const CONTINUATION: u8 = 9;

pub const END_STREAM: u8 = 0x01;
pub const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;

const HEADER: usize = 9;
/// The default limit, which nearly every sender keeps to.
const USUAL_LONGEST: u32 = 1 << 14;

#[derive(Clone, Copy, Default)]
pub struct Frame {
    pub length: u32,
    pub kind: u8,
    pub flags: u8,
    pub stream: u32,
}

impl Frame {
    fn parse(&[l0, l1, l2, kind, flags, s0, s1, s2, s3]: &[u8; HEADER]) -> Self {
        let stream = u32::from_be_bytes([s0 & 0x7f, s1, s2, s3]);
        Self { length: u32::from_be_bytes([0, l0, l1, l2]), kind, flags, stream }
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// Whether a correct sender could have written it.
    fn is_plausible(&self) -> bool {
        let is_on_stream = self.stream % 2 == 1;
        match (self.kind, self.length) {
            (DATA, ..=USUAL_LONGEST) => is_on_stream && self.flags & !(END_STREAM | PADDED) == 0,
            (HEADERS, 1..=USUAL_LONGEST) => {
                is_on_stream && self.flags & !(END_STREAM | END_HEADERS | PADDED | PRIORITY) == 0
            }
            (2, 5) | (RST_STREAM, 4) => is_on_stream && self.flags == 0,
            (4, ..=60) | (6, 8) => self.stream == 0 && self.flags <= 1,
            (GOAWAY, 8..=1024) | (8, 4) => self.flags == 0,
            _ => false,
        }
    }

    /// The part of a whole payload that belongs to a header block.
    pub fn fragment<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]> {
        if self.kind == CONTINUATION {
            return Some(payload);
        }
        let padding = if self.has(PADDED) { usize::from(*payload.first()?) } else { 0 };
        let fields = if self.kind == PUSH_PROMISE { 4 } else { 5 * usize::from(self.has(PRIORITY)) };
        payload.get(usize::from(self.has(PADDED)) + fields..payload.len().checked_sub(padding)?)
    }
}

/// The frames that start in `bytes`, if all are plausible, and whether the last one ends with them.
fn chain(mut bytes: &[u8], mut visit: impl FnMut(Frame)) -> Option<bool> {
    while let Some((header, rest)) = bytes.split_first_chunk() {
        let frame = Some(Frame::parse(header)).filter(Frame::is_plausible)?;
        visit(frame);
        let Some(rest) = rest.get(frame.length as usize..) else { return Some(false) };
        bytes = rest;
    }
    Some(bytes.is_empty())
}

/// Strict enough to be asked of any segment: it is all frames, and one holds a request or a response.
pub fn holds_headers(bytes: &[u8]) -> bool {
    let mut is_found = false;
    let is_exact = chain(bytes, |frame| is_found |= frame.kind == HEADERS && frame.has(END_HEADERS));
    is_found && is_exact == Some(true)
}

/// As a server's side of a connection does.
pub fn starts_with_settings(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 0, _, 4, 0, 0, 0, 0, 0, ..])
}

/// One plausible header may be chance, unless its frame ends with the segment.
fn starts_frame(bytes: &[u8]) -> bool {
    let mut count = 0;
    let is_exact = chain(bytes, |_| count += 1);
    is_exact.is_some_and(|is_exact| count + usize::from(is_exact) >= 2)
}

/// The part of a frame that one segment holds.
pub struct Piece<'a> {
    pub frame: Frame,
    pub is_start: bool,
    pub is_end: bool,
    /// Its length on the wire, of which `bytes` were captured.
    pub length: usize,
    pub bytes: &'a [u8],
}

pub enum Next<'a> {
    Piece(Piece<'a>),
    /// Frames have gone by unread.
    Lost,
    End,
}

#[derive(Default)]
pub struct Frames {
    pub current: Frame,
    remaining: u32,
    /// A header that spans segments.
    header: [u8; HEADER],
    filled: usize,
    is_lost: bool,
}

impl Frames {
    /// For a direction that starts with `length` bytes that are no frame.
    pub fn after(length: u32) -> Self {
        Self { current: Frame { kind: u8::MAX, ..Frame::default() }, remaining: length, ..Self::default() }
    }

    pub fn lost() -> Self {
        Self { is_lost: true, ..Self::default() }
    }

    /// Whether `length` more bytes lie within a DATA frame, where they need not be seen.
    pub fn is_in_data(&self, length: u32) -> bool {
        self.current.kind == DATA && length <= self.remaining
    }

    /// Takes the next piece off the front of `data`.
    pub fn next<'a>(&mut self, data: &mut Data<'a>) -> Next<'a> {
        if data.bytes.is_empty() && data.cut == 0 {
            return Next::End;
        }
        if self.is_lost && !starts_frame(data.bytes) {
            return self.lose(data);
        }
        self.is_lost = false;
        let is_start = self.remaining == 0;
        if is_start {
            let (more, rest) = data.bytes.split_at(data.bytes.len().min(HEADER - self.filled));
            self.header[self.filled..][..more.len()].copy_from_slice(more);
            (self.filled, data.bytes) = (self.filled + more.len(), rest);
            if self.filled < HEADER {
                return if data.cut > 0 { self.lose(data) } else { Next::End };
            }
            self.current = Frame::parse(&self.header);
            (self.remaining, self.filled) = (self.current.length, 0);
        }
        let length = (self.remaining as usize).min(data.bytes.len() + data.cut as usize);
        let (bytes, rest) = data.bytes.split_at(length.min(data.bytes.len()));
        (data.bytes, data.cut) = (rest, data.cut - (length - bytes.len()) as u32);
        self.remaining -= length as u32;
        Next::Piece(Piece { frame: self.current, is_start, is_end: self.remaining == 0, length, bytes })
    }

    fn lose<'a>(&mut self, data: &mut Data<'a>) -> Next<'a> {
        *self = Self::lost();
        (data.bytes, data.cut) = (&[], 0);
        Next::Lost
    }
}
