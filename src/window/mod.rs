//! From events to one mergeable sample for each server and tick, and sliding windows over them.

mod counts;
mod indices;

pub use counts::Counts;
pub use indices::{Identity, Indices, Percentiles, Rankings, RouteFigures, Timings};

use crate::endpoint::Endpoint;
use crate::flow::{ConnectionEvent, ExchangeEvent, Observer, Request, ServerId, Ticket};
use crate::time::Time;

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub server: Endpoint,
}

/// Joins the samples that several shards took of one tick, ordered by server.
pub fn merge(shards: impl IntoIterator<Item = Vec<Sample>>) -> Vec<Sample> {
    shards.into_iter().flatten().collect()
}

/// One shard's observer.
#[derive(Default)]
pub struct Collector {}

impl Collector {
    /// Closes the tick that ends at `end`. The samples are ordered by server.
    pub fn take_samples(&mut self, _end: Time) -> Vec<Sample> {
        Vec::new()
    }
}

impl Observer for Collector {
    fn discover(&mut self, _: ServerId, _: Endpoint, _: Time) {}
    fn forget(&mut self, _: ServerId) {}
    fn connection(&mut self, _: ServerId, _: ConnectionEvent<'_>) {}
    fn request(&mut self, _: ServerId, _: &Request<'_>) -> Ticket {
        Ticket(0)
    }
    fn exchange(&mut self, _: Ticket, _: ExchangeEvent<'_>) {}
}
