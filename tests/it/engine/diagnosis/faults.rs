//! Each fault at each scale: the right state, soon, once, and `running` again afterwards.

use enma::engine::Cause;
use enma::engine::diagnosis::{Confidence, State};

use super::model::{Health, Model, Page, file, page};
use super::{SEEDS, shop};

/// Overloads `workers` by half for `seconds`, and returns the model once it has drained.
fn overload(seed: u64, workers: usize, pages: &[Page], seconds: f64, set_up: impl Fn(&mut Model)) -> Model {
    let mut model = Model::new(seed, workers, pages);
    set_up(&mut model);
    let work: f64 = pages.iter().filter(|page| page.needs_worker).map(|page| page.rate * page.seconds).sum();
    let factor = 1.5 * workers as f64 / work;
    model.run(60.0).scale_load(factor);
    model.run(seconds).scale_load(1.0 / factor);
    model.run(seconds + 20.0);
    assert_eq!(model.story(), [State::ProcessShortage, State::Running], "seed {seed}: {:?}", model.states);
    model
}

fn assert_found(model: &Model, within: f64, workers: f64) {
    assert!(model.states[1].0 <= 60.0 + within, "{:?}", model.states);
    let estimate = model.incidents[0].capacity.unwrap().workers.unwrap();
    assert!((estimate / workers - 1.0).abs() < 0.25, "{estimate} workers, and not {workers}");
}

#[test]
fn a_worker_shortage_is_named_with_its_route_capacity_and_setting() {
    for seed in SEEDS {
        let model = overload(seed, 8, &shop(), 15.0, |model| model.software = "nginx/1.22.1");
        assert_found(&model, 2.5, 8.0);
        let incident = &model.incidents[0];
        assert_eq!(incident.explanation.routes, ["/cart", "/search"]);
        assert_eq!(incident.explanation.confidence, Confidence::High);
        assert!(
            incident.explanation.evidence[0].to_string().starts_with("Requests to /cart take"),
            "{incident:?}"
        );
        assert!(incident.explanation.advice[0].to_string().contains("pm.max_children"));
        assert!(incident.harmed > 1000);
        assert!((0.7..0.9).contains(&model.verdict().headroom.unwrap()), "{:?}", model.verdict());
    }
}

#[test]
fn under_tls_a_queue_shows_although_files_stay_quick() {
    for seed in SEEDS {
        assert_found(&overload(seed, 8, &shop(), 15.0, |model| model.encrypted = true), 3.5, 8.0);
    }
}

#[test]
fn pooled_connections_need_no_syn() {
    for seed in SEEDS {
        assert_found(&overload(seed, 8, &shop(), 15.0, |model| model.pooled = true), 2.5, 8.0);
    }
}

#[test]
fn clients_that_give_up_keep_the_queue_short() {
    for seed in SEEDS {
        let model = overload(seed, 8, &shop(), 30.0, |model| model.patience = 100);
        assert!(model.engine.snapshot().servers[0].totals.timeouts > 500);
    }
}

#[test]
fn a_two_second_application() {
    for seed in SEEDS {
        assert_found(&overload(seed, 20, &[page("/", 4.0, 2.0)], 40.0, |_| {}), 20.0, 20.0);
    }
}

#[test]
fn twenty_thousand_requests_a_second_of_one_millisecond() {
    let mut model = Model::new(1, 20, &[page("/", 2000.0, 0.001)]);
    model.pooled = true;
    model.run(20.0).scale_load(11.0);
    model.run(6.0).scale_load(1.0 / 11.0);
    model.run(5.0);
    assert_eq!(model.story(), [State::ProcessShortage, State::Running]);
    assert!(model.states[1].0 < 22.5, "{:?}", model.states);
    assert!((model.incidents[0].capacity.unwrap().rate / 20_000.0 - 1.0).abs() < 0.05);
}

