//! The running agent: its API, stream, access rules and life cycle.

mod access;
mod api;
mod fleet;
mod live;
mod openapi;
mod packets;
mod proxy;
mod reload;
mod replay;
pub mod site;

use crate::support::agent::Agent;
use crate::support::repository;

/// In the demo capture, the server that runs out of workers and one of its healthy peers.
const SATURATING: &str = "192.0.2.13:80";
const HEALTHY: &str = "192.0.2.11:80";
pub const TOKEN: &str = "a-token-for-these-tests";

fn demo() -> String {
    repository("pcaps/demo.pcap.zst").display().to_string()
}

fn replay(flags: &[&str]) -> Agent {
    Agent::start(&[&["replay", &demo()], flags].concat())
}

fn wait_for_replay(agent: &Agent, state: &str) -> serde_json::Value {
    agent
        .wait_for("/api/v1/status", |status| status["replay"]["state"] == state && status["time"].is_number())
}

pub fn finished_replay() -> Agent {
    let agent = replay(&["--speed", "10000"]);
    wait_for_replay(&agent, "ended");
    agent
}

/// A temporary file, and its path as an argument.
pub fn file_with(text: &str) -> (tempfile::NamedTempFile, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let path = file.path().display().to_string();
    (file, path)
}
