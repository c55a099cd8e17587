//! What becomes normal over hours and days, and what never does.

use std::f64::consts::TAU;

use enma::engine::diagnosis::State;

use super::model::{Model, address, page};
use super::shop;

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;

fn usual_median(model: &Model) -> f64 {
    model.verdict().usual.unwrap().0.as_seconds()
}

/// Runs a load that is 0.3 requests a second at midnight and 2.7 at noon, on top of `extra`.
fn run_daily_cycle(model: &mut Model, seconds: f64, extra: f64) {
    for _ in 0..(seconds / 60.0) as u32 {
        model.pages[0].rate = 1.5 - 1.2 * (TAU * model.seconds() / DAY).cos() + extra;
        model.run(60.0);
    }
}

#[test]
fn in_a_day_a_slower_release_becomes_normal_and_a_lasting_queue_does_not() {
    let mut model = Model::new(1, 6, &[page("/", 0.0, 0.1)]);
    model.patience = 30;
    run_daily_cycle(&mut model, 0.4 * DAY, 0.0);
    assert!((usual_median(&model) - 0.1).abs() < 0.01);

    model.extra_seconds = 0.4;
    run_daily_cycle(&mut model, 0.5 * HOUR, 0.0);
    assert!((usual_median(&model) - 0.5).abs() < 0.02, "the usual is {}", usual_median(&model));
    assert!(model.verdict().explanation.evidence.is_empty());
    run_daily_cycle(&mut model, 0.6 * DAY, 0.0);
    assert_eq!(model.story(), [], "{:?}", model.incidents);

    let queue_starts = model.seconds();
    run_daily_cycle(&mut model, 0.6 * HOUR, 16.0);
    assert_eq!(model.story(), [State::ProcessShortage], "{:?}", model.states);
    assert!(model.states[1].0 < queue_starts + 15.0);
    assert!((usual_median(&model) - 0.5).abs() < 0.02);

    run_daily_cycle(&mut model, HOUR, 0.0);
    assert_eq!(model.story(), [State::ProcessShortage, State::Running], "{:?}", model.states);
}

#[test]
fn a_queue_that_creeps_up_over_hours_is_not_learnt() {
    let mut model = Model::new(1, 2, &[page("/", 0.0, 0.2)]);
    model.pooled = true;
    for _ in 0..9 {
        model.add_looping_clients(1);
        model.run(0.6 * HOUR);
    }
    assert!(usual_median(&model) < 0.3, "the usual is {}", usual_median(&model));
    assert_eq!(model.verdict().state, State::ProcessShortage);
}

#[test]
fn a_saved_baseline_serves_an_agent_that_starts_in_the_trouble() {
    let mut before = Model::new(1, 8, &shop());
    let (_, baseline) = before.run(120.0).engine.baselines().remove(0);
    let stored = serde_json::to_string(&baseline).unwrap();

    let mut after = Model::new(2, 8, &shop());
    after.engine.restore_baseline(address(), serde_json::from_str(&stored).unwrap());
    after.scale_load(8.0);
    after.run(10.0);
    assert_eq!(after.story(), [State::ProcessShortage]);
    assert!(
        after.incidents[0].explanation.evidence[0].to_string().contains("usually"),
        "{:?}",
        after.incidents
    );
}

#[test]
fn a_restart_keeps_the_baselines_of_routes_that_have_not_been_asked_for_since() {
    let paths = (0..140).map(|number| &*format!("/page-{}", "x".repeat(number)).leak());
    let pages: Vec<_> = paths.map(|path| page(path, 0.2, 0.05)).collect();
    let routes = |model: &Model| {
        let saved = serde_json::to_value(&model.engine.baselines()[0].1).unwrap();
        (saved["lanes"].as_array().unwrap().len(), serde_json::from_value(saved).unwrap())
    };
    let (before, baseline) = routes(Model::new(1, 8, &pages).run(120.0));
    let mut after = Model::new(2, 8, &pages[..3]);
    after.engine.restore_baseline(address(), baseline);
    assert_eq!((before, routes(after.run(60.0)).0), (142, 142));
}

#[test]
fn a_baseline_of_the_first_format_is_read() {
    let stored = r#"{"lanes":[{"lane":"all","p10":0.02,"p50":0.05,"p90":0.1,"p95":0.12,"p99":0.2,"mean":0.06,"proven_p10":0.02}],
        "capacity":{"measured_at":1799990000.0,"rate":80.0,"workers":6.0,"connections":null}}"#;
    let mut model = Model::new(1, 8, &shop());
    model.engine.restore_baseline(address(), serde_json::from_str(stored).unwrap());
    assert!((usual_median(model.run(1.0)) / 0.05 - 1.0).abs() < 0.1);
    assert_eq!(model.verdict().capacity.unwrap().workers, Some(6.0));
}
