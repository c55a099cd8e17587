//! The OpenAPI document, against the real answers of every operation in it.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{HEALTHY, file_with, replay};
use crate::agent::alert::peers::{Hook, isolate};
use crate::support::repository;

/// Debian installs jsonschema for its own Python only.
fn validate(document: &Value, samples: &[Value]) -> assert_cmd::assert::Assert {
    let mut python = assert_cmd::Command::new("/usr/bin/python3");
    python
        .arg(repository("tests/it/agent/http/validate.py"))
        .write_stdin(json!([document, samples]).to_string())
        .assert()
}

#[test]
fn every_answer_is_as_the_document_says() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let (_file, config) = file_with("[[alerts.silence]]\ncauses = ['restart']");
    let agent = replay(&["--speed", "10000", "--alert", "--webhook", &hook.url, "--config", &config]);
    let document = agent.get("/api/v1/openapi.json");
    let (mut samples, mut tried) = (Vec::new(), BTreeSet::new());
    let mut call = |method: &str, template: &str, variable: &str, body: Value| {
        let operation = &document["paths"][template][method.to_lowercase()];
        let parts = template.split('/').map(|part| if part.starts_with('{') { variable } else { part });
        let answer = agent.send(method, &parts.collect::<Vec<_>>().join("/"), body.clone());
        let described = operation["responses"]
            .get(answer.status.to_string())
            .unwrap_or(&operation["responses"]["default"]);
        let json = if answer.status == 204 { Value::Null } else { answer.json() };
        for (part, value) in [(&operation["requestBody"], &body), (described, &json)] {
            if !value.is_null() {
                samples.push(json!([template, part["content"]["application/json"]["schema"], value]));
            }
        }
        if answer.status < 300 {
            tried.insert(format!("{} {template}", method.to_lowercase()));
        }
        json
    };

    // Whatever is only read is found in the document, so a new route is tried without a word here.
    let start = super::wait_for_replay(&agent, "ended")["started"].as_f64().unwrap();
    let incident = agent.get("/api/v1/incidents")["incidents"][0]["id"].to_string();
    let paths = document["paths"].as_object().unwrap();
    let gives_json = |operation: &Value| operation["responses"]["200"].is_object();
    for (path, _) in paths.iter().filter(|(_, item)| gives_json(&item["get"])) {
        for variable in [HEALTHY, &incident] {
            call("GET", path, variable, Value::Null);
        }
    }

    call("POST", "/api/v1/replay", "", json!({"paused": true, "seek": start + 5.0}));
    super::wait_for_replay(&agent, "paused");
    let order = "/api/v1/servers/{server}/override";
    call("PUT", order, HEALTHY, json!({"action": "pin", "weight": 5, "duration": "10m"}));
    let silence = call("POST", "/api/v1/silences", "", json!({"servers": [HEALTHY], "duration": 60}));
    let id = silence["silence"]["id"].to_string();
    call("PUT", "/api/v1/silences/{id}", &id, json!({"duration": "2d"}));
    call("POST", "/api/v1/notes", "", json!({"text": "deployed", "server": HEALTHY}));
    call("GET", "/api/v1/markers", "", Value::Null);
    call("POST", "/api/v1/receivers/{name}/test", "webhook", Value::Null);
    let status = call("GET", "/api/v1/status", "", Value::Null);
    assert!(status["overrides"][0].is_object() && status["silences"][1].is_object(), "{status}");
    call("DELETE", "/api/v1/silences/{id}", &id, Value::Null);
    call("DELETE", order, HEALTHY, Value::Null);
    call("DELETE", "/api/v1/servers/{server}", HEALTHY, Value::Null);

    for (path, item) in paths {
        for (method, _) in item.as_object().unwrap().iter().filter(|(_, operation)| gives_json(operation)) {
            assert!(tried.contains(&format!("{method} {path}")), "{method} {path} never succeeded");
        }
    }
    validate(&document, &samples).success();

    let mut wrong = samples.iter().find(|sample| sample[0] == "/api/v1/servers").unwrap().clone();
    wrong[2]["servers"][0]["weight"] = "heavy".into();
    validate(&document, &[wrong]).failure();
}
