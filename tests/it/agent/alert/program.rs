//! The commands that send alerts.

use tempfile::{NamedTempFile, TempDir};

use super::peers::{Hook, isolate};
use crate::support::agent::Agent;
use crate::support::network::{Nginx, wait_until};
use crate::support::{enma, repository};

/// Whether `enma test-alert` succeeded, and all that it printed.
pub fn test_alert(config: &str, arguments: &[&str]) -> (bool, String) {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, config).unwrap();
    let mut command = enma();
    command.env_remove("ENMA_WEBHOOK").env("HOOK_URL", "http://127.0.0.1:9/secret-path");
    let done = command.args(["test-alert", "--config"]).arg(file.path()).args(arguments).output().unwrap();
    (done.status.success(), String::from_utf8([done.stdout, done.stderr].concat()).unwrap())
}

#[test]
fn one_flag_is_enough_for_one_webhook() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    enma().args(["test-alert", "--webhook", &hook.url]).assert().success().stdout("ok      webhook\n");
    assert_eq!(hook.posts()[0].json["test"], true);
}

#[test]
fn failures_are_named_and_no_secret_url_is_shown() {
    let _host = isolate();
    let (missing, moved) =
        (Hook::start(&["404 Not Found"]), Hook::start(&["301 Moved\r\nLocation: /secret-path/"]));
    let config = format!(
        "[alerts]\nwebhook = [{{ url = '{}/secret-path' }}, {{ url = '{}/secret-path' }},
            {{ url = {{ env = 'HOOK_URL' }} }}, {{ url = {{ env = 'UNSET_HOOK_URL' }} }}]",
        missing.url, moved.url
    );
    let (succeeded, output) = test_alert(&config, &["--webhook", "secret-path"]);
    let expected =
        ["404 Not Found", "redirects are not followed", "refused", "UNSET_HOOK_URL", "not valid", "5 of 5"];
    assert!(!succeeded && !output.contains("secret-path") && !output.contains("127.0.0.1"), "{output}");
    assert!(
        output
            .lines()
            .map(Some)
            .chain([None])
            .zip(expected)
            .all(|(line, part)| line.is_some_and(|line| line.contains(part))),
        "{output}"
    );
}

#[test]
fn a_dead_proxy_is_named_without_its_login() {
    let _host = isolate();
    let mut command = enma();
    command.env_clear().env("HTTPS_PROXY", "http://ops:right-horse@127.0.0.1:3128");
    let failed =
        command.args(["test-alert", "--webhook", "https://alerts.example/secret-path"]).assert().failure();
    let output = String::from_utf8_lossy(&failed.get_output().stdout);
    assert!(
        output.contains("the proxy 127.0.0.1:3128, which HTTPS_PROXY names") && !output.contains("horse"),
        "{output}"
    );
}

#[test]
fn receivers_are_chosen_by_name_and_a_test_page_closes_itself() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let config = format!(
        "[alerts]\nwebhook = [{{ url = '{0}' }},
            {{ name = 'pager', format = 'pagerduty', url = '{0}', routing_key = {{ env = 'HOOK_URL' }} }}]",
        hook.url
    );
    assert_eq!(test_alert(&config, &["pager"]), (true, "ok      pager (pagerduty)\n".into()));
    assert!(hook.posts().iter().map(|post| &post.json["event_action"]).eq(["trigger", "resolve"]));
    assert!(test_alert(&config, &["chat"]).1.contains("choose from webhook, pager"));
    assert!(test_alert("", &[]).1.contains("give --webhook URL"));
}

#[test]
fn a_watched_server_that_stops_is_reported_once_over_a_kill_of_the_agent() {
    let (host, hook, folder) = (isolate(), Hook::start(&[]), TempDir::new().unwrap());
    host.add_bridge("pool", "192.0.2.1");
    let mut nginx = Nginx::serve(&host.attach("pool", "192.0.2.10"), 80);
    let (config, outbox) = (folder.path().join("enma.toml"), folder.path().join("alerts.json"));
    std::fs::write(
        &config,
        "alerts = { group_wait = '1s', recover_after = '5s' }\nthresholds.restart_grace = '1h'",
    )
    .unwrap();
    let [config, state] = [&config, folder.path()].map(|path| path.to_str().unwrap());
    let watch = || {
        Agent::start(&[
            "watch",
            "--interface",
            "pool",
            "--webhook",
            &hook.url,
            "--config",
            config,
            "--state-dir",
            state,
        ])
    };
    let agent = watch();
    let _load = host.load("192.0.2.10:80", "/", 20);
    agent.wait_for_server("192.0.2.10:80", |server| server["totals"]["responses"].as_u64() > Some(40));

    nginx.stop();
    let alert = &hook.wait_for(1)[0].json["alerts"][0];
    assert!(alert["evidence"][0].is_string() && alert["advice"][0].is_string(), "{alert}");
    assert_eq!(alert["link"], agent.url(&format!("/#/incidents/{}", alert["id"])));
    agent.wait_for(&format!("/api/v1/incidents/{}", alert["id"]), |incident| {
        incident["alerts"][0]["outcome"] == "sent"
    });
    wait_until("the outbox", || std::fs::read_to_string(&outbox).is_ok_and(|text| text.contains("thread")));
    drop(agent);

    let agent = watch();
    agent.wait_for_server("192.0.2.10:80", |server| server["state"] == "restart");
    nginx.start();
    hook.wait_for(2);
    assert_eq!(
        hook.titles(),
        ["WARNING: 192.0.2.10:80 refuses connections", "RECOVERED: 192.0.2.10:80 is well again"]
    );
}

#[test]
fn analyze_sends_only_when_asked() {
    let (_host, hook) = (isolate(), Hook::start(&["503 Busy"]));
    let analyze = |flags: &[&str]| {
        let mut command = enma();
        command.env("ENMA_WEBHOOK", &hook.url).args(["analyze", "--json"]).args(flags);
        let done = command.arg(repository("pcaps/demo.pcap.zst")).assert().success();
        serde_json::from_slice::<serde_json::Value>(&done.get_output().stdout).unwrap()
    };
    let report = analyze(&[]);
    assert!(hook.posts().is_empty());
    assert_eq!(analyze(&["--alert"])["servers"], report["servers"]);
    let [refused, taken] = &hook.posts()[..] else { panic!("not one message and its retry") };
    assert_eq!(refused.json["alerts"], taken.json["alerts"]);
    assert!(taken.json["text"].as_str().unwrap().contains("Advice: ") && taken.json["link"].is_null());
}

#[test]
fn replay_sends_only_when_asked() {
    let (_host, unasked, asked) = (isolate(), Hook::start(&[]), Hook::start(&[]));
    let capture = repository("pcaps/demo.pcap.zst");
    let replay = ["replay", capture.to_str().unwrap(), "--speed", "100", "--webhook"];
    let quiet = Agent::start(&[&replay[..], &[&unasked.url]].concat());
    let status = quiet.wait_for("/api/v1/status", |status| status["replay"]["state"] == "ended");
    let _loud = Agent::start(&[&replay[..], &[&asked.url, "--alert"]].concat());
    assert_eq!(asked.wait_for(1)[0].json["status"], "firing");
    assert!(unasked.posts().is_empty() && status["receivers"] == serde_json::json!([]));
}
