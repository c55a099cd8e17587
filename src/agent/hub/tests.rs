//! The choice among sensors, on a virtual clock.

use std::sync::Arc;

use super::merge::Merger;
use super::sensor_state::SensorState;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::{Distress, State};
use crate::engine::{Caller, ServerStatus, Snapshot};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::Counts;

const START: Time = Time(1_800_000_000_000_000_000);
const LOST_AFTER: Span = Span::seconds(5);

/// A sensor that sees one server answer one request a tick.
struct Fake {
    snapshot: Snapshot,
    ticks: bool,
    sees_traffic: bool,
    error: Option<&'static str>,
}

impl Fake {
    fn new(clock: Time) -> Self {
        let status = ServerStatus {
            server: Endpoint::v4([192, 0, 2, 1], 80),
            first_seen: clock,
            ..ServerStatus::default()
        };
        let snapshot = Snapshot { time: clock, servers: vec![status], ..Snapshot::default() };
        Self { snapshot, ticks: true, sees_traffic: true, error: None }
    }

    fn tick(&mut self) {
        self.snapshot.time += TICK;
        for status in &mut self.snapshot.servers {
            status.tick = Counts::default();
            if self.sees_traffic {
                status.tick = Counts { requests: 1, packets_out: 1, ..Counts::default() };
                status.last_seen = self.snapshot.time;
            }
            status.totals.add(&status.tick);
        }
    }

    fn say(&mut self, state: State) {
        self.snapshot.servers[0].verdict.state = state;
    }

    fn kill(&mut self) {
        (self.ticks, self.error) = (false, Some("it closed the connection"));
    }
}

struct World {
    fakes: [Fake; 2],
    sensors: [SensorState; 2],
    merger: Merger,
    snapshot: Snapshot,
    /// The server's states, without repeats.
    states: Vec<State>,
}

impl World {
    /// The second sensor's clock is an hour ahead.
    fn new() -> Self {
        let mut world = Self {
            fakes: [Fake::new(START), Fake::new(START + Span::seconds(3600))],
            sensors: [SensorState::new("a"), SensorState::new("b")],
            merger: Merger::default(),
            snapshot: Snapshot { time: START, ..Snapshot::default() },
            states: Vec::new(),
        };
        world.pass(10);
        world
    }

    fn pass(&mut self, seconds: u32) {
        for _ in 0..seconds * 4 {
            for (fake, sensor) in self.fakes.iter_mut().zip(&mut self.sensors) {
                if fake.ticks {
                    fake.tick();
                }
                sensor.update(Some(Arc::new(fake.snapshot.clone())), fake.error, LOST_AFTER);
            }
            self.snapshot = self.merger.merge(&self.sensors, self.snapshot.time + TICK);
            self.states.extend(self.snapshot.servers.first().map(|status| status.verdict.state));
            self.states.dedup();
        }
    }

    fn speaker(&self) -> Option<&'static str> {
        ["a", "b"].into_iter().find(|name| self.merger.servers_through(name) == 1)
    }

    fn requests(&self) -> (u64, u64) {
        (self.snapshot.servers[0].totals.requests, self.snapshot.capture.totals.requests)
    }
}

#[test]
fn two_sensors_count_once_also_over_a_kill_and_a_return() {
    let mut world = World::new();
    assert_eq!((world.speaker(), world.requests()), (Some("a"), (40, 40)));
    world.fakes[0].kill();
    world.pass(10);
    assert_eq!((world.speaker(), world.requests()), (Some("b"), (80, 80)));
    assert!(world.sensors[0].fault.is_some() && world.snapshot.capture.fault.is_none());

    world.fakes[0] = Fake::new(world.snapshot.time);
    world.pass(10);
    assert_eq!((world.speaker(), world.requests()), (Some("b"), (120, 120)));
    assert_eq!(world.states, [State::Running]);
    let status = &world.snapshot.servers[0];
    assert_eq!((status.first_seen, status.last_seen), (START, world.snapshot.time));
}

