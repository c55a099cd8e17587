//! However a packet is wrapped, the same segment comes out.

use proptest::prelude::*;

use super::packets::*;
use super::writer::{PCAP, Pcap, pcap};
use super::{Run, decode};

/// A name, a link type and how a packet is wrapped.
type Form = (&'static str, u32, fn(&Packet) -> Vec<u8>);

const VXLAN: &str = "08000000 00002a00";
/// The rest of an 802.11 header after its first two bytes.
const STATIONS: &str = "0000 020000000001 020000000002 020000000003 0000";
const SNAP: &str = "aaaa03 000000 0800";

fn pktap(link: u8) -> String {
    format!("6c000000 01000000 {link:02x}000000 656e3000 {}", "00".repeat(92))
}

const IPV4_FORMS: &[Form] = &[
    ("padding and a trailer", 1, |p| [p.frame(), vec![0; 6], hex("deadbeef")].concat()),
    ("a link type that announces the trailer", 0x2400_0001, |p| [p.frame(), hex("deadbeef")].concat()),
    ("LLC/SNAP", 1, |p| ethernet(p.ipv4().len() as u16 + 8, &after("aaaa03 000000 0800", &p.ipv4()))),
    ("SLL", 113, |p| after("0000 0001 0006 0200000000010000 0800", &p.ipv4())),
    ("SLL with a VLAN", 113, |p| after("0000 0001 0006 0200000000010000 8100 000a 0800", &p.ipv4())),
    ("SLL2", 276, |p| after("0800 0000 00000002 0001 00 06 0200000000010000", &p.ipv4())),
    ("BSD loopback", 0, |p| after("02000000", &p.ipv4())),
    ("OpenBSD loopback", 108, |p| after("00000002", &p.ipv4())),
    ("raw", 101, Packet::ipv4),
    ("raw IPv4", 228, Packet::ipv4),
    ("NFLOG", 239, |p| {
        let size = (p.ipv4().len() as u16 + 4).swap_bytes();
        after(&format!("02000000 0500 0a00 00000000 {size:04x} 0900"), &p.ipv4())
    }),
    ("big-endian NFLOG", 239, |p| {
        after(&format!("02000000 0005 000a 00000000 {:04x} 0009", p.ipv4().len() + 4), &p.ipv4())
    }),
    ("PPP", 9, |p| after("ff03 0021", &p.ipv4())),
    ("Cisco HDLC", 104, |p| after("0f00 0800", &p.ipv4())),
    ("a VLAN for each direction", 1, |p| tagged(0x8100, 10 + u16::from(p.from_server), &p.frame())),
    ("three VLANs", 1, |p| tagged(0x9100, 3, &tagged(0x88a8, 2, &tagged(0x8100, 1, &p.frame())))),
    ("VN-Tag", 1, |p| ethernet(0x8926, &after("00000001 0800", &p.ipv4()))),
    ("Cisco's timestamp tag", 1, |p| ethernet(0x8988, &after("000000000001 0800", &p.ipv4()))),
    ("Cisco's metadata tag", 1, |p| ethernet(0x8909, &after("0101 0001 002a 0800", &p.ipv4()))),
    ("FabricPath", 1, |p| ethernet(0x8903, &after("0060", &tagged(0x8100, 10, &p.frame())))),
    ("PBB", 1, |p| tagged(0x88a8, 2, &ethernet(0x88e7, &after("0000002a", &p.frame())))),
    ("GTP-U", 1, |p| udp(2152, &after("30ff0000 0000002a", &p.ipv4()))),
    ("GTP-U with a sequence number", 1, |p| udp(2152, &after("32ff0000 0000002a 00010085", &p.ipv4()))),
    ("GTP-U with extensions", 1, |p| {
        udp(2152, &after("34ff0000 0000002a 00000085 01100140 02000000 00000000", &p.ipv4()))
    }),
    ("PKTAP", 258, |p| after(&pktap(1), &p.frame())),
    ("Apple's PKTAP of loopback", 149, |p| after(&(pktap(0) + "02000000"), &p.ipv4())),
    ("802.11", 105, |p| after(&format!("0801 {STATIONS} {SNAP}"), &p.ipv4())),
    ("802.11 with four addresses, QoS and HT", 105, |p| {
        after(&format!("8883 {STATIONS} 020000000004 0000 00000000 {SNAP}"), &p.ipv4())
    }),
    ("radiotap with padding and a checksum", 127, |p| {
        let radio = "0000 1100 03000000 0000000000000040 30";
        [after(&format!("{radio} 8802 {STATIONS} 0000 0000 {SNAP}"), &p.ipv4()), hex("deadbeef")].concat()
    }),
    ("an aggregate in PPI", 192, |p| {
        let subframe = "020000000001 020000000002 0000";
        after(&format!("0000 0800 69000000 8801 {STATIONS} 8000 {subframe} {SNAP}"), &p.ipv4())
    }),
    ("MPLS", 1, |p| ethernet(0x8847, &after("00064040 000c8140", &p.ipv4()))),
    ("a pseudowire", 1, |p| ethernet(0x8847, &after("000c8140 00000000", &p.frame()))),
    ("a pseudowire without a control word", 1, |p| ethernet(0x8847, &after("000c8140", &p.frame()))),
    ("PPPoE in a VLAN", 1, |p| {
        tagged(0x8100, 7, &ethernet(0x8864, &after("1100 0001 0000 0021", &p.ipv4())))
    }),
    ("PPPoE whose IP length counts the padding", 1, |p| {
        let padded = p.ipv4_with(TCP, 0, &[p.tcp(), vec![0; 6]].concat());
        ethernet(0x8864, &after(&format!("1100 0001 {:04x} 0021", p.ipv4().len() + 2), &padded))
    }),
    ("IPv4 options", 1, |p| {
        let mut packet = p.ipv4_with(TCP, 0, &after("01010100", &p.tcp()));
        packet[0] = 0x46;
        ethernet(IPV4, &packet)
    }),
    ("an offloaded length of 0", 1, |p| [&p.frame()[..16], &[0, 0], &p.frame()[18..]].concat()),
    ("IP in IP", 1, |p| outer(4, &p.ipv4())),
    ("IPv4 in IPv6", 1, |p| ethernet(IPV6, &p.ipv6_with(4, &p.ipv4()))),
    ("GRE with every option", 1, |p| outer(47, &after("b000 0800 00000000 00000007 00000001", &p.ipv4()))),
    ("Ethernet in GRE", 1, |p| outer(47, &after("2000 6558 00000007", &p.frame()))),
    ("GRE in UDP", 1, |p| udp(4754, &after("0000 0800", &p.ipv4()))),
    ("ERSPAN I", 1, |p| outer(47, &after("0000 88be", &p.frame()))),
    ("ERSPAN II", 1, |p| outer(47, &after("1000 88be 00000001 100a0001 00000000", &p.frame()))),
    ("ERSPAN III", 1, |p| outer(47, &after("0000 22eb 200a0001 00000000 00000006", &p.frame()))),
    ("ERSPAN III of IP, with a subheader", 1, |p| {
        outer(47, &after("1000 22eb 00000001 200a0001 00000000 00000807 0c00000000000000", &p.ipv4()))
    }),
    ("VXLAN", 1, |p| udp(4789, &after(VXLAN, &p.frame()))),
    ("VXLAN on Linux's port", 1, |p| udp(8472, &after(VXLAN, &p.frame()))),
    ("VXLAN-GPE", 1, |p| udp(4790, &after("0c000003 00002a00", &p.frame()))),
    ("IP in VXLAN-GPE", 1, |p| udp(4790, &after("0c000001 00002a00", &p.ipv4()))),
    ("VXLAN over IPv6", 1, |p| ethernet(IPV6, &p.ipv6_with(17, &datagram(4789, &after(VXLAN, &p.frame()))))),
    ("Geneve with options", 1, |p| udp(6081, &after("02006558 00002a00 01080101 00000001", &p.frame()))),
    ("TZSP with tags", 1, |p| udp(37008, &after("01000001 00 0a01c8 01", &p.frame()))),
    ("VXLAN in Geneve in ERSPAN", 1, |p| {
        let geneve = udp(6081, &after("00006558 00002a00", &udp(4789, &after(VXLAN, &p.frame()))));
        outer(47, &after("0000 88be", &geneve))
    }),
];

const IPV6_FORMS: &[Form] = &[
    ("a trailer", 1, |p| [p.frame6(), hex("deadbeef")].concat()),
    ("raw", 101, Packet::ipv6),
    ("macOS loopback", 0, |p| after("1e000000", &p.ipv6())),
    ("6in4", 1, |p| outer(41, &p.ipv6())),
    ("MPLS", 1, |p| ethernet(0x8847, &after("000c8140", &p.ipv6()))),
    ("an offloaded length of 0", 1, |p| [&p.frame6()[..18], &[0, 0], &p.frame6()[20..]].concat()),
    ("hop-by-hop, routing, a lone fragment, authentication and destination headers", 1, |p| {
        let headers = "2b00 000000000000  2c01 0000 00000000 0000000000000000  3300 0000 00000001 \
                       3c01 0000 00000001 00000001  0600 000000000000";
        ethernet(IPV6, &p.ipv6_with(0, &after(headers, &p.tcp())))
    }),
];

fn check_forms(forms: &[Form], plain: fn(&Packet) -> Vec<u8>) {
    let packets = visits(3, 5000, 9000);
    let (expected, _) = decode(&PCAP.wrapping(&packets, plain));
    assert_eq!(expected.len(), packets.len());
    for &(name, link, wrap) in forms {
        let (segments, counts) = decode(&Pcap { link, ..PCAP }.wrapping(&packets, wrap));
        assert_eq!(segments, expected, "{name}");
        assert_eq!((counts.truncated, counts.discards.len()), (0, 0), "{name}");
    }
}

#[test]
fn every_wrapping_of_ipv4_gives_the_plain_segments() {
    check_forms(IPV4_FORMS, Packet::frame);
}

#[test]
fn every_wrapping_of_ipv6_gives_the_plain_segments() {
    check_forms(IPV6_FORMS, Packet::frame6);
}

#[test]
fn a_segment_has_the_fields_that_were_sent() {
    let request = Packet { payload: b"hi".to_vec(), ..visit(START, 1000, 0).remove(3) };
    assert_eq!(
        decode(&pcap(&[request])).0,
        ["Segment { time: Time(1767225600001100000), source: 192.0.2.100:1000, destination: 192.0.2.10:80, \
          seq: 7919001, ack: 50021001, flags: Flags(16), window: 65535, length: 2, payload: [104, 105] }"]
    );
}

#[test]
fn an_offloaded_frame_may_exceed_65535_bytes() {
    let large = [Packet { payload: vec![0; 300_000], ..visit(START, 1000, 0).remove(5) }];
    for wrap in [Packet::frame, Packet::frame6] {
        let (segments, counts) = decode(&Pcap { snap: 1 << 20, ..PCAP }.wrapping(&large, wrap));
        assert!(segments[0].contains("length: 300000"));
        assert_eq!(counts.truncated, 0);
    }
}

#[test]
fn a_cut_packet_keeps_its_length_on_the_wire() {
    let response = [visit(START, 1000, 0).remove(5)];
    let within_options = Pcap { snap: 58, ..PCAP }.wrapping(&response, Packet::frame);
    let to_fit_a_tunnel = PCAP.wrapping(&response, |p| udp(4789, &after(VXLAN, &p.frame()[..100])));
    for capture in [within_options, to_fit_a_tunnel] {
        let (segments, counts) = decode(&capture);
        assert!(segments[0].contains("length: 340"), "{segments:?}");
        assert_eq!(counts.truncated, 1);
    }
}

#[test]
fn what_cannot_be_decoded_is_counted_by_its_reason() {
    let packets = visit(START, 1000, 0);
    let nested = |depth| move |p: &Packet| (0..depth).fold(p.frame(), |inner, _| outer(4, &inner[14..]));
    assert_eq!(decode(&PCAP.wrapping(&packets, nested(8))).0.len(), 9);
    let tags = |p: &Packet| (0..100).fold(p.frame(), |inner, vlan| tagged(0x8100, vlan, &inner));
    for (reason, capture) in [
        ("tunnel_depth", PCAP.wrapping(&packets, nested(9))),
        ("tunnel_depth", PCAP.wrapping(&packets, tags)),
        ("unknown_link_type", Pcap { link: 187, ..PCAP }.wrapping(&packets, Packet::frame)),
        ("unknown_ethertype", PCAP.wrapping(&packets, |p| ethernet(0x88e5, &p.ipv4()))),
        (
            "encrypted_wifi",
            Pcap { link: 105, ..PCAP }.wrapping(&packets, |p| after(&format!("0841 {STATIONS}"), &p.ipv4())),
        ),
        (
            "malformed_header",
            Pcap { link: 127, ..PCAP }.wrapping(&packets, |p| {
                after(&format!("0000 0900 02000000 40 0801 {STATIONS} {SNAP}"), &p.ipv4())
            }),
        ),
        ("header_cut", Pcap { snap: 40, ..PCAP }.wrapping(&packets, Packet::frame)),
        ("malformed_header", PCAP.wrapping(&packets, |p| ethernet(IPV4, &p.ipv6()))),
        ("malformed_header", PCAP.wrapping(&packets, |p| outer(TCP, &p.tcp()[..12]))),
    ] {
        let (segments, counts) = decode(&capture);
        assert_eq!((segments.len(), counts.discards), (0, [(reason, 9)].into()));
    }
}

#[test]
fn quic_is_counted_and_other_traffic_passed_over() {
    let quic = [udp(443, &[0x41; 30]), udp(8443, &hex("c3 00000001 08"))];
    let others = [udp(53, &[0; 30]), udp(37008, &[0x77; 30]), outer(1, &[0; 8]), ethernet(0x0806, &[0; 28])];
    let (segments, counts) =
        decode(&PCAP.frames(quic.iter().chain(&others).map(|frame| (START, frame.clone()))));
    assert_eq!((segments.len(), counts.packets, counts.quic, counts.discards.len()), (0, 6, 2, 0));
    assert_eq!(counts.quic_bytes, quic.concat().len() as u64);
}

#[test]
fn requests_are_counted_through_a_tunnel() {
    let counts = Run::of(&[PCAP.wrapping(&steady(), |p| udp(4789, &after(VXLAN, &p.frame6())))]).counts();
    assert_eq!((counts.responses, counts.failures()), (500, 0));
}

#[test]
fn what_enma_cannot_open_is_named_and_not_blamed_on_the_mirror() {
    let replies_wrapped = |p: &Packet| if p.from_server { ethernet(0x88e5, &p.ipv4()) } else { p.frame() };
    for (capture, name) in [
        (PCAP.wrapping(&steady(), replies_wrapped), "EtherType 0x88e5"),
        (Pcap { link: 187, ..PCAP }.wrapping(&steady(), Packet::frame), "link type 187 (BLUETOOTH_HCI_H4)"),
    ] {
        let (_folder, paths) = super::save(&[capture]);
        let done = crate::support::enma().arg("analyze").arg(&paths[0]).output().unwrap();
        let said = String::from_utf8_lossy(&done.stdout).split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(said.contains(name) && !said.contains("mirror"), "{said}");
    }
}

#[test]
fn a_filter_matches_behind_the_headers_of_macos() {
    for (link, header) in [(0, "1e000000".to_owned()), (108, "00000018".into()), (258, pktap(0) + "1e000000")]
    {
        let capture = [Pcap { link, ..PCAP }.wrapping(&visits(3, 5000, 9000), |p| after(&header, &p.ipv6()))];
        let responses =
            |port| Run::with(&capture, &format!("[capture]\nfilter = 'tcp port {port}'")).counts().responses;
        assert_eq!((responses(80), responses(81)), (3, 0), "{link}");
    }
}

proptest! {
    #![proptest_config(super::seeded(2000))]

    #[test]
    fn no_damage_to_a_frame_makes_more_than_one_segment(
        (_, link, wrap) in proptest::sample::select([IPV4_FORMS, IPV6_FORMS].concat()),
        changes in proptest::collection::vec((0..120_usize, any::<u8>()), 0..6),
        snap in 0..300_usize,
    ) {
        let mut frame = wrap(&visit(START, 1000, 0)[5]);
        changes.into_iter().for_each(|(at, byte)| frame[at] = byte);
        let (segments, counts) = decode(&Pcap { link, snap, ..PCAP }.frames([(START, frame)]));
        prop_assert!(segments.len() as u64 + counts.discards.values().sum::<u64>() <= 1);
    }
}
