//! `enma check-config`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;

use super::config::Config;
use crate::agent::{alert, host_metrics, hub};
use crate::base::text::counted;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true))]
pub struct Args {
    /// The configuration file
    #[arg(group = "which")]
    file: Option<PathBuf>,

    /// The same, as the other commands take it
    #[arg(short, long, value_name = "FILE", group = "which")]
    config: Option<PathBuf>,

    /// Also read the secrets and certificates that the file points to
    #[arg(long)]
    secrets: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let path = args.file.or(args.config).context("name the file to check")?;
    let config = Config::load(Some(&path))?;
    if args.secrets {
        alert::check(&config.alerts)?;
        host_metrics::check(&config.exporters)?;
        if config.hub != hub::Settings::default() {
            hub::check(&config.hub)?;
        }
        crate::agent::http::Access::new(&config.dashboard)?;
    }
    let engine = config.engine();
    let pools: BTreeSet<_> =
        config.servers.iter().map(|server| engine.name_and_pool(server.address).1).collect();
    let servers = counted(config.servers.len() as u64, "named server");
    let pools =
        if pools.is_empty() { String::new() } else { format!(" in {}", counted(pools.len() as u64, "pool")) };
    Ok(writeln!(std::io::stdout(), "{} is valid: {servers}{pools}.", path.display())?)
}
