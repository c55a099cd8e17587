//! The weight table, and an adapter for each load balancer.

use std::sync::Arc;

use crate::endpoint::Endpoint;
use crate::engine::Snapshot;
use crate::time::Time;

/// The `[dispatch]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

#[derive(Clone, Debug, PartialEq)]
pub struct Weight {
    /// From 0 to 100, which is neutral.
    pub value: u8,
    pub reason: Arc<str>,
    /// The operator's order, while it is in force.
    pub order: Option<Override>,
}

impl Default for Weight {
    fn default() -> Self {
        Self { value: 100, reason: "healthy".into(), order: None }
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

/// Turns verdicts into weights. It has no clock and no socket.
#[derive(Default)]
pub struct Table {}

impl Table {
    pub fn new(_settings: &Settings) -> Self {
        Self::default()
    }

    pub fn reconfigure(&mut self, _settings: &Settings) {}

    pub fn set_override(&mut self, _server: Endpoint, _order: Option<Override>) {}

    /// Sets every server's `weight` and the `pools`, once a tick.
    pub fn update(&mut self, _snapshot: &mut Snapshot) {}
}

/// Binds and starts the configured adapters. The task follows the bus until it stops.
pub async fn start(_bus: crate::live::Bus) -> anyhow::Result<tokio::task::JoinHandle<()>> {
    Ok(tokio::spawn(async {}))
}
