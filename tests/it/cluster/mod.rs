//! `enma simulate` and `enma plan`, run as a user would, on traces made here.

mod cooperation;
mod dispatch;
mod durations;
mod input;
mod plan;
mod queueing;
mod replacement;
mod report;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::enma;

/// A Common Log Format line, `second` seconds into a day.
fn line(second: usize, client: &str, target: &str, size: u64) -> String {
    let (hour, minute, second) = (second / 3600, second / 60 % 60, second % 60);
    format!(
        "{client} - - [01/Mar/2026:{hour:02}:{minute:02}:{second:02} +0000] \"GET {target} HTTP/1.1\" 200 {size}\n"
    )
}

/// One request a second from one client, each for the target and size given.
fn log<T: AsRef<str>>(requests: impl IntoIterator<Item = (T, u64)>) -> String {
    requests
        .into_iter()
        .enumerate()
        .map(|(second, (target, size))| line(second, "a", target.as_ref(), size))
        .collect()
}

fn stdout(arguments: &str, input: impl Into<Vec<u8>>) -> String {
    let done = enma().args(arguments.split_whitespace()).write_stdin(input).assert().success();
    String::from_utf8(done.get_output().stdout.clone()).unwrap()
}

fn error(arguments: &str, input: impl Into<Vec<u8>>) -> String {
    let done = enma().args(arguments.split_whitespace()).write_stdin(input).assert().failure();
    String::from_utf8_lossy(&done.get_output().stderr).into_owned()
}

fn simulate(flags: &str, input: impl Into<Vec<u8>>) -> Value {
    serde_json::from_str(&stdout(&format!("simulate --json {flags}"), input)).unwrap()
}

/// One field of each result.
fn figures<const N: usize>(report: &Value, field: &str) -> [f64; N] {
    let results = report["results"].as_array().unwrap().iter();
    results.map(|result| result[field].as_f64().expect(field)).collect::<Vec<_>>().try_into().unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected, "{found} is not within {share} of {expected}");
}

/// Runs another program's check of a file, which is its last argument.
#[track_caller]
fn assert_accepted(command: &str, file: &Path) {
    let mut words = command.split(' ');
    let done = Command::new(words.next().unwrap()).args(words).arg(file).output().expect(command);
    let said = String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).to_lowercase();
    let text = std::fs::read_to_string(file).unwrap();
    assert!(done.status.success() && !said.contains("warn") && !said.contains("ignoring"), "{said}\n{text}");
}

const HAPROXY_DEFAULTS: &str =
    "defaults\n mode http\n timeout connect 1s\n timeout client 1s\n timeout server 1s\n";
