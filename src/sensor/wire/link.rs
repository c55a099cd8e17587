//! Link headers, and the tags and labels between them and IP.

use super::layers::{Bytes, Discard, Layer, Step, Trail, Unread, u16_at, u32_at, word_at};
use super::wifi;
use crate::sensor::capture::{LinkType, behind_pktap};

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const MPLS: u16 = 0x8847;
const MPLS_MULTICAST: u16 = 0x8848;
const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;
/// Outer tags from before 802.1ad.
const OLD_SERVICE_VLANS: [u16; 3] = [0x9100, 0x9200, 0x9300];
const PPPOE_SESSION: u16 = 0x8864;
const BRIDGED_ETHERNET: u16 = 0x6558;
const PPP: u16 = 0x880b;
/// Cisco's fabric extenders leave this tag on mirrored frames.
const VN_TAG: u16 = 0x8926;
const CISCO_TIMESTAMP: u16 = 0x8988;
/// Cisco Meta Data, which carries TrustSec's group tag.
const CISCO_METADATA: u16 = 0x8909;
const FABRIC_PATH: u16 = 0x8903;
/// 802.1ah, or MAC in MAC.
const BACKBONE_BRIDGE: u16 = 0x88e7;
/// What any LAN carries beside IP: ARP, Wake-on-LAN, DEC's MOP, RARP, AppleTalk and its ARP, IPX, flow
/// control, LACP, PPPoE's discovery, 802.1X, LLDP, PTP, link tests (802.1ag) and loop tests.
const NEVER_IP: [u16; 15] = [
    0x0806, 0x0842, 0x6002, 0x8035, 0x809b, 0x80f3, 0x8137, 0x8808, 0x8809, 0x8863, 0x888e, 0x88cc, 0x88f7,
    0x8902, 0x9000,
];
/// Up to here the field is an 802.3 length, and an LLC header follows.
const LONGEST_802_3: u16 = 1500;

#[inline]
pub fn first_header<'a>(kind: LinkType, bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    match kind {
        LinkType::ETHERNET => ethernet(bytes, trail),
        LinkType::LINUX_SLL => {
            let header = bytes.header::<16>()?;
            trail.note(word_at(header, 0));
            trail.note(word_at(header, 6));
            Ok((Layer::EtherType(u16_at(header, 14)), bytes.skip(16)?))
        }
        LinkType::LINUX_SLL2 => {
            let header = bytes.header::<20>()?;
            trail.note(word_at(header, 4));
            trail.note(word_at(header, 12));
            Ok((Layer::EtherType(u16_at(header, 0)), bytes.skip(20)?))
        }
        LinkType::RAW | LinkType::RAW_NATIVE | LinkType::RAW_OPENBSD | LinkType::IPV4 | LinkType::IPV6 => {
            Ok((ip_version(bytes)?.unwrap_or(Layer::Other), bytes))
        }
        // The address family differs from system to system, in number and byte order.
        LinkType::NULL | LinkType::LOOP => Ok((Layer::IP, bytes.skip(4)?)),
        LinkType::NFLOG => nflog(bytes),
        LinkType::PPP | LinkType::PPP_HDLC => ppp(bytes),
        LinkType::PPPOE => Ok((Layer::EtherType(PPPOE_SESSION), bytes)),
        LinkType::CISCO_HDLC => Ok((Layer::EtherType(u16_at(bytes.header::<4>()?, 2)), bytes.skip(4)?)),
        LinkType::WIFI => wifi::frame(bytes, trail),
        LinkType::RADIOTAP => wifi::radiotap(bytes),
        LinkType::PPI => wifi::ppi(bytes),
        LinkType::PKTAP | LinkType::PKTAP_APPLE => {
            // The interface's name.
            trail.note(word_at(bytes.header::<20>()?, 12));
            let (link, length) = behind_pktap(bytes.data).ok_or(Discard::Unread(Unread::Link(kind)))?;
            Ok((Layer::Link(link), bytes.skip(length)?))
        }
        _ => Err(Discard::Unread(Unread::Link(kind))),
    }
}

#[inline(always)]
pub fn ethernet<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    let header = bytes.header::<14>()?;
    trail.note(word_at(header, 0) ^ word_at(header, 4).rotate_left(17));
    Ok((Layer::EtherType(u16_at(header, 12)), bytes.skip(14)?))
}

