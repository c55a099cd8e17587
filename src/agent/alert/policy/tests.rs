//! The policy on a virtual clock.

use super::*;
use crate::agent::alert::format::wording::title;
use crate::base::endpoint::Endpoint;
use crate::engine::diagnosis::State::{self, Crash, ProcessShortage, Restart, SystemShortage};
use crate::engine::{Cause, PoolStatus, ServerStatus, Subject};

const HOOK: &str = "[[alerts.webhook]]\nurl = 'http://127.0.0.1:1/'\n";
/// 2027-01-15T08:00:00Z.
const START: Time = Time(1_800_000_000_000_000_000);
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;

/// Fifty servers in the pool `shop`, and receivers that answer with `outcome`.
struct World {
    policy: Policy,
    now: Time,
    snapshot: Snapshot,
    open: Vec<Arc<Incident>>,
    planned: BTreeSet<Endpoint>,
    next_id: u64,
    outcome: Outcome,
    /// The second of each attempt, its receiver and its message.
    attempts: Vec<(i64, String, Message)>,
}

fn settings(text: &str) -> Settings {
    toml::from_str::<toml::Table>(text).unwrap().remove("alerts").unwrap().try_into().unwrap()
}

fn endpoint(number: u8) -> Endpoint {
    Endpoint::v4([192, 0, 2, number], 80)
}

fn server(number: u8) -> Subject {
    Subject::Server(endpoint(number))
}

fn database() -> Subject {
    Subject::Service(Endpoint::v4([192, 0, 2, 200], 5432))
}

fn shop() -> Subject {
    Subject::Pool("shop".into())
}

impl World {
    fn new(config: &str) -> Self {
        let mut snapshot = Snapshot::default();
        for number in 1..=50 {
            let mut status = ServerStatus { server: endpoint(number), ..ServerStatus::default() };
            status.totals.packets_out = 1;
            snapshot.servers.push(status);
        }
        let servers = (1..=50).map(endpoint).collect();
        snapshot.pools.push(PoolStatus { name: "shop".into(), servers, ..PoolStatus::default() });
        let policy = Policy::new(settings(config), Memory::default());
        Self {
            policy,
            now: START,
            snapshot,
            open: vec![],
            planned: BTreeSet::new(),
            next_id: 1,
            outcome: Outcome::Sent,
            attempts: vec![],
        }
    }

    fn incident(&self, subject: Subject, cause: Cause) -> Incident {
        let (label, pool) = match &subject {
            Subject::Service(_) => ("the database".into(), None),
            Subject::Server(server) => (format!("web-{}", server.address[15]), Some("shop".into())),
            Subject::Pool(name) => (format!("pool {name}"), Some(name.clone())),
            Subject::Sensor(Some(name)) => (format!("sensor {name}"), None),
            Subject::Sensor(None) => ("the capture".into(), None),
        };
        Incident {
            id: self.next_id,
            subject,
            label,
            pool,
            cause,
            caused_by: None,
            from: self.now,
            to: None,
            explanation: Arc::default(),
            capacity: None,
            harmed: 10,
            weights: vec![],
        }
    }

    fn begin(&mut self, subject: Subject, cause: Cause) {
        let incident = self.incident(subject, cause);
        self.next_id += 1;
        self.policy.handle_incident(&incident, self.now);
        self.open.push(incident.into());
    }

    fn fail(&mut self, number: u8, state: State) {
        self.begin(server(number), Cause::State(state));
    }

    /// The server stops, and only health checks notice.
    fn stop_unused(&mut self, number: u8) {
        self.snapshot.servers[usize::from(number) - 1].verdict.state = Crash;
        self.open.push(Incident { harmed: 0, ..self.incident(server(number), Cause::State(Crash)) }.into());
        self.next_id += 1;
    }

    fn revise(&mut self, subject: Subject, change: impl FnOnce(&mut Incident)) {
        change(Arc::make_mut(self.open.iter_mut().find(|incident| incident.subject == subject).unwrap()));
    }

