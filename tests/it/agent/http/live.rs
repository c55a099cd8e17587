//! `enma watch` on real traffic.

use serde_json::{Value, json};

use super::site::{FIRST, SECOND, Site};
use crate::support::agent::Agent;
use crate::support::enma;
use crate::support::network::{Host, Signal};

/// The server's row, if this update has one.
fn row<'a>(message: &'a Value, server: &str) -> &'a Value {
    let mut rows = message["servers"].as_array().into_iter().flatten();
    rows.find(|row| row["server"] == server).unwrap_or(&Value::Null)
}

#[test]
fn a_restart_of_nginx_shows_over_the_api_and_the_stream() {
    let mut site = Site::enter();
    let agent = Agent::start(&["watch", "--interface", "pool"]);
    let (mut rows, mut incidents) = (agent.stream("/api/v1/stream"), agent.stream("/api/v1/stream"));
    let mut expect = |state: &str, weights: std::ops::RangeInclusive<u64>| {
        let fits = |server: &Value| {
            server["state"] == state && weights.contains(&server["weight"].as_u64().unwrap())
        };
        rows.wait_for(|message| fits(row(message, FIRST)));
        agent.wait_for("/api/v1/servers", |list| fits(row(list, FIRST)));
    };

    let _load = site.load();
    expect("running", 100..=100);
    agent.wait_for_server(FIRST, |server| server["totals"]["responses"].as_u64() > Some(100));
    site.first.stop();
    expect("restart", 0..=0);
    let began = incidents.wait_for(|message| message["type"] == "incident")["incident"].clone();
    site.first.start();
    expect("running", 100..=100);

    assert_eq!(
        (&began["server"], &began["cause"], &began["to"]),
        (&json!(FIRST), &json!("restart"), &Value::Null)
    );
    let ended = incidents.wait_for(|message| message["incident"]["to"].is_number());
    assert_eq!(ended["incident"]["id"], began["id"]);
    let list = agent.get("/api/v1/incidents");
    assert_eq!(list["incidents"].as_array().unwrap().len(), 1, "{list}");
    assert!(list["incidents"][0]["weights"].as_array().unwrap().iter().any(|change| change["weight"] == 0));

    agent.wait_for_output(&format!("{FIRST}: restart. "));
    agent.wait_for_output(&format!("{FIRST}: restart ended after "));

    let states_of = |server: &str| -> Vec<Value> {
        let chart = agent.get(&format!("/api/v1/servers/{server}/series"));
        chart["states"].as_array().unwrap().iter().map(|stretch| stretch["state"].clone()).collect()
    };
    assert_eq!(states_of(FIRST), ["running", "restart", "running"]);
    assert_eq!(states_of(SECOND), ["running"]);
}

#[test]
fn a_drain_holds_until_it_is_lifted_or_expires() {
    let site = Site::enter();
    let agent = Agent::start(&["watch", "--interface", "pool"]);
    let _load = site.load();
    agent.wait_for("/api/v1/servers", |list| list["servers"][1].is_object());
    let route = format!("/api/v1/servers/{FIRST}/override");

    let order = agent.send("PUT", &route, json!({"action": "drain", "note": "kernel update"})).json();
    assert_eq!(agent.wait_for_server(FIRST, |server| server["weight"] == 0)["override"], order["override"]);
    assert_eq!(agent.send("DELETE", &route, Value::Null).json(), json!({"override": null}));
    agent
        .wait_for_server(FIRST, |server| server["override"].is_null() && server["weight"].as_u64() > Some(0));

    let mut stream = agent.stream("/api/v1/stream");
    agent.send("PUT", &route, json!({"action": "pin", "weight": 37, "duration": 3}));
    stream.wait_for(|message| row(message, FIRST)["override"]["weight"] == 37);
    agent.wait_for_server(FIRST, |server| server["override"].is_null());
}

#[test]
fn an_idle_link_keeps_ticking_and_either_signal_ends_the_agent() {
    let host = Host::new();
    host.add_bridge("quiet", "192.0.2.1");
    host.enter();
    for signal in [Signal::INT, Signal::TERM] {
        let mut agent = Agent::start(&["watch", "--interface", "quiet"]);
        let mut stream = agent.stream("/api/v1/stream");
        let first = stream.wait_for(|message| message["status"]["time"].is_number());
        stream.wait_for(|message| message["status"]["time"].as_f64() > first["status"]["time"].as_f64());
        assert_eq!(
            (&first["status"]["mode"], &first["status"]["source"]),
            (&json!("watch"), &json!("quiet"))
        );
        assert_eq!(agent.send("POST", "/api/v1/replay", json!({"paused": true})).status, 409);

        agent.process.signal(signal);
        assert!(agent.process.wait().success());
        while stream.next_text().is_some() {}
    }
}

#[test]
fn health_follows_the_interface() {
    let site = Site::enter();
    let agent = Agent::start(&["watch", "--interface", "pool"]);
    let wait_for_health = |status: u16, word: &str| {
        crate::support::network::wait_until(word, || {
            let answer = agent.call("GET", "/health", &[], "");
            answer.status == status && answer.json()["status"] == word
        });
    };
    wait_for_health(200, "ok");
    site.front.run("ip link set pool down");
    wait_for_health(503, "blind");
    site.front.run("ip link set pool up");
    let _load = site.load();
    wait_for_health(200, "ok");
}

#[test]
fn a_start_that_cannot_work_names_the_fix() {
    Host::new().enter();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (flags, fix) in [
        (&[][..], "--interface"),
        (&["--interface", "absent0"], "lo"),
        (&["--interface", "lo", "--listen", &taken], "--listen"),
        (&["--interface", "lo", "--listen", "nowhere"], "127.0.0.1:7670"),
    ] {
        let failed = enma().arg("watch").args(flags).assert().failure();
        let error = String::from_utf8_lossy(&failed.get_output().stderr);
        assert!(error.contains(fix), "{flags:?}: {error}");
    }
}
