//! A real Alertmanager.

use enma::engine::diagnosis::State;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::peers::{Hook, isolate};
use super::rig::{EVIDENCE, Rig};
use crate::support::network::{Process, wait_for};

/// Waits until Alertmanager's active alerts have these severities.
fn active(severities: &[&str]) -> Vec<Value> {
    wait_for(&format!("active alerts {severities:?}"), || {
        let mut answer = ureq::get("http://127.0.0.1:9093/api/v2/alerts").call().ok()?;
        let alerts: Vec<Value> = answer.body_mut().read_json().ok()?;
        alerts.iter().map(|alert| &alert["labels"]["severity"]).eq(severities).then_some(alerts)
    })
}

#[test]
fn alertmanager_follows_an_alert_through_escalation_to_recovery() {
    let (host, folder) = (isolate(), TempDir::new().unwrap());
    let onward = Hook::start(&[]);
    let config = json!({
        "route": {"receiver": "onward", "group_wait": "0s", "group_interval": "1s"},
        "receivers": [{"name": "onward", "webhook_configs": [{"url": onward.url}]}],
    });
    std::fs::write(folder.path().join("alertmanager.yml"), config.to_string()).unwrap();
    let mut command = host.command("prometheus-alertmanager");
    command.current_dir(folder.path()).args(["--config.file=alertmanager.yml", "--storage.path=data"]);
    let _alertmanager =
        Process::start(command.args(["--web.listen-address=127.0.0.1:9093", "--cluster.listen-address="]));
    active(&[]);

    let rig = Rig::start("[[alerts.webhook]]\nformat = 'alertmanager'\nurl = 'http://127.0.0.1:9093'", None);
    let id = rig.fail([1], State::Restart);
    let alert = &active(&["warning"])[0];
    let labels = json!({"alertname": "EnmaServerTrouble", "severity": "warning", "source": "tap-1",
                        "server": "192.0.2.1:80", "pool": "shop"});
    assert_eq!(alert["labels"], labels);
    assert!(alert["annotations"]["description"].as_str().unwrap().contains(EVIDENCE));
    assert!(alert["generatorURL"].as_str().unwrap().ends_with(&id.to_string()));
    assert_eq!(onward.wait_for(1)[0].json["status"], "firing");

    rig.fail([1], State::Crash);
    assert_eq!(active(&["critical"])[0]["annotations"]["cause"], "crash");

    rig.mend_all();
    active(&[]);
    wait_for("the recovery to be passed on", || {
        onward.posts().pop().filter(|post| post.json["status"] == "resolved")
    });
    assert_eq!(rig.wait_for_status(|status| status.successes >= 3).failures, 0);
}
