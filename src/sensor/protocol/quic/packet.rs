//! The headers of QUIC's packets, in versions 1 (RFC 9000) and 2 (RFC 9369).

pub const LONG: u8 = 0x80;
pub const FIXED: u8 = 0x40;
const LONGEST_ID: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    One,
    Two,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Initial,
    EarlyData,
    Handshake,
    Retry,
}

/// A packet with a long header.
pub struct Packet<'a> {
    pub version: Version,
    pub kind: Kind,
    pub destination: &'a [u8],
    pub source: &'a [u8],
    /// Up to the packet number.
    pub header: &'a [u8],
    /// As much of the rest as was captured.
    pub body: &'a [u8],
    /// Of the whole packet, on the wire.
    pub length: usize,
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut rest = bytes;
        let first = *rest.split_off_first().filter(|&first| first & LONG != 0)?;
        let (version, turn) = match rest.split_off(..4)? {
            [0, 0, 0, 1] => (Version::One, 0),
            [0x6b, 0x33, 0x43, 0xcf] => (Version::Two, 3),
            _ => return None,
        };
        let kind = [Kind::Initial, Kind::EarlyData, Kind::Handshake, Kind::Retry]
            [usize::from((first >> 4) + turn) % 4];
        let (destination, source) = (id(&mut rest)?, id(&mut rest)?);
        if kind == Kind::Initial {
            let _token = vector(&mut rest)?;
        }
        let body = if kind == Kind::Retry {
            rest.len()
        } else {
            usize::from(u16::try_from(number(&mut rest)?).ok()?)
        };
        let header = &bytes[..bytes.len() - rest.len()];
        let (length, body) = (header.len() + body, &rest[..body.min(rest.len())]);
        Some(Self { version, kind, destination, source, header, body, length })
    }
}

/// Whether a server says that it speaks only other versions.
pub fn is_version_negotiation(bytes: &[u8]) -> bool {
    matches!(bytes, [LONG..=u8::MAX, 0, 0, 0, 0, ..])
}

fn id<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::from(*bytes.split_off_first()?);
    bytes.split_off(..length).filter(|_| length <= LONGEST_ID)
}

/// A variable-length integer.
pub fn number(bytes: &mut &[u8]) -> Option<u64> {
    let first = *bytes.split_off_first()?;
    let rest = bytes.split_off(..(1 << (first >> 6)) - 1)?;
    Some(rest.iter().fold(u64::from(first & 0x3f), |sum, &byte| sum << 8 | u64::from(byte)))
}

/// Bytes after their length.
pub fn vector<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(number(bytes)?).ok()?;
    bytes.split_off(..length)
}
