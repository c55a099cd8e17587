//! Planned work behind a real HAProxy, from the packets to the webhook.

use serde_json::Value;

use super::peers::{Hook, isolate};
use crate::agent::balancer::haproxy::Haproxy;
use crate::agent::http::file_with;
use crate::support::agent::Agent;
use crate::support::network::Nginx;

const SERVERS: [&str; 4] = ["192.0.2.11:80", "192.0.2.12:80", "192.0.2.13:80", "192.0.2.14:80"];

fn listed(list: &Value, server: &str) -> bool {
    list["servers"].as_array().unwrap().iter().any(|entry| entry["server"] == server)
}

#[test]
fn a_drained_and_a_retired_server_wake_nobody_and_a_crashed_one_can_be_forgotten() {
    let (host, hook) = (isolate(), Hook::start(&[]));
    host.add_bridge("pool", "192.0.2.1");
    let mut servers =
        SERVERS.map(|server| Nginx::serve(&host.attach("pool", server.trim_end_matches(":80")), 80));
    let lines =
        (1..).zip(SERVERS).map(|(n, server)| format!(" server web{n} {server} weight 100 check inter 200\n"));
    let haproxy = Haproxy::start(&host, &format!("backend web\n retries 0\n{}", String::from_iter(lines)));
    let (_file, config) =
        file_with("alerts = { group_wait = '1s', group_interval = '0s' }\nthresholds.restart_grace = '1h'");
    let socket = haproxy.socket().display().to_string();
    let flags = ["--config", &config, "--haproxy-socket", &socket, "--webhook", &hook.url];
    let agent = Agent::start(&[&["watch", "--interface", "pool"][..], &flags].concat());
    let _load = host.load("127.0.0.1:80", "/", 100);
    for server in SERVERS {
        agent.wait_for_server(server, |server| server["totals"]["responses"].as_u64() > Some(20));
    }

    // HAProxy goes on checking a drained server, so its stop is seen.
    haproxy.ask("set server web/web1 state drain; set server web/web2 state maint");
    servers[0].stop();
    servers[1].stop();
    agent.wait_for(&format!("/api/v1/incidents?server={}", SERVERS[0]), |list| {
        list["incidents"][0]["alerts"][0].is_object()
    });
    crate::support::network::wait_until("the deletion", || {
        haproxy.ask("del server web/web2").contains("deleted")
    });
    agent.wait_for("/api/v1/servers", |list| !listed(list, SERVERS[1]));
    servers[0].start();
    agent.wait_for_server(SERVERS[0], |server| server["state"] == "running");
    haproxy.ask("set server web/web1 state ready");
    assert_eq!(hook.titles(), [""; 0]);

    // Clients that go to it past the balancer are harmed, whatever HAProxy's checks catch.
    let _direct = host.load(SERVERS[2], "/", 20);
    servers[2].stop();
    hook.wait_for(1);
    let forgotten = agent.send("DELETE", &format!("/api/v1/servers/{}", SERVERS[2]), Value::Null);
    assert!(forgotten.text.contains("A balancer still has it"), "{forgotten:?}");
    hook.wait_for(2);
    assert_eq!(
        hook.titles(),
        ["WARNING: 192.0.2.13:80 refuses connections", "CLOSED: 192.0.2.13:80 is no longer seen"]
    );
    assert!(!listed(&agent.get("/api/v1/servers"), SERVERS[2]), "the refused connections brought it back");

    servers[2].start();
    agent.wait_for_server(SERVERS[2], |server| server["state"] == "running");
}
