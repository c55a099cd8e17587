//! The walk down a frame's headers. Each header's parser names the layer that follows it.

use super::fragments::{Fragment, Position};
use super::udp::{self, Udp};
use super::{ip, link, tunnel};
use crate::base::endpoint::Endpoint;
use crate::sensor::capture::{Frame, LinkType};

/// The most IP headers around the innermost one.
const MAX_TUNNELS: u8 = 8;
/// The most headers of any kind, which bounds stacks of tags, labels and extensions.
const MAX_HEADERS: u8 = 64;

/// The rest of a packet: what was captured of it, and how long it was on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Bytes<'a> {
    pub data: &'a [u8],
    pub length: usize,
}

impl<'a> Bytes<'a> {
    #[inline]
    pub fn of(frame: &Frame<'a>) -> Self {
        Self { data: frame.data, length: frame.data.len().max(frame.length as usize) }
    }

    #[inline]
    pub fn is_cut(&self) -> bool {
        self.data.len() < self.length
    }

    #[inline]
    pub fn header<const N: usize>(&self) -> Result<&'a [u8; N], Discard> {
        self.data.first_chunk().ok_or_else(|| self.shortage(N))
    }

    /// Skips a header that was on the wire, captured or not.
    #[inline]
    pub fn skip(self, count: usize) -> Result<Self, Discard> {
        let length = self.length.checked_sub(count).ok_or(Discard::Malformed)?;
        Ok(Self { data: self.data.get(count..).unwrap_or_default(), length })
    }

    /// Takes a header's word for the length. That drops padding and trailers, and restores the length
    /// of a packet that a mirror cut to fit its tunnel.
    #[inline]
    pub fn resize(self, length: usize) -> Self {
        Self { data: &self.data[..length.min(self.data.len())], length }
    }

    #[inline]
    pub fn shortage(&self, needed: usize) -> Discard {
        if self.is_cut() && needed <= self.length { Discard::HeaderCut } else { Discard::Malformed }
    }
}

/// An IP address, IPv4 in its IPv6-mapped form. As two words it stays in registers; as bytes it would
/// be written in pieces and read back whole, which stalls the processor on every packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Address(pub u64, pub u64);

impl Address {
    #[inline]
    pub fn v4(octets: [u8; 4]) -> Self {
        Self(0, 0xffff_0000 | u64::from(u32::from_le_bytes(octets)) << 32)
    }

    #[inline]
    pub fn v6(octets: [u8; 16]) -> Self {
        Self(word_at(&octets, 0), word_at(&octets, 8))
    }

    #[inline]
    pub fn with_port(self, port: u16) -> Endpoint {
        Endpoint::v6((u128::from(self.1) << 64 | u128::from(self.0)).to_le_bytes(), port)
    }
}

/// What the headers so far have said.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trail {
    /// Of the innermost IP header.
    pub source: Address,
    pub destination: Address,
    /// The IPv4 identification; zero where there is none.
    pub identification: u16,
    /// A digest of what tells one point of capture from another: interface, MACs, VLANs and TTL.
    pub vantage: u64,
    /// Whether the next IP header's length is to be cut to that of its carrier. Some PPPoE equipment
    /// counts Ethernet's padding into the IP length, and only its own length is right.
    pub is_carrier_exact: bool,
    ip_headers: u8,
    headers: u8,
}

impl Trail {
    #[inline]
    pub fn new(frame: &Frame<'_>) -> Self {
        let vantage = u64::from(frame.origin.file) << 16 | u64::from(frame.origin.interface);
        Self { vantage, ..Self::default() }
    }

    #[inline]
    pub fn note(&mut self, value: impl Into<u64>) {
        self.vantage = (self.vantage.rotate_left(23) ^ value.into()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    /// `bytes` at the length that an IP header claims for them. Offloading leaves that at zero for the
    /// card to fill in, and so does a jumbogram.
    #[inline]
    pub fn measure<'a>(&mut self, bytes: Bytes<'a>, claimed: u16) -> Bytes<'a> {
        let most = if std::mem::take(&mut self.is_carrier_exact) { bytes.length } else { usize::MAX };
        if claimed == 0 { bytes } else { bytes.resize(most.min(claimed.into())) }
    }

