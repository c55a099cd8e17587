//! Containers, several files as one, pipes, filters and ranges.

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use enma::cli::config::Config;
use enma::sensor::capture::read_all;
use enma::sensor::{Range, Sensor};
use proptest::prelude::*;

use super::packets::*;
use super::writer::{Order, PCAP, Pcap, pcap};
use super::{Run, config, decode, save};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// A section with two unlike interfaces, and blocks that hold no packet.
fn section(order: Order, packets: &[Packet]) -> Vec<u8> {
    let mut blocks = vec![order.section(), order.interface(1, &[]), order.block(0xbad, b"custom")];
    blocks.push(order.interface(101, &[(2, b"tun0x"), (9, &[9])]));
    blocks.extend(packets.iter().map(|p| match p.from_server {
        false => order.packet(0, p.micros as u64, &p.frame()),
        true => order.packet(1, p.micros as u64 * 1000, &p.ipv4()),
    }));
    blocks.concat()
}

fn error_of(capture: &[u8]) -> String {
    let (_folder, paths) = save(&[pcap(&steady()), capture.to_vec()]);
    format!("{:#}", Sensor::files(&paths, config("")).err().unwrap())
}

#[test]
fn every_container_gives_the_same_segments() {
    let packets = steady();
    let (plain, (early, late)) = (pcap(&packets), packets.split_at(1001));
    let (front, back) = plain.split_at(70_001);
    let big_nanoseconds = Pcap { order: Order::Big, in_nanoseconds: true, ..PCAP };
    let expected = decode(&plain).0;
    for (name, capture) in [
        ("big-endian nanoseconds", big_nanoseconds.wrapping(&packets, Packet::frame)),
        ("joined with cat", [pcap(early), big_nanoseconds.wrapping(late, Packet::frame)].concat()),
        ("gzip in two members", [gzip(front), gzip(back)].concat()),
        ("zstd in two frames", [zstd(front), zstd(back)].concat()),
        ("pcapng in two byte orders", [section(Order::Little, early), section(Order::Big, late)].concat()),
        ("packed pcapng", zstd(&section(Order::Big, &packets))),
    ] {
        assert!(decode(&capture).0 == expected, "{name}");
    }
}

#[test]
fn pcapng_times_follow_their_interface() {
    let (order, frame) = (Order::Little, visit(START, 1000, 0)[0].frame());
    let capture = [
        order.section(),
        order.interface(1, &[(9, &[3])]),
        order.interface(1, &[(9, &[0x80 | 10])]),
        order.interface(1, &[(9, &[12]), (14, &100_i64.to_le_bytes())]),
        order.packet(0, 1500, &frame),
        order.packet(1, 2560, &frame),
        order.packet(2, 3_500_000_000_000, &frame),
        order.simple_packet(&frame),
    ];
    let mut seen = Vec::new();
    read_all(&capture.concat(), |read| seen.push((read.time.as_seconds(), read.data == frame))).unwrap();
    assert_eq!(seen, [(1.5, true), (2.5, true), (103.5, true), (103.5, true)]);
}

#[test]
fn several_files_are_read_in_the_order_of_their_times() {
    let packets = steady();
    let whole = Run::of(&[pcap(&packets)]);
    let mut rotated: Vec<_> = packets.chunks(377).map(pcap).collect();
    rotated.reverse();
    rotated.swap(2, 7);
    let (sent, received): (Vec<_>, Vec<_>) = packets.iter().cloned().partition(|p| p.from_server);
    for files in [rotated, vec![gzip(&pcap(&sent)), section(Order::Big, &received)]] {
        let run = Run::of(&files);
        assert_eq!((run.counts(), run.0.len()), (whole.counts(), whole.0.len()));
        assert_eq!((run.warnings().len(), run.steps().len(), run.was_blind()), (0, 0, false));
    }
    assert_eq!(whole.counts().responses, 500);
}

#[test]
fn a_file_that_is_named_twice_is_read_once() {
    let (_folder, paths) = save(&[pcap(&steady())]);
    let sensor = Sensor::files(&[paths[0].clone(), paths[0].clone()], config("")).unwrap();
    assert_eq!(Run::of_sensor(sensor).packets().packets, 4500);
}

