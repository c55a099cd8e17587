//! More threads change no answer.

use enma::sensor::{Sensor, Tick};

use super::packets::*;
use super::writer::{PCAP, pcap};
use super::{Run, config, save};

#[test]
fn every_tick_has_the_counts_of_one_thread() {
    let tunnelled =
        [PCAP.wrapping(&visits(4000, 2003, 70_000), |p| outer(47, &after("0000 88be", &p.frame())))];
    let ticks = |threads: usize| {
        let run = Run::with(&tunnelled, &format!("capture.threads = {threads}"));
        assert_eq!(run.counts().responses, 4000);
        let counts = |tick: &Tick| tick.samples.iter().map(|sample| sample.counts).collect::<Vec<_>>();
        run.0.iter().map(|tick| (tick.end, tick.totals.clone(), counts(tick))).collect::<Vec<_>>()
    };
    assert_eq!(ticks(2), ticks(1));
    assert_eq!(ticks(5), ticks(1));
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
