//! A server's weight, the operator's say in it, and its pool.

use std::sync::Arc;

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;

/// The weight that leaves a server as the balancer's own configuration has it.
pub const NEUTRAL: u8 = 100;

/// The pool of the hosts that the site merely calls, which are never weighed.
pub const OUTSIDE: &str = "outside";

#[derive(Clone, Debug, PartialEq)]
pub struct Weight {
    /// From 0 to 100, which is neutral.
    pub value: u8,
    pub reason: Arc<str>,
    /// The operator's order, while it is in force.
    pub order: Option<Override>,
    /// The server is out of use, and `value` only lets a few requests through to test it.
    pub probing: bool,
}

impl Default for Weight {
    fn default() -> Self {
        Self { value: NEUTRAL, reason: "healthy".into(), order: None, probing: false }
    }
}

/// An operator's order. It is a fact apart from the server's measured health.
#[derive(Clone, Debug, PartialEq)]
pub struct Override {
    pub action: Action,
    /// On the capture's clock.
    pub until: Time,
    pub note: Arc<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Pin(u8),
    Drain,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PoolStatus {
    pub name: Arc<str>,
    pub servers: Vec<Endpoint>,
    /// Why moving traffic cannot help, while so much of the pool is in trouble.
    pub trouble: Option<Arc<str>>,
    /// The Load Balance Metric over requests in flight, from 1 (even) to the number of servers.
    pub load_balance: Option<f64>,
}
