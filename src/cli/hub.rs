//! `enma hub`.

use std::path::PathBuf;

use super::agent::AgentArgs;
use super::config::Config;
use crate::agent::Source;
use crate::agent::hub::{self, Sensor};
use crate::base::setting::SecretSource;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    sensors: SensorArgs,

    #[command(flatten)]
    agent: AgentArgs,
}

#[derive(clap::Args)]
struct SensorArgs {
    /// The dashboard address of a running `enma watch`; repeat it for each sensor
    #[arg(long = "sensor", value_name = "[NAME=]URL")]
    sensors: Vec<Sensor>,

    /// A file that holds the sensors' token
    #[arg(long, value_name = "FILE")]
    sensor_token_file: Option<PathBuf>,

    /// The authority that signed the sensors' certificates, in PEM form [default: the system's]
    #[arg(long, value_name = "FILE")]
    sensor_ca_file: Option<PathBuf>,
}

impl SensorArgs {
    /// Flags win over the file, also after a reload.
    fn apply(&self, config: &mut Config) {
        let hub = &mut config.hub;
        if !self.sensors.is_empty() {
            hub.sensors.clone_from(&self.sensors);
        }
        hub.token = self.sensor_token_file.clone().map(SecretSource::File).or(hub.token.take());
        hub.ca_file = self.sensor_ca_file.clone().or(hub.ca_file.take());
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let agent = args.agent.prepare(move |config| args.sensors.apply(config))?;
    let names: Vec<String> = hub::check(&agent.settings().hub)?.iter().map(Sensor::name).collect();
    agent.run(Source::Sensors, &names.join(", "))
}
