//! What `diagnose` says about a server.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::{Advice, Evidence};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};

/// Ordered from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum State {
    #[default]
    Running,
    Unknown,
    SocketShortage,
    ProcessShortage,
    SystemShortage,
    Restart,
    Crash,
}

impl State {
    pub const ALL: [Self; 7] = [
        Self::Running,
        Self::Unknown,
        Self::SocketShortage,
        Self::ProcessShortage,
        Self::SystemShortage,
        Self::Restart,
        Self::Crash,
    ];

    /// The name in JSON, metrics and stored rows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Unknown => "unknown",
            Self::SocketShortage => "socket_shortage",
            Self::ProcessShortage => "process_shortage",
            Self::SystemShortage => "system_shortage",
            Self::Restart => "restart",
            Self::Crash => "crash",
        }
    }

    pub fn is_fault(self) -> bool {
        self > Self::Unknown
    }

    pub fn is_shortage(self) -> bool {
        matches!(self, Self::SocketShortage | Self::ProcessShortage | Self::SystemShortage)
    }

    pub fn is_stopped(self) -> bool {
        matches!(self, Self::Restart | Self::Crash)
    }
}

/// In words: `process shortage`.
impl fmt::Display for State {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.name().replace('_', " "))
    }
}

impl FromStr for State {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL
            .into_iter()
            .find(|state| state.name() == name)
            .ok_or_else(|| format!("{name:?} is not a state"))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    Low,
    Medium,
    #[default]
    High,
}

impl Confidence {
    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Low, Self::Medium, Self::High].into_iter().find(|confidence| confidence.name() == name)
    }
}

/// Why a server is in its state, and what to do. `schema::wording` puts it into sentences.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Explanation {
    pub confidence: Confidence,
    pub evidence: Vec<Evidence>,
    pub advice: Vec<Advice>,
    /// The other candidate, where the wire cannot tell.
    pub alternative: Option<State>,
    /// The routes affected.
    pub routes: Vec<String>,
    /// Those that brought the trouble, the largest first. Empty where nobody stands out.
    pub clients: Vec<Culprit>,
}

/// A client that brought a shortage.
#[derive(Clone, Debug, PartialEq)]
pub struct Culprit {
    pub client: Host,
    /// The proxy on whose word it is named.
    pub proxy: Option<Host>,
    /// Its share of the server's work, or of its connections.
    pub share: f64,
    /// What it mostly asks for.
    pub route: Option<String>,
}

/// Harm with no shortage: the cause of an incident, while the state stays `running`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Degradation {
    Slow,
    PacketLoss,
}

/// What the search for a root needs to know of a server whose callers are harmed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Distress {
    pub since: Time,
    /// It refuses connections or its host is silent, so it waits for nothing.
    pub is_down: bool,
    /// It stopped after its traffic had been taken away, and has harmed nobody.
    pub is_planned: bool,
    /// Calls a second that fail.
    pub failures: f64,
    /// Open calls that are late.
    pub stuck: f64,
    /// The calls that it has in flight when healthy.
    pub usually_busy: f64,
}

/// What a server could carry when it last saturated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Capacity {
    pub measured_at: Time,
    /// Responses a second.
    pub rate: f64,
    /// The estimated size of the pool, for a worker shortage.
    pub workers: Option<f64>,
    /// Open connections at the limit, for a socket shortage.
    pub connections: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub state: State,
    pub since: Time,
    pub explanation: Arc<Explanation>,
    /// `explanation` is about this, while the state is `running`.
    pub degradation: Option<Degradation>,
    /// From the first harm, which comes before a verdict.
    pub distress: Option<Distress>,
    /// The service one step below whose trouble explains this one's. Following these leads to the root.
    pub waits_for: Option<Endpoint>,
    /// A burst of 5xx responses: a signal of its own, beside the state.
    pub error_burst: Option<Arc<Explanation>>,
    /// The recent share of responses with a 5xx status, less this server's usual share; 0 to 1.
    pub excess_errors: f64,
    /// The server has just stopped answering, too briefly for a verdict. It is reason enough to
    /// send new requests elsewhere for a moment, but not to wake anyone.
    pub stalled: bool,
    /// The present waits as a multiple of the usual ones, route by route: about 1 when healthy.
    pub slowdown: Option<f64>,
    /// The usual median and 95th percentile of the response time.
    pub usual: Option<(Span, Span)>,
    pub capacity: Option<Capacity>,
    /// The share of `capacity.rate` that is unused now; 0 to 1.
    pub headroom: Option<f64>,
    /// Connections and requests that have failed or waited far longer than usual, since the start.
    pub harmed: u64,
}
