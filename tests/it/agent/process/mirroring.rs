//! The `tc mirred` recipe, as the manual prints it.

use super::read;
use crate::support::agent::Agent;
use crate::support::network::{Host, Nginx};

const REQUESTS: u64 = 20;
const BODY_BYTES: u64 = 3000;

fn metric(text: &str, name: &str) -> Option<u64> {
    text.lines().find(|line| line.starts_with(name))?.rsplit(' ').next()?.parse().ok()
}

#[test]
fn tc_mirred_delivers_both_directions_and_comes_off_cleanly() {
    let manual = read("docs/start/mirror.md");
    let section = manual.split_once("## tc mirred").unwrap().1;
    let scripts: Vec<_> = section.split("```").filter_map(|block| block.strip_prefix("sh\n")).collect();
    let filter = section.split_once("--filter '").unwrap().1.split_once('\'').unwrap().0;

    let client = Host::new();
    client.add_bridge("lan", "198.51.100.1");
    let (server, sensor) = (client.attach("lan", "198.51.100.10"), client.attach("lan", "198.51.100.2"));
    // As on a real wire, no frame is larger than the MTU.
    server.run("ip link set eth0 gso_max_segs 1");
    let body = "x".repeat(BODY_BYTES as usize);
    let _nginx = Nginx::with_config(&server, 80, &format!("server {{ listen 80; return 200 {body}; }}"));
    server.run(&format!("set -e\n{}", scripts[0]));
    sensor.enter();
    let agent = Agent::start(&["watch", "--interface", "eth0", "--filter", filter]);
    // The kernel reports a new link's carrier late, and until then the capture counts as blind.
    agent.wait_for("/api/v1/status", |status| {
        !status["time"].is_null() && status["capture"]["fault"].is_null()
    });

    for _ in 0..REQUESTS {
        assert_eq!(client.get("198.51.100.10:80", "/").unwrap().status, 200);
    }
    let metrics = crate::support::network::wait_for("every connection", || {
        let metrics = agent.text("/metrics");
        (metric(&metrics, "enma_server_processed_total{")? == REQUESTS).then_some(metrics)
    });
    assert_eq!(metric(&metrics, "enma_server_responses_total{"), Some(REQUESTS));
    assert_eq!(metric(&metrics, "enma_server_gaps_total{"), Some(0));
    assert!(metric(&metrics, "enma_server_sent_bytes_total{").unwrap() > REQUESTS * BODY_BYTES);

    server.run(&format!("set -e\n{}", scripts[1]));
    assert_eq!(server.run("tc filter show dev eth0 ingress; tc filter show dev eth0 egress"), "");
    assert_eq!(client.get("198.51.100.10:80", "/").unwrap().status, 200);
}
