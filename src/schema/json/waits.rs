//! Where clients' time went.

use schemars::JsonSchema;
use serde::Serialize;

use crate::sensor::event::Split;

/// Shares of the time from connecting to the last byte acknowledged. They sum to 1.
#[derive(Serialize, JsonSchema)]
pub struct WaitSharesJson {
    server: f64,
    distance: f64,
    loss: f64,
    client: f64,
}

impl WaitSharesJson {
    pub fn of(split: Split) -> Option<Self> {
        split.shares().map(|[server, distance, loss, client]| Self { server, distance, loss, client })
    }
}
