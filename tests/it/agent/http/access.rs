//! The token, Host and Origin.

use std::io::Read;
use std::process::Command;

use serde_json::json;

use super::{HEALTHY, TOKEN, demo, file_with, replay};
use crate::support::agent::Agent;
use crate::support::network::{Host, connect};
use crate::support::{ENMA, enma};

const JSON: (&str, &str) = ("Content-Type", "application/json");
const PAUSE: &str = r#"{"paused": true}"#;

#[test]
fn listening_beyond_loopback_needs_a_token_or_the_opt_out() {
    Host::new().enter();
    let (_file, short) = file_with("hunter2");
    for (flags, fix) in [(&[][..], "--no-token"), (&["--token-file", &short], "at least 16")] {
        let failed = enma().args(["replay", &demo(), "--listen", "0.0.0.0:0"]).args(flags).assert().failure();
        let error = String::from_utf8_lossy(&failed.get_output().stderr);
        assert!(error.contains(fix) && !error.contains("hunter2"), "{error}");
    }
    let open = replay(&["--paused", "--listen", "0.0.0.0:0", "--no-token"]);
    assert_eq!(open.get("/api/v1/status")["access"]["token"], false);

    let mut command = Command::new(ENMA);
    let guarded =
        Agent::launch(command.args(["replay", &demo(), "--listen", "0.0.0.0:0"]).env("ENMA_TOKEN", TOKEN));
    assert_eq!(guarded.with_token(TOKEN).get("/api/v1/status")["access"]["token"], true);
}

#[test]
fn the_default_is_loopback() {
    Host::new().enter();
    assert_eq!(
        Agent::launch(Command::new(ENMA).args(["replay", "--paused", &demo()])).address,
        "127.0.0.1:7670"
    );
}

#[test]
fn with_a_token_only_the_page_and_health_are_open() {
    let (_file, path) = file_with(TOKEN);
    let agent = replay(&["--paused", "--token-file", &path]).with_token(TOKEN);
    let order = format!("/api/v1/servers/{HEALTHY}/override");
    let reads = ["/api/v1/status", "/api/v1/servers", "/api/v1/overview", "/api/v1/incidents", "/metrics"];
    let changes = [("PUT", order.as_str()), ("DELETE", &order), ("POST", "/api/v1/replay")];
    for headers in
        [&[][..], &[("Authorization", "Bearer not-the-token-at-all")], &[("Cookie", "enma_session=1.x")]]
    {
        for (method, route) in reads.map(|route| ("GET", route)).into_iter().chain(changes) {
            assert_eq!(agent.call(method, route, headers, "").status, 401, "{method} {route}");
        }
        assert_eq!(agent.try_stream("/api/v1/stream", headers).err(), Some(401));
    }
    assert_eq!(["/", "/health"].map(|route| agent.call("GET", route, &[], "").status), [200, 200]);
    assert!(reads.iter().all(|route| !agent.text(route).contains(TOKEN)));
    assert!(!agent.process.output().contains(TOKEN));
}

#[test]
fn a_log_in_gives_a_cookie_that_stands_in_for_the_token() {
    let (_file, path) = file_with(TOKEN);
    let agent = replay(&["--paused", "--token-file", &path]);
    assert_eq!(agent.send("POST", "/api/v1/session", json!({"token": "a guess"})).status, 401);

    let answer = agent.send("POST", "/api/v1/session", json!({"token": TOKEN}));
    let (cookie, attributes) = answer.headers["set-cookie"].to_str().unwrap().split_once(';').unwrap();
    assert!(
        attributes.contains("HttpOnly") && attributes.contains("SameSite=Strict") && !cookie.contains(TOKEN)
    );
    let cookies = format!("theme=dark; {cookie}");
    let cookie = ("Cookie", cookies.as_str());
    assert_eq!(agent.call("POST", "/api/v1/replay", &[cookie, JSON], PAUSE).status, 200);
    assert!(agent.try_stream("/api/v1/stream", &[cookie]).is_ok());
    assert_eq!(
        agent.try_stream("/api/v1/stream", &[cookie, ("Origin", "http://127.0.0.1:1")]).err(),
        Some(403)
    );

    let out = agent.call("DELETE", "/api/v1/session", &[cookie], "");
    assert!(out.headers["set-cookie"].to_str().unwrap().contains("Max-Age=0"));
}

