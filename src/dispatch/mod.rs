//! The weight table, and an adapter for each load balancer.
//!
//! [`Table`] feeds each server's figures to its [`Pool`], which does the weighing. Neither has a
//! clock or a socket; only `adapters` does.

mod adapters;
mod breaker;
mod capacity;
mod failures;
mod member;
mod pace;
mod peers;
mod pool;
mod ratio;
mod reading;
mod reason;
mod settings;
mod shares;
pub mod snippets;
mod table;
mod target;

use std::sync::Arc;

pub use adapters::start;
pub use member::Member;
pub use pool::Pool;
pub use reading::Reading;
pub use settings::{EnvoySettings, HaproxySettings, NginxSettings, RuntimeSocket, Settings};
pub use table::Table;

use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};

/// The weight that leaves a server as the balancer's own configuration has it.
pub const NEUTRAL: u8 = 100;

/// The seconds between two updates.
const STEP: f64 = TICK.0 as f64 / 1e9;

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
