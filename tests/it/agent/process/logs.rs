//! Logs as text, as JSON and in the journal, and with nobody reading them.

use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use rustix::fs::{OFlags, fcntl_setfl};
use rustix::process::{Pid, kill_process};
use serde_json::Value;

use super::demo;
use crate::support::ENMA;
use crate::support::agent::Agent;
use crate::support::network::{Host, Signal, get, wait_for, wait_until};

fn paused_replay() -> Command {
    let mut command = Command::new(ENMA);
    command.args(["replay", &demo(), "--paused", "--listen", "127.0.0.1:7670"]);
    Host::new().enter();
    command
}

fn line_about_a_reload(command: &mut Command) -> String {
    let agent = Agent::launch(command);
    agent.process.signal(Signal::HUP);
    wait_for("the line", || {
        Some(agent.process.output().lines().find(|line| line.contains("reloaded"))?.to_owned())
    })
}

#[test]
fn text_has_a_time_and_a_level_and_no_colour_in_a_file() {
    let line = line_about_a_reload(&mut paused_replay());
    let (time, rest) = line.split_once(' ').unwrap();
    assert!(time.parse::<jiff::Timestamp>().is_ok() && rest.trim_start().starts_with("INFO "), "{line}");
}

#[test]
fn json_is_one_object_a_line() {
    let line = line_about_a_reload(paused_replay().args(["--log-format", "json"]));
    let entry: Value = serde_json::from_str(&line).unwrap();
    assert_eq!(entry["level"], "INFO");
    assert!(entry["timestamp"].is_string() && entry["message"].is_string(), "{line}");
}

/// Runs the agent with the given standard error until `check` is done with it.
fn with_stderr(mut command: Command, stderr: impl Into<Stdio>, check: impl FnOnce()) {
    struct Killed(std::process::Child);
    impl Drop for Killed {
        fn drop(&mut self) {
            let _ = (self.0.kill(), self.0.wait());
        }
    }
    let agent = Killed(command.stdout(Stdio::null()).stderr(stderr).spawn().unwrap());
    wait_until("the agent", || get("127.0.0.1:7670", "/metrics").is_ok());
    kill_process(Pid::from_child(&agent.0), Signal::HUP).unwrap();
    check();
}

#[test]
fn the_journal_gets_a_priority_and_no_second_timestamp() {
    let journal = tempfile::NamedTempFile::new().unwrap();
    let stream = journal.as_file().metadata().unwrap();
    let mut command = paused_replay();
    command.env("JOURNAL_STREAM", format!("{}:{}", stream.dev(), stream.ino()));
    with_stderr(command, journal.reopen().unwrap(), || {
        let log = || std::fs::read_to_string(journal.path()).unwrap();
        wait_until("the line", || log().contains("reloaded"));
        assert!(log().lines().any(|line| line.starts_with("<6>the configuration")), "{}", log());
    });
}

#[test]
fn a_full_pipe_costs_lines_and_holds_nothing_up() {
    let (_reader, mut pipe) = std::io::pipe().unwrap();
    fcntl_setfl(pipe.as_fd(), OFlags::NONBLOCK).unwrap();
    while pipe.write(&[b'.'; 4096]).is_ok() {}
    fcntl_setfl(pipe.as_fd(), OFlags::empty()).unwrap();
    with_stderr(paused_replay(), pipe, || {
        wait_until("a discarded line", || {
            let metrics = get("127.0.0.1:7670", "/metrics").unwrap().body;
            metrics
                .lines()
                .any(|line| line.strip_prefix("enma_discarded_log_lines_total ").is_some_and(|n| n != "0"))
        });
    });
}

#[test]
fn an_incident_is_logged_when_it_begins_and_when_it_ends() {
    let agent = Agent::start(&["replay", &demo(), "--speed", "20"]);
    agent.wait_for_output("the capture has ended");
    let output = agent.process.output();
    let lines: Vec<_> =
        output.lines().filter(|line| line.contains("192.0.2.13:80: process shortage")).collect();
    assert!(
        matches!(lines[..], [begun, ended] if begun.contains("WARN") && ended.contains("ended after")),
        "{output}"
    );
}
