//! Stray timestamps, steps, holes and true silences are told apart.

use enma::sensor::window::Counts;

use super::Run;
use super::packets::*;
use super::writer::pcap;

const MIDDLE: i64 = START + 5 * SECOND;
const HOUR: i64 = 3600 * SECOND;

fn stepped(packets: &[Packet], by: i64) -> Vec<u8> {
    pcap(&packets.iter().map(|p| p.later(if p.micros > MIDDLE { by } else { 0 })).collect::<Vec<_>>())
}

fn without_timestamps(packets: Vec<Packet>) -> Vec<Packet> {
    packets.into_iter().map(|packet| Packet { clock: None, ..packet }).collect()
}

#[test]
fn a_step_either_way_is_reported_and_blames_no_server() {
    for seconds in [5, 45, 7200, 400 * 86_400, -5, -7200] {
        let run = Run::of(&[stepped(&steady(), seconds * SECOND)]);
        assert_eq!(run.steps(), [seconds]);
        assert_eq!((run.counts().failures(), run.packets().packets), (0, 4500));
        assert!(run.0.len() < 45, "{} ticks", run.0.len());
    }
}

#[test]
fn after_a_step_forward_ticks_follow_the_new_clock() {
    let run = Run::of(&[stepped(&steady(), HOUR)]);
    assert_eq!(run.0.last().unwrap().end.as_seconds(), (START + HOUR) as f64 / 1e6 + 10.25);
}

#[test]
fn a_long_gap_that_nothing_explains_gets_a_warning_and_blames_no_server() {
    let packets = without_timestamps(steady());
    assert_eq!(Run::of(&[stepped(&packets, 2 * HOUR)]).steps(), [7200], "streams go on where they were");
    let apart = without_timestamps(visits(40, SECOND / 4 + 1, 9000));
    let run = Run::of(&[stepped(&apart, 2 * HOUR)]);
    assert!(run.warnings()[0].contains("no packet for 2 h"));
    assert_eq!(run.counts().failures(), 0);
    assert!(Run::of(&[stepped(&packets, 300 * SECOND)]).steps().is_empty());
}

#[test]
fn a_slow_tcp_clock_is_no_step() {
    for pace in [100, 500, 1000] {
        let slow = |packet: Packet| Packet {
            clock: Some(((packet.micros - START) / 1000 / pace) as u32 + 7),
            ..packet
        };
        let packets: Vec<_> = visit(START, 1000, 8 * SECOND).into_iter().map(slow).collect();
        assert!(Run::of(&[pcap(&packets)]).steps().is_empty(), "{pace} ms");
    }
}

#[test]
fn a_hung_server_on_a_silent_wire_is_no_step() {
    for silence in [120 * SECOND, HOUR / 3] {
        let hung = (0..5).flat_map(|number| visit(MIDDLE + i64::from(number), 1000 + number, silence));
        let run = Run::of(&[pcap(&sorted(visits(240, 20_007, 70_000).into_iter().chain(hung)))]);
        assert_eq!((run.steps().len(), run.was_blind(), run.counts().timeouts), (0, false, 5));
    }
}

#[test]
fn a_quiet_capture_is_no_step() {
    for apart in [3 * SECOND, 300 * SECOND, 20 * HOUR] {
        for packets in [visits(12, apart, 9000), without_timestamps(visits(12, apart, 2 * SECOND))] {
            let run = Run::of(&[pcap(&packets)]);
            assert_eq!((run.steps().len(), run.was_blind()), (0, false));
            assert_eq!(run.warnings().len(), usize::from(apart > HOUR));
            assert_eq!(run.counts().responses, 12);
            assert!(run.0.len() < 12 * 320, "{} ticks", run.0.len());
        }
    }
}

#[test]
fn a_wild_timestamp_changes_no_count() {
    let plain = Run::of(&[pcap(&steady())]);
    for place in [0, 1, 2000, 4499] {
        for wild in [0, START - 48 * HOUR, START + 48 * HOUR, i64::from(u32::MAX) * SECOND] {
            let mut packets = steady();
            packets[place].micros = wild;
            let run = Run::of(&[pcap(&packets)]);
            // The stray's true time is lost, so the times that it bounds move a little.
            let counts =
                |run: &Run| Counts { wait_server_micros: 0, wait_distance_micros: 0, ..run.counts() };
            assert_eq!((counts(&run), run.0.len()), (counts(&plain), plain.0.len()), "{wild} at {place}");
            assert_eq!((run.steps().len(), run.warnings().len()), (0, 1));
        }
    }
}

#[test]
fn a_wild_timestamp_does_not_hold_back_its_file() {
    let (mut sent, received): (Vec<_>, Vec<_>) = steady().into_iter().partition(|p| p.from_server);
    sent[700].micros += 48 * HOUR;
    let run = Run::of(&[pcap(&sent), pcap(&received)]);
    assert_eq!((run.counts().responses, run.counts().failures(), run.steps().len()), (500, 0, 0));
}

#[test]
fn slight_disorder_is_no_fault() {
    let mut packets = steady();
    packets.sort_by_key(|p| p.micros + if p.port % 2 == 0 { 600_000 } else { 0 });
    let run = Run::of(&[pcap(&packets)]);
    assert_eq!((run.counts().responses, run.steps().len(), run.warnings().len()), (500, 0, 0));
}

#[test]
fn a_missing_rotated_file_is_a_blind_stretch_and_no_timeout() {
    let packets = visits(2500, 40_007, 170_000);
    let part = |from: i64, to: i64| {
        let wanted = packets.iter().filter(|p| (from..to).contains(&((p.micros - START) / SECOND)));
        pcap(&wanted.cloned().collect::<Vec<_>>())
    };
    let run = Run::of(&[part(0, 10), part(90, 101)]);
    assert_eq!((run.was_blind(), run.steps().len(), run.counts().failures()), (true, 0, 0));
    assert_eq!(run.0.last().unwrap().blind, None);
}

#[test]
fn streams_that_skip_over_a_gap_show_a_hole_within_one_file() {
    let skip = |p: &Packet| match p.micros > MIDDLE {
        true => Packet { seq: p.seq + 9000, clock: p.clock.map(|ms| ms + 90_000), ..p.later(90 * SECOND) },
        false => p.clone(),
    };
    let run = Run::of(&[pcap(&steady().iter().map(skip).collect::<Vec<_>>())]);
    assert_eq!((run.was_blind(), run.steps().len(), run.counts().timeouts), (true, 0, 0));
}

#[test]
fn a_packet_that_the_network_held_back_is_no_step() {
    let mut packets = visit(START, 1000, 9000);
    packets.truncate(4);
    packets[3].micros += 3 * SECOND;
    assert!(Run::of(&[pcap(&packets)]).steps().is_empty());
}

#[test]
fn a_lull_at_the_turn_of_two_files_is_no_hole() {
    let later: Vec<_> = visit(START + 13 * SECOND, 1000, 9000);
    assert!(!Run::of(&[pcap(&steady()), pcap(&later)]).was_blind());
}

#[test]
fn a_step_is_found_though_only_new_connections_follow_it_at_first() {
    let slow = (0..3).flat_map(|number| visit(MIDDLE - 9000, 1000 + number, SECOND / 2));
    let quick = (0..20).flat_map(|number| visit(MIDDLE + 1 + i64::from(number) * 5000, 2000 + number, 100));
    assert_eq!(Run::of(&[stepped(&sorted(slow.chain(quick)), 100 * SECOND)]).steps(), [100]);
}
