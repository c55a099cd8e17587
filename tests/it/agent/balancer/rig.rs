//! The adapters on a bus that the test drives, in a namespace with three real servers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::enma;
use crate::support::network::{Host, Nginx, get, wait_for, wait_until};
use enma::agent::balancer;
use enma::agent::bus::Bus;
use enma::base::time::{Span, Time};
use enma::cli::config::Config;
use enma::engine::{Action, Override, ServerStatus, Snapshot, Weight};
use enma::schema::PeerStatus;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinHandle;

pub const SERVERS: [&str; 3] = ["127.0.0.11:8080", "127.0.0.12:8080", "127.0.0.13:8080"];
pub const FRONT: &str = "127.0.0.1:80";

/// Moves the test into a new namespace, where one nginx answers for all three servers.
pub fn enter_site() -> (Host, Nginx) {
    let host = Host::new();
    host.enter();
    let servers = Nginx::serve(&host, 8080);
    (host, servers)
}

/// What `enma balancer-config` prints for the three servers.
pub fn pasted(arguments: &[&str]) -> String {
    let done = enma().arg("balancer-config").args(arguments).args(SERVERS).assert().success();
    String::from_utf8(done.get_output().stdout.clone()).unwrap()
}

/// Waits until 100 requests to the balancer divide among the servers in about these shares.
#[track_caller]
pub fn wait_for_split(wanted: [usize; 3]) {
    wait_until(&format!("requests to divide as {wanted:?}"), || {
        let bodies: Vec<_> = (0..100).filter_map(|_| get(FRONT, "/").ok()).map(|reply| reply.body).collect();
        SERVERS.iter().zip(wanted).all(|(server, wanted)| {
            let count = bodies.iter().filter(|body| body == server).count();
            count.abs_diff(wanted) <= if wanted == 0 { 0 } else { 3 }
        })
    });
}

pub fn measured(value: u8) -> Weight {
    Weight { value, ..Weight::default() }
}

pub fn drained() -> Weight {
    let order = Override { action: Action::Drain, until: Time::now() + Span::seconds(3600), note: "".into() };
    Weight { value: 0, order: Some(order), ..Weight::default() }
}

/// Dropping it is a kill: the adapters get no chance to tidy up.
pub struct Rig {
    runtime: Runtime,
    pub bus: Bus,
    settings: watch::Sender<balancer::Settings>,
    task: JoinHandle<()>,
    /// `None` while the engine hangs.
    weights: Arc<Mutex<Option<[Weight; 3]>>>,
}

impl Rig {
    pub fn start(config: &str) -> Self {
        Self::try_start(Config::parse(config).unwrap()).unwrap()
    }

    pub fn try_start(config: Config) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (bus, _) = Bus::new();
        let settings = watch::Sender::new(config.dispatch);
        let task = runtime.block_on(balancer::start(bus.clone(), settings.subscribe()))?;
        let weights = Arc::new(Mutex::new(Some(Default::default())));
        runtime.spawn(tick(bus.clone(), weights.clone()));
        Ok(Self { runtime, bus, settings, task, weights })
    }

    pub fn set(&self, values: [u8; 3]) {
        self.set_weights(values.map(measured));
    }

    pub fn set_weights(&self, weights: [Weight; 3]) {
        *self.weights.lock().unwrap() = Some(weights);
    }

    pub fn hang(&self) {
        *self.weights.lock().unwrap() = None;
    }

    pub fn reload(&self, config: &str) {
        self.settings.send_replace(Config::parse(config).unwrap().dispatch);
    }

    pub fn stop(self) {
        self.bus.stopping.send_replace(true);
        self.runtime.block_on(self.task).unwrap();
    }

    /// The one adapter's status, once it `holds`.
    #[track_caller]
    pub fn wait_for_status(&self, what: &str, holds: impl Fn(&PeerStatus) -> bool) -> PeerStatus {
        wait_for(what, || self.bus.adapters.borrow().first().filter(|status| holds(status)).cloned())
    }

    #[track_caller]
    pub fn wait_for_warning(&self, text: &str) {
        self.wait_for_status(text, |status| status.warnings.iter().any(|warning| warning.contains(text)));
    }

    #[track_caller]
    pub fn wait_for_error(&self, text: &str) {
        self.wait_for_status(text, |status| status.error.as_ref().is_some_and(|error| error.contains(text)));
    }

    /// Waits until the adapter has had time to do whatever it was going to.
    #[track_caller]
    pub fn wait_for_rounds(&self) {
        let before = self.wait_for_status("an adapter", |_| true).successes;
        self.wait_for_status("more rounds", |status| status.successes >= before + 3);
    }
}

async fn tick(bus: Bus, weights: Arc<Mutex<Option<[Weight; 3]>>>) {
    for round in 0.. {
        if let Some(weights) = weights.lock().unwrap().clone() {
            let mut servers = Vec::new();
            for (server, weight) in SERVERS.iter().zip(weights) {
                let mut status =
                    ServerStatus { server: server.parse().unwrap(), weight, ..ServerStatus::default() };
                // As if the balancer had rounded every lowered weight to 0.
                status.totals.requests = if status.weight.value == 100 { round * 10 } else { 0 };
                servers.push(status);
            }
            let orders =
                servers.iter().filter_map(|status| Some((status.server, status.weight.order.clone()?)));
            bus.overrides.send_replace(orders.collect());
            let snapshot = Snapshot { time: Time::now(), servers, ..Snapshot::default() };
            bus.snapshot.send_replace(Arc::new(snapshot));
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
