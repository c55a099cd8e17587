//! How the parts of a running agent hear from the engine and from each other. Nothing here can
//! make the engine wait: a slow listener skips ahead.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{broadcast, mpsc, watch};

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::diagnosis::Machine;
use crate::engine::{Incident, Override, Snapshot};
use crate::schema::PeerStatus;

const INCIDENT_BACKLOG: usize = 4096;
const COMMAND_BACKLOG: usize = 1024;
/// Twenty ticks.
const STALE_AFTER: Duration = Duration::from_secs(5);

/// The latest reading for each server whose exporter answers.
pub type Machines = HashMap<Endpoint, Machine>;

/// The pins and drains, also of servers that have not been seen. Some may have expired.
pub type Overrides = BTreeMap<Endpoint, Override>;

/// What a balancer's own configuration and its operator say of a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// It was listed until a short while ago.
    Removed,
    Maintenance,
    InUse,
}

/// The servers of each adapter that can read them.
#[derive(Clone, Debug, Default)]
pub struct Rosters(pub BTreeMap<String, BTreeMap<Endpoint, Standing>>);

impl Rosters {
    /// A server is in use if any balancer uses it.
    pub fn standing(&self, server: Endpoint) -> Option<Standing> {
        self.0.values().filter_map(|roster| roster.get(&server)).max().copied()
    }
}

#[derive(Clone)]
pub struct Bus {
    /// Replaced every tick.
    pub snapshot: watch::Sender<Arc<Snapshot>>,
    /// Replaced just before `snapshot`.
    pub pulse: watch::Sender<Pulse>,
    /// Each incident whenever it begins, ends or is revised.
    pub incidents: broadcast::Sender<Arc<Incident>>,
    /// The incidents that have not ended, for a listener that starts late or fell behind.
    pub open_incidents: watch::Sender<Vec<Arc<Incident>>>,
    pub deliveries: broadcast::Sender<Delivery>,
    pub overrides: watch::Sender<Overrides>,
    pub rosters: watch::Sender<Rosters>,
    /// Servers that the engine has been told to forget.
    pub forgotten: broadcast::Sender<Endpoint>,
    pub adapters: watch::Sender<Vec<PeerStatus>>,
    pub receivers: watch::Sender<Vec<PeerStatus>>,
    pub sensors: watch::Sender<Vec<PeerStatus>>,
    pub exporters: watch::Sender<Vec<PeerStatus>>,
    pub machines: watch::Sender<Machines>,
    /// One entry, where history is kept.
    pub storage: watch::Sender<Vec<PeerStatus>>,
    pub commands: mpsc::Sender<Command>,
    /// Turns true once. Each task then has a second to finish.
    pub stopping: watch::Sender<bool>,
}

/// When the engine ticked.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    /// Names one pass of the engine: the Unix millisecond at which it began.
    pub run: u64,
    /// The first tick of the run, on the capture's clock.
    pub first: Option<Time>,
    /// When the last tick was published, or before the first when the run began.
    pub last: Instant,
}

impl Pulse {
    pub fn new_run(previous: u64) -> Self {
        let run = (Time::now().0 / 1_000_000).cast_unsigned().max(previous + 1);
        Self { run, first: None, last: Instant::now() }
    }

    pub fn is_overdue(&self) -> bool {
        self.last.elapsed() > STALE_AFTER
    }
}

/// What the rest of the agent may ask of the engine.
#[derive(Clone, Debug)]
pub enum Command {
    SetOverride(Endpoint, Option<Override>),
    /// Takes a server off the list until it answers again.
    Forget(Endpoint),
}

/// What became of one alert about one incident.
#[derive(Clone, Debug, PartialEq)]
pub struct Delivery {
    pub incident: u64,
    pub time: Time,
    pub receiver: String,
    /// `firing`, `reminder` or `resolved`.
    pub kind: &'static str,
    /// `sent`, `failed`, `silenced` or `withheld`.
    pub outcome: &'static str,
}

impl Bus {
    pub fn new() -> (Self, mpsc::Receiver<Command>) {
        let (commands, orders) = mpsc::channel(COMMAND_BACKLOG);
        let bus = Self {
            snapshot: watch::Sender::default(),
            pulse: watch::Sender::new(Pulse::new_run(0)),
            incidents: broadcast::Sender::new(INCIDENT_BACKLOG),
            open_incidents: watch::Sender::default(),
            deliveries: broadcast::Sender::new(INCIDENT_BACKLOG),
            overrides: watch::Sender::default(),
            rosters: watch::Sender::default(),
            forgotten: broadcast::Sender::new(COMMAND_BACKLOG),
            adapters: watch::Sender::default(),
            receivers: watch::Sender::default(),
            sensors: watch::Sender::default(),
            exporters: watch::Sender::default(),
            machines: watch::Sender::default(),
            storage: watch::Sender::default(),
            commands,
            stopping: watch::Sender::default(),
        };
        (bus, orders)
    }

    /// Resolves when the agent is shutting down.
    pub async fn stopped(&self) {
        // The bus holds the sender, so the channel cannot close.
        let _ = self.stopping.subscribe().wait_for(|&stopping| stopping).await;
    }
}
