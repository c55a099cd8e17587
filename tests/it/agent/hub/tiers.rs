//! A hub over sensors that each see one tier of a recorded site.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use crate::agent::alert::peers::{Hook, isolate};
use crate::support::agent::Agent;
use crate::support::repository;

const STATUS: &str = "/api/v1/status";
const APPLICATIONS: [&str; 2] = ["192.0.2.11:8000", "192.0.2.12:8000"];
const DATABASE: &str = "192.0.2.20:5432";
/// Seconds into the recording, whose table is locked at about 30.
const STILL_HEALTHY: f64 = 27.0;

fn paused_sensor(filter: &str) -> Agent {
    let recording = repository("pcaps/sites/site-small-table-lock.pcap.zst").display().to_string();
    let sensor = Agent::start(&["replay", &recording, "--paused", "--filter", filter]);
    let status = sensor.wait_for(STATUS, |status| status["replay"]["to"].is_number());
    let time = status["replay"]["from"].as_f64().unwrap() + STILL_HEALTHY;
    sensor.send("POST", "/api/v1/replay", json!({"paused": true, "seek": time}));
    sensor.wait_for(STATUS, |status| status["time"].as_f64() >= Some(time));
    sensor
}

#[test]
fn a_hub_finds_the_root_that_no_sensor_can_see() {
    let (_host, hook, folder) = (isolate(), Hook::start(&[]), TempDir::new().unwrap());
    let sensors = ["not port 8000 and not port 5432", "port 8000", "port 5432"].map(paused_sensor);
    let config = folder.path().join("hub.toml").display().to_string();
    // A paused replay is silent, which must not count as a lost sensor.
    fs::write(&config, "[hub]\nlost_after = '60s'\n[alerts]\ngroup_wait = '5s'").unwrap();
    let mut arguments = vec!["hub", "--config", &config, "--webhook", &hook.url];
    arguments.extend(sensors.iter().flat_map(|sensor| ["--sensor", &sensor.address]));
    let hub = Agent::start(&arguments);
    for server in [APPLICATIONS[0], DATABASE] {
        hub.wait_for_server(server, |server| server["state"] == "running");
    }
    for sensor in &sensors {
        sensor.send("POST", "/api/v1/replay", json!({"paused": false}));
    }

    let message = hook.wait_for(1).remove(0).json;
    let [alert] = &message["alerts"].as_array().unwrap()[..] else { panic!("{message}") };
    assert_eq!(alert["server"], DATABASE, "{alert}");
    assert!(alert["evidence"].to_string().contains("lock products"), "{alert}");
    for server in APPLICATIONS {
        assert!(alert["victims"].to_string().contains(server), "{alert}");
    }

    let incidents = hub.get("/api/v1/incidents");
    let of_servers =
        incidents["incidents"].as_array().unwrap().iter().filter(|incident| incident["subject"] == "server");
    for incident in of_servers {
        assert!(incident["caused_by"] == alert["incident"] && incident["cause"] != "crash", "{incident}");
        assert!(incident["weights"].as_array().unwrap().iter().all(|step| step["weight"] != 0), "{incident}");
    }
    let alone = sensors[1].get("/api/v1/incidents");
    assert!(!alone.to_string().contains(DATABASE), "{alone}");
}
