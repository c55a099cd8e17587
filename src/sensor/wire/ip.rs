//! IPv4, IPv6 and their extension headers. Checksums are not checked: offloading leaves them wrong.

use etherparse::err::{ipv4, ipv6};
use etherparse::{Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6Header, Ipv6HeaderSlice};

use super::fragments::Position;
use super::layers::{Address, Bytes, Discard, Layer, Step, Trail};
use super::link;

const HOP_BY_HOP: u8 = 0;
pub const ICMP: u8 = 1;
pub const IPV4: u8 = 4;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const IPV6: u8 = 41;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
pub const GRE: u8 = 47;
const AUTHENTICATION: u8 = 51;
pub const ICMP_6: u8 = 58;
const DESTINATION_OPTIONS: u8 = 60;
const ETHER_IP: u8 = 97;
const MOBILITY: u8 = 135;
const MPLS: u8 = 137;
const ETHERNET: u8 = 143;

#[inline(always)]
pub fn v4<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    let header = Ipv4HeaderSlice::from_slice(bytes.data).map_err(|error| match error {
        ipv4::HeaderSliceError::Len(short) => bytes.shortage(short.required_len),
        ipv4::HeaderSliceError::Content(_) => Discard::Malformed,
    })?;
    let (source, destination) = (Address::v4(header.source()), Address::v4(header.destination()));
    trail.enter_ip(source, destination, header.identification(), header.ttl());
    let packet = trail.measure(bytes, header.total_len());
    let protocol = header.protocol().0;
    let next = match header.is_fragmenting_payload() {
        false => Layer::Protocol(protocol),
        true => Layer::Fragment(Position {
            datagram: u32::from(protocol) << 16 | u32::from(header.identification()),
            protocol,
            offset: header.fragments_offset().value() * 8,
            is_last: !header.more_fragments(),
        }),
    };
    Ok((next, packet.skip(header.slice().len())?))
}

#[inline]
pub fn v6<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    let header = Ipv6HeaderSlice::from_slice(bytes.data).map_err(|error| match error {
        ipv6::HeaderSliceError::Len(short) => bytes.shortage(short.required_len),
        ipv6::HeaderSliceError::Content(_) => Discard::Malformed,
    })?;
    trail.enter_ip(Address::v6(header.source()), Address::v6(header.destination()), 0, header.hop_limit());
    let payload = trail.measure(bytes.skip(Ipv6Header::LEN)?, header.payload_length());
    Ok((Layer::Protocol(header.next_header().0), payload))
}

/// The protocols that only stand between IP and something else.
pub fn extension(protocol: u8, bytes: Bytes<'_>) -> Step<'_> {
    match protocol {
        HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS | MOBILITY => {
            let &[next, size] = bytes.header()?;
            Ok((Layer::Protocol(next), bytes.skip((usize::from(size) + 1) * 8)?))
        }
        AUTHENTICATION => {
            let &[next, size] = bytes.header()?;
            Ok((Layer::Protocol(next), bytes.skip((usize::from(size) + 2) * 4)?))
        }
        FRAGMENT => fragment(bytes),
        ETHER_IP => Ok((Layer::ETHERNET, bytes.skip(2)?)),
        ETHERNET => Ok((Layer::ETHERNET, bytes)),
        MPLS => Ok((Layer::EtherType(link::MPLS), bytes)),
        _ => Ok((Layer::Other, bytes)),
    }
}

fn fragment(bytes: Bytes<'_>) -> Step<'_> {
    let header = Ipv6FragmentHeaderSlice::from_slice(bytes.data)
        .map_err(|short| bytes.shortage(short.required_len))?;
    let protocol = header.next_header().0;
    let next = match header.is_fragmenting_payload() {
        false => Layer::Protocol(protocol),
        true => Layer::Fragment(Position {
            datagram: header.identification(),
            protocol,
            offset: header.fragment_offset().value() * 8,
            is_last: !header.more_fragments(),
        }),
    };
    Ok((next, bytes.skip(header.slice().len())?))
}
