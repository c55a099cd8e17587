//! From frames to TCP segments and UDP datagrams: links, tunnels, fragments, translated addresses and a mirror's
//! duplicates.

mod duplicates;
mod fragments;
mod ip;
mod layers;
mod link;
mod segment;
mod stream;
mod tcp;
mod translation;
mod tunnel;
mod udp;
mod wifi;

pub use layers::Unread;
pub use segment::{Flags, Segment};
pub use stream::{Data, Seq, Side};
pub use tcp::{Mark, mix};
pub use udp::Datagram;

use std::collections::BTreeMap;

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::sensor::capture::{Frame, LinkType};
use duplicates::Duplicates;
use fragments::{Assembly, Fragments};
use layers::{Bytes, Discard, Found, Layer, Trail, u16_at};
use tcp::Packet;
use translation::{Superseded, Translations};
use udp::Udp;

/// Counts of frames, before TCP is followed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PacketCounts {
    /// Packet records, whatever they hold.
    pub packets: u64,
    /// Their length on the wire.
    pub bytes: u64,
    /// Lost by the kernel or the interface before enma could read them.
    pub dropped: u64,
    /// A mirror's copies.
    pub duplicates: u64,
    /// TCP segments cut short by the snap length or a tunnel.
    pub truncated: u64,
    /// TCP segments, copies aside.
    pub tcp: u64,
    /// UDP that looks like QUIC.
    pub quic: u64,
    pub quic_bytes: u64,
    /// What could not be decoded or was past a limit, by a fixed snake_case reason.
    pub discards: BTreeMap<&'static str, u64>,
    /// Of those, the frames that enma cannot open, by their kind.
    pub unread: BTreeMap<Unread, u64>,
}

impl PacketCounts {
    pub fn add(&mut self, other: &Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
        self.dropped += other.dropped;
        self.duplicates += other.duplicates;
        self.truncated += other.truncated;
        self.tcp += other.tcp;
        self.quic += other.quic;
        self.quic_bytes += other.quic_bytes;
        for (&reason, count) in &other.discards {
            *self.discards.entry(reason).or_default() += count;
        }
        other.unread.iter().for_each(|(&kind, &count)| self.count_unread(kind, count));
    }

    /// The commonest kinds of frame that enma cannot open, in words, if they are at least `share` of all.
    pub fn unread_kinds(&self, share: f64) -> Option<String> {
        let mut kinds: Vec<_> = self.unread.iter().collect();
        kinds.sort_by_key(|&(_, &count)| std::cmp::Reverse(count));
        let names: Vec<_> = kinds.iter().take(3).map(|(kind, _)| kind.to_string()).collect();
        let count: u64 = self.unread.values().sum();
        (count > 0 && count as f64 >= share * self.packets as f64).then(|| names.join(", "))
    }

    /// Past the limit, a new kind takes the place and the count of the rarest, so a common one always shows.
    fn count_unread(&mut self, kind: Unread, mut count: u64) {
        const MOST_KINDS: usize = 16;
        if self.unread.len() == MOST_KINDS && !self.unread.contains_key(&kind) {
            let rarest = self.unread.iter().min_by_key(|&(_, &count)| count).map(|(&kind, _)| kind);
            count += rarest.and_then(|rarest| self.unread.remove(&rarest)).unwrap_or(0);
        }
        *self.unread.entry(kind).or_default() += count;
    }

    fn discard(&mut self, why: Discard) {
        *self.discards.entry(why.name()).or_default() += 1;
        if let Discard::Unread(kind) = why {
            self.count_unread(kind, 1);
        }
    }
}

/// What a frame holds or completes, unless that is a mirror's copy.
pub enum Carried<'a> {
    Segment(&'a Segment<'a>, Mark),
    Datagram(&'a Datagram<'a>),
    /// The connection from the first of these to the second goes on under other addresses.
    Superseded([Endpoint; 2]),
}

