//! The documents with no agent behind them: the hub's stream and a report's data.

use std::sync::Arc;

use crate::agent::history::rig::{START, at, busy, explanation, incident, server, with_calls};
use enma::agent::history::Recording;
use enma::base::time::{Span, Time};
use enma::engine::diagnosis::{Degradation, Distress, State, Verdict};
use enma::engine::{Action, Caller, Changes, Override, PoolStatus, Snapshot, Weight};
use enma::report::html;
use enma::schema::json::{SnapshotDecoder, SnapshotEncoder};
use enma::sensor::event::ServiceKind;
use enma::sensor::window::{Counts, Identity, Rankings, RouteFigures};
use serde_json::json;

fn rich_snapshot() -> Snapshot {
    let mut status = busy(0, 85, 1900);
    let route = RouteFigures {
        host: "shop.example".into(),
        path: Some("/orders/{id}".into()),
        responses: 9,
        errors: 1,
        mean: Span(1_234_567_891),
        max: Span(3),
    };
    status.verdict = Verdict {
        degradation: Some(Degradation::PacketLoss),
        distress: Some(Distress {
            since: at(2),
            is_down: true,
            is_planned: true,
            failures: 1.5,
            stuck: 6.0,
            usually_busy: 0.5,
        }),
        waits_for: Some(server(5352)),
        state: State::ProcessShortage,
        since: at(3),
        explanation: explanation(),
        error_burst: Some(explanation()),
        excess_errors: 0.25,
        stalled: true,
        slowdown: Some(41.5),
        usual: Some((Span::millis(40), Span::millis(60))),
        capacity: incident(0, 3, None).capacity,
        headroom: Some(0.5),
        harmed: 912,
    };
    let order = Override { action: Action::Pin(20), until: at(99), note: "canary".into() };
    status.weight = Weight { value: 20, reason: "pinned".into(), order: Some(order), probing: true };
    status.identity =
        Identity { software: Some("nginx".into()), tls_version: None, alpn: Some("h2".into()), host: None };
    status.rankings = Arc::new(Rankings { slowest_routes: vec![route], ..Rankings::default() });
    (status.totals, status.tick) = (Counts::from_named(|name| name.len() as u64), status.second.counts);
    (status.name, status.first_seen, status.last_seen) = (Some("web-1".into()), at(1), at(9));
    status.recent = busy(0, 850, 7).second;

    let mut service = with_calls(busy(5352, 0, 0), &[("select ?", "192.0.2.10", 3, 20)]);
    service.kind = ServiceKind::Postgresql;
    service.callers = [Caller { host: server(0).host(), rate: 3.0, stuck: 2.0, ..Caller::default() }].into();
    service.errors = Arc::new([("deadlock".into(), 4)].into());

    let pool =
        PoolStatus { name: "shop".into(), servers: vec![server(0)], trouble: None, load_balance: Some(1.5) };
    let mut snapshot =
        Snapshot { time: at(9), servers: vec![status], pools: vec![pool], ..Snapshot::default() };
    snapshot.services.push(service);
    snapshot.capture.packets.discards.insert("bad_header", 2);
    snapshot.capture.totals.status.insert(200, 85);
    (snapshot.capture.loss, snapshot.capture.fault) = (Some(0.125), Some("eth1 is down".into()));
    snapshot
}

#[test]
fn a_hub_rebuilds_each_snapshot_exactly_from_messages_that_skip_repeats() {
    let (mut encoder, mut decoder) = (SnapshotEncoder::default(), SnapshotDecoder::default());
    let mut send = |snapshot: &Snapshot| {
        let text = encoder.encode(1, Arc::new(snapshot.clone())).unwrap();
        assert_eq!(format!("{:#?}", decoder.decode(&text).unwrap().unwrap()), format!("{snapshot:#?}"));
        (text.contains("\"rankings\""), text.contains("\"second\""))
    };
    let mut snapshot = rich_snapshot();
    assert_eq!(send(&snapshot), (true, true));
    assert_eq!(send(&snapshot), (false, false));
    snapshot.servers[0].second.in_flight = 3;
    assert_eq!(send(&snapshot), (false, true));
    assert_eq!(send(&Snapshot { time: at(10), ..Snapshot::default() }), (false, false));
    assert_eq!(send(&snapshot), (true, true));
}

/// The messages are those of version 0.1.0, replaying `process-apache-workers`.
#[test]
fn a_hub_reads_a_released_sensor() {
    let mut decoder = SnapshotDecoder::default();
    let messages = include_str!("sensor-0.1.0.jsonl").lines();
    let last = messages.map(|text| decoder.decode(text).unwrap().unwrap()).last().unwrap();
    let [server] = &last.servers[..] else { panic!("{last:?}") };
    assert_eq!((server.kind, server.verdict.state), (ServiceKind::Web, State::ProcessShortage));
    assert!(!server.verdict.explanation.evidence.is_empty() && server.totals.requests > 500);
    assert!(last.services.is_empty() && server.callers.is_empty() && server.verdict.distress.is_none());
}

#[test]
fn a_hub_passes_over_other_messages_and_refuses_other_schemas() {
    let mut decoder = SnapshotDecoder::default();
    assert!(decoder.decode(r#"{"type": "news"}"#).unwrap().is_none());
    assert!(
        decoder.decode(r#"{"type": "snapshot", "schema": 2}"#).unwrap_err().to_string().contains("schema")
    );
    assert!(decoder.decode("<html>").is_err());
}

#[test]
fn a_report_holds_the_documents_of_a_whole_capture() {
    let mut recording = Recording::new().unwrap();
    let mut snapshot = Snapshot { servers: vec![busy(0, 3, 40)], ..Snapshot::default() };
    for tick in 1..=16 {
        snapshot.time = Time(at(0).0 + tick * enma::base::time::TICK.0);
        let incidents = (tick == 8).then(|| incident(0, 2, None)).into_iter().collect();
        recording
            .record(&snapshot, &Changes { ends_second: tick % 4 == 0, incidents, ..Changes::default() })
            .unwrap();
    }
    let (past, mut page) = (&mut recording.finish().unwrap(), Vec::new());
    let first_tick = Some(at(0) + enma::base::time::TICK);
    html::write(
        html::Capture { source: "monday.pcap", first_tick, conclusion: None, last: &snapshot, past },
        &mut page,
    )
    .unwrap();
    let page = String::from_utf8(page).unwrap();
    let data = page.split_once(r#"id="report">"#).unwrap().1.split_once('<').unwrap().0;
    let report: serde_json::Value = serde_json::from_str(data).unwrap();

    let chart = &report["series"][server(0).to_string()][0];
    assert_eq!(chart["time"], json!([START, START + 1, START + 2, START + 3]));
    assert_eq!(chart["series"]["response_p95"], json!([0.04, 0.04, 0.04, 0.04]));
    assert_eq!(chart["series"]["request_rate"], json!([3.0, 3.0, 3.0, 3.0]));
    assert_eq!(report["incidents"]["incidents"][0]["harmed"], 912);
    assert_eq!(report["status"]["mode"], "report");
}
