//! The tunnels that carry mirrored traffic: GRE with ERSPAN, and those over UDP.

use super::layers::{Bytes, Layer, Step, u16_at};
use super::udp::Udp;
use super::{ip, link};

const GTP_PORT: u16 = 2152;
const GRE_PORT: u16 = 4754;
const VXLAN_PORT: u16 = 4789;
/// Linux's default, from before the standard, which Flannel and Cilium keep.
const LINUX_VXLAN_PORT: u16 = 8472;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const MPLS_PORT: u16 = 6635;
const TZSP_PORT: u16 = 37008;
const HTTPS_PORT: u16 = 443;

const ERSPAN_1_OR_2: u16 = 0x88be;
const ERSPAN_3: u16 = 0x22eb;

/// Any program may use a tunnel's port, so the first bytes must fit the tunnel too.
#[inline(always)]
pub fn udp(bytes: Bytes<'_>) -> Step<'_> {
    let header = bytes.header::<8>()?;
    let udp @ Udp { source, destination, .. } = Udp::of(header);
    let quic = Layer::Udp(Udp { looks_like_quic: true, ..udp });
    let payload = bytes.skip(8)?;
    match (destination, payload.data) {
        (VXLAN_PORT | LINUX_VXLAN_PORT, [flags, ..]) if flags & 0x08 != 0 => {
            Ok((Layer::ETHERNET, payload.skip(8)?))
        }
        // The fourth byte names what follows: IPv4 or IPv6, else Ethernet.
        (VXLAN_GPE_PORT, [0x0c..=0x0f, _, _, 1 | 2, ..]) => Ok((Layer::IP, payload.skip(8)?)),
        (VXLAN_GPE_PORT, [0x08..=0x0f, _, _, 0 | 3, ..]) => Ok((Layer::ETHERNET, payload.skip(8)?)),
        (GENEVE_PORT, &[option_words @ ..0x40, _, high, low, ..]) => {
            let next = Layer::EtherType(u16::from_be_bytes([high, low]));
            Ok((next, payload.skip(8 + usize::from(option_words) * 4)?))
        }
        // Version 1, a user's packet.
        (GTP_PORT, [0x30..=0x37, 0xff, ..]) => gtp(payload),
        (GRE_PORT, _) => Ok((Layer::Protocol(ip::GRE), payload)),
        (MPLS_PORT, _) => Ok((Layer::EtherType(link::MPLS), payload)),
        // Version 1, a received or sent packet, Ethernet.
        (TZSP_PORT, [1, 0 | 1, 0, 1, ..]) => tzsp_tags(payload.skip(4)?),
        _ if source == HTTPS_PORT || destination == HTTPS_PORT => Ok((quic, payload)),
        // The long header of QUIC version 1 or 2.
        (_, [0xc0..=0xff, 0, 0, 0, 1, ..] | [0xc0..=0xff, 0x6b, 0x33, 0x43, 0xcf, ..]) => Ok((quic, payload)),
        _ => Ok((Layer::Udp(udp), payload)),
    }
}

fn gtp(bytes: Bytes<'_>) -> Step<'_> {
    const EXTENSION: u8 = 0x04;
    const ANY_OPTION: u8 = 0x07;
    let flags = bytes.header::<8>()?[0];
    if flags & ANY_OPTION == 0 {
        return Ok((Layer::IP, bytes.skip(8)?));
    }
    // Each extension starts with its length in words, and the byte before it says that it follows.
    let mut rest = bytes.skip(11)?;
    while flags & EXTENSION != 0 && rest.header::<1>()?[0] != 0 {
        rest = rest.skip(usize::from(rest.header::<2>()?[1].max(1)) * 4)?;
    }
    Ok((Layer::IP, rest.skip(1)?))
}

fn tzsp_tags(mut bytes: Bytes<'_>) -> Step<'_> {
    const PADDING: u8 = 0;
    const END: u8 = 1;
    loop {
        bytes = match *bytes.header()? {
            [END, _] => return Ok((Layer::ETHERNET, bytes.skip(1)?)),
            [PADDING, _] => bytes.skip(1)?,
            [_, size] => bytes.skip(2 + usize::from(size))?,
        };
    }
}

pub fn gre(bytes: Bytes<'_>) -> Step<'_> {
    const CHECKSUM: u16 = 0x8000;
    const SOURCE_ROUTE: u16 = 0x4000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ACKNOWLEDGEMENT: u16 = 0x0080;
    let header = bytes.header::<4>()?;
    let (flags, kind) = (u16_at(header, 0), u16_at(header, 2));
    let optional_words = (flags & (CHECKSUM | KEY | SEQUENCE | ACKNOWLEDGEMENT)).count_ones() as usize;
    let payload = bytes.skip(4 + 4 * optional_words)?;
    match kind {
        // Keep-alives and bare acknowledgements carry nothing.
        _ if flags & SOURCE_ROUTE != 0 || payload.length == 0 => Ok((Layer::Other, payload)),
        ERSPAN_1_OR_2 if flags & SEQUENCE == 0 => Ok((Layer::ETHERNET, payload)),
        ERSPAN_1_OR_2 => Ok((Layer::ETHERNET, payload.skip(8)?)),
        ERSPAN_3 => erspan_3(payload),
        _ => Ok((Layer::EtherType(kind), payload)),
    }
}

fn erspan_3(bytes: Bytes<'_>) -> Step<'_> {
    const IP_FRAME: u16 = 2;
    let last_word = u16_at(bytes.header::<12>()?, 10);
    let has_subheader = last_word & 1 != 0;
    let next = if (last_word >> 10) & 0x1f == IP_FRAME { Layer::IP } else { Layer::ETHERNET };
    Ok((next, bytes.skip(if has_subheader { 20 } else { 12 })?))
}
