use super::rig::{REQUEST_RATE, Rig, at, busy, incident, server};
use enma::base::time::Span;
use enma::engine::diagnosis::State;
use enma::schema::{Alert, Column, IncidentFilter, Past, Range, Series, Stretch};

#[test]
fn every_step_gives_the_mean_of_its_seconds() {
    let requests = |second: i64| (second * 7 % 23) as u64;
    let mut rig = Rig::in_memory();
    rig.run(1200, |second| vec![busy(0, requests(second), 40), busy(1, 500, 1)]);

    for (points, expected_step) in [(1200, 1), (400, 3), (120, 10), (60, 20), (20, 60), (2, 600), (1, 1200)] {
        let (step, values) = rig.line(REQUEST_RATE, 0, 1200, points);
        let mean =
            |place: i64| (place * step..(place + 1) * step).map(requests).sum::<u64>() as f64 / step as f64;
        assert_eq!(step, expected_step);
        assert_eq!(values, (0..1200 / step).map(|place| Some(mean(place))).collect::<Vec<_>>());
    }
}

#[test]
fn a_roll_up_weighs_waits_by_traffic_and_keeps_the_lowest_weight() {
    let mut rig = Rig::in_memory();
    rig.run(10, |second| {
        let mut status = if second == 4 { busy(0, 10, 1000) } else { busy(0, 110, 10) };
        status.weight.value = if second == 4 { 20 } else { 100 };
        status.verdict.usual = Some((Span::millis(10), Span::millis(15)));
        vec![status]
    });
    let mut only_point = |series| rig.line(series, 0, 10, 1).1;
    assert_eq!(only_point(Series::Duration(Column::ResponseP95, Column::ResponseCount)), [Some(0.0199)]);
    assert_eq!(only_point(Series::Duration(Column::BaselineP95, Column::BaselineCount)), [Some(0.015)]);
    assert_eq!(only_point(Series::Duration(Column::HelloP50, Column::HelloCount)), [None]);
    assert_eq!(only_point(Series::Weight), [Some(20.0)]);
}

#[test]
fn an_idle_server_reads_zero_and_an_unwatched_or_blind_one_null() {
    let mut rig = Rig::in_memory();
    rig.run(4, |second| {
        let mut status = busy(0, if second == 0 { 5 } else { 0 }, 1);
        if second == 2 {
            (status.verdict.state, status.verdict.since) = (State::Unknown, at(2));
        }
        if second == 3 { vec![] } else { vec![status] }
    });
    assert_eq!(rig.line(REQUEST_RATE, -1, 4, 10).1, [None, Some(5.0), Some(0.0), None, None]);
}

#[test]
fn a_step_that_was_partly_watched_is_not_diluted() {
    let mut rig = Rig::in_memory();
    rig.now = 50;
    rig.run(25, |_| vec![busy(0, 30, 1)]);
    assert_eq!(rig.line(REQUEST_RATE, 0, 120, 2), (60, vec![Some(30.0), Some(30.0)]));
}

#[test]
fn states_join_up_at_the_time_that_the_verdict_gives() {
    let mut rig = Rig::in_memory();
    rig.run(30, |second| {
        let mut status = busy(0, 1, 1);
        if second >= 12 {
            (status.verdict.state, status.verdict.since) = (State::Crash, at(10));
        }
        vec![status, busy(1, 1, 1)]
    });
    let (_, charts) = rig.history.charts(Range { from: at(0), to: at(30), points: 30 }, None).unwrap();
    let stretch = |state, from, to| Stretch { state, from: at(from), to: at(to) };
    assert_eq!(charts[&server(0)].stretches, [stretch(State::Running, 0, 10), stretch(State::Crash, 10, 30)]);
    assert_eq!(charts[&server(1)].stretches, [stretch(State::Running, 0, 30)]);
}

#[test]
fn an_incident_comes_back_whole_with_its_alerts() {
    let mut rig = Rig::in_memory();
    let (open, ended) = (incident(0, 10, None), incident(0, 10, Some(20)));
    let alert =
        Alert { time: at(12), receiver: "on-call".into(), kind: "firing".into(), outcome: "sent".into() };
    rig.report([open.clone()]);
    rig.batch.add_alert(open.id, alert.clone());
    rig.report([ended.clone()]);

    let record = rig.history.incident(open.id).unwrap().unwrap();
    assert_eq!((record.incident, record.alerts, record.interrupted), (ended, vec![alert], false));
    assert_eq!(rig.history.incident(open.id + 1).unwrap(), None);
    assert_eq!(rig.history.incident(u64::MAX).unwrap(), None);
}

#[test]
fn incidents_are_filtered_and_paged_newest_first() {
    let mut rig = Rig::in_memory();
    rig.report([incident(0, 10, Some(20)), incident(1, 15, None), incident(0, 40, Some(50))]);
    let all = IncidentFilter { limit: 10, ..IncidentFilter::default() };
    for (filter, starts) in [
        (all, &[40, 15, 10][..]),
        (IncidentFilter { server: Some(server(0)), ..all }, &[40, 10]),
        (IncidentFilter { only_open: true, ..all }, &[15]),
        (IncidentFilter { from: Some(at(25)), to: Some(at(30)), ..all }, &[15]),
        (IncidentFilter { before: Some(incident(0, 40, None).id), limit: 1, ..all }, &[15]),
    ] {
        let found: Vec<_> = rig.history.incidents(&filter).unwrap().iter().map(|r| r.incident.from).collect();
        assert_eq!(found, starts.iter().copied().map(at).collect::<Vec<_>>(), "{filter:?}");
    }
}