#[test]
fn a_fixed_number_of_clients_keeps_a_standing_queue() {
    for seed in SEEDS {
        let mut model = Model::new(seed, 8, &[page("/", 0.0, 0.05)]);
        model.pooled = true;
        model.add_looping_clients(3);
        model.run(60.0).add_looping_clients(100);
        model.run(30.0);
        assert_eq!(model.story(), [State::ProcessShortage], "seed {seed}");
        assert_found(&model, 3.0, 8.0);
    }
}

#[test]
fn a_slow_database_is_not_put_down_to_traffic() {
    let mut model = Model::new(1, 8, &shop());
    model.run(60.0).extra_seconds = 0.6;
    model.run(20.0);
    assert_eq!(model.story(), [State::ProcessShortage]);
    let incident = &model.incidents[0];
    assert!(
        enma::schema::wording::sentences(&incident.explanation.evidence)
            .concat()
            .contains("more traffic is not the cause"),
        "{incident:?}"
    );
    assert_eq!(incident.capacity, None, "what it carries under unusual work is no capacity");
}

#[test]
fn frozen_workers_behind_a_live_front_end() {
    let mut model = Model::new(1, 8, &shop());
    model.run(60.0).workers = 0;
    model.run(10.0);
    assert_eq!(model.story(), [State::ProcessShortage]);
    assert!(
        model.incidents[0].explanation.advice[0].to_string().contains("what the workers are waiting for")
    );
}

#[test]
fn a_capture_that_starts_in_a_growing_queue_has_low_confidence() {
    for seed in SEEDS {
        let mut model = Model::new(seed, 8, &[page("/", 120.0, 0.1), file("/logo.png", 20.0)]);
        model.run(20.0).scale_load(0.1);
        assert_eq!(model.incidents[0].explanation.confidence, Confidence::Low);
        model.run(40.0);
        assert_eq!(
            model.story(),
            [State::ProcessShortage, State::Running],
            "seed {seed}: {:?}",
            model.states
        );
        assert!(model.states[1].0 < 4.0);
        assert!(model.verdict().usual.unwrap().1.as_seconds() < 0.2, "the queue was learnt");
    }
}

#[test]
fn long_polls_use_up_the_connections() {
    for seed in SEEDS {
        let mut model = Model::new(seed, 500, &shop());
        (model.max_connections, model.software) = (50, "nginx");
        model.run(60.0).pages.push(page("/poll", 25.0, 4.0));
        model.run(20.0).pages.pop();
        model.run(15.0);
        assert_eq!(model.story(), [State::SocketShortage, State::Running], "seed {seed}");
        assert_eq!(model.incidents[0].capacity.unwrap().connections, Some(50));
        assert!(model.incidents[0].explanation.advice[0].to_string().contains("worker_connections"));
    }
}

#[test]
fn refusals_are_a_restart_until_the_grace_period_ends() {
    for rate in [0.5, 25.0] {
        let mut model = Model::new(1, 50, &[page("/", rate, 0.05)]);
        for seconds in [15.0, 50.0] {
            model.run(60.0).health = Health::Refusing;
            model.run(seconds).health = Health::Up;
        }
        model.run(20.0);
        assert_eq!(
            model.story(),
            [State::Restart, State::Running, State::Restart, State::Crash, State::Running]
        );
        let causes: Vec<_> = model.incidents.iter().map(|incident| incident.cause).collect();
        assert_eq!(causes, [Cause::State(State::Restart), Cause::State(State::Crash)]);
    }
}

#[test]
fn a_halted_or_hung_server_stays_crashed_when_traffic_stops() {
    for (health, rate, within) in [
        (Health::Halted, 25.0, 2.0),
        (Health::Hung, 25.0, 3.5),
        (Health::Halted, 0.4, 20.0),
        (Health::Hung, 0.4, 20.0),
    ] {
        let mut model = Model::new(2, 50, &[page("/", rate, 0.05)]);
        model.run(60.0).health = health;
        model.run(30.0).pages.clear();
        model.run(600.0);
        assert_eq!(model.story(), [State::Crash]);
        assert!(model.states[1].0 <= 60.0 + within, "{:?}", model.states);
        (model.health, model.pages) = (Health::Up, vec![page("/", 25.0, 0.05)]);
        assert_eq!(model.run(20.0).verdict().state, State::Running);
    }
}