    #[inline]
    pub fn enter_ip(&mut self, source: Address, destination: Address, identification: u16, ttl: u8) {
        (self.source, self.destination, self.identification) = (source, destination, identification);
        self.ip_headers += 1;
        self.note(ttl);
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Layer {
    Link(LinkType),
    EtherType(u16),
    /// What an IP header or extension names.
    Protocol(u8),
    Fragment(Position),
    Udp(Udp),
    Other,
}

impl Layer {
    pub const ETHERNET: Self = Self::Link(LinkType::ETHERNET);
    /// IPv4 or IPv6, told by its first four bits.
    pub const IP: Self = Self::Link(LinkType::RAW);
    pub const PPP: Self = Self::Link(LinkType::PPP);
}

pub type Step<'a> = Result<(Layer, Bytes<'a>), Discard>;

pub enum Found<'a> {
    Tcp(Bytes<'a>),
    Fragment(Fragment<'a>),
    Udp(Udp, Bytes<'a>),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discard {
    Unread(Unread),
    HeaderCut,
    Malformed,
    TooDeep,
    FragmentsIncomplete,
    FragmentsEvicted,
}

/// A kind of frame that may hold IP, and that enma cannot open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unread {
    Link(LinkType),
    EtherType(u16),
    EncryptedWifi,
}

impl std::fmt::Display for Unread {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Link(LinkType(number)) => match pcap::Linktype(number.into()).get_name() {
                Ok(name) => write!(out, "link type {number} ({name})"),
                Err(_) => write!(out, "link type {number}"),
            },
            Self::EtherType(number) => write!(out, "EtherType {number:#06x}"),
            Self::EncryptedWifi => out.write_str("encrypted Wi-Fi"),
        }
    }
}

impl Unread {
    pub fn reason(self) -> &'static str {
        Discard::Unread(self).name()
    }
}

impl Discard {
    /// The names are public in JSON and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unread(Unread::Link(_)) => "unknown_link_type",
            Self::Unread(Unread::EtherType(_)) => "unknown_ethertype",
            Self::Unread(Unread::EncryptedWifi) => "encrypted_wifi",
            Self::HeaderCut => "header_cut",
            Self::Malformed => "malformed_header",
            Self::TooDeep => "tunnel_depth",
            Self::FragmentsIncomplete => "incomplete_fragments",
            Self::FragmentsEvicted => "fragment_limit",
        }
    }
}

#[inline]
pub fn descend<'a>(mut layer: Layer, mut bytes: Bytes<'a>, trail: &mut Trail) -> Result<Found<'a>, Discard> {
    while trail.headers < MAX_HEADERS && trail.ip_headers <= MAX_TUNNELS + 1 {
        trail.headers += 1;
        (layer, bytes) = match layer {
            Layer::Link(kind) => link::first_header(kind, bytes, trail)?,
            Layer::EtherType(link::IPV4) | Layer::Protocol(ip::IPV4) => ip::v4(bytes, trail)?,
            Layer::EtherType(link::IPV6) | Layer::Protocol(ip::IPV6) => ip::v6(bytes, trail)?,
            Layer::EtherType(kind) => link::shim(kind, bytes, trail)?,
            Layer::Protocol(ip::TCP) => return Ok(Found::Tcp(bytes)),
            Layer::Protocol(ip::UDP) => tunnel::udp(bytes)?,
            Layer::Protocol(ip::GRE) => tunnel::gre(bytes)?,
            Layer::Protocol(number @ (ip::ICMP | ip::ICMP_6)) => udp::icmp(number, bytes, trail)?,
            Layer::Protocol(number) => ip::extension(number, bytes)?,
            Layer::Fragment(position) => return Ok(Found::Fragment(Fragment { position, bytes })),
            Layer::Udp(udp) => return Ok(Found::Udp(udp, bytes)),
            Layer::Other => return Ok(Found::Other),
        };
    }
    Err(Discard::TooDeep)
}

/// A big-endian field of a header whose length has been checked.
#[inline]
pub fn u16_at<const N: usize>(header: &[u8; N], at: usize) -> u16 {
    u16::from_be_bytes(field(header, at))
}

#[inline]
pub fn u32_at<const N: usize>(header: &[u8; N], at: usize) -> u32 {
    u32::from_be_bytes(field(header, at))
}

/// Eight bytes for a digest, in whichever order is quickest.
#[inline]
pub fn word_at<const N: usize>(header: &[u8; N], at: usize) -> u64 {
    u64::from_le_bytes(field(header, at))
}

#[inline]
fn field<const N: usize, const SIZE: usize>(header: &[u8; N], at: usize) -> [u8; SIZE] {
    *header[at..].first_chunk().expect("a field lies within its header")
}
