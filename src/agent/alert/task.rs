//! The policy on the wall clock, between the bus, the outbox and the receivers.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{broadcast, watch};
use tokio::time::MissedTickBehavior;

use super::Setup;
use super::format::{Context, wording};
use super::keeper::Keeper;
use super::policy::{Message, Outcome, Policy, Situation};
use super::settings::{Channel, Receiver, Security};
use super::transport::{self, Failure};
use crate::agent::bus::Bus;
use crate::base::time::{TICK, Time};
use crate::engine::Incident;
use crate::schema::PeerStatus;

/// Half of the second that a task has for stopping; the outbox gets the rest.
const LAST_ATTEMPTS: Duration = Duration::from_millis(500);

struct Attempt {
    receiver: String,
    message: Message,
    result: Result<(), Failure>,
}

pub struct Task {
    bus: Bus,
    incidents: broadcast::Receiver<Arc<Incident>>,
    setup: watch::Receiver<Setup>,
    policy: Policy,
    keeper: Keeper,
    /// At most one for each receiver.
    attempts: FuturesUnordered<BoxFuture<'static, Attempt>>,
    statuses: HashMap<String, PeerStatus>,
}

impl Task {
    pub fn new(bus: Bus, mut setup: watch::Receiver<Setup>, state_dir: Option<&Path>) -> Self {
        let (keeper, memory) = Keeper::start(state_dir);
        let policy = Policy::new(setup.borrow_and_update().settings.clone(), memory);
        let incidents = bus.incidents.subscribe();
        let mut task = Self {
            bus,
            incidents,
            setup,
            policy,
            keeper,
            attempts: FuturesUnordered::new(),
            statuses: HashMap::new(),
        };
        task.publish();
        task
    }

    pub async fn run(mut self) {
        let mut ticks = tokio::time::interval(TICK.into());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                () = self.bus.stopped() => break,
                _ = ticks.tick() => self.poll(),
                Ok(()) = self.setup.changed() => self.reconfigure(),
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
        for (receiver, message) in self.policy.poll(&Situation { now, snapshot: &snapshot, open: &open }) {
            let context = self.context();
            self.attempts.push(Box::pin(async move {
                let result = transport::send(&receiver, &message, &context).await;
                Attempt { receiver: receiver.name, message, result }
            }));
        }
    }

    fn context(&self) -> Context {
        let setup = self.setup.borrow();
        let steers = !self.bus.adapters.borrow().is_empty() && !setup.is_dry_run;
        Context { dashboard: Some(setup.dashboard.clone()), steers, ..Context::new(&setup.settings) }
    }

    fn reconfigure(&mut self) {
        let settings = self.setup.borrow_and_update().settings.clone();
        let receivers = settings.receivers();
        self.statuses.retain(|name, _| receivers.iter().any(|receiver| receiver.name == *name));
        // With work waiting, the next attempt tells whether an error still holds.
        self.statuses.values_mut().filter(|status| status.queued == 0).for_each(|status| status.error = None);
        self.policy.reconfigure(settings);
    }

    fn finish(&mut self, Attempt { receiver, message, result }: Attempt) {
        let now = Time::now();
        let outcome = result.as_ref().map_or_else(|failure| failure.outcome, |()| Outcome::Sent);
        self.policy.handle_outcome(&receiver, &message, outcome, now);
        let status = self.statuses.entry(receiver.clone()).or_default();
        match result {
            Ok(()) => {
                let detail = format!("sent {}", wording::title(&message.items, false));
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
            // Nobody listens where no history is kept.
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
