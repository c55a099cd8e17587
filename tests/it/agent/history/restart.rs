//! What a running agent keeps, and how it bears a disk that fails.

use std::fs;
use std::path::Path;

use enma::agent::history::{FILE_NAME, Saved};
use serde_json::{Value, json};
use tempfile::tempdir;

use super::faults::SmallDisk;
use crate::agent::http::file_with;
use crate::agent::http::site::{FIRST, SECOND, Site};
use crate::support::agent::Agent;
use crate::support::network::Signal;
use crate::support::repository;

fn watch(interface: &str, state: &Path) -> Agent {
    Agent::start(&["watch", "--interface", interface, "--state-dir", state.to_str().unwrap()])
}

fn total(series: &Value) -> f64 {
    series.as_array().unwrap().iter().filter_map(Value::as_f64).sum()
}

#[test]
fn samples_incidents_and_overrides_survive_a_kill() {
    let (mut site, state) = (Site::enter(), tempdir().unwrap());
    let mut agent = watch("pool", state.path());
    let _load = site.load();
    agent.wait_for_server(FIRST, |server| server["totals"]["responses"].as_u64() > Some(100));
    agent.wait_for_server(SECOND, |_| true);
    let order = json!({"action": "pin", "weight": 40, "note": "canary"});
    let order = agent.send("PUT", &format!("/api/v1/servers/{SECOND}/override"), order).json();
    site.first.stop();
    let path = format!("/api/v1/incidents?open=true&server={FIRST}");
    let open = agent.wait_for(&path, |list| list["incidents"][0].is_object())["incidents"][0].clone();
    let seen_until = agent.get("/api/v1/status")["time"].as_f64().unwrap();
    agent.get("/api/v1/overview");
    agent.process.signal(Signal::KILL);
    agent.process.wait();
    site.first.start();

    let agent = watch("pool", state.path());
    let started =
        agent.wait_for("/api/v1/status", |status| status["started"].is_number())["started"].as_f64();
    let closed = agent.get(&format!("/api/v1/incidents/{}", open["id"]));
    assert_eq!((&closed["interrupted"], &closed["from"]), (&json!(true), &open["from"]));
    assert!((Some(seen_until)..started).contains(&closed["to"].as_f64()), "{closed}");

    let past = agent.get(&format!("/api/v1/servers/{FIRST}/series?points=1000&to={seen_until}"));
    assert!(total(&past["series"]["response_rate"]) >= 50.0, "{past}");
    let pinned = agent.wait_for_server(SECOND, |server| server["weight"] == 40);
    assert_eq!(pinned["override"], order["override"]);
}

#[test]
fn a_clean_stop_saves_the_baselines() {
    let (site, state) = (Site::enter(), tempdir().unwrap());
    let agent = watch("pool", state.path());
    let _load = site.load();
    agent.wait_for("/api/v1/servers", |list| list["servers"][1].is_object());
    agent.stop();
    assert_eq!(Saved::read(state.path()).baselines.len(), 2);
}

/// The file was written by version 0.1.0 while it watched a `Site` whose first server was restarted.
#[test]
fn a_version_1_file_gives_back_its_charts_incidents_and_baselines() {
    let (site, state) = (Site::enter(), tempdir().unwrap());
    fs::copy(repository("tests/it/agent/history/version-1.sqlite"), state.path().join(FILE_NAME)).unwrap();
    let saved = Saved::read(state.path());
    assert_eq!((saved.baselines.len(), &*saved.overrides[0].1.note), (2, "canary"));

    let (_file, config) = file_with("[history]\nmax_age = \"100y\"\n");
    let folder = state.path().to_str().unwrap();
    let agent = Agent::start(&["watch", "--interface", "pool", "--state-dir", folder, "--config", &config]);
    let incident = agent.get("/api/v1/incidents")["incidents"][0].clone();
    assert_eq!((&incident["server"], &incident["cause"]), (&json!(FIRST), &json!("restart")));
    assert_eq!(incident["alerts"][0]["outcome"], "sent");
    let (from, to) = (incident["from"].as_f64().unwrap() - 60.0, incident["to"].as_f64().unwrap() + 60.0);
    let chart = agent.get(&format!("/api/v1/servers/{FIRST}/series?from={from}&to={to}"));
    let states: Vec<_> =
        chart["states"].as_array().unwrap().iter().map(|stretch| &stretch["state"]).collect();
    assert_eq!(states, ["running", "restart", "running"]);
    assert!(total(&chart["series"]["refused_rate"]) > 0.0 && total(&chart["series"]["response_p95"]) > 0.0);
    assert_eq!(agent.get("/api/v1/status")["history"]["persistent"], true);

    site.front.get(SECOND, "/").unwrap();
    let server = agent.wait_for_server(SECOND, |server| server["baseline"].is_object());
    assert_eq!(server["totals"]["responses"], 1, "too few to have learnt it from");
}

#[test]
fn a_disk_that_is_full_from_the_start_is_reported_and_stops_nothing() {
    let (site, disk) = (Site::enter(), SmallDisk::mount());
    disk.fill();
    let agent = watch("pool", disk.path());
    let _load = site.load();
    let series = format!("/api/v1/servers/{FIRST}/series");
    agent.wait_for(&series, |chart| total(&chart["series"]["request_rate"]) > 0.0);
    let status = agent.get("/api/v1/status");
    assert!(status["storage"][0]["error"].as_str().unwrap().contains("space"), "{status}");
    assert_eq!(status["history"]["persistent"], false);
    agent.wait_for_output("Monitoring goes on");

    disk.free();
    agent.wait_for("/api/v1/status", |status| status["history"]["persistent"] == true);
    agent.stop();
}
