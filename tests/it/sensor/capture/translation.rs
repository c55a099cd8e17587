//! A service address and its pod carry one exchange.

use super::Run;
use super::packets::*;
use super::writer::PCAP;

/// Both copies, one of each direction, and all but the answers from the service address.
const VIEWS: [[bool; 4]; 3] = [[true; 4], [true, false, true, false], [true, true, true, false]];

#[test]
fn a_translated_connection_counts_once_and_for_the_pod() {
    const SERVICE_TTL: u8 = 9;
    for (shown, threads) in VIEWS.into_iter().flat_map(|view| [(view, 1), (view, 3)]) {
        let copies = |packet: Packet| {
            let outer = Packet { ttl: SERVICE_TTL, ..packet.clone() };
            let (first, both) = if packet.from_server { (2, [packet, outer]) } else { (0, [outer, packet]) };
            both.into_iter().zip(first..).filter(|&(_, place)| shown[place]).map(|(copy, _)| copy)
        };
        let frame = |packet: &Packet| {
            let mut frame = packet.frame();
            if packet.ttl == SERVICE_TTL {
                frame[if packet.from_server { 29 } else { 33 }] = 99;
            }
            frame
        };
        let packets: Vec<_> = steady().into_iter().flat_map(copies).collect();
        let run = Run::with(&[PCAP.wrapping(&packets, frame)], &format!("capture.threads = {threads}"));
        let counts = run.counts();
        assert_eq!(
            (counts.attempts, counts.responses, counts.failures(), counts.gaps),
            (500, 500, 0, 0),
            "{shown:?}"
        );
        let mut samples = run.0.iter().flat_map(|tick| &tick.samples);
        assert!(samples.all(|sample| sample.server.to_string() == "192.0.2.10:80"));
    }
}
