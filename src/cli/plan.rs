//! `enma plan`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::simulate::input::InputArgs;
use super::simulate::model::ModelArgs;
use super::simulate::progress::conduct;
use super::simulate::{MOST_NODES, cache_policy};
use crate::base::file::read_at_most;
use crate::base::output::{Output, is_standard};
use crate::base::setting::ByteSize;
use crate::base::text::counted;
use crate::base::time::Span;
use crate::cluster::placement::{Method, Options};
use crate::cluster::plan::document::{Document, Previous, Server, Simulation, check_servers};
use crate::cluster::plan::{export, terminal};
use crate::cluster::simulator::advice::basis;
use crate::cluster::simulator::conditions::Conditions;
use crate::cluster::simulator::cooperation::{SCHEMES, Scheme};
use crate::cluster::simulator::dispatch::{POLICIES, Policy};
use crate::cluster::simulator::replacement::CachePolicy;
use crate::cluster::simulator::report::describe_trace;
use crate::cluster::simulator::report::terminal::{wrapped, write_trace};
use crate::cluster::simulator::run::{Pace, Setup};
use crate::cluster::simulator::study::Study;
use crate::cluster::spec::number_within;
use crate::cluster::trace::Trace;

const DEFAULTS: Options = Options::new(4, 1 << 30);
/// Room for over 100,000 sites.
const LARGEST_PLAN: u64 = 64 << 20;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  enma plan --nodes 4 --cache-size 8GiB --output plan.json access.log*
  enma plan --previous plan.json --output plan.json --haproxy-map sites.map access.log*")]
pub struct Args {
    /// The servers to plan for: their number, or a list such as web1=192.0.2.10,web2=192.0.2.11:8080
    /// [default: those of --previous, or 4]
    #[arg(long, value_name = "N | NAME[=ADDRESS],...", value_parser = nodes)]
    nodes: Option<Nodes>,

    /// Each server's memory for content [default: that of --previous, or 1GiB]
    #[arg(long, value_name = "SIZE")]
    cache_size: Option<ByteSize>,

    /// Move as few sites as possible from this plan
    #[arg(long, value_name = "FILE")]
    previous: Option<PathBuf>,

    /// How a site's needs are judged: simple, simple+, advanced or advanced+
    #[arg(long, default_value_t = DEFAULTS.method)]
    method: Method,

    /// Replicate a site while its working set is above this share of a server's
    #[arg(long, value_name = "SHARE", default_value_t = DEFAULTS.alpha, value_parser = |text: &str| number_within(text, 0.01, 1.0))]
    alpha: f64,

    /// Replicate a site while its access rate is above this share of a server's
    #[arg(long, value_name = "SHARE", default_value_t = DEFAULTS.beta, value_parser = |text: &str| number_within(text, 0.01, 1.0))]
    beta: f64,

    /// The load of a byte from disk, where one from memory is 1
    #[arg(long, value_name = "FACTOR", default_value_t = DEFAULTS.disk_weight, value_parser = |text: &str| number_within(text, 1.0, 1e6))]
    disk_weight: f64,

    /// How far a server may be from an even share before sites move
    #[arg(long, value_name = "PERCENT", default_value_t = DEFAULTS.tolerance,
          value_parser = |text: &str| number_within(text.trim_end_matches('%'), 0.0, 1000.0))]
    tolerance: f64,

    /// The replacement policy of the simulation
    #[arg(long, value_name = "NAME", default_value = "lru", value_parser = cache_policy)]
    cache_policy: CachePolicy,

    /// Print the plan as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,

    /// Write the plan as JSON, for a later --previous
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    output: Option<PathBuf>,

    /// Write HAProxy's map from hosts to backends
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    haproxy_map: Option<PathBuf>,

    /// Write the backends that the map names
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    haproxy_backends: Option<PathBuf>,

    /// Write A and AAAA records
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    dns: Option<PathBuf>,

    /// Write only the records of this zone
    #[arg(long, value_name = "DOMAIN", requires = "dns", help_heading = "Output")]
    dns_zone: Option<String>,

    /// The records' time to live
    #[arg(long, value_name = "DURATION", default_value = "5m", help_heading = "Output")]
    dns_ttl: Span,

    #[command(flatten)]
    input: InputArgs,

    #[command(flatten)]
    model: ModelArgs,
}

