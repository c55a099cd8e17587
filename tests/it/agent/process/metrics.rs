//! The exposition of a bus on which everything has been measured.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::read;
use enma::agent::bus::Bus;
use enma::agent::prometheus::render;
use enma::base::time::{Span, Time};
use enma::engine::diagnosis::{Capacity, State};
use enma::engine::{Caller, Cause, Incident, PoolStatus, ServerStatus, Snapshot, Subject};
use enma::schema::PeerStatus;
use enma::sensor::event::ServiceKind;
use enma::sensor::window::{Counts, Percentiles, Timings};

const NOW: Time = Time(1_800_000_000_250_000_000);
const WEB_1: &str = r#"server="192.0.2.10:80",name="web-1",pool="shop""#;
const DATABASE: &str = r#"server="192.0.2.20:5432",name="",protocol="postgresql""#;

fn saturated_server() -> ServerStatus {
    let timing = Some(Percentiles { p50: Span::millis(40), p95: Span::millis(900), p99: Span::seconds(2) });
    let mut status = ServerStatus {
        server: "192.0.2.10:80".parse().unwrap(),
        name: Some("web-1".into()),
        pool: "shop".into(),
        totals: Counts::from_named(|name| name.len() as u64),
        ..ServerStatus::default()
    };
    status.identity.software = Some("nginx\"} 1\nforged{a=\"\\".into());
    status.weight.value = 35;
    status.recent.timings = Timings {
        handshake: timing,
        hello: timing,
        response: timing,
        transfer: timing,
        ..Timings::default()
    };
    status.verdict.state = State::ProcessShortage;
    status.verdict.usual = Some((Span::millis(20), Span::millis(60)));
    (status.verdict.slowdown, status.verdict.headroom) = (Some(12.0), Some(0.0));
    status.verdict.capacity =
        Some(Capacity { measured_at: NOW, rate: 85.0, workers: Some(6.0), connections: Some(64) });
    status
}

fn full_bus() -> Bus {
    let server = saturated_server();
    let new_server = ServerStatus {
        server: "[2001:db8::1]:443".parse().unwrap(),
        pool: "port 443".into(),
        ..Default::default()
    };
    let pool = PoolStatus { name: "shop".into(), load_balance: Some(1.5), ..PoolStatus::default() };
    let incident = Incident {
        id: 1,
        subject: Subject::Server(server.server),
        label: server.label(),
        pool: None,
        cause: Cause::State(State::ProcessShortage),
        caused_by: None,
        from: NOW,
        to: None,
        explanation: Arc::default(),
        capacity: None,
        harmed: 0,
        weights: Vec::new(),
    };
    let mut snapshot =
        Snapshot { time: NOW, servers: vec![server, new_server], pools: vec![pool], ..Snapshot::default() };
    let mut database = ServerStatus {
        server: "192.0.2.20:5432".parse().unwrap(),
        kind: ServiceKind::Postgresql,
        name: None,
        errors: Arc::new([("deadlock".into(), 4)].into()),
        ..saturated_server()
    };
    let caller =
        |host: &str| Caller { host: host.parse::<IpAddr>().unwrap().into(), rate: 7.0, ..Caller::default() };
    database.callers = [caller("192.0.2.10"), caller("198.51.100.7")].into();
    snapshot.servers[0].verdict.waits_for = Some(database.server);
    snapshot.services.push(database);
    (snapshot.capture.loss, snapshot.capture.last_packet) = (Some(0.02), Some(NOW));
    snapshot.capture.packets.discards.insert("bad_header", 3);
    snapshot.capture.totals.discards.insert("connections", 4);

    let (bus, _) = Bus::new();
    bus.snapshot.send_replace(Arc::new(snapshot));
    bus.open_incidents.send_replace(vec![Arc::new(incident)]);
    let peer = |name: &str, kind| PeerStatus { name: name.into(), kind, ..PeerStatus::default() };
    bus.adapters.send_replace(vec![PeerStatus { last_success: Some(NOW), ..peer("front", "haproxy") }]);
    bus.receivers.send_replace(vec![PeerStatus {
        error: Some("hangs".into()),
        discarded: 9,
        ..peer("team", "email")
    }]);
    bus
}

