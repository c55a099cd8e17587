//! `enma replay`: its controls, and standard input as a live feed.

use std::io::{ErrorKind, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use super::{SATURATING, demo, file_with, finished_replay, replay, wait_for_replay};
use crate::support::agent::Agent;
use crate::support::network::wait_until;
use crate::support::{ENMA, enma};

fn seek(agent: &Agent, time: f64) -> Value {
    assert_eq!(agent.send("POST", "/api/v1/replay", json!({"paused": true, "seek": time})).status, 200);
    agent.wait_for("/api/v1/status", |status| status["replay"]["state"] == "paused" && status["time"] == time)
}

#[test]
fn a_seek_from_either_side_gives_the_same_view() {
    let agent = replay(&["--paused"]);
    let start = agent.wait_for("/api/v1/status", |status| {
        status["replay"]["to"].is_number() && status["time"].is_number()
    });
    assert_eq!((&start["time"], &start["replay"]["state"]), (&start["replay"]["from"], &json!("paused")));
    let in_trouble = start["time"].as_f64().unwrap() + 30.0;
    let view = || ["servers", "incidents", "overview"].map(|route| agent.get(&format!("/api/v1/{route}")));

    assert_eq!(seek(&agent, in_trouble)["run"], start["run"]);
    assert_eq!(agent.get(&format!("/api/v1/servers/{SATURATING}"))["state"], "process_shortage");
    let from_before = view();
    agent.send("POST", "/api/v1/replay", json!({"paused": false, "speed": 10000}));
    assert_eq!(wait_for_replay(&agent, "ended")["time"], start["replay"]["to"]);

    let mut stream = agent.stream("/api/v1/stream");
    stream.wait_for(|message| message["full"] == true);
    let rewound = seek(&agent, in_trouble);
    assert_eq!(view(), from_before);
    assert_ne!(rewound["run"], start["run"]);
    stream.wait_for(|message| message["full"] == true && message["status"]["run"] == rewound["run"]);
}

#[test]
fn a_seek_past_either_end_stops_there() {
    let agent = finished_replay();
    let ends = agent.get("/api/v1/status")["replay"].clone();
    let drain =
        agent.send("PUT", &format!("/api/v1/servers/{SATURATING}/override"), json!({"action": "drain"}));
    assert_eq!(drain.status, 409);

    for (target, state, end) in [(0.0, "paused", "from"), (1e18, "ended", "to")] {
        agent.send("POST", "/api/v1/replay", json!({"paused": true, "seek": target}));
        agent.wait_for("/api/v1/status", |status| {
            status["replay"]["state"] == state && status["time"] == ends[end]
        });
    }
    agent.stop();
}

#[test]
fn standard_input_is_followed_as_it_comes_and_silence_shows_as_stale() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut writer = std::fs::File::options().read(true).write(true).open(&pipe).unwrap();
    let script = "exec \"$0\" replay - --listen 127.0.0.1:0 < \"$1\"";
    let agent = Agent::launch(Command::new("sh").args(["-c", script, ENMA]).arg(&pipe));
    let status = agent.get("/api/v1/status");
    assert_eq!((&status["time"], &status["replay"]["seekable"]), (&Value::Null, &json!(false)));
    assert_eq!(agent.send("POST", "/api/v1/replay", json!({"paused": true})).status, 409);

    let capture = zstd::decode_all(std::fs::File::open(demo()).unwrap()).unwrap();
    writer.write_all(&capture[..capture.len() / 2]).unwrap();
    agent.wait_for_server(SATURATING, |server| server["state"] == "process_shortage");
    agent.wait_for("/api/v1/status", |status| status["stale"] == true);
    assert_eq!(agent.call("GET", "/health", &[], "").json()["status"], "stale");
    agent.stop();
}

#[test]
fn nothing_is_sent_or_steered_unless_asked() {
    let receiver = TcpListener::bind("127.0.0.1:0").unwrap();
    receiver.set_nonblocking(true).unwrap();
    let webhook = format!("http://{}/", receiver.local_addr().unwrap());
    let (_file, config) = file_with("[dispatch]\nagent_check = \"127.0.0.1:0\"\n");
    let flags = ["--config", &config, "--webhook", &webhook, "--speed", "20"];

    let quiet = replay(&flags);
    let status = wait_for_replay(&quiet, "ended");
    assert_eq!((&status["adapters"], &status["receivers"]), (&json!([]), &json!([])));
    quiet.wait_for_output("--alert");
    quiet.stop();
    assert_eq!(receiver.accept().unwrap_err().kind(), ErrorKind::WouldBlock);

    let asked = replay(&[&flags[..], &["--steer", "--alert"]].concat());
    asked.wait_for("/api/v1/status", |status| status["adapters"][0].is_object());
    wait_until("the webhook", || receiver.accept().is_ok());
}

#[test]
fn what_cannot_be_replayed_is_refused_with_the_reason() {
    let (_file, notes) = file_with("these are notes, and no capture at all");
    for (arguments, reason) in [
        (&["absent.pcap"][..], "absent.pcap"),
        (&[&notes], &notes),
        (&[&demo(), "--speed", "0"], "0.01"),
        (&[&demo(), "--state-dir", "state"], "--state-dir"),
        (&["-", "--paused"], "cannot be paused"),
    ] {
        let failed = enma().args(["replay", "--listen", "0"]).args(arguments).assert().failure();
        let error = String::from_utf8_lossy(&failed.get_output().stderr);
        assert!(error.contains(reason), "{arguments:?}: {error}");
    }
}
