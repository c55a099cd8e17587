//! `enma watch` on a whole site: a real HAProxy that it steers, two Gunicorns and PostgreSQL.

mod postgres;

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use self::postgres::Postgres;
use crate::agent::alert::peers::{Hook, isolate};
use crate::agent::balancer::haproxy::Haproxy;
use crate::support::agent::Agent;
use crate::support::network::{Host, Process, wait_for, wait_until};
use crate::support::repository;

const FRONT: &str = "192.0.2.1:80";
const APPLICATIONS: [&str; 2] = ["192.0.2.11:8000", "192.0.2.12:8000"];
const DATABASE: &str = "192.0.2.20:5432";
const SCHEMA: &str = "create table products as select 7 as id, 'teapot' as name";
/// About 15 s of the load.
const HEALTHY_CALLS: u64 = 450;
/// Long enough for visitors to give up, and for a silent server to pass for a crashed one.
const LOCK_SECONDS: f64 = 8.0;

fn gunicorn(front: &Host, server: &str) -> Process {
    let host = front.attach("site", server.trim_end_matches(":8000"));
    let mut command = host.command("gunicorn");
    command.args(["--workers=3", "--timeout=0", "--preload", "--bind", server, "shop:application"]);
    command.current_dir(repository("tests/it/agent/site")).env("PYTHONDONTWRITEBYTECODE", "1");
    let process = Process::start(&mut command);
    wait_until("the application", || front.get(server, "/").is_ok_and(|reply| reply.status == 200));
    process
}

fn list(document: &Value, key: &str) -> Vec<Value> {
    document[key].as_array().unwrap().clone()
}

#[test]
fn a_locked_table_gives_one_alert_about_the_database_and_drains_no_server() {
    let (front, hook, folder) = (isolate(), Hook::start(&[]), TempDir::new().unwrap());
    front.add_bridge("site", "192.0.2.1");
    let postgres = Postgres::start(&front.attach("site", "192.0.2.20"), "192.0.2.20", SCHEMA);
    let _applications = APPLICATIONS.map(|server| gunicorn(&front, server));
    let [first, second] = APPLICATIONS;
    let haproxy = Haproxy::start(
        &front,
        &format!(
            " bind {FRONT}\nbackend web\n balance roundrobin\n option httpchk GET /health\n\
             server web1 {first} weight 100 check\n server web2 {second} weight 100 check\n"
        ),
    );
    let (visitors, migration) = (front.attach("site", "192.0.2.100"), front.attach("site", "192.0.2.40"));

    let config = folder.path().join("enma.toml");
    fs::write(&config, "[alerts]\ngroup_wait = '5s'\ngroup_interval = '0s'\nrecover_after = '2s'").unwrap();
    let (config, socket) = (config.display().to_string(), haproxy.socket().display().to_string());
    let outputs = ["--haproxy-socket", &socket, "--webhook", &hook.url];
    let agent =
        Agent::start(&[&["watch", "--interface", "site", "--config", &config][..], &outputs].concat());
    let now = || agent.get("/api/v1/status")["time"].as_f64().unwrap();
    let weights = || [1, 2].map(|n| haproxy.ask(&format!("get weight web/web{n}")));
    let has_full_weights = || weights().iter().all(|weight| weight.starts_with("100 "));
    let assert_victims_are_spared = || {
        assert!(!weights().iter().any(|weight| weight.starts_with("0 ")), "{:?}", weights());
        for server in list(&agent.get("/api/v1/servers"), "servers") {
            assert!(server["state"] != "crash" && server["weight"] != 0, "{server}");
        }
    };

    // More visitors than workers.
    let _load = [(); 4].map(|()| visitors.load(FRONT, "/product/7", 8));
    agent
        .wait_for_server(DATABASE, |database| database["totals"]["responses"].as_u64() > Some(HEALTHY_CALLS));
    agent.wait_for("/api/v1/status", |status| {
        status["adapters"][0]["successes"].as_u64() > Some(0) && status["adapters"][0]["error"].is_null()
    });
    assert_eq!(hook.titles(), [""; 0]);

    let lock = postgres.lock(&migration, "products");
    let locked_at = now();
    let alert = wait_for("the alert, with the weights as they were", || {
        assert_victims_are_spared();
        let alert = hook.posts().first()?.json["alerts"][0].clone();
        (now() > locked_at + LOCK_SECONDS && has_full_weights()).then_some(alert)
    });
    assert_eq!((alert["subject"].as_str(), alert["server"].as_str()), (Some("service"), Some(DATABASE)));
    let evidence = alert["evidence"].to_string();
    assert!(evidence.contains("192.0.2.40") && evidence.contains("lock products"), "{alert}");
    for server in APPLICATIONS {
        assert!(alert["victims"].to_string().contains(server), "{alert}");
    }

    drop(lock);
    let alerts = || hook.posts().iter().flat_map(|post| list(&post.json, "alerts")).collect::<Vec<_>>();
    let incidents = wait_for("the recovery", || {
        assert_victims_are_spared();
        let incidents = list(&agent.get("/api/v1/incidents"), "incidents");
        let is_over = incidents.iter().all(|incident| incident["to"].is_number());
        (is_over && alerts().last()?["condition"] == "recovered" && has_full_weights()).then_some(incidents)
    });
    assert!(alerts().iter().all(|told| told["id"] == alert["id"]), "{:#?}", hook.titles());
    for incident in incidents.iter().filter(|incident| incident["server"] != DATABASE) {
        let weights = list(incident, "weights");
        assert!(incident["cause"] != "crash" && weights.iter().all(|step| step["weight"] != 0), "{incident}");
    }
    agent.stop();
}
