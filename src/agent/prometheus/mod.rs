//! The Prometheus exposition. It is made afresh from the bus for each scrape, so the series of a
//! server go away with it. The names are public: docs/reference/metrics.md lists them.

mod agent;
mod capture;
mod exposition;
mod servers;
mod services;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, prometheus_text};
use prometheus_client::registry::Registry;

use crate::agent::bus::Bus;
use exposition::Exposition;

pub const CONTENT_TYPE: &str = prometheus_text::CONTENT_TYPE;

pub fn render(bus: &Bus) -> String {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Scrape(bus.clone())));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

struct Scrape(Bus);

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> std::fmt::Result {
        // A borrow held while encoding would make the engine wait to publish its next tick.
        let snapshot = self.0.snapshot.borrow().clone();
        let mut out = Exposition::new(encoder);
        servers::expose(&mut out, &snapshot)?;
        services::expose(&mut out, &snapshot)?;
        capture::expose(&mut out, &snapshot)?;
        agent::expose(&mut out, &self.0)
    }
}

impl std::fmt::Debug for Scrape {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Scrape")
    }
}