#[derive(Default)]
pub struct Decoder {
    counts: PacketCounts,
    duplicates: Duplicates,
    datagram_duplicates: Duplicates,
    translations: Translations,
    fragments: Fragments,
}

impl Decoder {
    /// Calls `on_segment` if the frame holds or completes a TCP segment that is no copy.
    #[inline]
    pub fn decode(&mut self, frame: &Frame<'_>, mut on_segment: impl FnMut(&Segment<'_>)) {
        self.decode_all(frame, |carried| {
            if let Carried::Segment(segment, _) = carried {
                on_segment(segment);
            }
        });
    }

    /// As [`Self::decode`], with each segment's mark, and datagrams too.
    #[inline(always)]
    pub fn decode_all(&mut self, frame: &Frame<'_>, mut take: impl FnMut(Carried<'_>)) {
        self.counts.packets += 1;
        self.counts.bytes += u64::from(frame.length);
        // What is seldom called gets copies, so that the usual packet never leaves the registers.
        match ordinary(frame) {
            Some(Ordinary::Tcp(packet)) if !self.translations.concerns(&packet, false) => {
                self.accept(&packet, frame.time, take);
            }
            Some(Ordinary::Tcp(packet)) => self.translate(packet, frame.time, &mut take),
            Some(Ordinary::Udp(udp, payload, trail)) => {
                self.accept_datagram(udp, payload, &trail, frame, take)
            }
            None => self.decode_layers(&{ *frame }, &mut take),
        }
    }

    /// Gives up the fragments that have waited too long by `now`, and takes the counts.
    pub fn take_counts(&mut self, now: Time) -> PacketCounts {
        self.fragments.expire(now, &mut self.counts);
        std::mem::take(&mut self.counts)
    }

    /// The capture has ended or broken off, so no missing fragment will come.
    pub fn forget_fragments(&mut self) {
        self.fragments.expire(Time::MAX, &mut self.counts);
    }

    #[inline(never)]
    fn translate(&mut self, mut packet: Packet<'_>, time: Time, take: &mut impl FnMut(Carried<'_>)) {
        if let Some(superseded) = self.translations.translate(&mut packet, time) {
            supersede(&superseded, &packet, take);
        }
        self.accept(&packet, time, take);
    }

    #[inline(always)]
    fn accept(&mut self, packet: &Packet<'_>, time: Time, mut take: impl FnMut(Carried<'_>)) {
        let direction = packet.direction();
        if self.duplicates.is_copy(packet, direction, time) {
            self.counts.duplicates += 1;
            return;
        }
        self.counts.tcp += 1;
        self.counts.truncated += u64::from(packet.payload.is_cut());
        take(Carried::Segment(&packet.segment(time), packet.mark(direction)));
    }

    #[inline(always)]
    fn accept_datagram(
        &mut self,
        udp: Udp,
        payload: Bytes<'_>,
        trail: &Trail,
        frame: &Frame<'_>,
        mut take: impl FnMut(Carried<'_>),
    ) {
        if udp.looks_like_quic {
            self.counts.quic += 1;
            self.counts.quic_bytes += u64::from(frame.length);
        }
        let fingerprint = udp.fingerprint(payload, trail);
        if !self.datagram_duplicates.is_copy_of_datagram(fingerprint, trail.vantage, frame.time) {
            take(Carried::Datagram(&udp.datagram(payload, trail, frame.time)));
        }
    }

    #[inline(never)]
    fn decode_layers(&mut self, frame: &Frame<'_>, take: &mut impl FnMut(Carried<'_>)) {
        let mut trail = Trail::new(frame);
        let mut whole;
        let mut found = layers::descend(Layer::Link(frame.link), Bytes::of(frame), &mut trail);
        loop {
            match found {
                Ok(Found::Tcp(bytes)) => match Packet::parse(bytes, trail) {
                    Ok(packet) if self.translations.concerns(&packet, true) => {
                        return self.translate(packet, frame.time, take);
                    }
                    Ok(packet) => return self.accept(&packet, frame.time, take),
                    Err(why) => return self.counts.discard(why),
                },
                Ok(Found::Fragment(piece)) => {
                    match self.fragments.add(&piece, &trail, frame.time, &mut self.counts) {
                        Assembly::Incomplete => return,
                        Assembly::Whole(datagram) => {
                            whole = datagram;
                            found =
                                layers::descend(Layer::Protocol(whole.protocol), whole.bytes(), &mut trail);
                        }
                    }
                }
                Ok(Found::Udp(udp, payload)) => {
                    return self.accept_datagram(udp, payload, &trail, frame, take);
                }
                Ok(Found::Other) => return,
                Err(why) => return self.counts.discard(why),
            }
        }
    }
}