#[test]
fn a_log_out_ends_its_cookie_and_its_streams_for_good_and_no_other() {
    let ((_file, path), state) = (file_with(TOKEN), tempfile::TempDir::new().unwrap());
    Host::new().enter();
    let flags = ["--token-file", &path, "--state-dir", state.path().to_str().unwrap()];
    let watch = || Agent::start(&[&["watch", "-i", "lo", "--listen", "7670"][..], &flags].concat());
    let agent = watch();
    let cookies = [(); 2].map(|()| {
        let answer = agent.send("POST", "/api/v1/session", json!({"token": TOKEN}));
        answer.headers["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned()
    });
    let [leaving, staying] = cookies.each_ref().map(|cookie| [("Cookie", cookie.as_str())]);
    let mut tab = agent.try_stream("/api/v1/stream", &leaving).unwrap();
    agent.call("DELETE", "/api/v1/session", &leaving, "");
    assert!((0..30).any(|_| tab.next_text().is_none()), "the stream stayed open");

    let statuses = |agent: &Agent| {
        [leaving, staying].map(|cookie| agent.call("GET", "/api/v1/status", &cookie, "").status)
    };
    assert_eq!(statuses(&agent), [401, 200]);
    agent.stop();
    assert_eq!(statuses(&watch()), [401, 200]);
}

#[test]
fn idle_connections_crowd_out_neither_a_request_nor_a_stream() {
    let agent = replay(&["--paused"]);
    let mut stream = agent.stream("/api/v1/stream");
    stream.wait_for(|_| true);
    let mut idle: Vec<_> = (0..300).map(|_| connect(&agent.address).unwrap()).collect();
    assert_eq!(agent.call("GET", "/health", &[], "").status, 200);
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0, "the oldest has made room");
    idle[299].set_nonblocking(true).unwrap();
    assert!(idle[299].read(&mut [0]).is_err(), "the answer waited for them all to time out");
    (0..2).for_each(|_| drop(stream.wait_for(|_| true)));
}

#[test]
fn only_known_names_are_answered() {
    let (_file, config) =
        file_with("[dashboard]\nhosts = [\"Monitor.example\"]\nurl = \"https://ops.example/enma\"\n");
    let agent = replay(&["--paused", "--config", &config]);
    for (host, status) in [
        ("localhost:9000", 200),
        ("[::1]:7670", 200),
        ("monitor.example:7670", 200),
        ("OPS.example", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("127.0.0.1.other.example", 403),
    ] {
        assert_eq!(agent.call("GET", "/api/v1/servers", &[("Host", host)], "").status, status, "{host}");
    }
    assert_eq!(agent.try_stream("/api/v1/stream", &[("Host", "other.example")]).err(), Some(403));
}

#[test]
fn a_page_of_another_origin_can_neither_change_nor_listen() {
    let agent = replay(&["--paused"]);
    for origin in ["http://other.example", "http://127.0.0.1:1", "null"] {
        let origin = ("Origin", origin);
        assert_eq!(agent.call("POST", "/api/v1/replay", &[origin, JSON], PAUSE).status, 403);
        assert_eq!(agent.try_stream("/api/v1/stream", &[origin]).err(), Some(403));
    }
    assert_eq!(agent.call("POST", "/api/v1/replay", &[("Content-Type", "text/plain")], PAUSE).status, 400);

    let own = agent.url("");
    assert_eq!(agent.call("POST", "/api/v1/replay", &[("Origin", &own), JSON], PAUSE).status, 200);
    assert!(agent.try_stream("/api/v1/stream", &[("Origin", &own)]).is_ok());
}

#[test]
fn read_only_refuses_every_change() {
    let agent = replay(&["--paused", "--read-only"]);
    let order = format!("/api/v1/servers/{HEALTHY}/override");
    for (method, route) in [("PUT", order.as_str()), ("DELETE", &order), ("POST", "/api/v1/replay")] {
        assert_eq!(agent.send(method, route, json!(null)).status, 403, "{method} {route}");
    }
}

#[test]
fn every_answer_carries_the_content_security_policy() {
    let agent = replay(&["--paused"]);
    for (route, host) in
        [("/", "localhost"), ("/api/v1/status", "localhost"), ("/x", "localhost"), ("/", "x.example")]
    {
        let headers = agent.call("GET", route, &[("Host", host)], "").headers;
        let policy = headers["content-security-policy"].to_str().unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
        assert_eq!(headers["x-content-type-options"], "nosniff");
    }
}
