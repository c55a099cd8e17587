//! The shipped rules and dashboard, on a real Prometheus.

use std::process::Command;

use serde_json::Value;

use super::{read, run};
use crate::support::agent::Agent;
use crate::support::network::{Host, Process, wait_until};
use crate::support::repository;

const PROMETHEUS: &str = "127.0.0.1:9090";

#[test]
fn the_rules_fire_and_resolve_when_they_should() {
    run(Command::new("promtool").args(["check", "config"]).arg(repository("docs/monitoring/prometheus.yml")));
    run(Command::new("promtool")
        .args(["test", "rules"])
        .arg(repository("tests/it/agent/process/rules.test.yml")));
}

/// Every panel's queries, with the variables filled in as Grafana does for "All".
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("docs/monitoring/grafana.json")).unwrap();
    let mut values = vec![("$__rate_interval".to_owned(), "5s")];
    for variable in dashboard["templating"]["list"].as_array().unwrap() {
        values.extend(
            variable["allValue"]
                .as_str()
                .map(|all| (format!("${}", variable["name"].as_str().unwrap()), all)),
        );
    }
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.filter_map(|panel| panel["targets"].as_array()).flatten();
    let expressions = targets.map(|target| target["expr"].as_str().unwrap().to_owned());
    expressions
        .map(|query| values.iter().fold(query, |query, (name, value)| query.replace(name, value)))
        .collect()
}

/// Whether the query has had any result in the last minutes. One that Prometheus rejects is a failure.
fn has_data(query: &str) -> bool {
    let client = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let ever = format!("count(last_over_time(({query})[5m:500ms]))");
    let mut answer =
        client.get(format!("http://{PROMETHEUS}/api/v1/query")).query("query", ever).call().unwrap();
    if answer.status() == 503 {
        return false;
    }
    let answer: Value = answer.body_mut().read_json().unwrap();
    assert_eq!(answer["status"], "success", "{query}: {answer}");
    answer["data"]["result"][0].is_object()
}

#[test]
fn the_demo_fills_every_panel_and_raises_the_saturation_alert() {
    let host = Host::new();
    host.enter();
    let folder = tempfile::tempdir().unwrap();
    let configuration = folder.path().join("prometheus.yml");
    let rules = repository("docs/monitoring/rules.yml");
    std::fs::write(
        &configuration,
        format!(
            "global: {{scrape_interval: 250ms, evaluation_interval: 500ms}}\nrule_files: [{rules:?}]\n\
             scrape_configs: [{{job_name: enma, static_configs: [{{targets: ['127.0.0.1:7670']}}]}}]\n"
        ),
    )
    .unwrap();
    let _prometheus = Process::start(
        Command::new("prometheus")
            .args(["--web.listen-address", PROMETHEUS, "--config.file"])
            .arg(&configuration)
            .arg("--storage.tsdb.path")
            .arg(folder.path().join("data")),
    );
    host.wait_for_port(9090);
    // Prometheus takes some seconds to pick up its targets, which the replay must not spend.
    wait_until("the first scrape", || has_data("up"));
    let site = repository("pcaps/site.pcap.zst").display().to_string();
    let _agent = Agent::start(&["replay", &site, "--speed", "5", "--listen", "127.0.0.1:7670"]);

    let queries = dashboard_queries();
    assert!(queries.len() > 20);
    for query in &queries {
        wait_until(&format!("data for {query}"), || has_data(query));
    }
    let firing = r#"ALERTS{alertname="EnmaServerSaturated", alertstate="firing", server="192.0.2.13:8000"}"#;
    wait_until("the alert", || has_data(firing));
    wait_until("the root", || {
        has_data(r#"ALERTS{alertname="EnmaServiceAtFault", server="192.0.2.20:5432"}"#)
    });
    assert!(!has_data(r#"ALERTS{server=~"192.0.2.1[124]:8000", alertstate="firing"}"#), "victims are spared");
}
