//! What the table must never do.

use super::model::{Fault, Model, address, range};
use super::pools::calm_pool;
use enma::base::time::{Span, TICK};
use enma::engine::diagnosis::State;
use enma::engine::weights::{Settings, Table};
use enma::engine::{Action, Override, ServerStatus, Snapshot};
use enma::sensor::window::Counts;
use proptest::prelude::*;

fn order(model: &mut Model, place: usize, action: Action, seconds: i64) {
    let until = model.snapshot.time + Span::seconds(seconds);
    model.table.set_override(address(place), Some(Override { action, until, note: "".into() }));
}

#[test]
fn an_overloaded_pool_is_one_trouble_and_nobody_is_drained() {
    for workers in [[4, 4, 4], [2, 4, 6]] {
        let mut model = Model::new(&workers, 45.0, 1);
        model.run(15);
        model.rate = 170.0;
        let mut history = model.run(15);
        for _ in 0..90 {
            assert!(model.snapshot.pools[0].trouble.is_some(), "{workers:?}");
            history.extend(model.run(1));
        }
        assert!((0..3).all(|place| range(&history[60..], place).0 >= 20), "{workers:?}");
        assert!(history.iter().all(|weights| !weights.contains(&0)), "{workers:?}");
        assert_eq!(model.weights()[2], 100);

        model.rate = 45.0;
        model.run(60);
        assert_eq!((model.weights(), &model.snapshot.pools[0].trouble), (vec![100; 3], &None));
    }
}

#[test]
fn two_small_servers_in_trouble_are_not_the_pools_trouble_while_the_third_has_room() {
    let mut model = Model::new(&[2, 3, 20], 150.0, 1);
    model.ticks_between_updates = usize::MAX;
    model.run(8);
    assert!(model.snapshot.servers[..2].iter().all(|status| status.verdict.state.is_shortage()));
    assert_eq!(model.snapshot.pools[0].trouble, None);
    assert!(model.weights()[0] < 20 && model.weights()[2] == 100, "{:?}", model.weights());
}

#[test]
fn a_fault_that_all_share_leaves_each_the_floor() {
    for fault in [Fault::Errs(1.0), Fault::Hangs, Fault::Refuses] {
        let mut model = calm_pool();
        model.table.reconfigure(&Settings { floor: 30, ..Settings::default() });
        model.servers.iter_mut().for_each(|server| server.fault = fault);
        model.run(10);
        assert_eq!(model.weights(), [30; 3]);
        assert!(model.snapshot.pools[0].trouble.as_ref().unwrap().starts_with("All 3 servers"));
    }
}

#[test]
fn errors_that_all_share_move_no_traffic() {
    let mut model = calm_pool();
    model.servers.iter_mut().for_each(|server| server.fault = Fault::Errs(0.1));
    model.run(20);
    assert!(model.run(200).iter().all(|weights| weights == &[100; 3]));
}

#[test]
fn stopped_servers_get_no_floor_while_another_runs() {
    let mut model = calm_pool();
    model.servers[..2].iter_mut().for_each(|server| server.fault = Fault::Refuses);
    model.run(2);
    assert_eq!(model.weights(), [0, 0, 100]);
}

#[test]
fn an_idle_server_on_the_same_port_does_not_lift_the_floor() {
    let mut model = Model::new(&[12], 20.0, 1);
    model.snapshot.servers.push(ServerStatus {
        server: address(1),
        pool: "web".into(),
        ..Default::default()
    });
    let mut table = Table::default();
    model.snapshot.servers[0].verdict.state = State::Restart;
    model.snapshot.servers[0].tick.refused = 5;
    table.update(&mut model.snapshot);
    assert_eq!((model.weights(), &model.snapshot.pools[0].trouble), (vec![20, 100], &None));
}

