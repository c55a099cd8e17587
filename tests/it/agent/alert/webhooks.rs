//! The formats of webhooks.

use enma::engine::diagnosis::State;
use serde_json::json;
use tempfile::TempDir;

use super::peers::{Hook, isolate, make_certificates};
use super::program::test_alert;
use super::rig::{ADVICE, EVIDENCE, Rig};
use crate::support::network::Nginx;
use crate::support::repository;

/// The TOML for a secret in a file.
fn secret(folder: &TempDir, text: &str) -> String {
    let path = folder.path().join(text);
    std::fs::write(&path, text).unwrap();
    format!("{{ file = '{}' }}", path.display())
}

#[test]
fn the_json_webhook_is_as_documented_and_signed() {
    let (host, folder, hook) = (isolate(), TempDir::new().unwrap(), Hook::start(&[]));
    let (key, token) = (secret(&folder, "the-key"), secret(&folder, "the-token"));
    let rig = Rig::start(
        &format!("[[alerts.webhook]]\nurl = '{}'\nsigning_key = {key}\ntoken = {token}", hook.url),
        None,
    );
    let id = rig.fail([1], State::Crash);
    let post = &hook.wait_for(1)[0];

    let alert = &post.json["alerts"][0];
    let expected = json!({"id": id, "key": "server/192.0.2.1:80", "status": "firing", "severity": "critical",
        "server": "192.0.2.1:80", "pool": "shop", "cause": "crash", "to": null, "evidence": [EVIDENCE], "advice": [ADVICE],
        "weight": {"value": 20, "lowest": 20, "reason": "crash", "steered": false}});
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&alert[name], value, "{name}");
    }
    let manual = std::fs::read_to_string(repository("docs/reference/webhook.md")).unwrap();
    let example = manual.split("```json").nth(1).unwrap().split("```").next().unwrap();
    let example: serde_json::Value = serde_json::from_str(example).unwrap();
    for (sent, documented) in [(&post.json, &example), (alert, &example["alerts"][0])] {
        let names = |value: &serde_json::Value| {
            value.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(names(sent), names(documented));
    }

    assert_eq!(post.headers["authorization"], "Bearer the-token");
    let signed = folder.path().join("signed");
    std::fs::write(&signed, format!("{}.{}", post.headers["x-enma-timestamp"], post.text)).unwrap();
    let digest = host.run(&format!("openssl dgst -sha256 -hmac the-key -r {}", signed.display()));
    assert_eq!(post.headers["x-enma-signature"], format!("sha256={}", &digest[..64]));
}

#[test]
fn slack_gets_sixty_servers_within_its_limits_and_no_mention() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let rig = Rig::start(&format!("[[alerts.webhook]]\nformat = 'slack'\nurl = '{}'", hook.url), None);
    rig.fail(1..=60, State::SystemShortage);
    let post = &hook.wait_for(1)[0];
    assert_eq!(post.json["text"], "WARNING: 60 servers in trouble (system shortage)");
    assert!(post.text.contains("/&lt;!channel&gt;&amp;é") && !post.text.contains("<!channel>"));
    assert!(post.text.contains("… and 7 more") && post.text.contains("/#/incidents|Open in enma>"));
    let blocks = post.json["blocks"].as_array().unwrap();
    assert!(blocks.len() <= 50);
    assert!(
        blocks
            .iter()
            .filter_map(|block| block["text"]["text"].as_str())
            .all(|text| text.chars().count() <= 3000)
    );
}

#[test]
fn pagerduty_gets_one_page_for_fifty_servers_and_its_resolution() {
    let (_host, folder, hook) = (isolate(), TempDir::new().unwrap(), Hook::start(&[]));
    let key = secret(&folder, "the-key");
    let rig = Rig::start(
        &format!("[[alerts.webhook]]\nformat = 'pagerduty'\nurl = '{}'\nrouting_key = {key}", hook.url),
        None,
    );
    rig.fail(1..=50, State::Crash);
    hook.wait_for(1);
    rig.mend_all();
    let [trigger, resolve] = &hook.wait_for(2)[..] else { panic!("more than two events") };
    assert_eq!(
        (&trigger.json["event_action"], &trigger.json["routing_key"]),
        (&json!("trigger"), &json!("the-key"))
    );
    let payload = &trigger.json["payload"];
    assert_eq!(payload["summary"], "CRITICAL: 50 servers in trouble (crash)");
    assert_eq!((&payload["severity"], &payload["source"]), (&json!("critical"), &json!("tap-1")));
    let key = trigger.json["dedup_key"].as_str().unwrap();
    assert_eq!(resolve.json, json!({"routing_key": "the-key", "event_action": "resolve", "dedup_key": key}));
}

#[test]
fn https_needs_a_trusted_certificate() {
    let (host, folder, hook) = (isolate(), TempDir::new().unwrap(), Hook::start(&[]));
    make_certificates(&host, folder.path());
    let root = folder.path().display();
    let site = format!(
        "server {{ listen 127.0.0.1:8443 ssl; ssl_certificate {root}/server.pem; ssl_certificate_key {root}/server.key;
            location / {{ proxy_pass {}; }} }}",
        hook.url
    );
    let _nginx = Nginx::with_config(&host, 8443, &site);
    let receiver = "[[alerts.webhook]]\nurl = 'https://127.0.0.1:8443/'\n";
    let (_, output) = test_alert(&format!("{receiver}ca_file = '{root}/ca.pem'\n{receiver}"), &[]);
    assert!(
        output.starts_with("ok      webhook\nFAILED  webhook-2") && output.contains("`ca_file`"),
        "{output}"
    );
    assert_eq!(hook.posts().len(), 1);
}
