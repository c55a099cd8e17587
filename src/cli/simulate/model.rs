//! The flags that describe the servers, for `simulate` and `plan`.

use std::num::NonZero;

use crate::base::setting::ByteSize;
use crate::cluster::simulator::conditions::Conditions;
use crate::cluster::simulator::failures::{Failures, Portion};
use crate::cluster::simulator::model::{Model, Preset, Workers};
use crate::cluster::spec::{number_within, seconds};
use crate::cluster::trace::Trace;

#[derive(clap::Args)]
#[command(next_help_heading = "Server model")]
pub struct ModelArgs {
    /// The costs to start from; the flags below change them one by one
    #[arg(long, value_enum, default_value_t)]
    model: Preset,

    /// Requests that each server works on at once, for the durations in the trace
    /// [default: measured, if the servers were saturated]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=Workers::MOST as i64),
          conflicts_with_all = ["ignore_durations", "request_cost", "dynamic_cost"])]
    workers: Option<u16>,

    /// Use the model's costs even where the trace has durations; so do --request-cost, --dynamic-cost and
    /// another --model
    #[arg(long)]
    ignore_durations: bool,

    /// The most that one response gets, such as 100Mbit/s or 350KiB/s
    #[arg(long, value_name = "RATE", value_parser = bandwidth)]
    request_bandwidth: Option<f64>,

    /// The most that one server sends
    #[arg(long, value_name = "RATE", value_parser = bandwidth)]
    server_bandwidth: Option<f64>,

    /// Cores of each server
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    cores: Option<u16>,

    /// CPU time for every request
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    request_cost: Option<f64>,

    /// CPU time for each new connection
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    connection_cost: Option<f64>,

    /// CPU time to hand a connection to a node
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    handoff_cost: Option<f64>,

    /// CPU time for a dynamic response that is not cached
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    dynamic_cost: Option<f64>,

    /// The disk's time for each read
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    disk_latency: Option<f64>,

    /// The disk's rate
    #[arg(long, value_name = "RATE", value_parser = bandwidth)]
    disk_bandwidth: Option<f64>,

    /// A round trip between two nodes
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    peer_latency: Option<f64>,

    /// The rate between two nodes
    #[arg(long, value_name = "RATE", value_parser = bandwidth)]
    peer_bandwidth: Option<f64>,

    /// Keep each connection on its first node, as a layer-4 balancer does
    #[arg(long)]
    per_connection: bool,

    /// Requests in flight for each node when throughput is measured [default: 64, and more for slow clients]
    #[arg(long, value_name = "N",  value_parser = clap::value_parser!(u16).range(1..=10_000))]
    concurrency: Option<u16>,

    /// Measure only after this much of the trace, such as 1h or 10%
    #[arg(long, value_name = "TIME", default_value = "0s")]
    warm_up: Portion,

    /// Runs at a time; each takes its own memory [default: one for each core, up to 8]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
}

impl ModelArgs {
    /// `nodes` is how many servers the trace is taken to come from.
    pub fn conditions(&self, trace: &Trace, nodes: usize, seed: u64) -> anyhow::Result<Conditions> {
        let trace_seconds = trace.seconds;
        let warm_up = self.warm_up.of(trace_seconds);
        anyhow::ensure!(
            warm_up == 0.0 || warm_up < trace_seconds,
            "--warm-up leaves nothing of a trace that lasts {}",
            crate::base::time::Span::from_seconds(trace_seconds)
        );
        let mut model = self.model();
        let has_own_costs = self.model != Preset::Today || self.request_cost.or(self.dynamic_cost).is_some();
        let is_wanted = self.workers.is_some() || !(self.ignore_durations || has_own_costs);
        let durations = trace.durations.as_ref().filter(|_| is_wanted);
        model.workers =
            durations.map(|it| Workers::of(it, self.workers.map(usize::from), nodes, model.cores));
        anyhow::ensure!(
            self.workers.is_none() || durations.is_some(),
            "--workers needs durations, and the trace has none: log each request's time, or give --cores and --request-cost"
        );
        Ok(Conditions {
            failures: Failures::default(),
            warm_up: self.warm_up,
            per_connection: self.per_connection,
            concurrency: self.concurrency.map_or_else(|| model.usual_concurrency(), usize::from),
            model,
            seed,
            placement: None,
        })
    }

    fn model(&self) -> Model {
        let preset = Model::from(self.model);
        Model {
            request_bandwidth: self.request_bandwidth.unwrap_or(preset.request_bandwidth),
            server_bandwidth: self.server_bandwidth.unwrap_or(preset.server_bandwidth),
            cores: self.cores.map_or(preset.cores, usize::from),
            request_cost: self.request_cost.unwrap_or(preset.request_cost),
            connection_cost: self.connection_cost.unwrap_or(preset.connection_cost),
            handoff_cost: self.handoff_cost.unwrap_or(preset.handoff_cost),
            dynamic_cost: self.dynamic_cost.unwrap_or(preset.dynamic_cost),
            disk_latency: self.disk_latency.unwrap_or(preset.disk_latency),
            disk_bandwidth: self.disk_bandwidth.unwrap_or(preset.disk_bandwidth),
            peer_latency: self.peer_latency.unwrap_or(preset.peer_latency),
            peer_bandwidth: self.peer_bandwidth.unwrap_or(preset.peer_bandwidth),
            ..preset
        }
    }

    pub fn threads(&self) -> usize {
        self.threads.map_or_else(
            || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8)),
            NonZero::get,
        )
    }
}

/// Bytes a second, from `100Mbit/s`, `1Gbps` or `350KiB/s`.
fn bandwidth(text: &str) -> Result<f64, String> {
    let invalid = || format!("{text:?} is not a rate: write it as 100Mbit/s, 10Gbit/s or 350KiB/s");
    let amount = text.trim().trim_end_matches("/s");
    // `Mb/s` means bits to most people and bytes to a size parser.
    let bits = ["bit", "bps", "b"].iter().find_map(|unit| amount.strip_suffix(unit));
    let rate = match bits {
        Some(bits) => format!("{bits}B").parse::<ByteSize>().map(|size| size.0 as f64 / 8.0),
        None => amount.parse::<ByteSize>().map(|size| size.0 as f64),
    };
    rate.ok().filter(|&rate| rate >= 1.0).ok_or_else(invalid)
}

pub fn speed(text: &str) -> Result<f64, String> {
    number_within(text, 0.001, 1000.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_and_bytes_are_told_apart() {
        for text in ["100Mbit/s", "100Mbps", "100Mb/s", "12.5MB/s", "12500000"] {
            assert_eq!(bandwidth(text), Ok(12.5e6), "{text}");
        }
        assert!(bandwidth("0").is_err() && bandwidth("fast").is_err());
    }
}
