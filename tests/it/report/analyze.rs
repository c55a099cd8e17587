use std::path::PathBuf;

use assert_cmd::Command;
use serde_json::{Value, json};

use crate::cli::{error, output, says};
use crate::support::{enma, repository};

fn recording(name: &str) -> PathBuf {
    repository(&format!("pcaps/states/{name}.pcap.zst"))
}

fn analyze(name: &str) -> Command {
    let mut command = enma();
    command.arg("analyze").arg(recording(name));
    command
}

#[test]
fn the_report_begins_with_the_incident_and_what_to_do() {
    let report = output(analyze("process-apache-workers").arg("--utc"));
    assert!(report.starts_with("1 incident on 1 server.\n"), "{report}");
    let mut rest = report.as_str();
    for words in [
        "3,204 responses",
        "192.0.2.10:80 ran into a process shortage at 05:02:42 (23 s in)",
        "Requests to /work.php take",
        "Raise MaxRequestWorkers",
        "Worst state",
        "saturated at 92/s",
    ] {
        rest = rest
            .split_once(words)
            .unwrap_or_else(|| panic!("{words:?} is missing or out of order in\n{report}"))
            .1;
    }
    assert!(says(&report, "about 6 workers"), "{report}");
    assert!(!report.contains('\x1b'), "a pipe gets no colours");
}

#[test]
fn a_healthy_capture_says_so() {
    assert!(output(&mut analyze("healthy-long-polls")).starts_with("No incident on 1 server.\n"));
}

#[test]
fn json_covers_the_capture_without_a_gap_and_gives_null_for_the_unmeasured() {
    let report = crate::support::analyze(&recording("process-apache-workers"));
    assert_eq!((&report["schema"], &report["capture"]["warnings"]), (&json!(1), &json!([])));
    assert_eq!(
        (&report["totals"]["responses"], &report["totals"]["status"]),
        (&json!(3204), &json!({"200": 3204}))
    );
    let server = &report["servers"][0];
    assert_eq!((&server["server"], &server["connections"]), (&json!("192.0.2.10:80"), &json!(3204)));
    assert_eq!(server["hello_seconds"], json!({"p50": null, "p95": null, "p99": null}));
    assert_eq!(server["hosts"], json!(["shop.example"]));
    let states = server["states"].as_array().unwrap();
    assert!(states.windows(2).all(|pair| pair[0]["to"] == pair[1]["from"]));
    assert_eq!(states.last().unwrap()["to"], report["to"]);
    assert_eq!(report["incidents"][0]["from"], states[1]["from"]);
}

#[test]
fn the_busiest_server_comes_first_and_an_incident_keeps_its_lowest_weight() {
    let report = crate::support::analyze(&repository("pcaps/demo.pcap.zst"));
    let servers = report["servers"].as_array().unwrap();
    assert!(servers.is_sorted_by_key(|server| std::cmp::Reverse(server["connections"].as_u64())));
    let [incident] = &report["incidents"].as_array().unwrap()[..] else { panic!("{}", report["incidents"]) };
    let troubled = servers.iter().find(|server| server["server"] == incident["server"]).unwrap();
    let weights = incident["weights"].as_array().unwrap().iter().map(|change| change["weight"].as_u64());
    assert_eq!(weights.min().unwrap(), troubled["lowest_weight"].as_u64());
}

#[test]
fn no_web_traffic_is_said_with_what_was_seen_and_what_to_try() {
    let report = output(analyze("restart-sparse").args(["--port", "81"]));
    assert!(
        says(&report, "No web traffic was found: the capture holds") && says(&report, "--port"),
        "{report}"
    );
    let report = output(analyze("restart-sparse").args(["--filter", "udp"]));
    assert!(says(&report, "no packet was read"), "{report}");
}

#[test]
fn exports_agree_with_the_report_and_hold_no_query() {
    let folder = tempfile::tempdir().unwrap();
    let (series, transactions) = (folder.path().join("series.csv"), folder.path().join("requests.jsonl"));
    output(
        analyze("process-apache-workers")
            .arg("--series")
            .arg(&series)
            .arg("--transactions")
            .arg(&transactions),
    );

    let mut reader = csv::Reader::from_path(series).unwrap();
    let column = reader.headers().unwrap().iter().position(|name| name == "response_rate").unwrap();
    let responses: f64 = reader.records().map(|row| row.unwrap()[column].parse::<f64>().unwrap()).sum();
    assert_eq!(responses, 3204.0);

    let text = std::fs::read_to_string(transactions).unwrap();
    let rows: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(rows.len(), 3204);
    assert!(rows.iter().all(|row| row["status"] == 200 && row["outcome"] == "complete"));
    assert!(text.contains("\"/work.php\"") && !text.contains("wait="));
}

#[test]
fn an_export_can_take_standard_output() {
    let rows = output(analyze("restart-sparse").args(["--transactions", "-", "--export-format", "csv"]));
    assert!(rows.starts_with("time,client,server,protocol,"));
    assert_eq!(rows.lines().count(), 1 + 34);
    assert!(error(analyze("restart-sparse").args(["--series", "-"])).contains("--export-format"));
    assert!(error(analyze("restart-sparse").args(["--json", "--html", "-"])).contains("same place"));
}

#[test]
fn a_forgotten_file_name_does_not_cost_a_capture() {
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("first.pcap.zst");
    std::fs::copy(recording("restart-sparse"), &capture).unwrap();
    assert!(
        error(analyze("restart-sparse").arg("--html").arg(&capture)).contains("would overwrite the capture")
    );
    assert_eq!(std::fs::read(capture).unwrap(), std::fs::read(recording("restart-sparse")).unwrap());
}

#[test]
fn a_failed_run_leaves_an_earlier_export_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let series = folder.path().join("series.csv");
    std::fs::write(&series, "earlier").unwrap();
    error(enma().args(["analyze", "missing.pcap", "--series"]).arg(&series));
    assert_eq!(std::fs::read_to_string(series).unwrap(), "earlier");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
