//! `enma analyze --baseline`.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::cli::{error, output, says};
use crate::support::{analyze, enma, repository};

/// Its workers run out 22 s in.
const RECORDING: &str = "pcaps/states/process-apache-workers.pcap.zst";

/// The recording's first 20 seconds.
fn healthy_start() -> NamedTempFile {
    let (whole, start) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
    zstd::stream::copy_decode(std::fs::File::open(repository(RECORDING)).unwrap(), &whole).unwrap();
    let end = analyze(whole.path())["from"].as_f64().unwrap() + 20.0;
    let cut =
        Command::new("editcap").args(["-B", &end.to_string()]).arg(whole.path()).arg(start.path()).status();
    assert!(cut.expect("editcap, of the package tshark").success());
    start
}

fn against(baseline: &NamedTempFile, flags: &[&str]) -> String {
    output(
        enma().arg("analyze").args(flags).arg("--baseline").arg(baseline.path()).arg(repository(RECORDING)),
    )
}

#[test]
fn a_capture_that_starts_in_the_trouble_is_judged_and_compared_by_the_baseline() {
    let baseline = healthy_start();
    let report: Value = serde_json::from_str(&against(&baseline, &["--json", "--from", "30s"])).unwrap();
    let delay = report["incidents"][0]["from"].as_f64().unwrap() - report["from"].as_f64().unwrap();
    assert!(delay < 5.0, "{report}");
    let routes = report["changes"][0]["routes"].as_array().unwrap();
    assert!(routes.iter().any(|it| it["name"] == "/work.php" && it["change"] == "slower"), "{routes:?}");
    let text = against(&baseline, &["--from", "30s"]);
    assert!(says(&text, "/work.php 192.0.2.10:80 slower"), "{text}");
    assert!(says(&text, "usually 8") && !says(&text, "nothing healthy to compare with"), "{text}");
}

#[test]
fn the_same_traffic_shows_no_change() {
    let baseline = healthy_start();
    assert!(says(&against(&baseline, &["--to", "12s"]), "No route or operation differs"));
    let report: Value = serde_json::from_str(&against(&baseline, &["--json", "--to", "12s"])).unwrap();
    let server = "192.0.2.10:80";
    assert_eq!(
        report["changes"],
        json!([{"server": server, "compared_with": [server], "routes": [], "clients": []}])
    );
}

#[test]
fn a_baseline_that_cannot_serve_is_named() {
    let (recording, baseline) = (repository(RECORDING), healthy_start());
    let with = |flags: &[&str]| {
        let mut command = enma();
        command.arg("analyze").arg(&recording).args(flags).arg("--baseline").arg(baseline.path());
        command
    };
    assert!(error(&mut with(&["--filter", "port 9"])).contains("the baseline holds no server"));
    assert!(error(&mut with(&["--html", baseline.path().to_str().unwrap()])).contains("is an input"));
    let troubled = output(with(&["--baseline", recording.to_str().unwrap()]).args(["--to", "12s"]));
    assert!(says(&troubled, "The baseline has 1 incident of its own"), "{troubled}");
}
