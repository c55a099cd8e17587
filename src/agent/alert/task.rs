//! The policy on the wall clock, between the bus, the outbox and the receivers.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{broadcast, mpsc, oneshot, watch};
use tokio::time::MissedTickBehavior;

use super::format::{Context, wording};
use super::keeper::Keeper;
use super::once::test_message;
use super::policy::{Message, Outcome, Policy, Situation};
use super::settings::{Channel, Receiver, Security};
use super::transport::{self, Failure};
use super::{Setup, Silences};
use crate::agent::bus::{Bus, Standing};
use crate::agent::history;
use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};
use crate::engine::{Action, Incident, Snapshot};
use crate::schema::PeerStatus;
use crate::schema::json::time_of;

/// Half of the second that a task has for stopping; the outbox gets the rest.
const LAST_ATTEMPTS: Duration = Duration::from_millis(500);

type Reply = oneshot::Sender<Result<(), String>>;

/// A request to send a test.
pub struct Trial {
    pub receiver: String,
    pub reply: Reply,
}

struct Attempt {
    receiver: Receiver,
    message: Message,
    /// For a test.
    reply: Option<Reply>,
    result: Result<(), Failure>,
}

pub struct Task {
    bus: Bus,
    incidents: broadcast::Receiver<Arc<Incident>>,
    forgotten: broadcast::Receiver<Endpoint>,
    setup: watch::Receiver<Setup>,
    history: history::Handle,
    silences: Arc<Silences>,
    policy: Policy,
    keeper: Keeper,
    /// At most one for each receiver, tests apart.
    attempts: FuturesUnordered<BoxFuture<'static, Attempt>>,
    statuses: HashMap<String, PeerStatus>,
}

impl Task {
    pub fn new(
        bus: Bus,
        mut setup: watch::Receiver<Setup>,
        history: history::Handle,
        silences: Arc<Silences>,
        state_dir: Option<&Path>,
    ) -> Self {
        let (keeper, memory) = Keeper::start(state_dir);
        let policy = Policy::new(setup.borrow_and_update().settings.clone(), memory);
        let (incidents, forgotten) = (bus.incidents.subscribe(), bus.forgotten.subscribe());
        let mut task = Self {
            bus,
            incidents,
            forgotten,
            setup,
            history,
            silences,
            policy,
            keeper,
            attempts: FuturesUnordered::new(),
            statuses: HashMap::new(),
        };
        task.publish();
        task
    }

