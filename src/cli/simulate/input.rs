//! The flags that choose a trace, for `simulate` and `plan`.

use std::path::PathBuf;

use crate::base::output::Outputs;
use crate::base::time::Span;
use crate::cli::config::Config;
use crate::cli::traffic::TrafficArgs;
use crate::cluster::spec::Values;
use crate::cluster::trace::{self, Format, Options, Source, Trace, synthetic};

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {
    /// Access logs or captures, plain, gzip or zstd, in any order; `-` is standard input, and
    /// HOST=FILE names the site of a log that names none
    #[arg(value_name = "TRACE", required_unless_present = "synthetic")]
    traces: Vec<PathBuf>,

    /// Make up a workload in place of a trace, such as requests=1e6,zipf=0.8 (see `enma simulate --list`)
    #[arg(long, value_name = "KEY=VALUE,...", num_args = 0..=1, default_missing_value = "",
          value_parser = synthetic::parse, conflicts_with = "traces")]
    synthetic: Option<Values>,

    /// The log's format as it stands in nginx's, Apache's, HAProxy's or Envoy's configuration, or
    /// json:NAME=KEY,... [default: detect]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<Format>,

    /// Keep as load the requests that no cache can answer: other methods, statuses and empty bodies
    #[arg(long)]
    all_requests: bool,

    /// Take requests in the order of the lines, and not by their times
    #[arg(long, conflicts_with = "synthetic")]
    keep_order: bool,

    /// How long a client's idle connection stays open; 0s gives each request its own
    #[arg(long, value_name = "DURATION", default_value = "15s")]
    keep_alive: Span,

    /// The same seed gives the same output
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,

    /// Read captures with this configuration's [traffic] and [capture] settings
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    traffic: TrafficArgs,
}

impl InputArgs {
    /// Outputs that will replace none of these inputs.
    pub fn outputs(&self) -> Outputs {
        let mut outputs = Outputs::default();
        outputs.protect(self.sources().into_iter().map(|source| source.path).chain(self.config.clone()));
        outputs
    }

    fn sources(&self) -> Vec<Source> {
        self.traces.iter().cloned().map(Source::from).collect()
    }

    /// The trace, and the names of its sources.
    pub fn read(&self) -> anyhow::Result<(Trace, Vec<String>)> {
        let Self { all_requests, keep_order, keep_alive, seed, .. } = *self;
        let options = Options { all_requests, keep_order, keep_alive, seed };
        if let Some(values) = &self.synthetic {
            return Ok((synthetic::generate(values, options)?, vec!["a synthetic workload".into()]));
        }
        let mut config = Config::load(self.config.as_deref())?;
        self.traffic.apply(&mut config);
        let sources = self.sources();
        let trace =
            trace::read(&sources, &self.log_format.clone().unwrap_or_default(), config.sensor(), options)?;
        Ok((trace, sources.iter().map(Source::name).collect()))
    }
}