/// `packet` is the one that has shown the translation.
#[cold]
fn supersede(superseded: &Superseded, packet: &Packet<'_>, take: &mut dyn FnMut(Carried<'_>)) {
    take(Carried::Superseded(superseded.ends.endpoints()));
    if let Some((time, seq)) = superseded.syn {
        let [source, destination] = packet.ends().reversed().endpoints();
        let syn = Segment {
            time,
            source,
            destination,
            seq,
            ack: 0,
            flags: Flags::SYN,
            window: 0,
            length: 0,
            payload: &[],
        };
        take(Carried::Segment(&syn, Mark::default()));
    }
}

/// The mark of the segment in a frame, for a look ahead that leaves no trace in any decoder.
pub fn peek(frame: &Frame<'_>) -> Option<Mark> {
    let mut trail = Trail::new(frame);
    let Ok(Found::Tcp(bytes)) = layers::descend(Layer::Link(frame.link), Bytes::of(frame), &mut trail) else {
        return None;
    };
    Packet::parse(bytes, trail).ok().map(|packet| packet.mark(packet.direction()))
}

/// A frame up to the end of its TCP header, if it has one.
pub fn tcp_headers<'a>(frame: &Frame<'a>) -> Option<&'a [u8]> {
    let found = layers::descend(Layer::Link(frame.link), Bytes::of(frame), &mut Trail::new(frame));
    let Ok(Found::Tcp(tcp)) = found else { return None };
    let length = usize::from(tcp.data.get(12)? >> 4) * 4;
    let start = tcp.data.as_ptr().addr().checked_sub(frame.data.as_ptr().addr())?;
    frame.data.get(..start + length.min(tcp.data.len()))
}

enum Ordinary<'a> {
    Tcp(Packet<'a>),
    Udp(Udp, Bytes<'a>, Trail),
}

/// The straight path: TCP or UDP in IPv4 in Ethernet. It is `layers::descend` unrolled for that case.
#[inline(always)]
fn ordinary<'a>(frame: &Frame<'a>) -> Option<Ordinary<'a>> {
    // With the headers' lengths known, the compiler drops most checks below.
    let headers = frame.data.first_chunk::<54>()?;
    if frame.link != LinkType::ETHERNET
        || !matches!(headers[12..], [0x08, 0x00, 0x45, ..])
        || u16_at(headers, 16) < 40
    {
        return None;
    }
    let mut trail = Trail::new(frame);
    let (Layer::EtherType(link::IPV4), bytes) = link::ethernet(Bytes::of(frame), &mut trail).ok()? else {
        return None;
    };
    match ip::v4(bytes, &mut trail).ok()? {
        (Layer::Protocol(ip::TCP), bytes) => Packet::parse(bytes, trail).ok().map(Ordinary::Tcp),
        (Layer::Protocol(ip::UDP), bytes) => match tunnel::udp(bytes).ok()? {
            (Layer::Udp(udp), payload) => Some(Ordinary::Udp(udp, payload, trail)),
            _ => None,
        },
        _ => None,
    }
}
