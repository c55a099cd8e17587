//! Single waits for an answer, of which a fair and bounded draw reaches the diagnosis.

use std::borrow::Cow;

use super::RouteKey;
use super::clients::scramble;
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};

/// The most waits that one tick keeps of a server. Some 250 a second tell a floor to a few percent.
pub const MAX_WAITS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitKind {
    /// The first request of a cleartext connection, which also waits for the server to accept it.
    FirstRequest,
    LaterRequest,
    /// HTTP/2 under TLS, whose pairing is approximate.
    Multiplexed,
    /// A ClientHello.
    Hello,
    HealthCheck,
    /// An attempt to connect, which has no route and no length.
    Connection,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Waiting,
    Answered,
    /// Answered with a 4xx status or its like, which says little about how long the work takes.
    Rejected,
    /// Answered with a 5xx status or its like.
    Failed,
    /// Answered with 429, or told that the service has no connection left.
    Limited,
    /// The server closed the connection with no answer.
    Closed,
    /// An attempt got a reset.
    Refused,
    /// The client left; an attempt went unanswered.
    GivenUp,
    /// `request_timeout` passed, and the client waits on.
    TimedOut,
    /// Answered after it had been given up.
    AnsweredTooLate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    /// The waits with the lowest priorities are kept, so shards merge to the draw that one would have made.
    pub priority: u32,
    pub route: RouteKey,
    pub kind: WaitKind,
    pub outcome: Outcome,
    pub from: Time,
    /// The tick's end, while it is still waiting.
    pub until: Time,
    /// The host at the connection's other end.
    pub caller: Host,
    /// The same, or the one for whom a proxy says that it asks.
    pub client: Host,
    /// Of as much of an inferred answer as had come by the tick's end.
    pub size: u32,
}

impl Wait {
    #[inline]
    pub fn new(kind: WaitKind, caller: Endpoint, time: Time) -> Self {
        let salt = (time.0 / 1000).cast_unsigned() << 16 | u64::from(caller.port);
        let (priority, caller) = (scramble(caller, salt) as u32, caller.host());
        let (route, outcome) = (RouteKey::OVERFLOW, Outcome::Waiting);
        Self { priority, route, kind, outcome, from: time, until: time, caller, client: caller, size: 0 }
    }

    pub fn span(&self) -> Span {
        self.until.since(self.from)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reservoir {
    kept: Vec<Wait>,
    offered: u64,
    /// No higher priority can still be among the lowest.
    cutoff: u32,
}

impl Default for Reservoir {
    fn default() -> Self {
        Self { kept: Vec::new(), offered: 0, cutoff: u32::MAX }
    }
}

impl Reservoir {
    #[inline(always)]
    pub fn offer(&mut self, wait: Wait) {
        self.offer_copies(wait, 1);
    }

    #[inline(always)]
    pub fn offer_copies(&mut self, wait: Wait, count: u64) {
        self.offered += count;
        if wait.priority <= self.cutoff {
            (0..count).for_each(|_| self.keep(&{ wait }));
        }
    }

    #[inline(never)]
    fn keep(&mut self, wait: &Wait) {
        self.kept.push(*wait);
        if self.kept.len() >= 2 * MAX_WAITS {
            self.trim(MAX_WAITS);
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.kept.extend_from_slice(&other.kept);
        self.offered += other.offered;
        self.seal();
    }

    /// Cuts the draw to its size and orders it by end.
    pub fn seal(&mut self) {
        self.trim(MAX_WAITS);
        self.kept.sort_unstable_by_key(|wait| (wait.until, wait.from, wait.priority));
    }

    fn trim(&mut self, most: usize) {
        if self.kept.len() > most {
            let (_, last, _) =
                self.kept.select_nth_unstable_by_key(most - 1, |wait| (wait.priority, wait.from));
            self.cutoff = last.priority;
            self.kept.truncate(most);
        }
    }

    /// The same reservoir, had it kept no more than `most`.
    pub fn thinned(&self, most: usize) -> Cow<'_, Self> {
        if self.kept.len() <= most {
            return Cow::Borrowed(self);
        }
        let mut thinned = self.clone();
        thinned.trim(most);
        thinned.seal();
        Cow::Owned(thinned)
    }

    pub fn waits(&self) -> &[Wait] {
        &self.kept
    }

    pub fn offered(&self) -> u64 {
        self.offered
    }

    /// How many waits each kept one stands for.
    pub fn weight(&self) -> f64 {
        self.offered as f64 / self.kept.len().max(1) as f64
    }
}
