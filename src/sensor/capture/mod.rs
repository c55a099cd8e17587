//! Timestamped frames from an interface, files or standard input.

mod file;
mod filter;
mod interface;
mod link_state;
mod secrets;
mod settings;

pub use file::{Files, Read, Unpacked, foreign_format, read_all};
pub use filter::Filter;
pub use interface::{DELIVERY_DELAY, Interface, own_endpoints};
pub use secrets::{Random, Secrets, SessionSecrets};
pub use settings::{BufferSize, RingSize, Settings, SnapLength, Threads};

use crate::base::time::Time;

/// One packet record.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub time: Time,
    pub link: LinkType,
    pub origin: Origin,
    /// The length on the wire. A short snap length makes `data` shorter.
    pub length: u32,
    pub data: &'a [u8],
}

/// Where a frame was captured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub file: u16,
    pub interface: u16,
}

/// The kind of a frame's first header, by its number in tcpdump.org's registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkType(pub u16);

impl LinkType {
    pub const NULL: Self = Self(0);
    pub const ETHERNET: Self = Self(1);
    pub const PPP: Self = Self(9);
    /// libpcap's own number for [`Self::RAW`], which a live capture reports and old files hold.
    pub const RAW_NATIVE: Self = Self(12);
    pub const RAW_OPENBSD: Self = Self(14);
    pub const PPP_HDLC: Self = Self(50);
    pub const PPPOE: Self = Self(51);
    pub const RAW: Self = Self(101);
    pub const CISCO_HDLC: Self = Self(104);
    pub const WIFI: Self = Self(105);
    pub const LOOP: Self = Self(108);
    pub const LINUX_SLL: Self = Self(113);
    pub const RADIOTAP: Self = Self(127);
    /// Free for private use, and what macOS's own tcpdump writes for [`Self::PKTAP`].
    pub const PKTAP_APPLE: Self = Self(149);
    pub const PPI: Self = Self(192);
    pub const IPV4: Self = Self(228);
    pub const IPV6: Self = Self(229);
    pub const NFLOG: Self = Self(239);
    pub const PKTAP: Self = Self(258);
    pub const LINUX_SLL2: Self = Self(276);
}

/// The link inside macOS's PKTAP header, and that header's length.
pub fn behind_pktap(data: &[u8]) -> Option<(LinkType, usize)> {
    let ([length, [1, 0, 0, 0], [low, high, 0, 0], ..], _) = data.as_chunks() else { return None };
    Some((LinkType(u16::from_le_bytes([*low, *high])), u32::from_le_bytes(*length) as usize))
}
