//! Capture files, links, tunnels, mirrors, clocks and interfaces, on captures made here.

mod clock;
mod files;
mod fragments;
mod links;
mod live;
mod mirror;
mod packets;
mod threads;
mod translation;
mod writer;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use enma::base::time::{TICK, Time};
use enma::cli::config::Config;
use enma::sensor::capture::read_all;
use enma::sensor::window::Counts;
use enma::sensor::wire::Decoder;
use enma::sensor::{PacketCounts, Sensor, Tick};
use tempfile::TempDir;

/// Every segment of a capture, written out in full, and the decoder's counts.
fn decode(capture: &[u8]) -> (Vec<String>, PacketCounts) {
    let (mut decoder, mut segments) = (Decoder::default(), Vec::new());
    let warning =
        read_all(capture, |frame| decoder.decode(&frame, |segment| segments.push(format!("{segment:?}"))));
    assert_eq!(warning.unwrap(), None);
    (segments, decoder.take_counts(Time::MAX))
}

/// Files named `0`, `1` and so on, which last as long as the folder.
fn save(captures: &[Vec<u8>]) -> (TempDir, Vec<PathBuf>) {
    let folder = TempDir::new().unwrap();
    let paths: Vec<_> = (0..captures.len()).map(|number| folder.path().join(number.to_string())).collect();
    paths.iter().zip(captures).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    (folder, paths)
}

fn config(text: &str) -> Arc<enma::sensor::Settings> {
    Config::parse(text).unwrap().sensor()
}

/// The ticks of a sensor, which are checked for the order that the engine relies on.
#[derive(Default)]
struct Run(Vec<Tick>);

impl Run {
    fn of(captures: &[Vec<u8>]) -> Self {
        Self::with(captures, "")
    }

    fn with(captures: &[Vec<u8>], settings: &str) -> Self {
        let (_folder, paths) = save(captures);
        Self::of_sensor(Sensor::files(&paths, config(settings)).unwrap())
    }

    fn of_sensor(sensor: Sensor) -> Self {
        let mut run = Self::default();
        let record = |tick| {
            run.push(tick);
            ControlFlow::Continue(())
        };
        sensor.run(record).unwrap();
        run
    }

    fn push(&mut self, tick: Tick) {
        assert_eq!(tick.end, tick.end.floor(TICK));
        assert!(self.0.last().is_none_or(|last| last.end < tick.end), "time runs back at {:?}", tick.end);
        self.0.push(tick);
    }

    fn packets(&self) -> PacketCounts {
        let mut sum = PacketCounts::default();
        self.0.iter().for_each(|tick| sum.add(&tick.packets));
        sum
    }

    /// Over all servers.
    fn counts(&self) -> Counts {
        let mut sum = Counts::default();
        self.0.iter().flat_map(|tick| &tick.samples).for_each(|sample| sum.add(&sample.counts));
        sum
    }

    fn warnings(&self) -> Vec<&str> {
        self.0.iter().flat_map(|tick| &tick.warnings).map(String::as_str).collect()
    }

    /// In whole seconds.
    fn steps(&self) -> Vec<i64> {
        self.0.iter().filter_map(|tick| tick.clock_step).map(|seconds| seconds.round() as i64).collect()
    }

    fn was_blind(&self) -> bool {
        self.0.iter().any(|tick| tick.blind.is_some())
    }
}

fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