/// What an EtherType other than IP announces.
#[inline]
pub fn shim<'a>(kind: u16, bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    match kind {
        VLAN | SERVICE_VLAN => vlan(bytes, trail),
        _ if OLD_SERVICE_VLANS.contains(&kind) => vlan(bytes, trail),
        MPLS | MPLS_MULTICAST => mpls(bytes, trail),
        PPPOE_SESSION => {
            let payload = trail.measure(bytes.skip(6)?, u16_at(bytes.header::<6>()?, 4));
            trail.is_carrier_exact = true;
            Ok((Layer::PPP, payload))
        }
        PPP => Ok((Layer::PPP, bytes)),
        BRIDGED_ETHERNET => Ok((Layer::ETHERNET, bytes)),
        VN_TAG => Ok((Layer::EtherType(u16_at(bytes.header::<6>()?, 4)), bytes.skip(6)?)),
        CISCO_TIMESTAMP | CISCO_METADATA => {
            Ok((Layer::EtherType(u16_at(bytes.header::<8>()?, 6)), bytes.skip(8)?))
        }
        FABRIC_PATH => Ok((Layer::ETHERNET, bytes.skip(2)?)),
        BACKBONE_BRIDGE => Ok((Layer::ETHERNET, bytes.skip(4)?)),
        ..=LONGEST_802_3 => match *bytes.data {
            [0xaa, 0xaa, 0x03, 0, 0, 0 | 0xf8, high, low, ..] => {
                Ok((Layer::EtherType(u16::from_be_bytes([high, low])), bytes.skip(8)?))
            }
            _ => Ok((Layer::Other, bytes)),
        },
        _ if NEVER_IP.contains(&kind) => Ok((Layer::Other, bytes)),
        _ => Err(Discard::Unread(Unread::EtherType(kind))),
    }
}

#[inline]
fn vlan<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    let tag = bytes.header::<4>()?;
    trail.note(u16_at(tag, 0));
    Ok((Layer::EtherType(u16_at(tag, 2)), bytes.skip(4)?))
}

fn mpls<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    const BOTTOM_OF_STACK: u32 = 0x100;
    let label = u32_at(bytes.header::<4>()?, 0);
    trail.note(label);
    let rest = bytes.skip(4)?;
    if label & BOTTOM_OF_STACK == 0 {
        return Ok((Layer::EtherType(MPLS), rest));
    }
    // MPLS does not say what it carries. What is not IP is a pseudowire, with or without a control word.
    match (ip_version(rest)?, rest.header::<2>()?) {
        (Some(ip), _) => Ok((ip, rest)),
        (None, [0, 0]) => Ok((Layer::ETHERNET, rest.skip(4)?)),
        (None, _) => Ok((Layer::ETHERNET, rest)),
    }
}

#[inline]
fn ip_version(bytes: Bytes<'_>) -> Result<Option<Layer>, Discard> {
    Ok(match bytes.header::<1>()?[0] >> 4 {
        4 => Some(Layer::EtherType(IPV4)),
        6 => Some(Layer::EtherType(IPV6)),
        _ => None,
    })
}

/// The address and control bytes, and the protocol's leading zero, may each be left out.
fn ppp(bytes: Bytes<'_>) -> Step<'_> {
    let bytes = if bytes.data.starts_with(&[0xff, 0x03]) { bytes.skip(2)? } else { bytes };
    match bytes.header::<2>()? {
        [0x00, 0x21 | 0x57] => Ok((Layer::IP, bytes.skip(2)?)),
        [0x21 | 0x57, _] => Ok((Layer::IP, bytes.skip(1)?)),
        [0x02, 0x81] => Ok((Layer::EtherType(MPLS), bytes.skip(2)?)),
        _ => Ok((Layer::Other, bytes)),
    }
}

/// Netfilter's log: attributes in the byte order of the machine that captured, the packet among them.
fn nflog(bytes: Bytes<'_>) -> Step<'_> {
    const PAYLOAD: u16 = 9;
    let mut rest = bytes.skip(4)?;
    while rest.length > 0 {
        let attribute = rest.header::<4>()?;
        let (size, kind) = (u16_at(attribute, 0), u16_at(attribute, 2));
        // Every kind is a small number, which gives the order away.
        let is_swapped = kind & 0x3f00 != 0;
        let (size, kind) = if is_swapped { (size.swap_bytes(), kind.swap_bytes()) } else { (size, kind) };
        if kind == PAYLOAD {
            return Ok((Layer::IP, rest.skip(4)?));
        }
        rest = rest.skip(usize::from(size).max(4).next_multiple_of(4))?;
    }
    Ok((Layer::Other, rest))
}
