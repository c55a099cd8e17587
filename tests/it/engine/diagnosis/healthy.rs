//! Traffic that must raise no alarm, however it differs from the usual.

use enma::base::endpoint::Endpoint;
use enma::engine::diagnosis::State;
use enma::sensor::event::{ConnectionEvent, Observer, ServerId};

use super::model::{Health, Model, Page, file, page};
use super::{SEEDS, shop};

/// Tries a story in cleartext and under TLS, on each seed, after a healthy minute.
fn stays_running(pages: &[Page], story: impl Fn(&mut Model)) {
    for (seed, encrypted) in SEEDS.flat_map(|seed| [(seed, false), (seed, true)]) {
        let mut model = Model::new(seed, 5000, pages);
        model.encrypted = encrypted;
        story(model.run(60.0));
        assert_eq!(
            model.story(),
            [],
            "seed {seed}, encrypted {encrypted}: {:?} {:?}",
            model.states,
            model.incidents
        );
        assert_eq!(model.verdict().state, State::Running);
    }
}

#[test]
fn a_surge_that_is_absorbed() {
    stays_running(&shop(), |model| {
        model.scale_load(20.0);
        model.run(20.0);
    });
}

#[test]
fn long_polls_on_a_known_route() {
    stays_running(&shop(), |model| {
        model.pages.push(page("/cart", 40.0, 6.0));
        model.run(40.0).pages.pop();
        model.run(20.0);
    });
}

#[test]
fn long_polls_that_outnumber_sparse_traffic() {
    stays_running(&[page("/", 1.0, 0.05)], |model| {
        model.pages.push(page("/", 15.0, 5.0));
        model.run(120.0);
    });
}

#[test]
fn one_large_page_view_and_then_minutes_of_quiet() {
    let mut model = Model::new(1, 50, &[page("/", 0.02, 0.05)]);
    model.burst = 40;
    assert_eq!(model.run(1800.0).incidents, []);
}

#[test]
fn a_mix_that_shifts_to_slower_pages() {
    stays_running(&shop(), |model| {
        model.pages = vec![page("/report", 25.0, 0.6), file("/logo.png", 5.0)];
        model.run(40.0);
    });
}

#[test]
fn visitors_who_all_move_to_a_slow_page_known_or_new() {
    for usual_rate in [0.0, 1.0] {
        let mut model = Model::new(1, 5000, &[page("/", 30.0, 0.05), page("/search", usual_rate, 0.8)]);
        model.run(60.0).pages = vec![page("/search", 30.0, 0.8)];
        assert_eq!(model.run(30.0).story(), []);
    }
}

#[test]
fn a_release_that_takes_four_times_as_long() {
    stays_running(&shop(), |model| {
        model.pages.iter_mut().filter(|page| page.needs_worker).for_each(|page| page.seconds *= 4.0);
        model.run(60.0);
    });
}

#[test]
fn a_release_that_adds_a_fixed_delay() {
    stays_running(&[page("/", 30.0, 0.04)], |model| {
        model.extra_seconds = 0.5;
        model.run(60.0);
        assert!(model.verdict().explanation.evidence[1].to_string().contains("no shortage"));
    });
}

#[test]
fn a_pause_for_garbage_collection() {
    stays_running(&shop(), |model| {
        model.health = Health::Hung;
        assert!(model.run(1.5).verdict().stalled);
        model.health = Health::Up;
        assert!(!model.run(10.0).verdict().stalled);
    });
}

#[test]
fn an_hour_of_a_request_every_few_seconds() {
    let pages = [
        page("/", 0.15, 0.05),
        page("/search", 0.1, 1.0),
        page("/export", 0.02, 8.0),
        file("/logo.png", 0.05),
    ];
    stays_running(&pages, |model| _ = model.run(3600.0));
}

#[test]
fn a_slow_application_from_the_first_packet() {
    stays_running(&[page("/", 10.0, 2.0), file("/logo.png", 3.0)], |model| _ = model.run(60.0));
    stays_running(&[page("/", 100.0, 4.0)], |model| _ = model.run(10.0));
}

#[test]
fn one_client_that_a_firewall_rejects() {
    let client = Endpoint::v4([203, 0, 113, 7], 4000);
    for rate in [0.2, 5.0] {
        stays_running(&[page("/", rate, 0.05)], |model| {
            for _ in 0..240 {
                model.collector.connection(ServerId(0), ConnectionEvent::Attempt);
                model.collector.connection(ServerId(0), ConnectionEvent::Refused { client });
                model.run(0.25);
            }
        });
    }
}

#[test]
fn a_rate_limit_that_meets_some_clients() {
    for (status, clients) in [(429, (200, 201)), (503, (200, 201)), (503, (200, 206))] {
        let mut model = Model::new(1, 50, &shop());
        model.run(30.0).pages.push(Page { status, clients, ..file("/cart", 60.0) });
        for _ in 0..120 {
            assert_eq!(model.run(0.25).engine.snapshot().servers[0].weight.value, 100);
        }
        assert_eq!(model.incidents, []);
    }
}

#[test]
fn a_stop_after_a_drain_harms_nobody_and_is_never_a_crash() {
    let mut model = Model::new(1, 50, &shop());
    model.check_interval = Some(2.0);
    model.run(40.0).pages.clear();
    model.run(3.0).health = Health::Refusing;
    assert_eq!(model.run(90.0).story(), [State::Restart]);
    assert_eq!((model.incidents[0].harmed, &model.incidents[0].weights[..]), (0, &[][..]));

    model.pages = shop();
    assert_eq!(model.run(5.0).story(), [State::Restart, State::Crash]);
}

#[test]
fn a_mirror_that_is_unplugged_with_requests_in_flight() {
    for seed in SEEDS {
        let mut model = Model::new(seed, 500, &[page("/", 100.0, 0.5)]);
        model.run(60.0).pages.clear();
        model.health = Health::Hung;
        assert!(!model.run(2.0).verdict().stalled);
        model.run(180.0);
        assert_eq!(model.story(), [State::Unknown], "seed {seed}");
        assert_eq!(model.engine.snapshot().servers[0].weight.value, 100);
    }
}

#[test]
fn hours_of_heavy_tails_bursts_and_pauses() {
    let mut alarms = Vec::new();
    for (seed, (scale, burst, sigma)) in
        [(0.05, 1, 1.0), (0.05, 6, 1.5), (0.3, 4, 1.0), (1.0, 1, 1.5), (1.0, 6, 1.0), (0.3, 1, 2.0)]
            .into_iter()
            .enumerate()
    {
        for encrypted in [false, true] {
            let pages = [
                page("/", 4.0, 0.05),
                page("/search", 2.0, 0.3),
                page("/export", 0.1, 5.0),
                file("/logo.png", 6.0),
            ];
            let mut model = Model::new(seed as u64, 5000, &pages);
            (model.encrypted, model.burst, model.tail) = (encrypted, burst, Some(sigma));
            model.scale_load(scale);
            for _ in 0..(6.0 / f64::sqrt(scale)) as u32 {
                model.run(100.0).health = Health::Hung;
                model.run(1.0).health = Health::Up;
            }
            alarms.extend(model.incidents.iter().map(|incident| {
                format!(
                    "{seed} {encrypted} {:?} {:?} {:?}\n",
                    model.states, incident.cause, incident.explanation.evidence
                )
            }));
        }
    }
    assert!(alarms.is_empty(), "{}", alarms.concat());
}
