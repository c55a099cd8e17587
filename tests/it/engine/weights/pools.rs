//! What a weight follows, and how it moves.

use std::sync::Arc;

use enma::engine::ServerStatus;
use enma::sensor::window::{Rankings, RouteFigures};

use super::model::{Fault, Model, range};

/// Three equal servers at a sixth of their capacity, with a past.
pub fn calm_pool() -> Model {
    let mut model = Model::new(&[12; 3], 60.0, 1);
    model.run(15);
    model
}

#[test]
fn healthy_equals_stay_at_100_however_busy() {
    for (workers, rate) in [(12, 0.5), (12, 60.0), (12, 330.0), (4, 100.0), (1, 22.0)] {
        let history = Model::new(&[workers; 3], rate, 1).run(600);
        assert!(history.iter().all(|weights| weights == &[100; 3]), "{workers} workers at {rate}/s");
    }
}

#[test]
fn unequal_servers_near_the_limit_settle_near_the_true_ratio() {
    for (workers, rate) in [([2, 4, 8], 120.0), ([2, 4, 8], 130.0), ([4, 8, 16], 250.0)] {
        let mut model = Model::new(&workers, rate, 1);
        model.run(120);
        let settled = model.run(900);
        for (place, ideal) in [25, 50, 100].into_iter().enumerate() {
            let (low, high) = range(&settled, place);
            assert!(high - low <= 5, "{workers:?} at {rate}/s: server {place} moved from {low} to {high}");
            assert!(low.abs_diff(ideal) <= 8, "{workers:?} at {rate}/s: {low} is far from {ideal}");
        }
    }
}

#[test]
fn they_settle_behind_a_balancer_that_reloads_every_ten_seconds() {
    let mut model = Model::new(&[4, 8, 12], 200.0, 1);
    model.ticks_between_updates = 40;
    model.run(150);
    model.bad = 0;
    model.run(60);
    assert_eq!(model.bad, 0, "{:?}", model.weights());
}

#[test]
fn a_limit_matters_only_while_the_load_reaches_it() {
    let mut model = Model::new(&[2, 4, 8], 120.0, 1);
    model.run(120);
    let reason = model.reason(0);
    assert!(
        reason.contains("/s at which it filled up") || reason.contains("more than it can serve"),
        "{reason}"
    );
    model.rate = 30.0;
    model.run(30);
    assert_eq!(model.weights(), [100; 3]);
}

#[test]
fn a_failed_server_falls_at_once_and_returns_by_a_ramp() {
    for fault in [Fault::Hangs, Fault::Refuses, Fault::Errs(0.75)] {
        let mut model = calm_pool();
        model.servers[0].fault = fault;
        assert_eq!(range(&model.run(2), 0).0, 0);
        let outage = model.run(18);
        assert!(range(&outage, 0).1 <= 30 && range(&outage, 1) == (100, 100));
        // Round robin alone would have sent it 400 requests.
        assert!(model.bad <= 30, "{} bad requests", model.bad);

        model.servers[0].fault = Fault::None;
        let recovery = model.run(20);
        assert!(recovery.windows(2).all(|pair| pair[1][0] <= pair[0][0] + 15));
        assert_eq!((model.weights(), model.reason(0)), (vec![100; 3], "healthy"));
    }
}

#[test]
fn quick_failures_do_not_draw_least_connections_to_a_probed_server() {
    let mut model = calm_pool();
    model.least_connections = true;
    model.servers[0].fault = Fault::Errs(1.0);
    model.run(120);
    model.bad = 0;
    let history = model.run(120);
    assert!(range(&history, 0).1 > 0, "it is still probed");
    assert!(model.bad < 72, "{} of 7,200 requests were bad", model.bad);
}

#[test]
fn a_pause_without_a_verdict_is_soon_forgiven() {
    let mut model = calm_pool();
    model.servers[0].fault = Fault::Hangs;
    model.run(1);
    assert_eq!((model.weights()[0], model.reason(0)), (0, "not answering: out of use"));
    model.servers[0].fault = Fault::None;
    model.run(2);
    assert_eq!(model.weights(), [100; 3]);
}

#[test]
fn a_stall_during_the_ramp_holds_it_low_and_a_second_hang_ends_it() {
    let mut model = calm_pool();
    model.servers[0].fault = Fault::Hangs;
    model.run(20);
    model.servers[0].fault = Fault::None;
    while model.weights()[0] < 50 {
        model.run(1);
    }
    model.servers[0].fault = Fault::Hangs;
    model.run(2);
    assert_eq!((model.weights()[0], model.reason(0)), (25, "returning, but not answering: the ramp waits"));
    model.run(3);
    assert_eq!(model.weights()[0], 0);
    model.servers[0].fault = Fault::None;
    model.run(40);
    assert_eq!(model.weights(), [100; 3]);
}

#[test]
fn a_server_that_loses_workers_keeps_what_it_can_serve_and_gets_the_rest_back() {
    let mut model = calm_pool();
    model.servers[0].workers = 1;
    model.run(5);
    model.bad = 0;
    let (low, high) = range(&model.run(15), 0);
    assert!(low >= 20 && high <= 60 && model.bad == 0, "from {low} to {high}, {} bad", model.bad);
    model.servers[0].workers = 12;
    model.run(40);
    assert_eq!(model.weights(), [100; 3]);
}

#[test]
fn a_larger_share_of_errors_settles_at_a_lower_weight() {
    let settled = [0.07, 0.15, 0.25].map(|share| {
        let mut model = calm_pool();
        model.servers[0].fault = Fault::Errs(share);
        model.run(120);
        let (low, high) = range(&model.run(120), 0);
        assert!(high - low <= 5, "{low} to {high}");
        assert!(model.reason(0).ends_with("% of its requests fail"), "{}", model.reason(0));
        model.servers[0].fault = Fault::None;
        model.run(40);
        assert_eq!(model.weights(), [100; 3]);
        low
    });
    assert!(settled[0] < 75 && settled.is_sorted_by(|a, b| a > b), "{settled:?}");
}

fn serve_route(status: &mut ServerStatus, path: &str) {
    let route = RouteFigures {
        host: "shop.example".into(),
        path: Some(path.into()),
        responses: 100,
        errors: 0,
        mean: Default::default(),
        max: Default::default(),
    };
    status.pool = "port 80".into();
    status.rankings = Arc::new(Rankings { busiest_routes: vec![route], ..Rankings::default() });
}

#[test]
fn a_slow_server_is_lowered_only_beside_peers_that_do_the_same_work() {
    for (path, weight, reason) in [("/", 33, "3.0 times as slow as its peers"), ("/reports", 100, "healthy")]
    {
        let mut model = Model::new(&[12; 3], 60.0, 1);
        model.servers[0].slowness = 3.0;
        for (status, path) in model.snapshot.servers.iter_mut().zip([path, "/", "/"]) {
            serve_route(status, path);
        }
        model.run(30);
        assert_eq!((model.weights(), model.reason(0)), (vec![weight, 100, 100], reason));
    }
}

#[test]
fn the_load_balance_metric_shows_an_uneven_pool() {
    let metric = |slowness| {
        let mut model = Model::new(&[100; 3], 600.0, 1);
        model.servers[0].slowness = slowness;
        model.run(30);
        assert_eq!(model.weights(), [100; 3]);
        model.snapshot.pools[0].load_balance.unwrap()
    };
    let (even, uneven) = (metric(1.0), metric(1.9));
    // 1.9 over the mean of 1.3 is 1.46, of which some is put down to chance.
    assert!((1.0..1.15).contains(&even) && (1.33..1.5).contains(&uneven), "{even} and {uneven}");
}