#[test]
fn empty_files_get_a_warning() {
    let run = Run::of(&[Vec::new(), pcap(&steady()), pcap(&[])]);
    assert_eq!(run.counts().responses, 500);
    assert!(matches!(run.warnings()[..], [a, b] if a.ends_with("/0 holds no packets.") && b.contains("/2 ")));
    assert_eq!(Run::of(&[Vec::new()]).warnings().len(), 1);
}

#[test]
fn a_cut_or_damaged_file_is_read_as_far_as_it_goes() {
    let packets = steady();
    let cut = |bytes: Vec<u8>| bytes[..bytes.len() - 7].to_vec();
    let garbage = vec![0xee; 64];
    for (capture, least, words) in [
        (cut(pcap(&packets)), 4499, "is cut off after 4,499 packets"),
        (cut(section(Order::Big, &packets)), 4499, "is cut off after 4,499 packets"),
        (cut(gzip(&pcap(&packets))), 4400, "is cut off"),
        (cut(zstd(&pcap(&packets))), 3000, "is cut off"),
        ([pcap(&packets), garbage.clone()].concat(), 4500, "is damaged after 4,500 packets"),
        ([section(Order::Big, &packets), garbage].concat(), 4500, "is damaged after 4,500 packets"),
        ([pcap(&packets), vec![0; 4096]].concat(), 4500, "is damaged after 4,500 packets"),
    ] {
        let run = Run::of(&[capture]);
        assert!(matches!(run.warnings()[..], [warning] if warning.contains(words)), "{:?}", run.warnings());
        assert!((least..=4500).contains(&run.packets().packets), "{words}");
    }
}

#[test]
fn a_file_that_is_no_capture_is_named_with_what_to_do() {
    assert!(
        error_of(b"192.0.2.1 - - \"GET / HTTP/1.1\" 200\n")
            .contains("/1 is not a capture file: it holds text")
    );
    assert!(error_of(&gzip(b"GET /")).contains("is not a capture file"));
    assert!(error_of(b"\xfd7zXZ\0\0").contains("xz -dc"));
    assert!(error_of(b"GMBU\0\x02").contains("Network Monitor, so convert it with `editcap"));
    assert!(error_of(b"snoop\0\0\0").contains("snoop, so convert it with `editcap"));
    assert!(error_of(&[&[0; 72][..], b"\x02\0\x02\xc0"].concat()).contains("etl2pcapng"));
    assert!(error_of(b"\x01").contains("pcap and pcapng"));
    let folder = tempfile::tempdir().unwrap();
    let error = |path| format!("{:#}", Sensor::files(&[path], config("")).err().unwrap());
    assert!(error(folder.path().to_owned()).contains("is a folder"));
    assert!(error(folder.path().join("gone.pcap")).contains("gone.pcap: No such file"));
}

#[test]
fn progress_runs_to_the_size_on_disk() {
    let files = [zstd(&pcap(&steady()[..2000])), pcap(&steady()[2000..])];
    let (size, (_folder, paths)) = (files.concat().len() as u64, save(&files));
    let sensor = Sensor::files(&paths, config("")).unwrap();
    let handle = sensor.handle();
    assert_eq!((handle.progress().read, handle.progress().total), (0, Some(size)));
    Run::of_sensor(sensor);
    assert_eq!(handle.progress().read, size);
}

#[test]
fn a_pipe_gives_ticks_as_it_goes_and_can_be_stopped_while_silent() {
    let plain = pcap(&visits(5, SECOND * 2, 9000));
    for stream in [zstd(&plain), gzip(&plain), plain] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let reader = File::from(std::os::fd::OwnedFd::from(reader));
        let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&reader));
        let sensor = Sensor::files(&[path.into()], config("")).unwrap();
        let (handle, (send, ticks)) = (sensor.handle(), mpsc::channel());
        let running = std::thread::spawn(move || {
            sensor.run(|tick| {
                send.send(tick.packets.packets).unwrap();
                ControlFlow::Continue(())
            })
        });
        for piece in [&stream[..2], &stream[2..40], &stream[40..]] {
            writer.write_all(piece).unwrap();
            std::thread::sleep(Duration::from_millis(250));
        }
        let mut packets = 0;
        while packets < 4 * 9 {
            packets += ticks.recv_timeout(Duration::from_secs(60)).expect("a tick while the pipe is open");
        }
        handle.stop();
        running.join().unwrap().unwrap();
        assert_eq!(packets + ticks.iter().sum::<u64>(), 5 * 9);
    }
}

