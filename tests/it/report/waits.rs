//! Recordings of one server whose clients are slowed in a different way in each.

use serde_json::Value;

use crate::cli::{output, says};
use crate::support::{analyze, enma, repository};

const PARTS: [&str; 4] = ["server", "distance", "loss", "client"];

#[test]
fn each_way_of_being_slow_is_told_apart_for_the_server_and_for_its_transactions() {
    for (name, part, words) in [
        ("slow-server", "server", "It is the server"),
        ("far-client", "distance", "It is the distance"),
        ("lossy-path", "loss", "waiting for lost packets"),
        ("slow-upload", "client", "It is the clients"),
        ("closed-window", "client", "closed window"),
        ("mtu-black-hole", "loss", "MTU black hole"),
    ] {
        let path = repository(&format!("pcaps/waits/{name}.pcap.zst"));
        let shares = &analyze(&path)["servers"][0]["wait_shares"];
        assert!(shares[part].as_f64().unwrap() > 0.6, "{name}: {shares}");
        assert!((PARTS.map(|part| shares[part].as_f64().unwrap()).iter().sum::<f64>() - 1.0).abs() < 1e-6);

        let report = output(enma().arg("analyze").arg(&path));
        assert!(report.starts_with("It is ") && says(&report, words), "{report}");

        let rows = output(enma().args(["analyze", "--export-format=jsonl", "--transactions=-"]).arg(&path));
        let rows: Vec<Value> = rows.lines().map(|row| serde_json::from_str(row).unwrap()).collect();
        let seconds = |row: &Value| row["wait_seconds"].as_f64().unwrap();
        let of_part = |row: &Value| seconds(row) * row[format!("wait_{part}_share")].as_f64().unwrap();
        let share = rows.iter().map(of_part).sum::<f64>() / rows.iter().map(seconds).sum::<f64>();
        assert!((share - shares[part].as_f64().unwrap()).abs() < 0.01, "{name}: {share} and {shares}");
        let outcome = if name == "mtu-black-hole" { "incomplete" } else { "complete" };
        assert!(rows.iter().all(|row| row["outcome"] == outcome), "{name}: {rows:?}");
    }
}
