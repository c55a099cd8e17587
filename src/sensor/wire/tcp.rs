//! The TCP header. It is read here and not by etherparse, which refuses one whose options were cut off.

use super::layers::{Address, Bytes, Discard, Trail, u16_at, u32_at, word_at};
use super::{Flags, Segment};

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;

const FIXED_LENGTH: usize = 20;

pub struct Packet<'a> {
    pub trail: Trail,
    header: &'a [u8; FIXED_LENGTH],
    /// The source's in the high half.
    ports: u32,
    options: &'a [u8],
    pub payload: Bytes<'a>,
}

/// A segment's addresses and ports.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Ends {
    source: Address,
    destination: Address,
    ports: u32,
}

impl Ends {
    #[inline]
    pub fn direction(self) -> u64 {
        let Self { source, destination, ports } = self;
        mix(source.0, source.1) ^ mix(destination.1, destination.0 ^ u64::from(ports)).rotate_left(1)
    }

    #[inline]
    pub fn reversed(self) -> Self {
        Self { source: self.destination, destination: self.source, ports: self.ports.rotate_left(16) }
    }

    /// From this source to the other's destination.
    pub fn towards(self, other: Self) -> Self {
        Self { destination: other.destination, ports: self.ports & !0xffff | other.ports & 0xffff, ..self }
    }

    #[inline]
    pub fn endpoints(self) -> [Endpoint; 2] {
        [self.source.with_port((self.ports >> 16) as u16), self.destination.with_port(self.ports as u16)]
    }
}

/// How far a sender had come with a segment, in its stream and by its own clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    /// A digest of the addresses and ports, in their order.
    pub direction: u64,
    pub seq: u32,
    pub next_seq: u32,
    /// The timestamp option's value; zero where there is none.
    pub clock: u32,
    pub is_syn: bool,
}

impl<'a> Packet<'a> {
    #[inline(always)]
    pub fn parse(bytes: Bytes<'a>, trail: Trail) -> Result<Self, Discard> {
        let header = bytes.header::<FIXED_LENGTH>()?;
        let size = usize::from(header[12] >> 4) * 4;
        let options = bytes.resize(size).data.get(FIXED_LENGTH..).ok_or(Discard::Malformed)?;
        Ok(Self { trail, header, ports: u32_at(header, 0), options, payload: bytes.skip(size)? })
    }

    #[inline]
    pub fn flags(&self) -> Flags {
        Flags(self.header[13])
    }

    #[inline]
    pub fn seq(&self) -> u32 {
        u32_at(self.header, 4)
    }

    #[inline]
    pub fn ack(&self) -> u32 {
        u32_at(self.header, 8)
    }

    #[inline]
    pub fn ends(&self) -> Ends {
        Ends { source: self.trail.source, destination: self.trail.destination, ports: self.ports }
    }

    pub fn set_ends(&mut self, ends: Ends) {
        Ends { source: self.trail.source, destination: self.trail.destination, ports: self.ports } = ends;
    }

    #[inline(always)]
    pub fn segment(&self, time: Time) -> Segment<'a> {
        let [source, destination] = self.ends().endpoints();
        Segment {
            time,
            source,
            destination,
            seq: self.seq(),
            ack: self.ack(),
            flags: self.flags(),
            window: u16_at(self.header, 14),
            length: self.payload.length as u32,
            payload: self.payload.data,
        }
    }

    #[inline]
    pub fn mark(&self, direction: u64) -> Mark {
        let seq = self.seq();
        let controls = u32::from(self.flags().has(Flags::SYN | Flags::FIN));
        Mark {
            direction,
            seq,
            next_seq: seq.wrapping_add(self.payload.length as u32).wrapping_add(controls),
            // Outside the handshake every stack uses the layout that RFC 7323 suggests.
            clock: match self.options.first_chunk::<8>() {
                Some(option) if option[..4] == [1, 1, 8, 10] => u32_at(option, 4),
                _ => 0,
            },
            is_syn: self.flags().has(Flags::SYN),
        }
    }

    #[inline]
    pub fn direction(&self) -> u64 {
        self.ends().direction()
    }

    /// A digest of all that a router leaves as it is. Checksums are left out, and so are the first
    /// four bytes of the options: in a SYN they hold the segment size, which a router may clamp.
    #[inline(always)]
    pub fn fingerprint(&self, direction: u64) -> u64 {
        let sizes = (self.payload.length as u64) << 48 ^ u64::from(self.trail.identification) << 32;
        let fixed = mix(word_at(self.header, 4) ^ direction, sizes | u64::from(u32_at(self.header, 12)));
        let Some((first, rest)) = self.options.split_first_chunk::<12>() else { return fixed };
        let rest = rest.iter().fold(0_u64, |sum, &byte| sum.rotate_left(7) ^ u64::from(byte));
        mix(fixed ^ rest, word_at(first, 4))
    }
}

/// A folded multiplication. It needs no secret key where the table that it indexes never chains or grows.
#[inline]
pub fn mix(left: u64, right: u64) -> u64 {
    let product = u128::from(left ^ 0x243f_6a88_85a3_08d3) * u128::from(right ^ 0x1319_8a2e_0370_7344);
    product as u64 ^ (product >> 64) as u64
}