#[test]
fn a_filter_applies_to_each_link_type_of_a_file() {
    let run = Run::with(&[section(Order::Little, &steady())], "capture.filter = 'portrange 20000-20009'");
    assert_eq!((run.packets().packets, run.counts().responses), (90, 10));
}

#[test]
fn bad_capture_settings_say_what_is_wanted() {
    for (line, words) in [
        ("filter = 'port eighty'", "as for tcpdump"),
        ("threads = 0", "from 1 to 64"),
        ("buffer_size = '4GiB'", "from 1MiB to 2047MiB"),
        ("snap_length = 20", "from 96 to 262144"),
    ] {
        let error = format!("{:#}", Config::parse(&format!("[capture]\n{line}")).unwrap_err());
        assert!(error.contains(words) && error.contains("line 2"), "{error}");
    }
}

#[test]
fn a_range_is_relative_or_absolute() {
    let (_folder, paths) = save(&[pcap(&visits(10, SECOND, 9000))]);
    let within = |from: &str, to: &str| {
        let range = Range { from: from.parse().ok(), to: to.parse().ok() };
        Run::of_sensor(Sensor::files(&paths, config("")).unwrap().within(range))
    };
    let zone = jiff::tz::TimeZone::system();
    let local = |second| zone.to_datetime(jiff::Timestamp::from_second(START / SECOND + second).unwrap());
    for (from, to) in [
        ("2s", "+5s"),
        ("1767225602", "2026-01-01T01:00:05+01:00"),
        (&local(2).to_string(), &local(5).time().to_string()),
        ("7s", ""),
        ("", "3s"),
    ] {
        assert_eq!(within(from, to).counts().responses, 3, "{from} to {to}");
    }
    assert!(within("1h", "").warnings()[0].contains("from 2026-01-01T00:00:00Z to 2026-01-01T00:00:09Z"));
    assert!("90".parse::<enma::sensor::Bound>().unwrap_err().contains("write 90s"));
}

proptest! {
    #![proptest_config(super::seeded(300))]

    #[test]
    fn no_damage_to_a_file_stops_the_sensor_or_turns_its_clock_back(
        is_pcapng: bool,
        changes in proptest::collection::vec((4..2000_usize, any::<u8>()), 1..12),
    ) {
        let packets = visits(3, 5000, 9000);
        let mut capture = if is_pcapng { section(Order::Little, &packets) } else { pcap(&packets) };
        changes.into_iter().for_each(|(at, byte)| capture[at] = byte);
        prop_assert!((1..10_000).contains(&Run::of(&[capture]).0.len()));
    }
}

#[test]
fn no_output_holds_a_credential_from_a_path_or_a_host() {
    let heads = [
        "//bob:SECRET@h/x HTTP/1.1",
        "/p%3Ftoken=SECRET HTTP/1.1",
        "/ HTTP/1.1\r\nHost: bob:SECRET@h.example",
    ];
    let packets = (0..60).flat_map(|number: u16| {
        let mut packets = visit(START + i64::from(number) * 100_000, 1000 + number, 5000);
        let head = format!("GET {}\r\n\r\n", heads[usize::from(number % 3)]);
        let growth = (head.len() as u32).wrapping_sub(packets[3].payload.len() as u32);
        packets[3].payload = head.into();
        for packet in &mut packets[4..] {
            let moved = if packet.from_server { &mut packet.ack } else { &mut packet.seq };
            *moved = moved.wrapping_add(growth);
        }
        packets
    });
    let (_folder, paths) = save(&[pcap(&sorted(packets))]);
    for flags in ["--json", "--html -", "--transactions - --export-format csv"] {
        let done =
            crate::support::enma().arg("analyze").arg(&paths[0]).args(flags.split(' ')).output().unwrap();
        let text = String::from_utf8_lossy(&done.stdout).to_lowercase();
        assert!(text.contains("h.example") && !text.contains("bob:") && !text.contains("=secret"), "{flags}");
    }
}
