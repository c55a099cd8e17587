//! `enma watch`.

use anyhow::{Context, ensure};

use super::agent::AgentArgs;
use super::config::{Config, NamedServer};
use super::source::SourceArgs;
use super::traffic::TrafficArgs;
use crate::agent::Source;
use crate::agent::host_metrics::Assignment;
use crate::agent::source::LiveCapture;
use crate::sensor::Sensor;
use crate::sensor::capture::RingSize;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo enma watch --interface eth1 --state-dir /var/lib/enma")]
pub struct Args {
    /// The interface that gets the mirrored traffic, or `any` for all of this machine's, unless the
    /// configuration names it
    #[arg(short, long, value_name = "NAME")]
    interface: Option<String>,

    /// Read this server's Prometheus node_exporter, by default on port 9100 of its address (may be repeated)
    #[arg(long = "exporter", value_name = "SERVER[=ADDRESS]")]
    exporters: Vec<Assignment>,

    /// Keep this much of the latest TCP headers, and save the minute around each incident [default: off]
    #[arg(long, value_name = "SIZE", help_heading = "Capture")]
    ring_size: Option<RingSize>,

    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    agent: AgentArgs,
}

pub fn run(Args { interface, exporters, ring_size, source, traffic, agent }: Args) -> anyhow::Result<()> {
    Assignment::check_one_each(&exporters)?;
    let has_folder = agent.state_dir.is_some();
    let agent = agent.prepare(move |config| {
        config.capture.interface = interface.clone().or(config.capture.interface.take());
        exporters.iter().for_each(|assignment| assign(config, assignment));
        config.capture.ring_size = ring_size.or(config.capture.ring_size);
        source.apply(config);
        traffic.apply(config);
    })?;
    let settings = &agent.settings().sensor;
    let interface = settings.capture.interface.as_deref().context(
        "name the interface to watch, with --interface or as `interface` in [capture]; `ip -brief link` lists them",
    )?;
    ensure!(
        has_folder || settings.capture.ring_size.is_none(),
        "the ring of packets needs a folder to save them in: give --state-dir"
    );
    let capture = LiveCapture::start(Sensor::live(interface, settings.clone())?)?;
    agent.run(Source::Interface(capture), interface)
}

fn assign(config: &mut Config, Assignment { server, exporter }: &Assignment) {
    if config.named(*server).is_none() {
        config.servers.push(NamedServer::new(*server));
    }
    for named in config.servers.iter_mut().filter(|named| named.address == *server) {
        named.exporter = Some(exporter.clone());
    }
}
