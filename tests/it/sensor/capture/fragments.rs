//! IP fragments in any order make one segment, within a budget.

use proptest::prelude::*;

use super::decode;
use super::packets::*;
use super::writer::{PCAP, Pcap};

fn response() -> Packet {
    Packet { payload: (0..2000).map(|number| number as u8).collect(), ..visit(START, 1000, 0).remove(5) }
}

fn split_v4(packet: &Packet, protocol: u8, payload: &[u8], size: usize) -> Vec<Vec<u8>> {
    let piece = |(number, piece): (usize, &[u8])| {
        let more = if (number + 1) * size < payload.len() { 0x2000 } else { 0 };
        ethernet(IPV4, &packet.ipv4_with(protocol, more | (number * size / 8) as u16, piece))
    };
    payload.chunks(size).enumerate().map(piece).collect()
}

fn split_v6(packet: &Packet, size: usize) -> Vec<Vec<u8>> {
    let payload = packet.tcp();
    let piece = |(number, piece): (usize, &[u8])| {
        let place = (number * size) | usize::from((number + 1) * size < payload.len());
        ethernet(IPV6, &packet.ipv6_with(44, &after(&format!("0600 {place:04x} 00000001"), piece)))
    };
    payload.chunks(size).enumerate().map(piece).collect()
}

fn at_once(frames: Vec<Vec<u8>>) -> impl Iterator<Item = (i64, Vec<u8>)> {
    frames.into_iter().map(|frame| (START, frame))
}

/// Two cuttings of one packet, so that pieces overlap and repeat, shuffled; and the whole packet.
fn shuffled_pieces() -> impl Strategy<Value = (Vec<Vec<u8>>, Vec<u8>)> {
    (any::<bool>(), 5..200_usize, 5..200_usize).prop_flat_map(|(is_v6, one, other)| {
        let packet = response();
        let split = |words| match is_v6 {
            true => split_v6(&packet, words * 8),
            false => split_v4(&packet, TCP, &packet.tcp(), words * 8),
        };
        let whole = if is_v6 { packet.frame6() } else { packet.frame() };
        (Just([split(one), split(other)].concat()).prop_shuffle(), Just(whole))
    })
}

proptest! {
    #![proptest_config(super::seeded(200))]

    #[test]
    fn any_order_and_overlap_gives_the_whole_segment_once((pieces, whole) in shuffled_pieces()) {
        let (segments, counts) = decode(&PCAP.frames(at_once(pieces)));
        prop_assert_eq!(segments, decode(&PCAP.frames([(START, whole)])).0);
        prop_assert!(counts.discards.is_empty());
    }
}

#[test]
fn a_fragmented_tunnel_is_put_together_and_then_opened() {
    let packet = response();
    let pieces = split_v4(&packet, 17, &datagram(4789, &after("08000000 00002a00", &packet.frame6())), 1480);
    assert_eq!(decode(&PCAP.frames(at_once(pieces))).0, decode(&PCAP.frames([(START, packet.frame6())])).0);
}

#[test]
fn cut_fragments_give_a_cut_segment_of_the_true_length() {
    let (packet, short) = (response(), Pcap { snap: 96, ..PCAP });
    let pieces = split_v4(&packet, TCP, &packet.tcp(), 800);
    assert_eq!(decode(&short.frames(at_once(pieces))).0, decode(&short.frames([(START, packet.frame())])).0);
}

#[test]
fn an_identification_may_be_used_again() {
    let (first, second) = (response(), Packet { seq: 5, ..response().later(SECOND) });
    let pieces =
        |p: &Packet| split_v4(p, TCP, &p.tcp(), 800).into_iter().map(|frame| (p.micros, frame)).collect();
    let frames: [Vec<_>; 2] = [pieces(&first), pieces(&second)];
    assert_eq!(decode(&PCAP.frames(frames.concat())).0.len(), 2);
}

#[test]
fn a_flood_of_unfinished_datagrams_is_counted_and_blocks_no_other() {
    let pieces = |identification| {
        let packet = Packet { identification, ..response() };
        split_v4(&packet, TCP, &packet.tcp(), 800)
    };
    let flood = (1..=1000).map(|identification| pieces(identification).remove(0));
    let (segments, counts) = decode(&PCAP.frames(at_once(flood.chain(pieces(2000)).collect())));
    assert_eq!(segments.len(), 1);
    assert_eq!(counts.discards, [("fragment_limit", 745), ("incomplete_fragments", 255)].into());
}
