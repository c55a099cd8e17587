//! `enma test-alert`.

use std::io::Write;
use std::path::PathBuf;

use super::alerting::AlertingArgs;
use super::config::Config;
use crate::agent::alert;
use crate::base::text::counted;

#[derive(clap::Args)]
pub struct Args {
    /// Try only the receivers with these names
    #[arg(value_name = "RECEIVER")]
    receivers: Vec<String>,

    /// The configuration file that lists the receivers
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    alerting: AlertingArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = Config::load(args.config.as_deref())?;
    args.alerting.apply(&mut config);
    let trials = alert::test_receivers(&config.alerts, config.dashboard.link(), &args.receivers)?;
    let mut out = std::io::stdout().lock();
    for trial in &trials {
        let name = if trial.name == trial.kind {
            trial.name.clone()
        } else {
            format!("{} ({})", trial.name, trial.kind)
        };
        match &trial.error {
            None => writeln!(out, "ok      {name}")?,
            Some(error) => writeln!(out, "FAILED  {name}: {error}")?,
        }
    }
    let failed = trials.iter().filter(|trial| trial.error.is_some()).count();
    anyhow::ensure!(failed == 0, "{failed} of {} failed", counted(trials.len() as u64, "receiver"));
    Ok(())
}
