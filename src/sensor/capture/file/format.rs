//! What the two file formats share: records as places in a buffer, and telling the formats apart.

use std::ops::Range;

use super::{classic, pcapng};
use crate::base::time::Time;
use crate::sensor::capture::LinkType;

/// The largest packet record or block, as in libpcap. Anything larger is taken for damage.
pub const MAX_BLOCK: usize = 16 << 20;

/// A packet that lies whole in the reader's buffer.
#[derive(Clone, Debug)]
pub struct Record {
    pub time: Time,
    pub link: LinkType,
    pub interface: u16,
    pub length: u32,
    pub place: Range<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    NoCapture,
    Damaged(&'static str),
}

#[derive(Clone, Copy, Debug, Default)]
pub enum ByteOrder {
    #[default]
    Little,
    Big,
}

impl ByteOrder {
    /// The order in which the four bytes read as one of `magics`.
    pub fn of(bytes: &[u8], magics: &[u32]) -> Option<Self> {
        [Self::Little, Self::Big].into_iter().find(|order| magics.contains(&order.u32(bytes, 0)))
    }

    #[inline]
    pub fn u16(self, bytes: &[u8], at: usize) -> u16 {
        let value = u16::from_le_bytes(field(bytes, at));
        if matches!(self, Self::Big) { value.swap_bytes() } else { value }
    }

    #[inline]
    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let value = u32::from_le_bytes(field(bytes, at));
        if matches!(self, Self::Big) { value.swap_bytes() } else { value }
    }

    pub fn i64(self, bytes: &[u8], at: usize) -> i64 {
        let value = i64::from_le_bytes(field(bytes, at));
        if matches!(self, Self::Big) { value.swap_bytes() } else { value }
    }
}

/// Zeros where `bytes` is too short.
#[inline]
fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

#[derive(Default)]
pub enum Format {
    #[default]
    Undecided,
    Classic(classic::Parser),
    Pcapng(pcapng::Parser),
}

impl Format {
    /// Lists the whole records of `bytes` from `*at` on, and moves `at` past them.
    pub fn parse(&mut self, bytes: &[u8], at: &mut usize, records: &mut Vec<Record>) -> Result<(), Fault> {
        match self {
            Self::Classic(parser) => parser.parse(bytes, at, records),
            Self::Pcapng(parser) => parser.parse(bytes, at, records),
            Self::Undecided if bytes.len() < 4 => Ok(()),
            Self::Undecided => {
                *self = match classic::Parser::recognise(bytes) {
                    Some(parser) => Self::Classic(parser),
                    None => Self::Pcapng(pcapng::Parser::recognise(bytes).ok_or(Fault::NoCapture)?),
                };
                self.parse(bytes, at, records)
            }
        }
    }
}

/// What to do with a capture of another program's that starts with `bytes`.
pub fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    // An event trace has no magic number. Its first record, after a 72-byte header, has a fixed start.
    let is_event_trace = matches!(bytes.get(72..76), Some([1 | 2, 0, 1 | 2, 0xc0]));
    Some(match bytes {
        [b'G', b'M', b'B', b'U', ..] | [b'R', b'T', b'S', b'S', ..] => {
            "it is from Microsoft Network Monitor, so convert it with `editcap -F pcapng FILE out.pcapng`"
        }
        [b's', b'n', b'o', b'o', b'p', 0, ..] => {
            "it is from snoop, so convert it with `editcap -F pcapng FILE out.pcapng`"
        }
        _ if is_event_trace => {
            "it is a Windows event trace (ETL), so convert it with `pktmon etl2pcap FILE`, or with \
             `etl2pcapng FILE out.pcapng` if `netsh trace` made it"
        }
        _ => return None,
    })
}

/// What to tell someone who gave a file that starts with `bytes` and is no capture.
pub fn advice(bytes: &[u8]) -> &'static str {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    match bytes {
        [0xfd, b'7', b'z', b'X', b'Z', ..] => "it is packed with xz, so pipe it in through `xz -dc`",
        [b'B', b'Z', b'h', ..] => "it is packed with bzip2, so pipe it in through `bzip2 -dc`",
        [0x04, 0x22, 0x4d, 0x18, ..] => "it is packed with lz4, so pipe it in through `lz4 -dc`",
        [b'P', b'K', 3, 4, ..] => "it is a zip archive, so unpack it first",
        _ if bytes.get(257..262) == Some(b"ustar") => "it is a tar archive, so unpack it first",
        _ if bytes.iter().take(64).all(is_text) => "it holds text. Record packets with `tcpdump -w FILE`",
        _ => foreign_format(bytes).unwrap_or("enma reads pcap and pcapng, plain or packed with gzip or zstd"),
    }
}