    fn end(&mut self, subject: Subject) -> Incident {
        let place = self.open.iter().position(|incident| incident.subject == subject).unwrap();
        let ended = Incident { to: Some(self.now), ..(*self.open.remove(place)).clone() };
        self.policy.handle_incident(&ended, self.now);
        ended
    }

    fn pass(&mut self, seconds: i64) {
        for _ in 0..seconds {
            self.snapshot.time = self.now;
            self.snapshot.servers.iter_mut().for_each(|status| status.last_seen = self.now);
            let situation = Situation {
                now: self.now,
                snapshot: &self.snapshot,
                open: &self.open,
                planned: &self.planned,
                silences: &[],
            };
            for (receiver, message) in self.policy.poll(&situation) {
                self.policy.handle_outcome(&receiver.name, &message, self.outcome, self.now);
                self.attempts.push((self.now.since(START).as_seconds() as i64, receiver.name, message));
            }
            self.now += Span::seconds(1);
        }
    }

    /// The engine forgets its incidents, and the policy all but its memory.
    fn restart(&mut self, config: &str) {
        self.policy = Policy::new(settings(config), self.policy.take_memory().unwrap());
        self.open.clear();
    }

    fn titles(&self) -> Vec<String> {
        self.attempts.iter().map(|(_, _, message)| title(&message.items, false)).collect()
    }

    fn seconds(&self) -> Vec<i64> {
        self.attempts.iter().map(|(second, ..)| *second).collect()
    }

    fn message(&self, place: usize) -> &Message {
        &self.attempts[place].2
    }
}

#[test]
fn an_hour_at_the_limit_gives_one_alert_and_one_recovery() {
    let mut world = World::new(HOOK);
    // The later lulls are longer than `recover_after`, which the earlier ones have stretched.
    for (bout, lull) in [5, 40, 240, 20, 420, 90, 600, 3, 300, 500, 700, 60].into_iter().enumerate() {
        world.fail(1, if bout % 2 == 0 { SystemShortage } else { ProcessShortage });
        world.pass(55);
        world.end(server(1));
        world.pass(lull);
    }
    assert!(world.now.since(START) > Span::seconds(HOUR));
    world.pass(HOUR);
    assert_eq!(
        world.titles(),
        ["WARNING: web-1 is short of CPU, memory or I/O", "RECOVERED: web-1 is well again"]
    );
    let alert = &world.message(1).items[0].alert;
    assert_eq!((alert.bouts, alert.harmed), (12, 120));
}

#[test]
fn fifty_servers_failing_together_give_one_message_and_one_page() {
    let mut world = World::new(HOOK);
    for number in 1..=50 {
        world.fail(number, Crash);
        world.pass((number % 2).into());
    }
    world.pass(10 * MINUTE);
    for number in 1..=50 {
        world.end(server(number));
        world.pass((number % 2).into());
    }
    world.pass(HOUR);
    assert_eq!(
        world.titles(),
        ["CRITICAL: 50 servers in trouble (crash)", "RECOVERED: 50 servers are well again"]
    );
    assert!(world.message(0).items.iter().all(|item| item.thread == "1-critical"));
    assert_eq!(world.message(1).closed_threads, ["1-critical"]);
}

#[test]
fn a_steady_trickle_of_warnings_gives_a_message_a_minute() {
    let mut world = World::new(HOOK);
    for number in 1..=30 {
        world.fail(number, Restart);
        world.pass(5);
    }
    world.pass(MINUTE);
    assert_eq!(world.seconds(), [30, 90, 150]);
}

#[test]
fn an_incident_shorter_than_a_poll_is_told_and_its_echo_is_not() {
    let mut world = World::new(HOOK);
    world.fail(1, Restart);
    let ended = world.end(server(1));
    world.pass(10 * MINUTE);
    world.policy.handle_incident(&ended, world.now);
    world.pass(HOUR);
    assert_eq!(world.titles(), ["WARNING: web-1 restarted", "RECOVERED: web-1 is well again"]);
}

