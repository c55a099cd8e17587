//! `enma simulate`.

pub(super) mod input;
pub(super) mod model;
pub(super) mod progress;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::ensure;

use crate::base::output::is_standard;
use crate::base::setting::ByteSize;
use crate::base::time::Span;
use crate::cluster::simulator::advice::advise;
use crate::cluster::simulator::conditions::Conditions;
use crate::cluster::simulator::cooperation::{SCHEMES, Scheme};
use crate::cluster::simulator::dispatch::{POLICIES, Policy};
use crate::cluster::simulator::failures::{Failures, Outage, mean_time};
use crate::cluster::simulator::replacement::{self, CachePolicy};
use crate::cluster::simulator::report::{Findings, describe_trace, distinct, html, records, terminal};
use crate::cluster::simulator::run::{Pace, Setup};
use crate::cluster::simulator::study::Study;
use crate::cluster::spec::number_within;
use crate::cluster::trace::Trace;
use input::InputArgs;
use model::ModelArgs;

pub const MOST_NODES: i64 = 1024;
/// What a balancer can run, and the best known that it cannot, to show what is being missed.
const SENSIBLE: [&str; 7] =
    ["round-robin", "least-load", "bounded-hash", "url-hash", "enma", "load-affinity", "lard-replication"];

#[derive(clap::Args)]
#[command(after_help = "\
Lists are swept, and the first value of each is taken as what you have today.

Examples:
  enma simulate /var/log/nginx/access.log*
  enma simulate --nodes 3,4,6 --cache-size 2GiB,8GiB --load 10 --html study.html access.log
  enma simulate --policy client-hash --cooperation icp,duplicated-hash --fail 1@50% access.log")]
pub struct Args {
    /// Dispatch policies, or `all` [default: the sensible ones]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = policies)]
    policy: Vec<Policies>,

    /// Numbers of nodes
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "4",
          value_parser = clap::value_parser!(u16).range(1..=MOST_NODES))]
    nodes: Vec<u16>,

    /// Each node's cache
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', default_value = "1GiB")]
    cache_size: Vec<ByteSize>,

    /// Replacement policies
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', default_value = "lru", value_parser = cache_policy)]
    cache_policy: Vec<CachePolicy>,

    /// How the caches help each other
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', default_value = "stand-alone", value_parser = scheme)]
    cooperation: Vec<Scheme>,

    /// Replay the trace this many times faster, or with `max` as fast as the cluster can take it
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = pace)]
    load: Pace,

    /// Each node's speed beside the model's, such as 1,1,0.5
    #[arg(long, value_name = "FACTOR,...", value_delimiter = ',', value_parser = model::speed)]
    speeds: Vec<f64>,

    /// Skip the second run of each setup, which measures throughput
    #[arg(long)]
    no_throughput: bool,

    /// List the policies and their parameters
    #[arg(long, exclusive = true)]
    list: bool,

    /// Print JSON
    #[arg(long, conflicts_with = "csv", help_heading = "Output")]
    json: bool,

    /// Print CSV
    #[arg(long, help_heading = "Output")]
    csv: bool,

    /// Also write a page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,

    /// Stop a node at a set time of the trace, for a while or for good: 2@30m+5m, 1@50%
    #[arg(long, value_name = "NODE@START[+LENGTH]", value_delimiter = ',', help_heading = "Failures")]
    fail: Vec<Outage>,

    /// Each node's mean time between failures, on the trace's clock
    #[arg(long, value_name = "DURATION", value_parser = mean_time, requires = "mttr", help_heading = "Failures")]
    mtbf: Option<f64>,

    /// The mean time to recover
    #[arg(long, value_name = "DURATION", value_parser = mean_time, requires = "mtbf", help_heading = "Failures")]
    mttr: Option<f64>,

    /// A node comes back with its cache
    #[arg(long, help_heading = "Failures")]
    cache_survives: bool,

    #[command(flatten)]
    input: InputArgs,

    #[command(flatten)]
    model: ModelArgs,
}

