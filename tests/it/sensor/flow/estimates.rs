//! The estimator of encrypted HTTP/2 and HTTP/3, against generated traffic and against the logs of real proxies.
//! A recording is a capture in `pcaps/encrypted` and the JSON file beside it.

use std::ops::ControlFlow;
use std::path::PathBuf;

use enma::sensor::event::{Protocol, Totals};
use enma::sensor::{Sensor, Settings};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::recorder::Recorder;
use super::tls::{http2, records};
use crate::support::repository;

fn waits(seen: &Recorder) -> Vec<f64> {
    let calls = seen.exchanges.iter().filter(|call| call.protocol != Protocol::Hello && call.size > 0);
    let mut waits: Vec<_> =
        calls.filter_map(|call| Some(call.answered?.since(call.sent?).as_seconds())).collect();
    waits.sort_by(f64::total_cmp);
    waits
}

fn median_over(least: f64, waits: &[f64]) -> f64 {
    let longer = &waits[waits.partition_point(|&wait| wait <= least)..];
    longer[longer.len() / 2]
}

/// Plays calls, each a time and a wait in milliseconds, on one connection.
fn play(calls: &[(i64, i64)]) -> Recorder {
    let mut events: Vec<_> = calls.iter().flat_map(|&(at, wait)| [(at, false), (at + wait, true)]).collect();
    events.sort_unstable();
    let (mut script, mut now) = (http2(), 0);
    for (at, is_answer) in events {
        script = script.after(at - std::mem::replace(&mut now, at));
        script = if is_answer { script.server(records(&[900])) } else { script.client(records(&[50])) };
    }
    script.after(40_000).play().seen
}

fn arrivals(seed: u64, rate: f64, seconds: i64) -> impl Iterator<Item = i64> {
    let (mut random, mut at) = (ChaCha8Rng::seed_from_u64(seed), 0.0);
    let next = move || {
        at -= random.random::<f64>().ln() * 1000.0 / rate;
        at as i64
    };
    std::iter::repeat_with(next).take_while(move |&at| at < seconds * 1000)
}

#[test]
fn long_polls_leave_the_other_waits_as_they_were_and_are_not_blamed() {
    let pages = arrivals(1, 8.0, 60).map(|at| (at, 40 + at % 50));
    let calls: Vec<_> =
        pages.chain(arrivals(2, 1.0, 60).map(|at| (at, [9000, 45_000][at as usize % 2]))).collect();
    let seen = play(&calls);
    assert!((0.04..0.09).contains(&median_over(0.0, &waits(&seen))));
    assert!(seen.exchanges.iter().filter(|call| call.unanswered.is_some()).count() <= 2);
}

#[test]
fn a_queue_of_pages_shows_while_files_are_answered_at_once() {
    let mut free = 0;
    let queued = |at: i64| {
        free = at.max(free) + 60;
        (at, free - at)
    };
    let pages: Vec<_> = arrivals(3, 22.0, 20).map(queued).collect();
    let mut truth: Vec<_> = pages.iter().map(|&(_, wait)| wait as f64 / 1000.0).collect();
    truth.sort_by(f64::total_cmp);
    let calls = [pages, arrivals(4, 40.0, 20).map(|at| (at, 1)).collect()].concat();
    let estimated = waits(&play(&calls));
    assert!(estimated.len().abs_diff(calls.len()) * 20 < calls.len());
    let ratio = median_over(0.25, &estimated) / median_over(0.25, &truth);
    assert!((0.8..1.2).contains(&ratio), "{ratio}");
}

#[test]
fn answers_that_are_missed_now_and_then_do_not_add_up_to_a_queue() {
    let call = |(number, at)| (at, if number % 50 == 0 { 200_000 } else { 100 });
    let calls: Vec<_> = arrivals(5, 100.0, 100).enumerate().map(call).collect();
    assert!(median_over(0.0, &waits(&play(&calls))) < 0.2);
}

#[test]
fn crowded_answers_are_counted_and_not_timed() {
    let calls: Vec<_> = arrivals(6, 2000.0, 2).map(|at| (at, 5)).collect();
    let seen = play(&calls);
    assert_eq!(seen.exchanges.iter().filter(|call| call.answered.is_some()).count(), calls.len() + 1);
    assert!(waits(&seen).len() < calls.len() / 10);
}

fn read(name: &str, key_log: Option<PathBuf>) -> (Recorder, Totals) {
    let (mut seen, mut totals, mut settings) = (Recorder::default(), Totals::default(), Settings::default());
    settings.capture.key_log = key_log;
    let capture = repository(&format!("pcaps/encrypted/{name}.pcap.zst"));
    let add = |tick: enma::sensor::Tick| {
        totals.add(&tick.totals);
        ControlFlow::Continue(())
    };
    Sensor::files(&[capture], settings.into()).unwrap().observe(&mut seen, add).unwrap();
    seen.assert_all_ended();
    (seen, totals)
}

#[test]
fn counts_and_waits_in_a_queue_agree_with_the_proxys_log() {
    for name in ["haproxy-curl", "caddy-chromium3"] {
        let log = std::fs::read(repository(&format!("pcaps/encrypted/{name}.json"))).unwrap();
        let log: serde_json::Value = serde_json::from_slice(&log).unwrap();
        let (seen, totals) = read(name, None);
        let count = totals.inferred as f64 / log["logged"].as_f64().unwrap();
        let wait = median_over(0.25, &waits(&seen)) / log["median_queued_seconds"].as_f64().unwrap();
        assert!((0.95..1.05).contains(&count) && (0.8..1.2).contains(&wait), "{name}: {count} {wait}");
    }
}

#[test]
fn keys_open_every_aead_cipher_and_a_connection_without_its_key_is_estimated() {
    let (seen, totals) = read("nginx-ciphers", Some(repository("pcaps/encrypted/nginx-ciphers.keys")));
    assert_eq!((totals.decrypted, totals.not_decrypted, totals.inferred), (6, 1, 1));
    assert_eq!(totals.status, [(200, 12)].into());
    assert_eq!(seen.exchanges.iter().filter(|call| call.request[2] == "/page/2").count(), 6);
}

#[test]
fn a_file_that_is_no_key_log_is_named_and_not_quoted() {
    let mut settings = Settings::default();
    settings.capture.key_log = Some(repository("Cargo.toml"));
    let capture = repository("pcaps/encrypted/nginx-ciphers.pcap.zst");
    let error = Sensor::files(&[capture], settings.into()).err().unwrap().to_string();
    assert!(error.contains("Cargo.toml holds no secrets") && !error.contains("[package]"), "{error}");
}