#[test]
fn a_pool_speaks_for_its_servers() {
    let mut world = World::new(HOOK);
    world.fail(1, ProcessShortage);
    world.fail(2, ProcessShortage);
    world.begin(shop(), Cause::PoolTrouble);
    for number in 3..=6 {
        world.pass(2 * MINUTE);
        world.fail(number, ProcessShortage);
    }
    world.end(server(1));
    world.pass(10 * MINUTE);
    (2..=5).for_each(|number| drop(world.end(server(number))));
    world.end(shop());
    world.pass(5);
    world.end(server(6));
    world.pass(HOUR);
    let expected = [
        "CRITICAL: pool shop is in trouble (and 2 more alerts)",
        "RECOVERED: pool shop is well again (and 6 more alerts)",
    ];
    assert_eq!(world.titles(), expected);
}

#[test]
fn a_server_that_outlasts_its_pools_trouble_is_told() {
    let mut world = World::new(HOOK);
    world.begin(shop(), Cause::PoolTrouble);
    world.pass(2 * MINUTE);
    world.fail(1, Crash);
    world.pass(2 * MINUTE);
    world.end(shop());
    world.pass(MINUTE);
    assert_eq!(world.titles(), ["CRITICAL: pool shop is in trouble", "CRITICAL: web-1 has crashed"]);
}

#[test]
fn servers_that_ride_along_do_not_hide_the_news() {
    let mut world = World::new(HOOK);
    world.begin(shop(), Cause::PoolTrouble);
    world.pass(2 * MINUTE);
    (1..=50).for_each(|number| world.fail(number, Crash));
    world.begin(Subject::Sensor(Some("east".into())), Cause::BlindSensor);
    world.pass(MINUTE);
    assert_eq!(world.titles()[1..], ["WARNING: sensor east is blind"]);
    assert_eq!(world.message(1).items.len(), 51);
}

#[test]
fn going_blind_is_no_recovery() {
    let mut world = World::new(HOOK);
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.end(server(1));
    world.snapshot.servers[0].verdict.state = State::Unknown;
    world.pass(5 * HOUR);
    assert_eq!(world.titles(), ["CRITICAL: web-1 has crashed", "REMINDER: web-1 crashed"]);
    assert_eq!(world.message(1).items[0].alert.to, None);

    world.snapshot.servers[0].verdict.state = State::Running;
    world.pass(6 * MINUTE);
    assert_eq!(world.titles()[2..], ["RECOVERED: web-1 is well again"]);
}

#[test]
fn a_server_that_is_never_seen_again_is_closed_without_a_claim_of_recovery() {
    let mut world = World::new(&format!("alerts.remind_every = '0s'\n{HOOK}"));
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.end(server(1));
    world.snapshot.servers.remove(0);
    world.pass(25 * HOUR);
    assert_eq!(world.titles(), ["CRITICAL: web-1 has crashed", "CLOSED: web-1 is no longer seen"]);
}

#[test]
fn reminders_come_together() {
    let mut world = World::new(HOOK);
    world.fail(1, Crash);
    world.pass(HOUR);
    world.begin(server(2), Cause::ErrorBurst);
    world.pass(8 * HOUR);
    assert_eq!(world.seconds(), [10, HOUR + 10, 4 * HOUR + 10, 8 * HOUR + 10]);
    assert_eq!(world.titles()[3], "REMINDER: 2 servers in trouble (crash: 1, error burst: 1)");
}

#[test]
fn a_restart_that_becomes_a_crash_pages_once_more() {
    let mut world = World::new(&format!("{HOOK}name = 'chat'\n{HOOK}name = 'pager'\nseverity = 'critical'"));
    world.fail(1, Restart);
    world.pass(30);
    for state in [Crash, Restart, Crash] {
        Arc::make_mut(&mut world.open[0]).cause = Cause::State(state);
        world.pass(2 * MINUTE);
    }
    let heard: Vec<_> = world.attempts.iter().map(|(_, receiver, _)| receiver.as_str()).collect();
    assert_eq!(heard, ["chat", "chat", "pager"]);
    assert_eq!(world.message(1).items[0].thread, "1-critical");
    assert_eq!(world.message(1).closed_threads, ["1-warning"]);
}

