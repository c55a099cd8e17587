//! Real clients against nginx, compared with its access log. A case is a capture in
//! `pcaps/protocols` and the JSON file beside it.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;

use enma::sensor::Sensor;
use enma::sensor::event::{Protocol, Totals};

use super::recorder::Recorder;
use crate::support::repository;

#[derive(serde::Deserialize)]
struct Expected {
    expect: Kind,
    logged: BTreeMap<u16, u64>,
    unanswered: usize,
}

#[derive(serde::Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Read,
    Inferred,
    Multiplexed,
}

fn complaint(capture: &Path, expected: &Expected) -> Option<String> {
    let (mut seen, mut totals) = (Recorder::default(), Totals::default());
    let sensor = Sensor::files(&[capture.to_owned()], Default::default()).unwrap();
    let add = |tick: enma::sensor::Tick| {
        totals.add(&tick.totals);
        ControlFlow::Continue(())
    };
    sensor.observe(&mut seen, add).unwrap();
    seen.assert_all_ended();
    seen.exchanges.retain(|exchange| exchange.protocol != Protocol::Hello);

    let logged: u64 = expected.logged.values().sum();
    let answered = seen.exchanges.iter().filter(|exchange| exchange.answered.is_some());
    // A connection may show that it is HTTP/2 only after its first exchange.
    let is_multiplexed = answered
        .clone()
        .all(|exchange| exchange.is_first || exchange.protocol == Protocol::InferredMultiplexed);
    let answered = answered.count() as u64;
    let unanswered = seen.exchanges.iter().filter(|exchange| exchange.unanswered.is_some()).count();
    let is_right = match expected.expect {
        Kind::Read => totals.status == expected.logged && totals.requests == logged && answered == logged,
        Kind::Inferred => totals.requests == 0 && answered.abs_diff(logged) * 20 <= logged,
        Kind::Multiplexed => is_multiplexed && (logged / 4..=logged + logged / 4).contains(&answered),
    };
    let name = capture.display();
    (!is_right || unanswered != expected.unanswered)
        .then(|| format!("{name}: {answered} answered and {unanswered} not, of {logged} logged; {totals:?}"))
}

#[test]
fn exchanges_agree_with_the_access_log() {
    let files = std::fs::read_dir(repository("pcaps/protocols")).unwrap().map(|entry| entry.unwrap().path());
    let labels: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "json")).collect();
    assert!(labels.len() >= 17, "cases are missing");
    let check = |label: &std::path::PathBuf| {
        let expected = serde_json::from_slice(&std::fs::read(label).unwrap()).unwrap();
        complaint(&label.with_extension("pcap.zst"), &expected)
    };
    let complaints: Vec<_> = labels.iter().filter_map(check).collect();
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}
