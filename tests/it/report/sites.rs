//! What `analyze` says of a site of several tiers, and of its routes and clients.

use assert_cmd::Command;
use serde_json::Value;

use crate::cli::output;
use crate::support::{analyze, enma, repository};

const LOCK: &str = "pcaps/sites/site-small-table-lock.pcap.zst";
const SITE: &str = "pcaps/site.pcap.zst";
const CRAWLER: &str = "pcaps/sites/site-small-crawler.pcap.zst";

fn command(capture: &str) -> Command {
    let mut command = enma();
    command.arg("analyze").arg(repository(capture));
    command
}

#[test]
fn an_outage_is_told_once_with_its_victims_under_the_root() {
    let report = output(&mut command(LOCK));
    let parts: Vec<_> = report.split("\n\n").collect();
    assert!(parts[0].starts_with("1 incident on ") && parts[1].starts_with("PostgreSQL at "), "{report}");
    assert!(parts[1].contains("  Victims 192.0.2.1") && parts[2].starts_with("Server "), "{report}");
    assert!(!report.contains("crash") && report.contains("Operation, by total time"), "{report}");
}

#[test]
fn a_root_and_the_list_of_its_victims_give_all_the_harm_that_their_incidents_do() {
    let report = analyze(&repository(SITE));
    let incidents = report["incidents"].as_array().unwrap();
    let root = incidents.iter().find(|incident| incident["server"] == "192.0.2.20:5432").unwrap();
    let harmed = |server: &str| -> Vec<u64> {
        let own = incidents.iter().filter(|it| it["caused_by"] == root["id"] && it["server"] == server);
        own.map(|incident| incident["harmed"].as_u64().unwrap()).collect()
    };
    // The front's backlog outlasts the root, and one application suffers twice.
    let (&[front], &[first, second]) = (&harmed("192.0.2.10:80")[..], &harmed("192.0.2.13:8000")[..]) else {
        panic!("{incidents:?}")
    };
    assert!(root.to_string().contains(&format!("{front} requests to 192.0.2.10:80")), "{root}");
    assert!(output(&mut command(SITE)).contains(&format!("192.0.2.13:8000: about {} ", first + second)));
}

#[test]
fn a_lone_server_gets_no_talk_of_weights() {
    let report = output(&mut command("pcaps/states/process-apache-workers.pcap.zst"));
    assert!(!report.to_lowercase().contains("weight"), "{report}");
}

#[test]
fn rankings_add_up_to_the_responses_and_an_incident_keeps_what_was_new() {
    let report = analyze(&repository(CRAWLER));
    let front = &report["servers"][0];
    for table in ["routes", "clients"] {
        let ranking = &front["rankings"][table];
        let rows = ranking["rows"].as_array().unwrap().iter().chain([&ranking["rest"]]);
        let calls: f64 = rows.map(|row| row["calls"].as_f64().unwrap()).sum();
        assert!(
            (calls / front["totals"]["requests"].as_f64().unwrap() - 1.0).abs() < 0.02,
            "{table}: {calls}"
        );
    }
    let impacts = || report["incidents"].as_array().unwrap().iter().map(|incident| &incident["impact"]);
    assert!(impacts().any(|impact| impact["new"]["routes"][0]["name"] == "/export/{id}"));
    assert!(impacts().any(|impact| impact["harmed_clients"].as_u64() > Some(5)));
}

#[test]
fn a_setting_keeps_a_clients_address_out_of_every_output() {
    let report = analyze(&repository(CRAWLER));
    let mut incidents = report["incidents"].as_array().unwrap().iter();
    let crawler = incidents.find_map(|incident| incident["clients"][0]["client"].as_str()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for (setting, whole, network) in [("full", true, false), ("short", false, true), ("none", false, false)] {
        let path = |name: &str| folder.path().join(format!("{setting}-{name}"));
        std::fs::write(path("enma.toml"), format!("traffic.client_addresses = '{setting}'")).unwrap();
        let mut run = command(CRAWLER);
        run.arg("--json").arg("--config").arg(path("enma.toml"));
        let files = [("--html", "page.html"), ("--transactions", "calls.csv"), ("--rankings", "ranks.jsonl")];
        files.iter().for_each(|(flag, name)| _ = run.arg(flag).arg(path(name)));
        let json = serde_json::from_str::<Value>(&output(&mut run)).unwrap().to_string();
        for text in files.map(|(_, name)| std::fs::read_to_string(path(name)).unwrap()).iter().chain([&json])
        {
            assert_eq!(
                (text.contains(crawler), text.contains("192.0.2.0/24")),
                (whole, network),
                "{setting}"
            );
        }
    }
}

#[test]
fn a_reports_percentiles_are_those_of_the_analysis() {
    let page = output(command(LOCK).args(["--html", "-"]));
    let data = page.split_once(r#"id="report">"#).unwrap().1.split_once('<').unwrap().0;
    let (page, report) = (serde_json::from_str::<Value>(data).unwrap(), analyze(&repository(LOCK)));
    for server in ["servers", "services"].iter().flat_map(|list| report[list].as_array().unwrap()) {
        let address = server["server"].as_str().unwrap();
        assert_eq!(page["series"][address][0]["response"], server["response_seconds"], "{address}");
    }
}