#[derive(Clone)]
enum Nodes {
    Count(usize),
    Named(Vec<Server>),
}

fn nodes(text: &str) -> Result<Nodes, String> {
    match text.parse::<i64>() {
        Ok(count @ 1..=MOST_NODES) => Ok(Nodes::Count(count as usize)),
        Ok(_) => Err(format!("the number must be from 1 to {MOST_NODES}")),
        Err(_) => text.split(',').map(str::parse).collect::<Result<_, _>>().map(Nodes::Named),
    }
}

/// Makes one output file's text.
type Render = fn(&Args, &Document) -> anyhow::Result<String>;

pub fn run(args: Args) -> anyhow::Result<()> {
    let previous = args.previous.as_deref().map(read_previous).transpose()?;
    let servers = args.servers(previous.as_ref())?;
    let outputs = args.outputs()?;
    let (trace, _) = args.input.read()?;
    ensure!(trace.tally.cacheable > 0, "no request is cacheable, so there is nothing to plan by");
    let options = args.options(servers.len(), previous.as_ref());
    let (mut document, placement) = Document::make(&trace, &servers, &options, previous.as_ref());
    // The trace came from the servers of the previous plan.
    let served_by = previous.as_ref().map_or(servers.len(), |it| it.servers.len());
    let conditions = args.model.conditions(&trace, served_by, options.seed)?;
    let basis = basis(&trace, &conditions.model);
    let conditions = Conditions { placement: Some(placement), ..conditions };
    document.simulation = Some(args.simulate(&trace, &options, conditions)?);

    // All texts first, so that a failure leaves the old files agreeing with each other.
    let texts = outputs.iter().map(|(_, render)| render(&args, &document)).collect::<Result<Vec<_>, _>>()?;
    for ((mut output, _), text) in outputs.into_iter().zip(texts) {
        output.write_all(text.as_bytes())?;
        output.finish()?;
    }
    let files = [&args.output, &args.haproxy_map, &args.haproxy_backends, &args.dns];
    if files.into_iter().flatten().any(|path| is_standard(path)) {
        return Ok(());
    }

    let mut out = io::stdout().lock();
    if args.json {
        let mut remarks = describe_trace(&trace).1.into_iter().chain(args.remarks(&document));
        remarks.try_for_each(|remark| writeln!(io::stderr(), "{remark}"))?;
        return Ok(out.write_all(document.to_json()?.as_bytes())?);
    }
    write_trace(&trace, &mut out)?;
    terminal::write(&document, &mut out)?;
    writeln!(out, "{}", wrapped("", &basis))?;
    Ok(args.remarks(&document).iter().try_for_each(|remark| writeln!(out, "{remark}"))?)
}

fn read_previous(path: &Path) -> anyhow::Result<Previous> {
    let read = || Previous::parse(&read_at_most(path, LARGEST_PLAN)?);
    read().with_context(|| format!("cannot use {} as the previous plan", path.display()))
}

impl Args {
    fn servers(&self, previous: Option<&Previous>) -> anyhow::Result<Vec<Server>> {
        let earlier = previous.map_or(&[][..], |previous| &previous.servers);
        let numbered = |count| {
            let names = (1..).map(|number| format!("node{number}"));
            let unused = names.filter(|name| earlier.iter().all(|it| it.name != *name));
            let added = unused.map(|name| Server { name, address: None, port: None });
            earlier.iter().cloned().chain(added).take(count).collect()
        };
        let mut servers: Vec<Server> = match &self.nodes {
            Some(Nodes::Named(servers)) => servers.clone(),
            Some(Nodes::Count(count)) => numbered(*count),
            None => numbered(previous.map_or(DEFAULTS.servers, |_| earlier.len())),
        };
        for server in servers.iter_mut().filter(|server| server.address.is_none()) {
            if let Some(known) = earlier.iter().find(|it| it.name == server.name) {
                server.clone_from(known);
            }
        }
        ensure!(servers.len() <= MOST_NODES as usize, "a plan holds at most {MOST_NODES} servers");
        check_servers(&servers)?;
        if self.dns.is_some() || self.haproxy_backends.is_some() {
            servers.iter().try_for_each(|server| export::address(server).map(drop))?;
        }
        Ok(servers)
    }