/// One value of `--policy`, which may stand for all.
#[derive(Clone)]
struct Policies(Vec<Policy>);

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout());
    if args.list {
        terminal::write_catalogue(&mut out)?;
        return Ok(out.flush()?);
    }
    ensure!(
        !(args.json || args.csv) || !args.html.as_deref().is_some_and(is_standard),
        "two outputs would go to standard output: give --html a file"
    );
    let page = args.html.as_deref().map(|path| args.input.outputs().create("--html", path)).transpose()?;
    let (trace, sources) = args.input.read()?;
    let study = Study {
        setups: args.setups(&trace).map_err(anyhow::Error::msg)?,
        conditions: args.conditions(&trace)?,
        pace: args.load,
        measures_throughput: !args.no_throughput,
        threads: args.model.threads(),
    };
    let outcomes = progress::conduct(&study, &trace)?;
    let advice = advise(&trace, &study, &outcomes);
    let report =
        Findings { sources: &sources, trace: &trace, study: &study, outcomes: &outcomes, advice: &advice };
    if let Some(mut page) = page {
        page.write_all(html::page(&report).as_bytes())?;
        page.finish()?;
    }
    if args.html.as_deref().is_some_and(is_standard) {
        return Ok(());
    }
    if args.json {
        records::write_json(&report, &mut out)?;
    } else if args.csv {
        describe_trace(&trace).1.iter().try_for_each(|problem| writeln!(io::stderr(), "{problem}"))?;
        records::write_csv(&report, &mut out)?;
    } else {
        terminal::write(&report, &mut out)?;
    }
    Ok(out.flush()?)
}

impl Args {
    fn setups(&self, trace: &Trace) -> Result<Vec<Setup>, String> {
        let policies = self.policies(trace)?;
        let mut setups = Vec::new();
        for &nodes in &self.nodes {
            for &ByteSize(cache_size) in &self.cache_size {
                for cache_policy in &self.cache_policy {
                    for cooperation in &self.cooperation {
                        setups.extend(policies.iter().map(|policy| Setup {
                            nodes: nodes.into(),
                            cache_size,
                            cache_policy: cache_policy.clone(),
                            cooperation: cooperation.clone(),
                            policy: policy.clone(),
                        }));
                    }
                }
            }
        }
        Ok(distinct(setups))
    }

    fn policies(&self, trace: &Trace) -> Result<Vec<Policy>, String> {
        if !self.policy.is_empty() {
            return Ok(self.policy.iter().flat_map(|Policies(some)| some.clone()).collect());
        }
        let weighted = (!self.speeds.is_empty()).then_some("weighted-round-robin");
        let by_site = (trace.sites.len() > self.nodes[0].into()).then_some("flex");
        SENSIBLE
            .into_iter()
            .chain(weighted)
            .chain(by_site)
            .map(|name| Policy::parse(POLICIES, name))
            .collect()
    }

    fn conditions(&self, trace: &Trace) -> anyhow::Result<Conditions> {
        let fewest = self.nodes.iter().copied().min().map_or(0, usize::from);
        let most = self.nodes.iter().copied().max().map_or(0, usize::from);
        ensure!(
            self.speeds.len() <= most,
            "--speeds lists {} nodes, but --nodes is {most}",
            self.speeds.len()
        );
        for outage in &self.fail {
            ensure!(outage.node < fewest, "--fail names node {}, but --nodes is {fewest}", outage.node + 1);
            let length = Span::from_seconds(trace.seconds);
            ensure!(
                outage.start.of(trace.seconds) <= trace.seconds,
                "--fail starts after the trace, which lasts {length}"
            );
        }
        let mut conditions = self.model.conditions(trace, self.nodes[0].into(), self.input.seed)?;
        conditions.model.speeds.clone_from(&self.speeds);
        conditions.failures = Failures {
            outages: self.fail.clone(),
            mtbf_and_mttr: self.mtbf.zip(self.mttr),
            cache_survives: self.cache_survives,
        };
        Ok(conditions)
    }
}

fn policies(text: &str) -> Result<Policies, String> {
    if Scheme::parse(SCHEMES, text).is_ok() {
        return Err(format!(
            "that is a way for caches to cooperate: write --policy client-hash --cooperation {text}"
        ));
    }
    let names = if text == "all" { POLICIES.iter().map(|entry| entry.name).collect() } else { vec![text] };
    names.into_iter().map(|name| Policy::parse(POLICIES, name)).collect::<Result<_, _>>().map(Policies)
}

pub fn cache_policy(text: &str) -> Result<CachePolicy, String> {
    CachePolicy::parse(replacement::POLICIES, text)
}

fn scheme(text: &str) -> Result<Scheme, String> {
    Scheme::parse(SCHEMES, text)
}

fn pace(text: &str) -> Result<Pace, String> {
    match text {
        "max" => Ok(Pace::Saturated),
        _ => number_within(text.trim_end_matches('x'), 0.001, 1e9)
            .map(Pace::Timed)
            .map_err(|why| why + ", or `max`"),
    }
}
