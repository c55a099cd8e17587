//! A mirror's copies are dropped, and what a sender really repeats is kept.

use super::packets::*;
use super::writer::{Order, PCAP};
use super::{Run, decode};

type Wrap = fn(&Packet) -> Vec<u8>;
type Copier = fn(&Packet, Wrap) -> Vec<u8>;

const COPIERS: [(&str, Copier); 5] = [
    ("exact", |p, wrap| wrap(p)),
    ("another VLAN", |p, wrap| tagged(0x8100, 20, &wrap(p))),
    ("another MAC", |p, wrap| after("020000000007 020000000008", &wrap(p)[12..])),
    ("a lower TTL", |p, wrap| wrap(&Packet { ttl: 63, ..p.clone() })),
    ("tunnelled", |p, wrap| outer(47, &after("0000 88be", &wrap(p)))),
];

/// Traffic with two repeated SYN-ACKs, three duplicate ACKs, a fast retransmission and a slow one.
/// Only the IPv4 identification tells a repeat from its original, where there is one.
fn with_real_repeats() -> Vec<Packet> {
    let once = visit(START, 1000, 400_000);
    let repeats = [(1, 250_000), (1, 254_000), (2, 20), (2, 40), (2, 60), (5, 900), (3, 210_000)];
    let repeat = |(number, (which, later)): (u16, (usize, i64))| Packet {
        identification: 100 + number,
        ..once[which].later(later)
    };
    sorted([(0..).zip(repeats).map(repeat).collect(), once.clone(), visits(20, 3001, 9000)].concat())
}

fn mirrored(packets: &[Packet], wrap: Wrap, copy: Copier, lags: &[i64]) -> Vec<u8> {
    let copies = lags.iter().flat_map(|lag| packets.iter().map(move |p| (p.micros + lag, copy(p, wrap))));
    let mut frames: Vec<_> = packets.iter().map(|p| (p.micros, wrap(p))).chain(copies).collect();
    frames.sort_by_key(|frame| frame.0);
    PCAP.frames(frames)
}

#[test]
fn real_repeats_survive() {
    let packets = with_real_repeats();
    for wrap in [Packet::frame, Packet::frame6] {
        let (segments, counts) = decode(&PCAP.wrapping(&packets, wrap));
        assert_eq!((segments.len(), counts.duplicates), (packets.len(), 0));
    }
}

#[test]
fn every_kind_of_copy_is_dropped_and_real_repeats_still_survive() {
    let packets = with_real_repeats();
    for wrap in [Packet::frame as Wrap, Packet::frame6] {
        let (expected, _) = decode(&PCAP.wrapping(&packets, wrap));
        for (name, copy) in COPIERS {
            let (segments, counts) = decode(&mirrored(&packets, wrap, copy, &[5]));
            assert_eq!(counts.duplicates, packets.len() as u64, "{name}");
            assert_eq!(segments, expected, "{name}");
        }
    }
}

#[test]
fn late_and_manifold_copies_are_dropped_on_a_busy_wire() {
    let packets = visits(3000, 100, 9000);
    let (segments, counts) = decode(&mirrored(&packets, Packet::frame, COPIERS[1].1, &[50, 5000]));
    assert_eq!((segments.len(), counts.duplicates), (packets.len(), 2 * packets.len() as u64));
}

#[test]
fn a_packet_seen_on_two_interfaces_counts_once() {
    let (packets, order) = (with_real_repeats(), Order::Little);
    let twice =
        packets.iter().flat_map(|p| [0, 1].map(|side| order.packet(side, p.micros as u64, &p.frame6())));
    let head = [order.section(), order.interface(1, &[]), order.interface(1, &[])];
    let capture = head.into_iter().chain(twice).collect::<Vec<_>>().concat();
    assert_eq!(decode(&capture).0, decode(&PCAP.wrapping(&packets, Packet::frame6)).0);
}

#[test]
fn a_doubling_mirror_changes_no_count() {
    let packets = with_real_repeats();
    let plain = Run::of(&[PCAP.wrapping(&packets, Packet::frame)]).counts();
    assert_eq!(plain.responses, 21);
    assert!(plain.retransmissions_in > 0 && plain.retransmissions_out > 0);
    assert_eq!(Run::of(&[mirrored(&packets, Packet::frame, COPIERS[3].1, &[100])]).counts(), plain);
}