#[test]
fn a_faulty_capture_makes_every_measured_weight_neutral_at_once() {
    let mut model = calm_pool();
    model.servers[0].fault = Fault::Refuses;
    order(&mut model, 1, Action::Pin(40), 600);
    model.run(2);
    assert_eq!(model.weights(), [0, 40, 100]);

    model.snapshot.capture.fault = Some("The mirror loses a third of the packets.".into());
    assert!(model.run(5).iter().all(|weights| weights == &[100, 40, 100]));
    assert!(model.reason(0).starts_with("neutral"));
}

#[test]
fn an_order_holds_until_it_expires_and_the_weight_returns_by_a_ramp() {
    let mut model = calm_pool();
    order(&mut model, 0, Action::Drain, 30);
    order(&mut model, 1, Action::Pin(60), 600);
    model.servers[1].fault = Fault::Errs(0.2);
    assert!(model.run(29).iter().all(|weights| weights == &[0, 60, 100]));
    assert_eq!((model.reason(0), model.reason(1)), ("drained by an operator", "pinned by an operator"));

    model.run(5);
    assert!((20..60).contains(&model.weights()[0]) && model.snapshot.servers[0].weight.order.is_none());
    model.table.set_override(address(1), None);
    model.run(10);
    assert!(model.weights()[0] == 100 && model.weights()[1] < 50, "{:?}", model.weights());
}

#[test]
fn the_last_servers_cannot_be_drained() {
    let mut model = calm_pool();
    (0..3).for_each(|place| order(&mut model, place, Action::Drain, 600));
    model.run(1);
    assert_eq!(model.weights(), [20; 3]);
    assert!(model.reason(0).contains("no other server is left"));
}

#[test]
fn a_server_keeps_its_past_when_others_come_and_go() {
    let mut model = calm_pool();
    model.servers[1].fault = Fault::Errs(1.0);
    model.run(2);
    let mut snapshot = model.snapshot.clone();
    snapshot.servers.remove(0);
    snapshot.servers.push(ServerStatus { server: address(9), pool: "api".into(), ..Default::default() });
    snapshot.servers[0].tick = Counts::default();
    model.table.update(&mut snapshot);
    assert_eq!(snapshot.servers.iter().map(|status| status.weight.value).collect::<Vec<_>>(), [0, 100, 100]);
    assert_eq!(
        snapshot.pools.iter().map(|pool| (&*pool.name, pool.servers.len())).collect::<Vec<_>>(),
        [("api", 1), ("web", 2)]
    );
}

fn any_status() -> impl Strategy<Value = ServerStatus> {
    let count = || prop_oneof![Just(0u64), 0..5u64, 0..100_000u64];
    let verdict = (0..14usize, any::<bool>(), prop::option::of(0.0..1e6f64), prop::option::of(0..10_000i64));
    (verdict, [count(), count(), count(), count(), count()]).prop_map(
        |((state, stalled, slowdown, usual), counts)| {
            let [requests, responses, status_5xx, timeouts, in_flight] = counts;
            let tick = Counts { requests, responses, status_5xx, timeouts, ..Counts::default() };
            let mut status = ServerStatus { tick, ..ServerStatus::default() };
            status.recent.in_flight = in_flight;
            status.verdict.state = State::ALL.get(state).copied().unwrap_or_default();
            (status.verdict.stalled, status.verdict.slowdown) = (stalled, slowdown);
            status.verdict.usual = usual.map(|millis| (Span::millis(millis), Span::millis(millis)));
            status
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_the_figures_a_table_is_never_all_zeros(
        spells in prop::collection::vec((prop::collection::vec(any_status(), 1..4), 1..40usize), 1..12)
    ) {
        let (mut table, mut snapshot) = (Table::default(), Snapshot::default());
        for (servers, ticks) in spells {
            snapshot.servers = servers;
            snapshot.servers.iter_mut().enumerate().for_each(|(place, status)| status.server = address(place));
            for _ in 0..ticks {
                snapshot.time += TICK;
                table.update(&mut snapshot);
                let weights = snapshot.servers.iter().map(|status| &status.weight);
                prop_assert!(weights.clone().any(|weight| weight.value > 0));
                prop_assert!(weights.clone().all(|weight| weight.value <= 100 && !weight.reason.contains("NaN")));
            }
        }
    }
}
