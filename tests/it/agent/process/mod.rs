//! Metrics, the unit, logs and the package.

mod configuration;
mod generate;
mod logs;
mod metrics;
mod mirroring;
mod package;
mod privilege;
mod prometheus;
mod systemd;

use std::process::Command;

use crate::support::repository;

/// Runs a tool that must succeed, and returns its standard output and standard error.
#[track_caller]
fn run(command: &mut Command) -> String {
    let done =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; `make test` installs it"));
    let said = String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).into_owned();
    assert!(done.status.success(), "{command:?}: {said}");
    said
}

fn read(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

fn demo() -> String {
    repository("pcaps/demo.pcap.zst").display().to_string()
}