#[test]
fn the_silence_of_a_quiet_server_that_hangs_is_not_learnt_as_a_lull() {
    for seed in 0..20 {
        let mut model = Model::new(seed, 3, &[page("/", 0.2, 0.2), file("/logo.png", 0.1)]);
        model.patience = 8;
        model.run(90.0).health = Health::Hung;
        assert_eq!(model.run(60.0).story(), [State::Crash], "seed {seed}");
    }
}

#[test]
fn an_error_burst_is_an_incident_beside_the_state() {
    let mut model = Model::new(1, 50, &shop());
    model.run(60.0).pages[0].status = 502;
    assert!(model.run(2.0).verdict().excess_errors > 0.2);
    model.run(10.0).pages[0].status = 200;
    model.run(20.0);
    assert_eq!(model.story(), []);
    let [incident] = &model.incidents[..] else { panic!("{:?}", model.incidents) };
    assert_eq!(
        (incident.cause, &incident.explanation.routes[..]),
        (Cause::ErrorBurst, &["/cart".to_owned()][..])
    );
    assert!(incident.to.is_some());
}

#[test]
fn a_429_for_everyone_is_an_error_burst() {
    let mut model = Model::new(1, 50, &shop());
    model.run(30.0).pages.iter_mut().for_each(|page| page.status = 429);
    let [incident] = &model.run(3.0).incidents[..] else { panic!() };
    assert_eq!(incident.cause, Cause::ErrorBurst);
    assert!(incident.explanation.advice[0].to_string().contains("rate limit"));
}

#[test]
fn harm_counts_the_requests_that_are_still_overdue_and_no_health_check() {
    let mut model = Model::new(1, 50, &[page("/", 5.0, 0.05)]);
    model.check_interval = Some(0.5);
    model.run(40.0).health = Health::Hung;
    let overdue = model.run(20.0).engine.snapshot().servers[0].recent.in_flight as f64 - 40.0;
    assert!(
        (model.incidents[0].harmed as f64 / overdue - 1.0).abs() < 0.2,
        "{overdue}: {:?}",
        model.incidents
    );
}

#[test]
fn the_client_and_the_route_that_bring_a_shortage_are_named() {
    for (clients, named) in [((200, 201), Some("198.51.100.200")), ((100, 200), None)] {
        let mut model = Model::new(1, 8, &shop());
        model.software = "Apache/2.4.62 (Win64)";
        model.run(60.0).pages.push(Page { clients, ..page("/export", 10.0, 1.0) });
        let explanation = model.run(15.0).verdict().explanation.clone();
        assert_eq!(explanation.clients.first().map(|it| it.client.to_string()).as_deref(), named);
        assert!(explanation.evidence.last().unwrap().to_string().contains("/export"), "{explanation:?}");
        assert!(
            explanation.advice.last().unwrap().to_string().contains("ThreadsPerChild"),
            "{explanation:?}"
        );
        assert_eq!(model.verdict().capacity, None);
    }
}

#[test]
fn a_blind_or_lossy_capture_blames_no_server() {
    let faults: [fn(&mut enma::sensor::Tick); 3] = [
        |tick| tick.blind = Some("eth0 is down".into()),
        |tick| (tick.totals.acks, tick.totals.acks_of_unseen) = (100, 40),
        |tick| tick.packets.dropped = 1000,
    ];
    for fault in faults {
        let mut model = Model::new(1, 50, &shop());
        model.run(60.0).health = Health::Hung;
        model.run_with(10.0, fault).health = Health::Up;
        assert_eq!(model.engine.snapshot().servers[0].weight.value, 100);
        model.run(20.0);
        assert_eq!(model.story(), [State::Unknown, State::Running]);
        assert_eq!(
            model.incidents.iter().map(|incident| incident.cause).collect::<Vec<_>>(),
            [Cause::BlindSensor]
        );
    }
}
