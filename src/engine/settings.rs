//! What the engine is told.

use std::sync::Arc;

use super::diagnosis::Thresholds;
use super::weights;
use crate::base::endpoint::Endpoint;
use crate::sensor::event::ClientAddresses;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub servers: Vec<Named>,
    pub thresholds: Thresholds,
    pub weights: weights::Settings,
    pub client_addresses: ClientAddresses,
}

/// A server that the configuration lists.
#[derive(Clone, Debug, PartialEq)]
pub struct Named {
    pub address: Endpoint,
    pub name: Option<String>,
    pub pool: Option<String>,
}

impl Settings {
    pub fn named(&self, server: Endpoint) -> Option<&Named> {
        self.servers.iter().find(|named| named.address == server)
    }

    /// Servers that are given no pool form one for each port.
    pub fn name_and_pool(&self, server: Endpoint) -> (Option<Arc<str>>, Arc<str>) {
        let named = self.named(server);
        let pool =
            named.and_then(|named| named.pool.clone()).unwrap_or_else(|| format!("port {}", server.port));
        (named.and_then(|named| named.name.as_deref()).map(Arc::from), pool.into())
    }
}
