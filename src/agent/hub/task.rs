//! The hub's tick: from the sensors' snapshots to weights and incidents on the bus.

use std::collections::BTreeMap;

use tokio::sync::watch;
use tokio::time::MissedTickBehavior;

use super::Settings;
use super::merge::Merger;
use super::sensor_state::SensorState;
use super::settings::Sensor;
use super::subscription::Subscription;
use crate::agent::source::{Feed, Input};
use crate::base::endpoint::Endpoint;
use crate::base::text::counted;
use crate::base::time::{Span, TICK, Time};
use crate::engine::{Named, Snapshot, Supervisor};
use crate::schema::PeerStatus;

/// The hub's clock runs this far behind the wall's, so that the sensors' figures for a second have
/// arrived when the hub ends that second.
const LAG: Span = Span::millis(500);

pub struct Hub {
    feed: Feed,
    settings: watch::Receiver<Settings>,
    /// Names and pools that sensors gave and the hub's own configuration does not.
    inherited: Vec<Named>,
    supervisor: Supervisor,
    merger: Merger,
    /// In step with `states`.
    subscriptions: Vec<Subscription>,
    states: Vec<SensorState>,
    /// Sensors go on reporting these. Each is left out until its count of responses moves.
    forgotten: BTreeMap<Endpoint, Option<u64>>,
    now: Time,
    has_begun: bool,
}

impl Hub {
    pub fn new(feed: Feed, settings: watch::Receiver<Settings>) -> Self {
        let mut hub = Self {
            supervisor: Supervisor::new(feed.engine_settings()),
            feed,
            settings,
            inherited: Vec::new(),
            merger: Merger::default(),
            subscriptions: Vec::new(),
            states: Vec::new(),
            forgotten: BTreeMap::new(),
            now: Time::default(),
            has_begun: false,
        };
        hub.connect();
        hub
    }

