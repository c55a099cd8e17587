//! More threads change no answer.

use std::ops::ControlFlow;

use enma::sensor::{Sensor, Tick};

use super::packets::*;
use super::writer::{PCAP, pcap};
use super::{Run, config, save};
use crate::support::{enma, repository};

#[test]
fn every_tick_has_the_counts_of_one_thread() {
    let plain = PCAP.wrapping(&visits(4000, 2003, 70_000), |p| outer(47, &after("0000 88be", &p.frame())));
    let ticks = |capture: &Vec<u8>, threads: usize| {
        let run = Run::with(std::slice::from_ref(capture), &format!("capture.threads = {threads}"));
        assert_eq!(run.counts().responses, 4000);
        let counts = |tick: &Tick| tick.samples.iter().map(|sample| sample.counts).collect::<Vec<_>>();
        run.0
            .iter()
            .map(|tick| (tick.end, tick.packets.clone(), tick.totals.clone(), counts(tick)))
            .collect::<Vec<_>>()
    };
    let expected = ticks(&plain, 1);
    // Every thread reads a plain file by itself, and one reads a packed file for all.
    for capture in [&plain, &zstd::encode_all(&plain[..], 1).unwrap()] {
        assert_eq!(ticks(capture, 2), expected);
        assert_eq!(ticks(capture, 5), expected);
    }
}

#[test]
fn threads_give_the_verdicts_of_one() {
    const RESET: u8 = 0x04;
    let refused = visits(150, SECOND / 10, 0).into_iter().filter(|packet| packet.flags & SYN != 0);
    let refuse = |packet: Packet| {
        if packet.from_server { Packet { seq: 0, flags: RESET | ACK, ..packet } } else { packet }
    };
    let (_folder, dead) = save(&[pcap(&refused.map(refuse).collect::<Vec<_>>())]);
    for capture in [dead[0].clone(), repository("pcaps/sites/site-small-table-lock.pcap.zst")] {
        let incidents = |threads: &str| {
            let done =
                enma().args(["analyze", "--json", "--threads", threads]).arg(&capture).output().unwrap();
            let report: serde_json::Value = serde_json::from_slice(&done.stdout).unwrap();
            let brief = |incident: &serde_json::Value| {
                ["server", "cause", "caused_by", "from", "to"].map(|key| incident[key].clone())
            };
            report["incidents"].as_array().unwrap().iter().map(brief).collect::<Vec<_>>()
        };
        let expected = incidents("1");
        assert!(!expected.is_empty());
        assert_eq!(incidents("8"), expected);
    }
}

#[test]
fn the_threads_end_when_their_ticks_are_no_longer_wanted() {
    let (_folder, paths) = save(&[pcap(&steady())]);
    let mut ticks = 0;
    let take_one = |_| {
        ticks += 1;
        ControlFlow::Break(())
    };
    Sensor::files(&paths, config("capture.threads = 3")).unwrap().run(take_one).unwrap();
    assert_eq!(ticks, 1);
}

#[test]
fn transactions_come_in_the_same_order() {
    let (_folder, paths) = save(&[pcap(&steady())]);
    let transactions = |settings| {
        let run = Run::of_sensor(Sensor::files(&paths, config(settings)).unwrap().with_transactions());
        run.0.into_iter().flat_map(|tick| tick.transactions).collect::<Vec<_>>()
    };
    assert_eq!(transactions("").len(), 500);
    assert_eq!(transactions("capture.threads = 3"), transactions(""));
}
