//! UDP datagrams, and the ICMP messages which say that nobody listens for one.

use super::ip;
use super::layers::{Bytes, Layer, Step, Trail, u16_at};
use super::tcp::mix;
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;

/// One UDP datagram of the innermost flow, whole (not a fragment) and not a mirror's copy.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub time: Time,
    pub source: Endpoint,
    pub destination: Endpoint,
    /// The payload's length on the wire. A short snap length makes `payload` shorter.
    pub length: u32,
    pub payload: &'a [u8],
    /// It came back, as ICMP quotes it, because the destination's port is closed.
    pub is_returned: bool,
}

/// What the headers say of a datagram, besides its addresses.
#[derive(Clone, Copy, Debug)]
pub struct Udp {
    pub source: u16,
    pub destination: u16,
    pub looks_like_quic: bool,
    pub is_returned: bool,
}

impl Udp {
    #[inline]
    pub fn of(header: &[u8; 8]) -> Self {
        let (source, destination) = (u16_at(header, 0), u16_at(header, 2));
        Self { source, destination, looks_like_quic: false, is_returned: false }
    }

    #[inline]
    pub fn datagram<'a>(self, payload: Bytes<'a>, trail: &Trail, time: Time) -> Datagram<'a> {
        Datagram {
            time,
            source: trail.source.with_port(self.source),
            destination: trail.destination.with_port(self.destination),
            length: payload.length as u32,
            payload: payload.data,
            is_returned: self.is_returned,
        }
    }

    /// A digest of what a router leaves as it is. The payload's start holds an id or a packet number.
    #[inline]
    pub fn fingerprint(self, payload: Bytes<'_>, trail: &Trail) -> u64 {
        let ports = u64::from(self.source) << 16 | u64::from(self.destination);
        let sizes = (payload.length as u64) << 48 ^ u64::from(trail.identification) << 32;
        let ends = mix(trail.source.0, trail.source.1) ^ mix(trail.destination.1, trail.destination.0);
        let words = payload.data.as_chunks().0.iter().take(5).map(|word| u64::from_le_bytes(*word));
        words.fold(mix(ends, sizes | ports) ^ u64::from(self.is_returned), mix)
    }
}

/// Goes on to the quoted datagram of a "port unreachable".
pub fn icmp<'a>(protocol: u8, bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    let quoted = match (protocol, bytes.data) {
        (ip::ICMP, [3, 3, ..]) => bytes.skip(8).and_then(|packet| ip::v4(packet, trail)),
        (ip::ICMP_6, [1, 4, ..]) => bytes.skip(8).and_then(|packet| ip::v6(packet, trail)),
        _ => Ok((Layer::Other, bytes)),
    };
    match quoted {
        Ok((Layer::Protocol(ip::UDP), rest)) if rest.data.len() >= 8 => {
            Ok((Layer::Udp(Udp { is_returned: true, ..Udp::of(rest.header()?) }), rest.skip(8)?))
        }
        _ => Ok((Layer::Other, bytes)),
    }
}
