//! Real servers under known faults. Each `pcaps/states/NAME.json` is what the lab injected and when
//! clients suffered, so adding a recording needs no code.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::support::{analyze, enma, repository};

#[derive(Deserialize)]
struct Truth {
    state: String,
    also: Vec<String>,
    end: f64,
    /// Seconds within which the fault must be seen. Recovery gets twice as long.
    allowance: Option<f64>,
    workers: Option<f64>,
    #[serde(flatten)]
    fault: Option<Fault>,
}

#[derive(Deserialize)]
struct Fault {
    fault_from: f64,
    harm_from: f64,
    drained_at: f64,
}

#[derive(Debug, Deserialize)]
struct Stretch {
    state: String,
    from: f64,
    to: f64,
    evidence: Vec<String>,
    advice: Vec<String>,
}

fn check(name: &str, truth: &Truth, report: &Value) {
    let stretches = Vec::<Stretch>::deserialize(&report["servers"][0]["states"]).unwrap();
    let faults: Vec<_> = stretches.iter().filter(|stretch| stretch.state != "running").collect();
    let Some(fault) = &truth.fault else { return assert!(faults.is_empty(), "{name}: {faults:?}") };

    let allowance = truth.allowance.unwrap_or(5.0);
    // Where calls are few, the incident opens as `slow` before a queue can be shown.
    let incident = &report["incidents"][0];
    let from = incident["from"].as_f64().expect(name);
    assert!((fault.fault_from..=fault.harm_from + allowance).contains(&from), "{name}: {incident}");
    if faults.is_empty() && truth.also.iter().any(|cause| incident["cause"] == **cause) {
        return;
    }
    let last = faults.last().expect(name);
    let longest = faults.iter().max_by(|a, b| (a.to - a.from).total_cmp(&(b.to - b.from))).unwrap();
    assert!(
        last.to <= fault.drained_at + 1.5 * allowance || fault.drained_at >= truth.end - 1.0,
        "{name}: {last:?}"
    );
    assert!(longest.state == truth.state || truth.also.contains(&longest.state), "{name}: {longest:?}");
    assert!(faults.len() <= 2, "{name} flaps: {faults:?}");
    assert!(
        faults.iter().all(|stretch| !stretch.evidence.is_empty() && !stretch.advice.is_empty()),
        "{name}: {faults:?}"
    );
    if let Some(workers) = truth.workers {
        // The evidence gives a whole number of workers.
        let estimate = report["incidents"][0]["capacity"]["workers"].as_f64().expect(name).round();
        assert!((estimate / workers - 1.0).abs() <= 0.25, "{name}: {estimate} workers, and not {workers}");
    }
}

#[test]
fn each_recording_gets_the_state_that_was_injected() {
    let mut states = BTreeSet::new();
    for entry in repository("pcaps/states").read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "json") {
            let truth: Truth = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
            check(&path.display().to_string(), &truth, &analyze(&path.with_extension("pcap.zst")));
            states.insert(truth.state);
        }
    }
    assert_eq!(states.len(), 6, "each state needs a recording: {states:?}");
}

#[test]
fn one_direction_of_a_troubled_server_gives_unknown_and_a_warning() {
    let capture = repository("pcaps/states/process-apache-workers.pcap.zst");
    for filter in ["src port 80", "dst port 80"] {
        let report = analyze_filtered(&capture, filter);
        let states = report["servers"][0]["states"].as_array().unwrap();
        assert_eq!(states.last().unwrap()["state"], "unknown", "{filter}");
        assert!(states.iter().all(|stretch| stretch["lowest_weight"] == 100), "{filter}: {states:?}");
        assert!(report["capture"]["warnings"].to_string().contains("mirror both directions"), "{filter}");
    }
}

fn analyze_filtered(capture: &Path, filter: &str) -> Value {
    let done = enma().args(["analyze", "--json", "--filter", filter]).arg(capture).assert().success();
    serde_json::from_slice(&done.get_output().stdout).unwrap()
}