#[test]
fn sensors_that_disagree_do_not_make_a_state_flap() {
    let mut world = World::new();
    world.fakes[0].say(State::ProcessShortage);
    for state in [State::SystemShortage, State::Running, State::Crash] {
        world.fakes[1].say(state);
        world.pass(5);
    }
    assert_eq!(world.states, [State::Running, State::ProcessShortage]);
}

#[test]
fn a_sensor_that_hangs_goes_blind_or_loses_its_mirror_hands_over() {
    let faults: [fn(&mut Fake); 4] = [
        |fake| fake.ticks = false,
        |fake| fake.snapshot.capture.fault = Some("eth0 is down".into()),
        |fake| fake.say(State::Unknown),
        |fake| fake.sees_traffic = false,
    ];
    for fault in faults {
        let mut world = World::new();
        fault(&mut world.fakes[0]);
        world.pass(4);
        assert_eq!((world.speaker(), &world.states[..]), (Some("b"), &[State::Running][..]));
    }
}

#[test]
fn a_sensor_that_has_never_heard_the_server_cannot_call_a_crash_off() {
    let mut world = World::new();
    world.fakes[0].say(State::Crash);
    world.fakes[1] = Fake::new(world.snapshot.time);
    world.fakes.iter_mut().for_each(|fake| fake.sees_traffic = false);
    world.pass(10);
    world.fakes[0].kill();
    world.pass(10);
    assert_eq!(world.states, [State::Running, State::Crash, State::Unknown]);
}

#[test]
fn a_short_break_changes_nothing_and_with_no_sensor_left_nothing_is_known() {
    let mut world = World::new();
    world.fakes.iter_mut().for_each(Fake::kill);
    world.pass(4);
    assert_eq!((&world.states[..], &world.snapshot.capture.fault), (&[State::Running][..], &None));
    world.pass(2);
    assert_eq!((world.speaker(), &world.states[..]), (None, &[State::Running, State::Unknown][..]));
    assert!(world.snapshot.capture.fault.is_some());
    assert_eq!(world.requests(), (40, 40));
}

#[test]
fn a_moment_of_blindness_is_no_incident() {
    let mut world = World::new();
    world.fakes[0].snapshot.capture.fault = Some("the clock jumped".into());
    world.pass(2);
    assert_eq!((world.speaker(), world.sensors[0].alarm(LOST_AFTER)), (Some("b"), None));
    world.pass(3);
    assert_eq!(world.sensors[0].alarm(LOST_AFTER), Some("the clock jumped"));
}

#[test]
fn a_server_that_its_sensors_let_go_is_forgotten() {
    let mut world = World::new();
    world.fakes.iter_mut().for_each(|fake| fake.snapshot.servers.clear());
    world.pass(1);
    assert!(world.snapshot.servers.is_empty());
}

#[test]
fn sensors_of_different_tiers_make_one_site_on_one_clock() {
    let mut world = World::new();
    let database = Endpoint::v4([192, 0, 2, 20], 5432);
    for (fake, host) in world.fakes.iter_mut().zip([11, 12]) {
        let caller = Caller { host: Endpoint::v4([192, 0, 2, host], 0).host(), ..Caller::default() };
        let mut service = ServerStatus {
            server: database,
            kind: ServiceKind::Postgresql,
            callers: [caller].into(),
            ..fake.snapshot.servers[0].clone()
        };
        service.verdict.distress = Some(Distress { since: fake.snapshot.time, ..Distress::default() });
        fake.snapshot.services.push(service);
    }
    world.fakes[1].snapshot.services[0].first_seen = START;
    let start = world.snapshot.time;
    world.pass(2);

    let [service] = &world.snapshot.services[..] else { panic!("{:?}", world.snapshot.services) };
    let callers: Vec<_> = service.callers.iter().map(|caller| caller.host.to_string()).collect();
    assert_eq!(callers, ["192.0.2.12", "192.0.2.11"]);
    assert_eq!((service.verdict.distress.unwrap().since, world.snapshot.servers.len()), (start, 1));
}