#[test]
fn routing_by_pool_lets_a_blind_sensor_through() {
    let mut world = World::new(&format!("{HOOK}pools = ['api']"));
    world.fail(1, Crash);
    world.begin(Subject::Pool("api".into()), Cause::PoolTrouble);
    world.begin(Subject::Sensor(None), Cause::BlindSensor);
    world.pass(MINUTE);
    let keys: Vec<_> = world.message(0).items.iter().map(|item| item.alert.topic.to_string()).collect();
    assert_eq!(keys, ["pool/api", "capture"]);
}

#[test]
fn a_silence_hides_maintenance_but_not_what_outlasts_it() {
    let silence =
        "[[alerts.silence]]\nservers = ['192.0.2.1:80', '192.0.2.2:80']\nuntil = 2027-01-15T09:10:00+01:00";
    let mut world = World::new(&format!("{HOOK}{silence}"));
    world.fail(1, Crash);
    world.fail(2, Crash);
    world.begin(shop(), Cause::PoolTrouble);
    world.pass(9 * MINUTE);
    world.end(server(1));
    world.end(shop());
    world.pass(HOUR);
    assert_eq!(
        (world.seconds(), world.titles()),
        (vec![610], vec!["CRITICAL: web-2 has crashed".to_owned()])
    );
    let outcomes: Vec<_> = world.policy.take_deliveries().iter().map(|delivery| delivery.outcome).collect();
    assert_eq!(outcomes, ["silenced", "silenced", "silenced", "sent"]);
}

#[test]
fn a_silence_stops_reminders_and_still_lets_the_recovery_through() {
    let mut world = World::new(HOOK);
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.policy.reconfigure(settings(&format!("{HOOK}[[alerts.silence]]\ncauses = ['crash']")));
    world.pass(5 * HOUR);
    world.end(server(1));
    world.pass(HOUR);
    assert_eq!(world.titles(), ["CRITICAL: web-1 has crashed", "RECOVERED: web-1 is well again"]);
}

#[test]
fn a_drained_server_is_silent_until_it_is_handed_back() {
    let mut world = World::new(HOOK);
    world.planned.extend([1, 2].map(endpoint));
    world.fail(1, Crash);
    world.fail(2, Crash);
    world.pass(HOUR);
    world.planned.clear();
    world.pass(5);
    world.end(server(2));
    world.pass(MINUTE);
    assert_eq!(
        (world.seconds(), world.titles()),
        (vec![HOUR + 29], vec!["CRITICAL: web-1 has crashed".to_owned()])
    );
}

#[test]
fn maintenance_that_is_read_a_moment_after_the_stop_still_counts() {
    let mut world = World::new(HOOK);
    (1..=30).for_each(|number| world.fail(number, Restart));
    world.begin(shop(), Cause::PoolTrouble);
    world.pass(1);
    world.planned.extend((1..=30).map(endpoint));
    world.pass(3);
    (1..=30).for_each(|number| drop(world.end(server(number))));
    world.planned.clear();
    world.pass(5);
    world.end(shop());
    world.pass(1);
    world.restart(HOOK);
    world.pass(HOUR);
    assert_eq!(world.titles(), [""; 0]);
}

#[test]
fn a_stop_that_harms_nobody_is_only_recorded_until_it_does() {
    let mut world = World::new(HOOK);
    world.stop_unused(1);
    world.pass(HOUR);
    assert_eq!((world.attempts.len(), world.policy.take_deliveries()[0].outcome), (0, "withheld"));
    world.revise(server(1), |incident| incident.harmed = 1);
    world.pass(MINUTE);
    assert_eq!(world.seconds(), [HOUR + 10]);
}

