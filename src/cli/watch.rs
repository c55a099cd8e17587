//! `enma watch`.

use anyhow::Context;

use super::agent::{Agent, AgentArgs};
use super::source::SourceArgs;
use super::traffic::TrafficArgs;
use crate::live::{LiveCapture, Mode};
use crate::sensor::Sensor;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo enma watch --interface eth1 --state-dir /var/lib/enma")]
pub struct Args {
    /// The interface that gets the mirrored traffic, unless the configuration names it
    #[arg(short, long, value_name = "NAME")]
    interface: Option<String>,

    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    agent: AgentArgs,
}

pub fn run(Args { interface, source, traffic, agent }: Args) -> anyhow::Result<()> {
    let agent = Agent::prepare(agent, Mode::Watch, "", move |config| {
        config.capture.interface = interface.clone().or(config.capture.interface.take());
        source.apply(config);
        traffic.apply(config);
    })?;
    let config = agent.config();
    let interface = config.capture.interface.as_deref().context(
        "name the interface to watch, with --interface or as `interface` in [capture]; `ip -brief link` lists them",
    )?;
    let capture = LiveCapture::start(Sensor::live(interface, agent.config())?)?;
    agent.with_source(interface).run(|feed| capture.start_engine(feed))
}
