//! Whole sites of real programs under known faults. Each `pcaps/sites/NAME.json` is what the lab injected
//! and whom it harmed, so adding a recording needs no code.

use serde::Deserialize;
use serde_json::Value;

use crate::support::{analyze, repository};

#[derive(Deserialize)]
struct Truth {
    at_fault: Vec<String>,
    causes: Vec<String>,
    client: Option<String>,
    planned: Vec<String>,
    harmed: f64,
    fault_from: Option<f64>,
    harm_from: Option<f64>,
    drained_at: Option<f64>,
}

fn check(name: &str, truth: &Truth, report: &Value) {
    let text = |incident: &Value, field: &str| incident[field].as_str().unwrap_or_default().to_owned();
    let is_planned = |it: &Value| {
        truth.planned.contains(&text(it, "server")) && it["cause"] == "restart" && it["harmed"] == 0
    };
    let incidents: Vec<_> =
        report["incidents"].as_array().unwrap().iter().filter(|it| !is_planned(it)).collect();
    let (roots, victims): (Vec<&Value>, Vec<&Value>) =
        incidents.iter().partition(|it| it["caused_by"].is_null());
    if truth.at_fault.is_empty() {
        let weights =
            report["servers"].as_array().unwrap().iter().map(|server| server["lowest_weight"].as_u64());
        return assert_eq!((incidents, weights.min().flatten()), (vec![], Some(100)), "{name}");
    }
    // A load that fills every server of a pool makes each a root, and the pool too.
    let roots: Vec<_> = roots.into_iter().filter(|it| it["subject"] != "pool").collect();
    assert!((1..=truth.at_fault.len()).contains(&roots.len()), "{name}: {roots:#?}");
    assert!(roots.iter().all(|root| truth.at_fault.contains(&text(root, "server"))), "{name}: {roots:#?}");
    let root = roots[0];
    assert!(truth.causes.is_empty() || truth.causes.contains(&text(root, "cause")), "{name}: {root}");
    assert!(
        (truth.fault_from..=truth.harm_from.map(|harm| harm + 5.0)).contains(&root["from"].as_f64()),
        "{name}: {root}"
    );
    assert!(
        root["to"].is_number() && root["to"].as_f64() <= truth.drained_at.map(|end| end + 15.0),
        "{name}: {root}"
    );
    if let Some(client) = &truth.client {
        assert_eq!(root["clients"][0]["client"], **client, "{name}");
    }
    for victim in &victims {
        assert!(roots.iter().any(|root| victim["caused_by"] == root["id"]), "{name}: {victim}");
        assert!(
            victim["cause"] != "crash" && !victim["explanation"]["advice"].to_string().contains("restart"),
            "{name}: {victim}"
        );
    }
    // A database counts its own calls, of which a request makes several.
    let harmed = incidents
        .iter()
        .filter(|it| it["subject"] == "server")
        .filter_map(|it| it["harmed"].as_f64())
        .fold(0.0, f64::max);
    assert!((harmed / truth.harmed - 1.0).abs() <= 0.25, "{name}: {harmed} harmed, and not {}", truth.harmed);
}

#[test]
fn each_site_gets_one_root_and_its_victims() {
    let labels = repository("pcaps/sites").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let labels: Vec<_> =
        labels.filter(|path| path.extension().is_some_and(|extension| extension == "json")).collect();
    assert!(labels.len() >= 6);
    for path in labels {
        let truth = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        check(&path.display().to_string(), &truth, &analyze(&path.with_extension("pcap.zst")));
    }
}

#[test]
fn in_the_demo_traffic_moves_from_one_full_server_and_stays_when_all_wait_for_the_database() {
    let report = analyze(&repository("pcaps/site.pcap.zst"));
    let incidents = report["incidents"].as_array().unwrap();
    let roots: Vec<_> = incidents.iter().filter(|it| it["caused_by"].is_null()).collect();
    let [server, database] = roots[..] else { panic!("{roots:#?}") };
    assert_eq!(
        (&server["server"], &server["cause"]),
        (&"192.0.2.13:8000".into(), &"process_shortage".into())
    );
    assert!(server["weights"][0]["weight"].as_u64() < Some(100), "{server}");

    let said = database["explanation"].to_string();
    assert_eq!(
        (&database["subject"], &database["clients"][0]["client"]),
        (&"service".into(), &"192.0.2.40".into())
    );
    assert!(said.contains("since 192.0.2.40 sent `") && said.contains("End that transaction"), "{said}");
    // Afterwards the smallest server alone has a backlog, and is relieved of it.
    let waits =
        |it: &&Value| it["caused_by"] == database["id"] && it["from"].as_f64() < database["to"].as_f64();
    let victims: Vec<_> = incidents.iter().filter(waits).collect();
    assert!(
        victims.len() >= 3 && victims.iter().all(|it| it["weights"] == Value::Array(vec![])),
        "{victims:#?}"
    );
}