#[test]
fn a_harmless_stop_is_sent_when_it_lasts_and_leaves_the_pool_short_or_at_once_when_it_leaves_nothing() {
    for (size, second) in [(3, None), (2, Some(5 * MINUTE + 10)), (1, Some(10))] {
        let mut world = World::new(HOOK);
        world.snapshot.pools[0].servers.truncate(size);
        world.stop_unused(1);
        world.pass(HOUR);
        assert_eq!(world.seconds(), Vec::from_iter(second), "a pool of {size}");
    }
}

#[test]
fn a_forgotten_server_has_its_alert_closed() {
    let mut world = World::new(HOOK);
    world.fail(1, Crash);
    world.pass(2 * MINUTE);
    world.policy.forget(endpoint(1), world.now);
    world.pass(1);
    world.snapshot.servers.remove(0);
    world.end(server(1));
    world.pass(MINUTE);
    assert_eq!(world.titles(), ["CRITICAL: web-1 has crashed", "CLOSED: web-1 is no longer seen"]);
    assert_eq!(world.message(1).closed_threads, ["1-critical"]);
}

/// Two servers and their pool are in trouble, and two seconds later the database is found to be why.
fn outage(config: &str) -> World {
    let mut world = World::new(config);
    let mut status = ServerStatus { server: database().endpoint().unwrap(), ..ServerStatus::default() };
    status.totals.packets_out = 1;
    world.snapshot.services.push(status);
    (1..=2).for_each(|number| world.fail(number, ProcessShortage));
    world.begin(shop(), Cause::PoolTrouble);
    world.pass(2);
    world.begin(database(), Cause::Slow);
    for victim in [server(1), server(2), shop()] {
        world.revise(victim, |incident| incident.caused_by = Some(4));
    }
    world.pass(2 * MINUTE);
    world
}

#[test]
fn one_outage_gives_one_alert_about_the_root_to_whoever_its_victims_would_have_woken() {
    let mut world = outage(&format!("{HOOK}severity = 'critical'\npools = ['shop']"));
    world.end(database());
    for victim in [server(1), server(2), shop()] {
        world.revise(victim.clone(), |incident| incident.caused_by = None);
        world.pass(3);
        world.end(victim);
    }
    world.pass(HOUR);
    assert_eq!(world.titles(), ["CRITICAL: the database is slow", "RECOVERED: the database is well again"]);
    let victims = world.message(0).items[0].alert.victims.iter().map(|victim| victim.label.as_str());
    assert!(victims.eq(["web-1", "web-2", "pool shop"]) && world.message(1).items.len() == 1);
}

#[test]
fn a_victim_that_turns_out_to_have_trouble_of_its_own_is_told() {
    let mut world = outage(HOOK);
    world.revise(server(1), |incident| incident.caused_by = None);
    world.pass(2 * MINUTE);
    assert_eq!(world.titles(), ["CRITICAL: the database is slow", "WARNING: web-1 is short of workers"]);
}

#[test]
fn alertmanager_has_the_victims_taken_back() {
    let world = outage(&format!("{HOOK}format = 'alertmanager'"));
    let kinds = |place| world.message(place).items.iter().map(|item| item.kind).collect::<Vec<_>>();
    assert_eq!(kinds(1), [Kind::Firing, Kind::Resolved, Kind::Resolved, Kind::Resolved]);
    assert_eq!(kinds(2), [Kind::Reminder]);
}

#[test]
fn a_critical_alert_waits_for_neither_the_interval_nor_a_back_off() {
    let mut world = World::new(&format!("alerts.group_interval = '1h'\n{HOOK}"));
    world.fail(1, Restart);
    world.pass(15);
    world.fail(2, Crash);
    world.pass(15);
    assert_eq!(world.seconds(), [10, 25]);

    world.outcome = Outcome::Failed(None);
    world.fail(3, Crash);
    world.pass(10 * MINUTE);
    (world.outcome, world.attempts) = (Outcome::Sent, Vec::new());
    world.fail(4, Crash);
    world.pass(1);
    assert_eq!(world.titles(), ["CRITICAL: 2 servers in trouble (crash)"]);
}