    pub async fn run(mut self, mut trials: mpsc::Receiver<Trial>) {
        let mut ticks = tokio::time::interval(TICK.into());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                () = self.bus.stopped() => break,
                _ = ticks.tick() => self.poll(),
                Ok(()) = self.setup.changed() => self.reconfigure(),
                Some(trial) = trials.recv() => self.try_out(trial),
                Ok(server) = self.forgotten.recv() => self.policy.forget(server, Time::now()),
                Some(attempt) = self.attempts.next() => self.finish(attempt),
            }
            self.publish();
        }
        // A message that arrived but was not written down would be sent again after the restart.
        let deadline = tokio::time::Instant::now() + LAST_ATTEMPTS;
        while let Ok(Some(attempt)) = tokio::time::timeout_at(deadline, self.attempts.next()).await {
            self.finish(attempt);
        }
        self.publish();
        self.keeper.finish().await;
    }

    fn poll(&mut self) {
        let now = Time::now();
        loop {
            match self.incidents.try_recv() {
                Ok(incident) => self.policy.handle_incident(&incident, now),
                // The list of open incidents makes up for what was missed.
                Err(broadcast::error::TryRecvError::Lagged(_)) => {}
                Err(_) => break,
            }
        }
        let open = self.bus.open_incidents.borrow().clone();
        let snapshot = self.bus.snapshot.borrow().clone();
        let (planned, silences) = (self.planned(&snapshot), self.silences.all());
        let situation =
            Situation { now, snapshot: &snapshot, open: &open, planned: &planned, silences: &silences };
        for (receiver, message) in self.policy.poll(&situation) {
            self.send(receiver, message, None);
        }
    }

    /// The servers that are out of use because somebody wants them to be.
    fn planned(&self, snapshot: &Snapshot) -> BTreeSet<Endpoint> {
        let (orders, rosters) = (self.bus.overrides.borrow().clone(), self.bus.rosters.borrow());
        let now = time_of(snapshot).unwrap_or_else(Time::now);
        let drained = orders.iter().filter(|(_, order)| order.action == Action::Drain && order.until > now);
        let listed = rosters.0.values().flatten().filter(|&(&server, &standing)| {
            standing != Standing::InUse && rosters.standing(server) != Some(Standing::InUse)
        });
        drained.map(|(&server, _)| server).chain(listed.map(|(&server, _)| server)).collect()
    }

    fn try_out(&mut self, Trial { receiver: name, reply }: Trial) {
        if let Some(receiver) = self.receiver(&name).cloned() {
            let message = test_message(receiver.severity);
            self.send(receiver, message, Some(reply));
        }
    }

    fn receiver(&self, name: &str) -> Option<&Receiver> {
        self.policy.backlogs().map(|(receiver, ..)| receiver).find(|receiver| receiver.name == name)
    }

    fn send(&mut self, receiver: Receiver, message: Message, reply: Option<Reply>) {
        let context = self.context();
        self.attempts.push(Box::pin(async move {
            let result = transport::send(&receiver, &message, &context).await;
            Attempt { receiver, message, reply, result }
        }));
    }

    fn context(&self) -> Context {
        let setup = self.setup.borrow();
        let steers = !self.bus.adapters.borrow().is_empty() && !setup.is_dry_run;
        Context { dashboard: Some(setup.dashboard.clone()), steers, ..Context::new(&setup.settings) }
    }

    fn reconfigure(&mut self) {
        let settings = self.setup.borrow_and_update().settings.clone();
        let receivers = settings.receivers();
        let unchanged = receivers.iter().filter(|&new| self.receiver(&new.name) == Some(new));
        let unchanged: Vec<_> = unchanged.map(|receiver| &receiver.name).collect();
        self.statuses.retain(|name, _| receivers.iter().any(|receiver| receiver.name == *name));
        // An error stands until an attempt succeeds. Of a changed receiver nothing is known.
        for (_, status) in self.statuses.iter_mut().filter(|(name, _)| !unchanged.contains(name)) {
            (status.error, status.last_success, status.detail) = (None, None, String::new());
        }
        self.policy.reconfigure(settings);
    }

    fn finish(&mut self, Attempt { receiver, message, reply, result }: Attempt) {
        let now = Time::now();
        let outcome = result.as_ref().map_or_else(|failure| failure.outcome, |()| Outcome::Sent);
        let is_current = self.receiver(&receiver.name) == Some(&receiver);
        match reply {
            Some(reply) => drop(reply.send(result.clone().map_err(|failure| failure.text))),
            None => self.policy.handle_outcome(&receiver.name, &message, outcome, now),
        }
        if !is_current || result.is_ok() {
            self.policy.retry_now(&receiver.name);
        }
        if is_current {
            self.show(receiver.name, &message, result, now);
        }
    }

    fn show(&mut self, receiver: String, message: &Message, result: Result<(), Failure>, now: Time) {
        let status = self.statuses.entry(receiver.clone()).or_default();
        match result {
            Ok(()) => {
                let detail = format!("sent {}", wording::title(&message.items, message.is_test));
                if detail != status.detail {
                    tracing::info!(receiver, "{detail}");
                }
                (status.detail, status.error, status.last_success) = (detail, None, Some(now));
                status.successes += 1;
            }
            Err(failure) => {
                if status.error.as_ref() != Some(&failure.text) {
                    tracing::warn!(receiver, "cannot deliver an alert: {}", failure.text);
                }
                status.error = Some(failure.text);
                status.failures += 1;
            }
        }
    }

    fn publish(&mut self) {
        // An agent with no receiver has nothing to keep, and leaves another run's outbox alone.
        if self.policy.backlogs().next().is_some()
            && let Some(memory) = self.policy.take_memory()
        {
            self.keeper.keep(memory);
        }
        for delivery in self.policy.take_deliveries() {
            self.history.add(|batch| batch.add_alert(delivery.incident, delivery.clone().into()));
            self.history.write_soon();
            // No stream may be listening.
            let _ = self.bus.deliveries.send(delivery);
        }
        let mut listed = Vec::new();
        for (receiver, queued, discarded) in self.policy.backlogs() {
            let status = self.statuses.entry(receiver.name.clone()).or_default();
            (status.kind, status.queued, status.discarded) = (receiver.kind(), queued, discarded);
            status.name.clone_from(&receiver.name);
            status.warnings = self.keeper.problem().into_iter().chain(exposed_login(receiver)).collect();
            listed.push(status.clone());
        }
        if *self.bus.receivers.borrow() != listed {
            self.bus.receivers.send_replace(listed);
        }
    }
}

fn exposed_login(receiver: &Receiver) -> Option<String> {
    let Channel::Email(email) = &receiver.channel else { return None };
    let is_local =
        email.host == "localhost" || email.host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
    (email.security == Security::None && email.password.is_some() && !is_local).then(|| {
        "The password crosses the network unencrypted: set `security` to \"starttls\" or \"tls\".".into()
    })
}
