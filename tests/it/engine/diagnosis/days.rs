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
fn in_a_week_a_slower_release_becomes_normal_and_a_lasting_queue_does_not() {
    let mut model = Model::new(1, 6, &[page("/", 0.0, 0.1)]);
    model.patience = 30;
    run_daily_cycle(&mut model, 2.4 * DAY, 0.0);
    assert!((usual_median(&model) - 0.1).abs() < 0.01);

    model.extra_seconds = 0.4;
    run_daily_cycle(&mut model, 0.5 * HOUR, 0.0);
    assert!((usual_median(&model) - 0.5).abs() < 0.02, "the usual is {}", usual_median(&model));
    assert!(model.verdict().explanation.evidence.is_empty());
    run_daily_cycle(&mut model, 2.0 * DAY, 0.0);
    assert_eq!(model.story(), [], "{:?}", model.incidents);

    let queue_starts = model.seconds();
    run_daily_cycle(&mut model, 6.0 * HOUR, 13.0);
    assert_eq!(model.story(), [State::ProcessShortage], "{:?}", model.states);
    assert!(model.states[1].0 < queue_starts + 15.0);
    assert!((usual_median(&model) - 0.5).abs() < 0.02);

    let rest = 7.0 * DAY - model.seconds();
    run_daily_cycle(&mut model, rest, 0.0);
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
    assert!(
        model.verdict().explanation.evidence[0].to_string().starts_with("The quickest requests to / wait")
    );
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
