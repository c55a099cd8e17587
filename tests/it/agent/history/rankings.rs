use enma::agent::history::{FILE_NAME, Place, Settings};
use enma::base::setting::ByteSize;
use enma::base::time::Span;
use enma::engine::ServerStatus;
use enma::schema::{Column, IncidentFilter, Note, Past, Series};
use enma::sensor::window::{Detail, Measure};
use rusqlite::Connection;

use super::rig::{REQUEST_RATE, Rig, at, busy, incident, server, with_calls};
use crate::support::repository;

/// From 100 s to 110 s a crawler asks for exports, and the checkout takes 5 s.
fn shop(second: i64) -> Vec<ServerStatus> {
    let is_bad = (100..110).contains(&second);
    let mut calls =
        vec![("/", "198.51.100.1", 8, 10), ("/checkout", "198.51.100.2", 2, if is_bad { 5000 } else { 30 })];
    calls.extend(is_bad.then_some(("/export/{id}", "203.0.113.9", 12, 900)));
    vec![with_calls(busy(0, 10, 10), &calls)]
}

fn sum(rig: &mut Rig, from: i64, to: i64) -> Detail {
    rig.history.summary((at(from), at(to)), Some(server(0))).unwrap().take(server(0))
}

#[test]
fn any_range_has_its_own_rankings_and_true_percentiles() {
    let mut rig = Rig::in_memory();
    rig.run(105, shop);
    rig.run(1200, shop);
    for (from, to) in [(0, 1305), (97, 113), (103, 104), (59, 1201), (110, 700)] {
        let mut exact = Detail::default();
        (from..to).for_each(|second| exact.add(&shop(second)[0].detail));
        assert_eq!(sum(&mut rig, from, to), exact, "{from} to {to}");
    }
    // The mean of the seconds' own would be a third of this.
    let p95 =
        rig.line(Series::Duration(Column::ResponseP95, Column::ResponseCount), 90, 120, 1).1[0].unwrap();
    assert!((p95 / 0.9 - 1.0).abs() < 0.01, "{p95}");
}

#[test]
fn an_incident_keeps_what_suffered_and_what_was_new_and_is_found_by_route() {
    let mut rig = Rig::in_memory();
    rig.run(102, shop);
    rig.announce(incident(0, 102, None));
    rig.run(8, shop);
    rig.announce(incident(0, 102, Some(110)));
    rig.run(60, shop);
    rig.now = 30 * 86_400;
    rig.run(1, |_| vec![]);
    rig.history.drop_old().unwrap();

    let impact = rig.incidents()[0].impact.clone().unwrap();
    let (worst, usage) = impact.routes.by(Measure::Harm)[0];
    assert_eq!((&*worst.name, usage.harmed, usage.max), ("/checkout", 20, Span::seconds(5)));
    let new: Vec<_> =
        impact.new.routes.iter().chain(&impact.new.clients).map(|it| it.name.to_string()).collect();
    assert_eq!((new, impact.harmed_clients), (vec!["/export/{id}".to_owned(), "203.0.113.9".to_owned()], 1));
    for (route, found) in [("/CHECKOUT", 1), ("/export", 1), ("/cart", 1), ("/login", 0), ("%", 0)] {
        let filter = IncidentFilter { route: Some(route), limit: 5, ..IncidentFilter::default() };
        assert_eq!(rig.history.incidents(&filter).unwrap().len(), found, "{route}");
    }
}

#[test]
fn at_the_size_bound_rankings_grow_coarse_before_charts_do() {
    let bound = ByteSize(400 << 10);
    let mut rig = Rig::new(Place::Memory, Settings { max_memory: bound, ..Settings::default() });
    rig.run(1800, shop);
    assert_eq!(rig.line(REQUEST_RATE, 100, 110, 10).0, 1);
    let mut coarse = rig.history.summary((at(101), at(104)), Some(server(0))).unwrap();
    assert!(coarse.to - coarse.from >= 10, "it says what it covers");
    assert_eq!(coarse.take(server(0)).routes.total().harmed, 20);
}

#[test]
fn version_1_is_migrated_with_every_row_and_takes_rankings_and_notes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    std::fs::copy(repository("tests/it/agent/history/version-1.sqlite"), &path).unwrap();
    let queries = ["samples", "states", "incidents", "alerts", "baselines", "overrides"].map(|table| {
        let db = Connection::open(&path).unwrap();
        let all = db.prepare(&format!("SELECT * FROM {table}")).unwrap();
        format!("SELECT {} FROM {table}", all.column_names().join(", "))
    });
    let contents = || {
        let db = Connection::open(&path).unwrap();
        let rows = queries.each_ref().map(|query| {
            let mut select = db.prepare(query).unwrap();
            let rows = select.query_map([], |row| Ok(format!("{row:?}"))).unwrap();
            rows.map(Result::unwrap).collect::<Vec<_>>()
        });
        (db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0)).unwrap(), rows)
    };
    let (version, rows) = contents();
    drop(Rig::in_folder(folder.path()));
    assert_eq!((version, contents()), (1, (2, rows)));

    let mut rig = Rig::in_folder(folder.path());
    let note = Note { time: at(1), server: None, text: "release 42".into() };
    rig.batch.add_note(note.clone());
    rig.run(3, shop);
    drop(rig);
    let mut rig = Rig::in_folder(folder.path());
    assert_eq!(sum(&mut rig, 0, 3).routes.total().calls, 30);
    assert_eq!(rig.history.notes((at(0), at(3)), 10).unwrap(), [note]);
    assert_eq!(rig.incidents()[0].impact, None);
}
