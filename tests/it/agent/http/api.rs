//! The routes, on a replay of the demo capture.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{HEALTHY, SATURATING, demo, finished_replay, replay, wait_for_replay};
use crate::support::{analyze, repository};

#[test]
fn a_replay_and_analyze_give_one_answer() {
    let (agent, report) = (finished_replay(), analyze(demo().as_ref()));
    assert_eq!(agent.get("/api/v1/status")["capture"]["packets"], report["capture"]["packets"]);
    for server in report["servers"].as_array().unwrap() {
        let chart = agent.get(&format!("/api/v1/servers/{}/series", server["server"].as_str().unwrap()));
        let changes = |of: &Value| -> Vec<_> {
            let stretches = of["states"].as_array().unwrap().iter();
            stretches.map(|stretch| (stretch["state"].clone(), stretch["to"].clone())).collect()
        };
        assert_eq!(changes(&chart), changes(server));
    }
}

#[test]
fn the_charts_and_the_incident_tell_the_same_story() {
    let agent = finished_replay();
    let incident = agent.get(&format!("/api/v1/incidents?server={SATURATING}"))["incidents"][0].clone();
    assert_eq!(incident["cause"], "process_shortage");
    assert_eq!(agent.get(&format!("/api/v1/incidents/{}", incident["id"])), incident);
    assert_eq!(agent.get(&format!("/api/v1/incidents?server={HEALTHY}"))["incidents"], json!([]));
    assert_eq!(agent.get("/api/v1/incidents?limit=0")["more"], true);

    let range = format!("from={}&to={}", incident["from"], incident["to"]);
    let chart = agent.get(&format!("/api/v1/servers/192.0.2.13%3A80/series?{range}"));
    let values = |name: &str| chart["series"][name].as_array().unwrap().iter().filter_map(Value::as_f64);
    assert!(values("response_p50").fold(0.0, f64::max) > 10.0 * values("baseline_p50").fold(0.0, f64::max));
    assert!(values("weight").any(|weight| weight < 100.0));

    let whole = agent.get(&format!("/api/v1/servers/{HEALTHY}/series?from=-200"));
    let charted: f64 =
        whole["series"]["request_rate"].as_array().unwrap().iter().filter_map(Value::as_f64).sum();
    let counted = agent.get(&format!("/api/v1/servers/{HEALTHY}"))["totals"]["requests"].as_f64().unwrap();
    assert!((counted * 0.98..=counted).contains(&charted), "{charted} of {counted}");
    assert_eq!(agent.get("/api/v1/overview")["servers"].as_array().unwrap().len(), 4);
}

/// The names of a document's fields, less those that are data.
fn field_names(value: &Value, names: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| field_names(item, names)),
        Value::Object(fields) => {
            for (name, field) in fields.iter().filter(|(name, _)| name.starts_with(char::is_alphabetic)) {
                names.insert(name.clone());
                if name != "discards" {
                    field_names(field, names);
                }
            }
        }
        _ => {}
    }
}

#[test]
fn every_field_is_documented() {
    let agent = finished_replay();
    let mut names = BTreeSet::new();
    let server = format!("servers/{SATURATING}");
    for route in ["status", "servers", &server, &format!("{server}/series"), "overview", "incidents"] {
        field_names(&agent.get(&format!("/api/v1/{route}")), &mut names);
    }
    for view in ["dashboard", "sensor"] {
        field_names(&agent.stream(&format!("/api/v1/stream?view={view}")).wait_for(|_| true), &mut names);
    }
    let page = std::fs::read_to_string(repository("docs/reference/api.md")).unwrap();
    assert!(names.len() > 100);
    names.retain(|name| !page.contains(&format!("\"{name}\"")) && !page.contains(&format!("`{name}`")));
    names.retain(|name| !name.starts_with("status_"));
    assert_eq!(names, BTreeSet::new());
}