fn exposed_names() -> BTreeSet<String> {
    let text = render(&full_bus());
    text.lines()
        .filter_map(|line| Some(line.strip_prefix("# TYPE ")?.split(' ').next()?.to_owned()))
        .collect()
}

fn names_in(text: &str) -> BTreeSet<String> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let is_metric = |word: &&str| {
        word.starts_with("enma_") || (word.starts_with("process_") && word.matches('_').count() > 1)
    };
    words.filter(is_metric).map(str::to_owned).collect()
}

#[test]
fn promtool_has_no_complaint_about_a_full_bus_or_an_empty_one() {
    for bus in [full_bus(), Bus::new().0] {
        let mut promtool = assert_cmd::Command::new("promtool");
        promtool.args(["check", "metrics"]).write_stdin(render(&bus)).assert().success();
    }
}

#[test]
fn values_are_in_base_units_under_the_right_labels() {
    let text = render(&full_bus());
    for line in [
        format!(r#"enma_server_state{{{WEB_1},state="process_shortage"}} 1.0"#),
        format!(r#"enma_server_state{{{WEB_1},state="running"}} 0.0"#),
        format!("enma_server_weight{{{WEB_1}}} 35.0"),
        format!(r#"enma_server_response_seconds{{{WEB_1},percentile="95"}} 0.9"#),
        format!("enma_server_timeouts_total{{{WEB_1}}} 8"),
        format!("enma_server_sent_bytes_total{{{WEB_1}}} 9"),
        format!(r#"enma_server_statuses_total{{{WEB_1},class="5xx"}} 10"#),
        r#"enma_capture_discards_total{stage="flow",reason="connections"} 4"#.into(),
        r#"enma_peer_up{role="receiver",kind="email",peer="team"} 0.0"#.into(),
        r#"enma_peer_discarded_total{role="receiver",kind="email",peer="team"} 9"#.into(),
        r#"enma_open_incidents{cause="process_shortage"} 1.0"#.into(),
        format!(r#"enma_service_errors_total{{{DATABASE},kind="deadlock"}} 4"#),
        format!(r#"enma_edge_calls_per_second{{{DATABASE},caller="192.0.2.10"}} 7.0"#),
        "enma_tick_timestamp_seconds 1800000000.25".into(),
    ] {
        assert!(text.lines().any(|found| found == line), "no {line} in\n{text}");
    }
}

#[test]
fn text_from_the_wire_cannot_forge_a_series() {
    let text = render(&full_bus());
    assert!(text.contains(r#"software="nginx\"} 1\nforged{a=\"\\""#), "{text}");
}

#[test]
fn what_is_unmeasured_or_gone_has_no_series() {
    let bus = full_bus();
    let text = render(&bus);
    assert!(text.contains(r#"enma_server_weight{server="[2001:db8::1]:443""#));
    assert!(!text.contains(r#"enma_server_response_seconds{server="[2001:db8::1]:443""#));
    assert!(!text.contains("198.51.100.7"), "a stranger is never a label");
    bus.snapshot.send_replace(Arc::default());
    assert!(!render(&bus).contains("enma_server_"));
}

#[test]
fn the_manual_lists_exactly_what_is_exposed() {
    let (listed, exposed) = (names_in(&read("docs/reference/metrics.md")), exposed_names());
    assert_eq!(listed.symmetric_difference(&exposed).collect::<Vec<_>>(), Vec::<&String>::new());
}

#[test]
fn the_rules_use_only_what_is_exposed() {
    let (used, exposed) = (names_in(&read("docs/monitoring/rules.yml")), exposed_names());
    assert!(!used.is_empty() && used.is_subset(&exposed), "{:?}", used.difference(&exposed));
}
