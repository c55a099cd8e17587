//! `enma watch` with the real node_exporter.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::agent::Agent;
use crate::support::network::{Host, Nginx, Process, Signal};

const SERVER: &str = "192.0.2.10:80";
const EXPORTER: &str = "192.0.2.10:9100";

/// The front, which the test's thread has entered, and the server's host.
fn hosts() -> (Host, Host) {
    let front = Host::new();
    front.add_bridge("pool", "192.0.2.1");
    let host = front.attach("pool", "192.0.2.10");
    front.enter();
    (front, host)
}

fn start_exporter(host: &Host, flags: &[&str]) -> Process {
    let mut command = host.command("prometheus-node-exporter");
    let exporter = Process::start(command.arg(format!("--web.listen-address={EXPORTER}")).args(flags));
    host.wait_for_port(9100);
    exporter
}

fn wait_for_exporter(agent: &Agent, field: &str, text: &str) -> Value {
    let holds = |status: &Value| status["exporters"][0][field].as_str().is_some_and(|it| it.contains(text));
    agent.wait_for("/api/v1/status", holds)["exporters"][0].clone()
}

#[test]
fn it_is_read_and_going_down_changes_nothing_else() {
    let (front, host) = hosts();
    let _nginx = Nginx::serve(&host, 80);
    // With a collector turned off, it refuses to be asked for that one by name.
    let exporter = start_exporter(&host, &["--no-collector.conntrack"]);
    let agent = Agent::start(&["watch", "--interface", "pool", "--exporter", SERVER]);
    let _load = front.load(SERVER, "/", 20);
    let name = format!("http://{EXPORTER}/metrics for {SERVER}");
    let peer = wait_for_exporter(&agent, "detail", "% of memory available");
    assert_eq!((&peer["name"], &peer["error"]), (&json!(name), &Value::Null));
    assert!(peer["detail"].as_str().unwrap().contains("% busy"), "{peer}");

    drop(exporter);
    wait_for_exporter(&agent, "error", "check the address, and that node_exporter is running");
    agent.wait_for("/api/v1/status", |status| status["exporters"][0]["failures"].as_u64() >= Some(4));
    assert!(
        agent
            .text("/metrics")
            .contains(&format!("enma_peer_up{{role=\"exporter\",kind=\"node_exporter\",peer=\"{name}\"}} 0"))
    );
    let servers = agent.get("/api/v1/servers")["servers"].clone();
    assert_eq!(servers.as_array().unwrap().len(), 1, "the exporter is no web server: {servers}");
    assert_eq!((&servers[0]["state"], &servers[0]["weight"]), (&json!("running"), &json!(100)));
    assert_eq!(agent.get("/api/v1/incidents")["incidents"], json!([]));

    let _exporter = start_exporter(&host, &[]);
    wait_for_exporter(&agent, "detail", "% busy");
}

/// The files from which the exporter reads a machine whose conntrack table is full.
fn write_procfs(folder: &Path) {
    std::fs::create_dir_all(folder.join("sys/net/netfilter")).unwrap();
    for (file, text) in [
        ("meminfo", "MemTotal: 4000 kB\nMemAvailable: 1000 kB\n"),
        ("sys/net/netfilter/nf_conntrack_count", "65536\n"),
        ("sys/net/netfilter/nf_conntrack_max", "65536\n"),
    ] {
        std::fs::write(folder.join(file), text).unwrap();
    }
}

#[test]
fn what_it_says_reaches_the_evidence_and_the_advice() {
    let (front, host) = hosts();
    let mut nginx = Nginx::serve(&host, 80);
    let folder = tempfile::tempdir().unwrap();
    write_procfs(folder.path());
    let _exporter = start_exporter(&host, &[&format!("--path.procfs={}", folder.path().display())]);
    let config = folder.path().join("enma.toml");
    let text =
        format!("exporters.interval = '1s'\n[[server]]\naddress = '{SERVER}'\nexporter = '{EXPORTER}'");
    std::fs::write(&config, text).unwrap();
    let agent = Agent::start(&["watch", "--interface", "pool", "--config", config.to_str().unwrap()]);
    let _load = front.load(SERVER, "/", 20);
    wait_for_exporter(&agent, "detail", "25% of memory available");

    nginx.stop();
    let server = agent.wait_for_server(SERVER, |server| server["state"] == "restart");
    let explanation = &server["explanation"];
    assert!(
        explanation["evidence"].to_string().contains("tracked connections is 100% full"),
        "{explanation}"
    );
    assert!(explanation["advice"].to_string().contains("nf_conntrack_max"), "{explanation}");
}

#[test]
fn it_is_read_over_tls_with_a_password() {
    let (_front, host) = hosts();
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().display();
    host.run(&format!(
        "cd {root} && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=node \
         -addext subjectAltName=IP:192.0.2.10 -addext basicConstraints=CA:FALSE -keyout key.pem -out cert.pem"
    ));
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    // bcrypt of "opensesame".
    write(
        "web.yml",
        "tls_server_config: {cert_file: cert.pem, key_file: key.pem}\nbasic_auth_users: {enma: '$2y$04$pgeRl/.KLJuYwMNzgJF8M.KRUQZFxm3GciT0WIQ5M2xwUspYsXJuu'}",
    );
    write("password", "wrong");
    write(
        "enma.toml",
        &format!(
            "[exporters]\nusername = 'enma'\npassword.file = '{root}/password'\nca_file = '{root}/cert.pem'"
        ),
    );
    let _exporter = start_exporter(&host, &[&format!("--web.config.file={root}/web.yml")]);
    let (config, assignment) = (format!("{root}/enma.toml"), format!("{SERVER}=https://{EXPORTER}"));
    let agent =
        Agent::start(&["watch", "--interface", "pool", "--config", &config, "--exporter", &assignment]);
    wait_for_exporter(&agent, "error", "401 Unauthorized: check `username` and `password`");

    write("password", "opensesame");
    agent.process.signal(Signal::HUP);
    wait_for_exporter(&agent, "detail", "% busy");
    agent.wait_for_output(&format!("no traffic of {SERVER} has been seen"));
}