#[test]
fn bad_input_gets_its_reason_as_json() {
    let agent = replay(&["--speed", "0.01"]);
    wait_for_replay(&agent, "playing");
    agent.wait_for_server(HEALTHY, |_| true);
    let (series, order) = (format!("servers/{HEALTHY}/series"), format!("servers/{HEALTHY}/override"));
    for (method, route, body, status, reason) in [
        ("GET", "servers/web-1", json!(null), 400, "192.0.2.10:80"),
        ("GET", "servers/[2001:db8::1]:443", json!(null), 404, "has not been seen"),
        ("GET", &format!("{series}?from=9&to=1"), json!(null), 400, "later than"),
        ("GET", &format!("{series}?from=NaN"), json!(null), 400, "Unix seconds"),
        ("GET", &format!("{series}?points=0"), json!(null), 400, "points"),
        ("GET", "overview?form=1", json!(null), 400, "`form` is not known here: use one of `from`"),
        ("GET", "incidents?from=9&to=1", json!(null), 400, "later than"),
        ("GET", "incidents/7", json!(null), 404, "no incident 7"),
        ("GET", "stream", json!(null), 400, "WebSocket"),
        ("GET", "nothing", json!(null), 404, "no such route"),
        ("POST", "servers", json!({}), 405, "POST"),
        ("PUT", &order, json!({"action": "stop"}), 400, "drain"),
        ("PUT", &order, json!({"action": "pin"}), 400, "0 to 100"),
        ("PUT", &order, json!({"action": "pin", "weight": 101}), 400, "0 to 100"),
        ("PUT", &order, json!({"action": "drain", "duration": -1}), 400, "duration"),
        ("PUT", &order, json!({"action": "drain", "until": 5}), 400, "until"),
        ("PUT", &order, json!({"action": "drain", "note": "n".repeat(201)}), 400, "note"),
        (
            "PUT",
            &order,
            json!({"action": "drain", "duration": true}),
            400,
            "`duration` must be a number of seconds, or a text such as \"30m\"",
        ),
        ("PUT", &order, json!({"action": "pin", "weight": "half"}), 400, "`weight` must be a number"),
        ("PUT", &order, json!({}), 400, "`action` is required"),
        ("PUT", &order, json!("drain"), 400, "the body must be an object"),
        ("GET", "incidents?limit=many", json!(null), 400, "`limit` must be a whole number"),
        ("GET", "incidents?open=yes", json!(null), 400, "`open` must be true or false"),
        ("GET", "incidents/last", json!(null), 400, "an id is a whole number"),
        ("POST", "silences", json!({}), 400, "set `all`"),
        ("POST", "silences", json!({"servers": "web-1"}), 400, "`servers` must be a list"),
        ("PUT", "silences/7", json!({"duration": "1h"}), 404, "no silence 7"),
        ("POST", "receivers/pager/test", json!(null), 404, "no receiver"),
        ("POST", "replay", json!({"speed": 0}), 400, "speed"),
    ] {
        let answer = agent.send(method, &format!("/api/v1/{route}"), body);
        assert_eq!(answer.status, status, "{route}: {}", answer.text);
        assert!(answer.json()["error"].as_str().unwrap().contains(reason), "{route}: {}", answer.text);
    }
    let widest = agent.get(&format!("/api/v1/{series}?from=-1e300&to=1e300&points=99999999"));
    assert!(widest["time"].as_array().unwrap().len() <= 4001);
}

#[test]
fn the_stream_repeats_no_row_and_keeps_beating_while_paused() {
    let agent = finished_replay();
    let mut stream = agent.stream("/api/v1/stream");
    let first = stream.wait_for(|_| true);
    assert_eq!((&first["full"], first["servers"].as_array().unwrap().len()), (&json!(true), 4));
    assert_eq!(first["second"]["servers"][HEALTHY].as_array().unwrap().len(), 4);

    let beat = stream.wait_for(|_| true);
    assert_eq!([&beat["full"], &beat["servers"], &beat["second"]], [&json!(false), &json!([]), &json!(null)]);
    assert_eq!(beat["status"]["stale"], false);
}

#[test]
fn the_page_and_the_metrics_are_served() {
    let agent = finished_replay();
    let page = agent.call("GET", "/", &[], "");
    assert_eq!(page.headers["content-type"], "text/html; charset=utf-8");
    assert!(page.text.starts_with("<!doctype html>"));
    assert!(agent.text("/metrics").contains(SATURATING));
}
