//! SIGHUP.

use serde_json::json;

use super::site::{FIRST, Site};
use super::{TOKEN, file_with, replay};
use crate::support::agent::Agent;
use crate::support::network::Signal;

#[test]
fn a_reload_keeps_state_and_flags_and_a_bad_file_changes_nothing() {
    let site = Site::enter();
    let named = |name: &str| format!("[[server]]\naddress = \"{FIRST}\"\nname = \"{name}\"\n");
    let (file, path) = file_with(&named("before"));
    let agent = Agent::start(&["watch", "--interface", "pool", "--config", &path, "--read-only"]);
    let reload = |text: &str| {
        std::fs::write(&file, text).unwrap();
        agent.process.signal(Signal::HUP);
    };
    let _load = site.load();
    let before = agent.wait_for_server(FIRST, |server| server["name"] == "before");

    reload(&format!("{}[capture]\nthreads = 2\n[history]\nmax_memory = \"3MiB\"\n", named("after")));
    let after = agent.wait_for_server(FIRST, |server| server["name"] == "after");
    assert_eq!(after["first_seen"], before["first_seen"]);
    agent.wait_for_output("restart enma to change capture.threads\n");
    let status = agent.wait_for("/api/v1/status", |status| status["storage"].to_string().contains("3.0 MiB"));
    assert_eq!(status["access"]["read_only"], true);

    reload(&format!("{}[dashboard]\ncolour = 1\n", named("never")));
    agent.wait_for_output("the old configuration stays in force");
    agent.wait_for_output("colour");
    let now = agent.get("/api/v1/status")["time"].as_f64();
    assert_eq!(agent.wait_for_server(FIRST, |server| server["last_seen"].as_f64() > now)["name"], "after");
}

#[test]
fn a_new_token_shuts_out_the_old_one_and_its_streams() {
    let (file, path) = file_with(TOKEN);
    let agent = replay(&["--paused", "--token-file", &path]).with_token(TOKEN);
    let mut stream = agent.stream("/api/v1/stream");

    std::fs::write(&file, "").unwrap();
    agent.process.signal(Signal::HUP);
    agent.wait_for_output("the old configuration stays in force");
    assert_eq!(agent.get("/api/v1/status")["access"]["token"], true);

    std::fs::write(&file, "another-token-altogether\n").unwrap();
    agent.process.signal(Signal::HUP);
    agent.wait_for_output("reloaded");
    assert_eq!(agent.send("GET", "/api/v1/status", json!(null)).status, 401);
    assert!((0..30).any(|_| stream.next_text().is_none()), "the stream stayed open");
    agent.with_token("another-token-altogether").get("/api/v1/status");
}

#[test]
fn an_emptied_file_opens_nothing_and_a_reload_says_what_it_changed() {
    let (_token, token) = file_with(TOKEN);
    let guarded = format!("dashboard.token = {{ file = '{token}' }}\n");
    let read_only = format!("{guarded}dashboard.read_only = true\n");
    let (file, path) =
        file_with(&format!("{read_only}[[alerts.webhook]]\nurl = 'http://127.0.0.1:9/secret-path'"));
    let agent = replay(&["--paused", "--alert", "--config", &path]).with_token(TOKEN);
    for (text, said) in [
        ("", "stays in force: the new one has no token"),
        (&guarded, "stays in force: the new one is not read-only"),
        (&read_only, "reloaded: removed the receiver webhook, changed [alerts]\n"),
        (&read_only, "reloaded: nothing has changed"),
    ] {
        std::fs::write(&file, text).unwrap();
        agent.process.signal(Signal::HUP);
        agent.wait_for_output(said);
        assert_eq!(agent.get("/api/v1/status")["access"], json!({"token": true, "read_only": true}));
    }
    assert!(agent.process.output().contains("nobody will be told of an incident"));
}
