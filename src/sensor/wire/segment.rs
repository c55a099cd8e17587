//! What `wire` gives and `flow` takes.

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;

/// One TCP segment of the innermost flow, whole (not a fragment) and not a mirror's copy.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub time: Time,
    pub source: Endpoint,
    pub destination: Endpoint,
    pub seq: u32,
    pub ack: u32,
    pub flags: Flags,
    /// As on the wire, unscaled.
    pub window: u16,
    /// The payload's length on the wire. A short snap length makes `payload` shorter.
    pub length: u32,
    pub payload: &'a [u8],
}

/// The TCP header's flag byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    pub const FIN: Self = Self(0x01);
    pub const SYN: Self = Self(0x02);
    pub const RST: Self = Self(0x04);
    pub const PSH: Self = Self(0x08);
    pub const ACK: Self = Self(0x10);

    /// Whether any of `flags` is set.
    #[inline]
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }
}

impl std::ops::BitOr for Flags {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
