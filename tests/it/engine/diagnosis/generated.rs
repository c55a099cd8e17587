//! Seeded traffic across queue disciplines, tails, crowds and rates.

use enma::engine::diagnosis::State;
use enma::engine::{Cause, Incident};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::model::Discipline::{self, *};
use super::model::{Health, Model, file, page};

const DISCIPLINES: [Discipline; 4] = [OldestFirst, NewestFirst, AtRandom, QueueForEachWorker];

#[test]
fn an_overload_is_a_shortage_of_workers_whatever_the_queue() {
    let mut wrong = Vec::new();
    for (seed, discipline) in (0..).zip(DISCIPLINES) {
        for (workers, seconds, tail) in
            [(8, 0.05, None), (8, 0.05, Some(1.0)), (4, 0.3, None), (16, 0.01, Some(0.5))]
        {
            let capacity =
                workers as f64 / seconds / tail.map_or(1.0, |sigma: f64| (sigma * sigma / 2.0).exp());
            let mut model = Model::new(seed, workers, &[page("/", 0.3 * capacity, seconds)]);
            (model.discipline, model.tail) = (discipline, tail);
            let (calm, surge) = ((600.0 * seconds).clamp(20.0, 60.0), (300.0 * seconds).clamp(6.0, 40.0));
            model.run(calm).scale_load(5.0);
            model.run(surge);
            let causes: Vec<_> = model.incidents.iter().map(|incident| incident.cause).collect();
            if causes != [Cause::State(State::ProcessShortage)] || model.states[1].0 < calm {
                wrong.push(format!("{discipline:?} {workers} {seconds} {tail:?}: {:?}", model.states));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn work_that_takes_twenty_times_as_long_is_slow_and_no_shortage() {
    for (seed, (rate, seconds, tail)) in
        (0..).zip([(2.0, 0.05, None), (40.0, 0.02, Some(0.5)), (30.0, 0.1, None), (500.0, 0.02, Some(0.7))])
    {
        let mut model = Model::new(seed, 5000, &[page("/", rate, seconds)]);
        model.tail = tail;
        model.run(30.0).pages[0].seconds *= 20.0;
        model.run(25.0).pages[0].seconds /= 20.0;
        model.run(20.0);
        assert_eq!(model.story(), [], "at {rate}/s");
        let [incident] = &model.incidents[..] else { panic!("at {rate}/s: {:?}", model.incidents) };
        assert_eq!((incident.cause, incident.capacity, incident.to.is_some()), (Cause::Slow, None, true));
    }
}

#[test]
fn a_number_in_flight_that_is_steady_by_chance_is_no_fixed_crowd() {
    for seed in 0..40 {
        let mut model = Model::new(seed, 5000, &[page("/", 3.0, 0.05)]);
        model.run(30.0).pages[0].seconds *= 30.0;
        assert_eq!(model.run(60.0).story(), [], "seed {seed}");
    }
}

#[test]
fn the_tail_of_a_slow_route_is_no_harm_where_its_prompt_calls_are_forgotten_sooner() {
    let mut model = Model::new(1, 5000, &[page("/", 25.0, 0.3), page("/export", 0.5, 15.0)]);
    model.tail = Some(1.5);
    model.run(300.0);
    assert_eq!(model.incidents, []);
    assert!((0..60).all(|_| model.run(5.0).verdict().distress.is_none()));
}

/// A healthy server of any kind: from a request in ten seconds upwards, most of them quiet as in a real fleet.
fn healthy_server(seed: u64) -> Model {
    let mut dice = ChaCha8Rng::seed_from_u64(seed);
    let rate = 0.1 * 10_f64.powf(2.5 * dice.random::<f64>().powi(3));
    let seconds = 0.005 * 10_f64.powf(dice.random_range(0.0..2.0));
    let pages = [
        page("/", 0.4 * rate, seconds),
        page("/search", 0.2 * rate, 4.0 * seconds),
        page("/export", 0.01 * rate, 40.0 * seconds),
        file("/logo.png", 0.39 * rate),
    ];
    let sigma: f64 = dice.random_range(0.3..1.5);
    let burst = [1, 1, 3, 6][dice.random_range(0..4)];
    // At its peak a shared pool is under half busy, and takes two bursts of exports.
    let busy = 1.5 * 1.6 * rate * seconds * (sigma * sigma / 2.0).exp();
    let mut model = Model::new(seed, (2.0 * busy) as usize + 8 * burst + 4, &pages);
    model.scale_load(1.0 / burst as f64);
    (model.tail, model.burst, model.discipline) = (Some(sigma), burst, DISCIPLINES[dice.random_range(0..3)]);
    (model.encrypted, model.pooled) = (dice.random(), dice.random());
    model.check_interval = dice.random_bool(0.3).then_some(5.0);
    model
}

/// A daily cycle in steps of ten minutes, each of which ends in a pause of a second for garbage collection.
fn healthy_day(seed: u64, steps: u32) -> Vec<Incident> {
    let (mut model, mut load) = (healthy_server(seed), 1.0);
    for step in 0..steps {
        let next = 1.0 + 0.5 * (std::f64::consts::TAU * f64::from(step) / 144.0).sin();
        model.scale_load(next / std::mem::replace(&mut load, next));
        model.run(599.0).health = Health::Hung;
        model.run(1.0).health = Health::Up;
    }
    model.incidents
}

#[test]
fn a_pause_soon_after_a_chance_late_call_is_no_slow_spell() {
    assert_eq!(healthy_day(2075, 8), []);
}

#[test]
fn a_slow_call_then_a_lull_then_a_pause_is_no_hang() {
    assert_eq!(healthy_day(3515, 20), []);
}

/// `SERVER_DAYS=1000` makes it the measurement that the manual quotes.
#[test]
fn healthy_servers_raise_at_most_one_false_alarm_in_a_thousand_days() {
    let days: f64 = std::env::var("SERVER_DAYS").map_or(0.25, |days| days.parse().unwrap());
    let first: u64 = std::env::var("FIRST_SEED").map_or(0, |seed| seed.parse().unwrap());
    let (servers, mut alarms) = (days.max(6.0) as u64, Vec::new());
    for seed in first..first + servers {
        let incidents = healthy_day(seed, (144.0 * days / servers as f64) as u32);
        let describe = |it: &Incident| {
            format!(
                "seed {seed}: {} at {:.0} s: {:?}",
                it.cause,
                it.from.as_seconds() - 1.8e9,
                it.explanation.evidence
            )
        };
        alarms.extend(incidents.iter().map(describe).inspect(|alarm| println!("{alarm}")));
    }
    println!("{} false alarms in {days} server-days", alarms.len());
    assert!(alarms.len() as f64 <= days / 1000.0);
}