    fn options(&self, servers: usize, previous: Option<&Previous>) -> Options {
        let memory = self.cache_size.map(|size| size.0).or(previous.and_then(|it| it.cache_size_bytes));
        let Self { method, alpha, beta, disk_weight, tolerance, .. } = *self;
        let memory = memory.unwrap_or(DEFAULTS.memory);
        Options { servers, memory, method, alpha, beta, disk_weight, tolerance, seed: self.input.seed }
    }

    fn outputs(&self) -> anyhow::Result<Vec<(Output, Render)>> {
        let exports: [(_, _, Render); 3] = [
            ("--haproxy-backends", &self.haproxy_backends, |_, document| export::haproxy_backends(document)),
            ("--haproxy-map", &self.haproxy_map, |_, document| Ok(export::haproxy_map(document))),
            ("--dns", &self.dns, |args, document| {
                let ttl = args.dns_ttl.as_seconds().min(i32::MAX.into()) as u32;
                export::dns_records(document, args.zone().as_deref(), ttl)
            }),
        ];
        let mut outputs = self.input.outputs();
        if self.json {
            outputs.reserve(Path::new("-"))?;
        }
        // Only the new plan may take the place of the previous one.
        let plan = self.output.as_deref().map(|path| outputs.create("--output", path)).transpose()?;
        outputs.protect(&self.previous);
        let mut opened = Vec::new();
        for (flag, path, render) in exports {
            if let Some(path) = path {
                opened.push((outputs.create(flag, path)?, render));
            }
        }
        let render: Render = |_, document| Ok(document.to_json()?);
        opened.extend(plan.map(|plan| (plan, render)));
        Ok(opened)
    }

    fn zone(&self) -> Option<String> {
        self.dns_zone.as_ref().map(|zone| zone.trim_end_matches('.').to_ascii_lowercase())
    }

    fn simulate(
        &self,
        trace: &Trace,
        options: &Options,
        conditions: Conditions,
    ) -> anyhow::Result<Simulation> {
        let setup = |policy| {
            Ok(Setup {
                nodes: options.servers,
                cache_size: options.memory,
                cache_policy: self.cache_policy.clone(),
                cooperation: Scheme::parse(SCHEMES, "stand-alone")?,
                policy: Policy::parse(POLICIES, policy)?,
            })
        };
        let study = Study {
            setups: ["round-robin", "flex"]
                .into_iter()
                .map(setup)
                .collect::<Result<_, String>>()
                .map_err(anyhow::Error::msg)?,
            conditions,
            pace: Pace::Saturated,
            measures_throughput: true,
            threads: self.model.threads(),
        };
        let outcomes = conduct(&study, trace)?;
        let single_cache_hit_ratio = outcomes[0].single_cache.ratio();
        Ok(Simulation {
            round_robin: (&outcomes[0]).into(),
            plan: (&outcomes[1]).into(),
            single_cache_hit_ratio,
        })
    }

    fn remarks(&self, document: &Document) -> Vec<String> {
        let mut remarks = Vec::new();
        let without = |is_written: &dyn Fn(&str) -> bool| {
            let count = document.sites.iter().filter(|it| !is_written(&it.site.host)).count() as u64;
            (count > 0).then(|| counted(count, "site"))
        };
        if document.sites.len() == 1 {
            remarks.push("One site leaves nothing to divide. Log the virtual host, or name each site's log as HOST=FILE.".into());
        }
        if let Some(map) = &self.haproxy_map {
            let left_out = without(&export::is_routable);
            remarks.extend(left_out.map(|sites| {
                format!("The map leaves out {sites} with no valid host name, for any server to take.")
            }));
            let path = std::path::absolute(map).unwrap_or_else(|_| map.clone());
            remarks.push(format!(
                "In HAProxy's frontend:\n    {}",
                crate::cluster::placement::use_backend(&path.to_string_lossy())
            ));
        }
        if self.dns.is_some() {
            let left_out = without(&|host| export::is_in_dns(host, self.zone().as_deref()));
            remarks.extend(
                left_out.map(|sites| {
                    format!("The DNS records leave out {sites} with no valid name in the zone.")
                }),
            );
        }
        remarks
    }
}
