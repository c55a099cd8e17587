//! The alert task on a bus of its own, with the test in the engine's place.

use std::path::Path;
use std::sync::Arc;

use enma::agent::alert::{self, Setup};
use enma::agent::bus::Bus;
use enma::agent::history::{self, Place};
use enma::base::endpoint::Endpoint;
use enma::base::time::Time;
use enma::cli::config::Config;
use enma::engine::diagnosis::{Explanation, State};
use enma::engine::{Cause, Incident, ServerStatus, Snapshot, Subject};
use enma::schema::PeerStatus;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::support::network::wait_for;

const QUICK: &str =
    "[alerts]\nsource = 'tap-1'\ngroup_wait = '300ms'\ngroup_interval = '0s'\nrecover_after = '1s'\n";
/// It quotes a path that a client made up.
pub const EVIDENCE: &str = "The quickest requests to /<!channel>&é wait 1.9 s, usually 40 ms.";
pub const ADVICE: &str = "Raise MaxRequestWorkers.";

pub struct Rig {
    pub bus: Bus,
    alerts: alert::Handle,
    pub history: history::Handle,
    setups: watch::Sender<Setup>,
    task: JoinHandle<()>,
    pub runtime: Runtime,
}

fn endpoint(number: u8) -> Endpoint {
    Endpoint::v4([192, 0, 2, number], 80)
}

pub fn setup(receivers: &str) -> Setup {
    let config = Config::parse(&format!("{QUICK}{receivers}")).unwrap();
    Setup { settings: config.alerts, dashboard: config.dashboard.link(), is_dry_run: false }
}

impl Rig {
    /// Sixty healthy servers in the pool `shop`.
    pub fn start(receivers: &str, state_dir: Option<&Path>) -> Self {
        let (bus, _) = Bus::new();
        let setups = watch::Sender::new(setup(receivers));
        let mut snapshot = Snapshot { time: Time::now(), ..Snapshot::default() };
        for number in 1..=60 {
            let mut status = ServerStatus { server: endpoint(number), ..ServerStatus::default() };
            status.totals.packets_out = 1;
            snapshot.servers.push(status);
        }
        bus.snapshot.send_replace(snapshot.into());
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let history =
            history::Handle::start(Place::Memory, bus.clone(), watch::channel(Default::default()).1).unwrap();
        let (alerts, task) = runtime
            .block_on(alert::start(bus.clone(), setups.subscribe(), history.clone(), state_dir))
            .unwrap();
        Self { bus, alerts, history, setups, task, runtime }
    }

    pub fn test(&self, receiver: &str) -> Option<Result<(), String>> {
        self.runtime.block_on(self.alerts.test(receiver.into()))
    }

    pub fn open(&self, incidents: impl IntoIterator<Item = Incident>) {
        self.bus.open_incidents.send_replace(incidents.into_iter().map(Arc::new).collect());
    }

    pub fn reload(&self, receivers: &str) {
        self.setups.send_replace(setup(receivers));
    }

    /// Opens the servers' incidents in one tick, or revises them. Gives the first one's id.
    pub fn fail(&self, numbers: impl IntoIterator<Item = u8>, state: State) -> u64 {
        let mut open = self.bus.open_incidents.borrow().clone();
        let mut ids = Vec::new();
        for number in numbers {
            self.weigh(number, 20, &state.to_string());
            let mut incident = incident(number, state);
            if let Some(old) = open.extract_if(.., |old| old.subject == incident.subject).next() {
                (incident.id, incident.from) = (old.id, old.from);
            }
            ids.push(incident.id);
            open.push(incident.into());
        }
        self.bus.open_incidents.send_replace(open);
        ids[0]
    }

    pub fn mend_all(&self) {
        (1..=60).for_each(|number| self.weigh(number, 100, "healthy"));
        self.bus.open_incidents.send_replace(Vec::new());
    }

    fn weigh(&self, number: u8, value: u8, reason: &str) {
        self.bus.snapshot.send_modify(|snapshot| {
            let snapshot = Arc::make_mut(snapshot);
            snapshot.time = Time::now();
            let weight = &mut snapshot.servers[usize::from(number) - 1].weight;
            (weight.value, weight.reason) = (value, reason.into());
        });
    }

    /// The first receiver's status, once it passes the test.
    #[track_caller]
    pub fn wait_for_status(&self, holds: impl Fn(&PeerStatus) -> bool) -> PeerStatus {
        wait_for("a receiver's status", || self.bus.receivers.borrow().first().cloned().filter(&holds))
    }

    pub fn stop(self) {
        self.bus.stopping.send_replace(true);
        self.runtime.block_on(self.task).unwrap();
    }
}

pub fn incident(number: u8, state: State) -> Incident {
    let from = Time::now();
    Incident {
        id: from.0 as u64 / 1_000_000 * 1000 + u64::from(number),
        subject: Subject::Server(endpoint(number)),
        label: format!("web-{number} ({})", endpoint(number)),
        pool: Some("shop".into()),
        cause: Cause::State(state),
        caused_by: None,
        from,
        to: None,
        explanation: Arc::new(Explanation {
            evidence: vec![EVIDENCE.into()],
            advice: vec![ADVICE.into()],
            ..Explanation::default()
        }),
        capacity: None,
        harmed: 912,
        weights: Vec::new(),
    }
}
