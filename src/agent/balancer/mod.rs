//! Carries the table to the load balancers. Each adapter is a task of its own, so one that is slow
//! or down holds up nothing else.

mod agent;
mod answers;
mod eds;
mod envoy;
mod feed;
mod file;
mod haproxy;
mod ledger;
mod nginx;
mod runtime_api;
mod settings;
pub mod snippets;
mod status;
#[cfg(test)]
mod tests;
mod upstream;
mod weights;

pub use settings::{EnvoySettings, HaproxySettings, NginxSettings, RuntimeSocket, Settings};

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use self::feed::WeightFeed;
use self::status::Status;
use self::weights::Weights;
use crate::agent::bus::Bus;

/// How soon a balancer that failed is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// Binds and starts the configured adapters. The task follows the bus until it stops.
pub async fn start(bus: Bus, mut settings: watch::Receiver<Settings>) -> anyhow::Result<JoinHandle<()>> {
    let mut running = Vec::new();
    let wanted = Plan::all(&settings.borrow_and_update());
    for plan in wanted {
        // At the start a port that is taken is a mistake to stop for. After a reload it is retried.
        let listener = match plan.target {
            Target::Agent(address) => Some(agent::bind(address).await?),
            _ => None,
        };
        running.push(Running::start(plan, &bus, &settings, listener));
    }
    Ok(tokio::spawn(async move {
        loop {
            tokio::select! {
                () = bus.stopped() => break,
                Ok(()) = settings.changed() => {}
            }
            let wanted = Plan::all(&settings.borrow_and_update());
            finish(running.extract_if(.., |adapter| !wanted.contains(&adapter.plan)).collect()).await;
            for plan in wanted {
                if running.iter().all(|adapter| adapter.plan != plan) {
                    running.push(Running::start(plan, &bus, &settings, None));
                }
            }
        }
        finish(running).await;
    }))
}

#[derive(Clone, PartialEq)]
enum Target {
    Agent(SocketAddr),
    Haproxy(HaproxySettings),
    Nginx(NginxSettings),
    Envoy(EnvoySettings),
}

/// An adapter is restarted when any of this changes.
#[derive(Clone, PartialEq)]
struct Plan {
    target: Target,
    dry_run: bool,
}

impl Plan {
    fn all(settings: &Settings) -> Vec<Self> {
        let targets = (settings.agent_check.map(Target::Agent).into_iter())
            .chain(settings.haproxy.iter().cloned().map(Target::Haproxy))
            .chain(settings.nginx.iter().cloned().map(Target::Nginx))
            .chain(settings.envoy.iter().cloned().map(Target::Envoy));
        let mut plans = Vec::new();
        for plan in targets.map(|target| Self { target, dry_run: settings.dry_run }) {
            if !plans.contains(&plan) {
                plans.push(plan);
            }
        }
        plans
    }
}

struct Running {
    plan: Plan,
    stop: watch::Sender<bool>,
    task: JoinHandle<()>,
}

impl Running {
    fn start(
        plan: Plan,
        bus: &Bus,
        settings: &watch::Receiver<Settings>,
        listener: Option<tokio::net::TcpListener>,
    ) -> Self {
        let stop = watch::Sender::new(false);
        let feed = WeightFeed::new(bus, settings.clone(), stop.subscribe());
        let report = |kind, name: String| Status::new(bus, kind, name, plan.dry_run);
        let state_dir = settings.borrow().state_dir.clone();
        let task = match plan.target.clone() {
            Target::Agent(address) => tokio::spawn(agent::serve(
                address,
                listener,
                feed,
                report("haproxy-agent", address.to_string()),
            )),
            Target::Haproxy(settings) => {
                let report = report("haproxy", settings.socket.to_string());
                tokio::spawn(async move {
                    steer(haproxy::Haproxy::new(settings, state_dir.as_deref()).await, feed, report).await
                })
            }
            Target::Nginx(settings) => {
                let report = report("nginx", settings.file.display().to_string());
                tokio::spawn(steer(nginx::Nginx::new(settings), feed, report))
            }
            Target::Envoy(settings) => {
                let report = report("envoy", settings.file.display().to_string());
                tokio::spawn(steer(envoy::Envoy::new(settings), feed, report))
            }
        };
        Self { plan, stop, task }
    }
}

/// Has the adapters return their balancers to neutral, all at once, and waits for them.
async fn finish(adapters: Vec<Running>) {
    for adapter in &adapters {
        adapter.stop.send_replace(true);
    }
    for adapter in adapters {
        if let Err(error) = adapter.task.await {
            tracing::error!("a balancer's adapter failed: {error}");
        }
    }
}

/// A balancer that has to be told its weights.
trait Balancer {
    /// Compares the balancer with the weights and mends the difference. It is called when they
    /// change, and once a second to catch changes on the balancer's side.
    fn reconcile(
        &mut self,
        weights: &Weights,
        report: &mut Status,
    ) -> impl Future<Output = anyhow::Result<()>> + Send;
}

async fn steer(mut balancer: impl Balancer, mut feed: WeightFeed, mut report: Status) {
    loop {
        let weights = feed.weights();
        let outcome = balancer.reconcile(&weights, &mut report).await;
        let next = Instant::now() + RETRY;
        let failed = outcome.is_err();
        report.conclude(outcome);
        if weights.is_last {
            return;
        }
        loop {
            tokio::select! {
                () = sleep_until(next) => break,
                () = feed.changed() => {}
            }
            let latest = feed.weights();
            if latest.is_last || (!failed && latest != weights) {
                break;
            }
        }
    }
}
