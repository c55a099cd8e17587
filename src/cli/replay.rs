//! `enma replay`.

use std::path::{Path, PathBuf};

use super::agent::AgentArgs;
use super::source::SourceArgs;
use super::traffic::TrafficArgs;
use crate::agent::Source;
use crate::agent::source::{Replay, SPEEDS};
use crate::base::text::printable;
use crate::sensor::Range;

#[derive(clap::Args)]
#[command(
    mut_arg("state_dir", |arg| arg.hide(true)),
    after_help = "Examples:\n  enma replay monday.pcap.zst --speed 10\n  \
                  ssh web-1 sudo tcpdump -U -w - not port 22 | enma replay -"
)]
pub struct Args {
    /// Capture files, read as one; - follows standard input as a live feed
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Play this many times faster than recorded [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_speed)]
    speed: Option<f64>,

    /// Wait at the start until play is pressed
    #[arg(long)]
    paused: bool,

    /// Steer the load balancers of the configuration file; those named by flags always are
    #[arg(long)]
    steer: bool,

    /// Send alerts, to the receivers of the configuration file and --webhook
    #[arg(long)]
    alert: bool,

    #[command(flatten)]
    range: Range,
    #[command(flatten)]
    source: SourceArgs,
    /// Read paths and statuses under TLS with the secrets in this file, as SSLKEYLOGFILE writes it
    #[arg(long, value_name = "FILE", help_heading = "Capture")]
    keylog: Option<PathBuf>,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    agent: AgentArgs,
}

pub fn run(
    Args { files, speed, paused, steer, alert, range, mut agent, source, keylog, traffic }: Args,
) -> anyhow::Result<()> {
    anyhow::ensure!(
        agent.state_dir.is_none(),
        "a replay keeps its history in memory, apart from a live agent's: leave out --state-dir"
    );
    agent.mutes_alerts = !alert;
    let agent = agent.prepare(move |config| {
        source.apply(config);
        config.capture.key_log.clone_from(&keylog);
        traffic.apply(config);
        if !steer {
            config.dispatch.disconnect();
        }
    })?;
    let name = describe(&files);
    let replay = Replay::new(files, range, speed, paused, agent.settings().sensor.clone())?;
    agent.run(Source::Replay(replay), &name)
}

fn parse_speed(text: &str) -> Result<f64, String> {
    let speed = text.trim_end_matches('x').parse().ok().filter(|speed| SPEEDS.contains(speed));
    speed.ok_or_else(|| format!("write a number from {} to {}", SPEEDS.start(), SPEEDS.end()))
}

fn describe(files: &[PathBuf]) -> String {
    let name = |path: &PathBuf| match path.file_name() {
        Some(name) if path != Path::new("-") => printable(name.as_encoded_bytes(), 80),
        _ => "standard input".to_owned(),
    };
    match files {
        [first, _, _, _, ..] => format!("{} and {} more files", name(first), files.len() - 1),
        _ => files.iter().map(name).collect::<Vec<_>>().join(", "),
    }
}
