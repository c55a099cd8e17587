//! The commands: arguments, the configuration file and wiring, and nothing else.

pub mod agent;
pub mod alerting;
mod analyze;
mod balancer_config;
mod check_config;
pub mod config;
mod generate;
mod hub;
mod plan;
mod progress;
mod remote;
mod replay;
mod simulate;
pub mod source;
pub mod steering;
mod test_alert;
pub mod traffic;
mod watch;

use clap::{Parser, Subcommand};

/// Tells which web server is in trouble, why, and what to change, from packets alone.
#[derive(Parser)]
#[command(name = "enma", version, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Diagnose the servers in capture files
    Analyze(analyze::Args),
    /// Watch an interface: dashboard, weights, alerts, metrics and history
    Watch(watch::Args),
    /// Show capture files on the live dashboard
    Replay(replay::Args),
    /// Join several sensors into one dashboard and one weight table
    Hub(hub::Args),
    #[command(flatten)]
    Remote(remote::Command),
    /// Compare dispatch policies and cache sizes on your own traffic
    Simulate(Box<simulate::Args>),
    /// Plan which sites should live on which servers
    Plan(Box<plan::Args>),
    /// Test a configuration file
    CheckConfig(check_config::Args),
    /// Send a test alert to each receiver and say what failed
    TestAlert(test_alert::Args),
    /// Print the lines to paste into a load balancer's configuration
    BalancerConfig(balancer_config::Args),
    /// Print a configuration, the systemd unit, the man page or a shell's completions
    Generate(generate::Args),
}

pub fn run() -> anyhow::Result<()> {
    // The only error is that a provider is already installed.
    let _ = crate::agent::client::provider().install_default();
    match Cli::parse().command {
        Command::Analyze(args) => analyze::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Hub(args) => hub::run(args),
        Command::Remote(command) => remote::run(command),
        Command::Simulate(args) => simulate::run(*args),
        Command::Plan(args) => plan::run(*args),
        Command::CheckConfig(args) => check_config::run(args),
        Command::TestAlert(args) => test_alert::run(args),
        Command::BalancerConfig(args) => balancer_config::run(args),
        Command::Generate(args) => generate::run(args),
    }
}