    pub async fn run(mut self) {
        let bus = self.feed.bus().clone();
        // Half a tick off the boundaries, so that jitter never moves a tick over one.
        let wall = Time::now();
        let first = (wall.floor(TICK) + TICK.times(1.5)).since(wall);
        let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + first.into(), TICK.into());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                () = bus.stopped() => return,
                _ = ticks.tick() => self.tick(),
            }
        }
    }

    fn tick(&mut self) {
        self.now = (Time::now() - LAG).floor(TICK).max(self.now + TICK);
        self.take_inputs();
        self.hear_sensors();
        // Sensors that are still connecting are no reason to call the capture blind.
        self.has_begun |= self.states.iter().any(|sensor| sensor.view().is_some())
            || !self.states.iter().any(SensorState::is_awaited);
        if self.has_begun {
            let mut snapshot = self.merger.merge(&self.states, self.now);
            self.leave_out_forgotten(&mut snapshot);
            self.inherit_names(&snapshot);
            self.raise_alarms();
            let changes = self.supervisor.handle_snapshot(&mut snapshot);
            self.feed.publish(snapshot, changes);
        }
        self.publish_sensors();
    }

    fn take_inputs(&mut self) {
        for input in self.feed.poll_inputs() {
            match input {
                Input::Reconfigure(..) => {
                    self.reconfigure_supervisor();
                    self.connect();
                }
                Input::Override(server, order) => self.supervisor.set_override(server, order),
                Input::Forget(server) => drop(self.forgotten.insert(server, None)),
                // Baselines belong to the sensors.
                Input::Baseline(..) | Input::Machines(_) => {}
            }
        }
    }

    fn leave_out_forgotten(&mut self, snapshot: &mut Snapshot) {
        self.forgotten.retain(|&server, then| {
            let now = snapshot.server_or_service(server).map(|status| status.totals.responses);
            now.is_some_and(|now| *then.get_or_insert(now) == now)
        });
        snapshot.servers.retain(|status| !self.forgotten.contains_key(&status.server));
        snapshot.services.retain(|status| !self.forgotten.contains_key(&status.server));
    }

    /// Follows the configured sensors, and leaves those that have not changed alone.
    fn connect(&mut self) {
        let sensors = match super::check(&self.settings.borrow().clone()) {
            Ok(sensors) => sensors,
            Err(error) => return tracing::error!("the sensors stay as they were: {error:#}"),
        };
        let (mut subscriptions, mut states) =
            (std::mem::take(&mut self.subscriptions), std::mem::take(&mut self.states));
        for sensor in sensors {
            let name = sensor.name();
            let state = states.extract_if(.., |state| *state.name == name).next();
            self.states.push(state.unwrap_or_else(|| SensorState::new(&name)));
            let subscription =
                subscriptions.extract_if(.., |subscription| subscription.sensor == sensor).next();
            self.subscriptions.push(subscription.unwrap_or_else(|| Subscription::start(sensor)));
        }
        for removed in states {
            self.supervisor.set_sensor_fault(&removed.name, None, self.now);
        }
    }

    fn hear_sensors(&mut self) {
        let lost_after = self.settings.borrow().lost_after;
        for (subscription, state) in self.subscriptions.iter().zip(&mut self.states) {
            let reception = subscription.reception();
            state.update(reception.snapshot, reception.error.as_deref(), lost_after);
        }
    }

    /// Whoever is woken first wants to know whether anything has gone unwatched.
    fn raise_alarms(&mut self) {
        let lost_after = self.settings.borrow().lost_after;
        for state in &self.states {
            let evidence = state.alarm(lost_after).map(|fault| {
                let reach = match self.merger.servers_lost_with(&state.name) {
                    0 => "No known server has lost its verdict".to_owned(),
                    count => format!("No other sensor sees {} that it saw", counted(count as u64, "server")),
                };
                format!("{reach}. The fault: {}.", fault.trim_end_matches('.'))
            });
            self.supervisor.set_sensor_fault(&state.name, evidence.as_deref(), self.now);
        }
    }

    /// So that servers need naming in one place only.
    fn inherit_names(&mut self, snapshot: &Snapshot) {
        let named = snapshot.servers_and_services().filter_map(|status| {
            let is_default_pool =
                status.pool.is_empty() || *status.pool == format!("port {}", status.server.port);
            let pool = (!is_default_pool).then(|| status.pool.to_string());
            let name = status.name.as_deref().map(str::to_owned);
            (name.is_some() || pool.is_some()).then_some(Named { address: status.server, name, pool })
        });
        let mut has_changed = false;
        for server in named {
            // A sensor that knows no name for a server leaves it in its pool when it takes over.
            match self.inherited.binary_search_by_key(&server.address, |known| known.address) {
                Ok(place) if self.inherited[place] == server => continue,
                Ok(place) => self.inherited[place] = server,
                Err(place) => self.inherited.insert(place, server),
            }
            has_changed = true;
        }
        if has_changed {
            self.inherited.retain(|server| snapshot.server_or_service(server.address).is_some());
            self.reconfigure_supervisor();
        }
    }

    fn reconfigure_supervisor(&mut self) {
        let own = self.feed.engine_settings();
        let mut settings = (*own).clone();
        settings
            .servers
            .extend(self.inherited.iter().filter(|server| own.named(server.address).is_none()).cloned());
        self.supervisor.reconfigure(settings.into());
    }

    fn publish_sensors(&self) {
        let bus = self.feed.bus();
        let before = bus.sensors.borrow().clone();
        let statuses = self.subscriptions.iter().zip(&self.states).map(|(subscription, state)| {
            let reception = subscription.reception();
            let last = before.iter().find(|status| *status.name == *state.name);
            let has_news = reception.snapshots != last.map_or(0, |status| status.successes);
            let seen = state.view().map_or(0, |view| view.servers.len()) as u64;
            let status = PeerStatus {
                name: state.name.to_string(),
                kind: "sensor",
                error: reception.error.or_else(|| state.fault.clone()),
                warnings: exposed_token(&subscription.sensor).into_iter().collect(),
                detail: format!(
                    "sees {}, speaks for {}",
                    counted(seen, "server"),
                    self.merger.servers_through(&state.name)
                ),
                last_success: if has_news {
                    Some(Time::now())
                } else {
                    last.and_then(|status| status.last_success)
                },
                successes: reception.snapshots,
                failures: reception.failures,
                ..PeerStatus::default()
            };
            log_change(last, &status);
            status
        });
        bus.sensors.send_replace(statuses.collect());
    }
}

fn log_change(last: Option<&PeerStatus>, status: &PeerStatus) {
    let is_well = |status: &PeerStatus| status.error.is_none() && status.last_success.is_some();
    match &status.error {
        Some(error) if last.is_none_or(|last| last.error != status.error) => {
            tracing::warn!(sensor = status.name, "a sensor is out: {error}");
        }
        None if is_well(status) && !last.is_some_and(is_well) => {
            tracing::info!(sensor = status.name, "a sensor reports")
        }
        _ => {}
    }
}

fn exposed_token(sensor: &Sensor) -> Option<String> {
    (sensor.token.is_some() && sensor.url.scheme() == "ws" && !crate::agent::client::is_local(&sensor.url))
        .then(|| "The token crosses the network unencrypted: put the sensor behind HTTPS.".into())
}