#[test]
fn a_restart_of_the_agent_repeats_nothing_and_loses_no_recovery() {
    let mut world = World::new(HOOK);
    (1..=3).for_each(|number| world.fail(number, Crash));
    world.pass(MINUTE);
    world.restart(HOOK);
    // The first is diagnosed again, the second is well, and the third has not sent a packet.
    world.snapshot.servers[2].totals.packets_out = 0;
    world.pass(5);
    world.fail(1, Crash);
    world.pass(HOUR);
    assert_eq!(world.titles(), ["CRITICAL: 3 servers in trouble (crash)", "RECOVERED: web-2 is well again"]);
    assert!(world.message(1).closed_threads.is_empty());
}

#[test]
fn retries_back_off_and_then_tell_what_was_missed() {
    let mut world = World::new(HOOK);
    world.outcome = Outcome::Failed(None);
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.end(server(1));
    world.pass(20 * MINUTE);
    assert_eq!(world.seconds(), [10, 11, 13, 17, 25, 41, 73, 137, 265, 521, 821, 1121]);
    assert_eq!(world.policy.take_deliveries().len(), 1);

    world.attempts.clear();
    world.outcome = Outcome::Sent;
    world.pass(HOUR);
    assert_eq!(world.titles(), ["RECOVERED: web-1 is well again"]);
    assert_eq!(world.message(0).items[0].told_as, None);
    assert_eq!(world.policy.take_memory().unwrap().alerts, []);
}

#[test]
fn retry_after_is_honoured_and_a_message_that_is_too_large_is_divided() {
    let mut world = World::new(HOOK);
    world.outcome = Outcome::Failed(Some(Span::seconds(90)));
    (1..=4).for_each(|number| world.fail(number, Crash));
    world.pass(20);
    world.outcome = Outcome::TooLarge;
    world.pass(81);
    assert_eq!(world.seconds(), [10, 100]);
    world.outcome = Outcome::Sent;
    world.pass(MINUTE);
    assert!(world.attempts.iter().map(|(.., message)| message.items.len()).eq([4, 4, 2, 2]));
    assert!(world.policy.backlogs().map(|(_, waiting, discarded)| (waiting, discarded)).eq([(0, 0)]));
}

#[test]
fn a_dead_receiver_holds_one_alert_for_each_subject_and_for_a_day() {
    let mut world = World::new(HOOK);
    world.outcome = Outcome::Failed(None);
    for _ in 0..20 {
        world.fail(1, Restart);
        world.end(server(1));
        world.pass(10 * MINUTE);
    }
    assert_eq!(world.policy.take_memory().unwrap().alerts.len(), 1);
    world.pass(25 * HOUR);
    assert_eq!(world.policy.take_memory().unwrap().alerts, []);
    assert!(world.policy.backlogs().map(|(_, waiting, discarded)| (waiting, discarded)).eq([(0, 20)]));
}

#[test]
fn alertmanager_hears_at_once_and_then_every_minute() {
    let mut world = World::new(&format!("{HOOK}format = 'alertmanager'"));
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.end(server(1));
    world.pass(HOUR);
    assert_eq!(world.seconds(), [0, 60, 120, 180, 240, 300, 360]);
    let kinds: Vec<_> = world.policy.take_deliveries().iter().map(|delivery| delivery.kind).collect();
    assert_eq!(kinds, ["firing", "resolved"]);
}

#[test]
fn a_clock_that_is_set_back_delays_no_alert() {
    let mut world = World::new(HOOK);
    world.fail(1, Crash);
    world.pass(MINUTE);
    world.now = world.now - Span::seconds(HOUR);
    world.fail(2, Crash);
    world.pass(15);
    assert_eq!(world.titles()[1..], ["CRITICAL: web-2 has crashed"]);
}
