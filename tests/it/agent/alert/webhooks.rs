//! The formats of webhooks.

use enma::engine::diagnosis::State;
use enma::engine::{Cause, Incident, Subject};
use serde_json::json;
use tempfile::TempDir;

use super::peers::{Hook, isolate, make_certificates};
use super::program::test_alert;
use super::rig::{ADVICE, EVIDENCE, Rig, incident};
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
fn teams_and_discord_get_sixty_servers_within_their_limits_and_no_markup() {
    let (_host, teams, discord) = (isolate(), Hook::start(&[]), Hook::start(&[]));
    let entry =
        |format, hook: &Hook| format!("[[alerts.webhook]]\nformat = '{format}'\nurl = '{}'\n", hook.url);
    let rig = Rig::start(&(entry("teams", &teams) + &entry("discord", &discord)), None);
    rig.fail(1..=60, State::SystemShortage);

    let post = &teams.wait_for(1)[0];
    let attachment = &post.json["attachments"][0];
    assert_eq!(attachment["contentType"], "application/vnd.microsoft.card.adaptive");
    let blocks = attachment["content"]["body"].as_array().unwrap();
    assert!(blocks.iter().all(|block| block["inlines"][0]["type"] == "TextRun") && post.text.len() < 28_000);
    assert_eq!(blocks[0]["inlines"][0]["text"], "WARNING: 60 servers in trouble (system shortage)");

    let post = &discord.wait_for(1)[0].json;
    let content = post["content"].as_str().unwrap();
    assert!(content.chars().count() <= 2000 && content.contains(r"/\<!channel\>&é"), "{content}");
    assert!(content.ends_with("…\n<http://127.0.0.1:7670/#/incidents>\nSent by enma on tap-1"), "{content}");
    assert_eq!(post["allowed_mentions"], json!({"parse": []}));
}

#[test]
fn a_root_lists_its_victims_and_an_error_burst_its_routes_once_each() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let rig = Rig::start(&format!("[[alerts.webhook]]\nurl = '{}'", hook.url), None);
    let mut root = Incident {
        subject: Subject::Service("192.0.2.200:9000".parse().unwrap()),
        label: "FastCGI at 192.0.2.200:9000".into(),
        pool: None,
        cause: Cause::ErrorBurst,
        ..incident(200, State::Running)
    };
    std::sync::Arc::make_mut(&mut root.explanation).routes =
        ["/cart", "/pay", "/cart"].map(Into::into).into();
    let victims = [1, 2]
        .map(|number| Incident { caused_by: Some(root.id), ..incident(number, State::ProcessShortage) });
    rig.open(victims.into_iter().chain([root]));

    let post = &hook.wait_for(1)[0].json;
    assert_eq!(post["title"], "WARNING: FastCGI at 192.0.2.200:9000 answers with errors");
    assert_eq!((&post["alerts"][0]["subject"], &post["alerts"][1]), (&json!("service"), &json!(null)));
    let text = post["text"].as_str().unwrap();
    assert!(text.contains("Affected through it: web-1 (192.0.2.1:80), web-2 (192.0.2.2:80).\n"), "{text}");
    assert!(text.contains("Routes: /cart, /pay\n"), "{text}");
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
