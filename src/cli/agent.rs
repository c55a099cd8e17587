//! The flags that `watch`, `replay` and `hub` share.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::alerting::AlertingArgs;
use super::config::Config;
use super::steering::SteeringArgs;
use crate::agent::http::{self, PublicUrl};
use crate::agent::{Agent, alert, process};
use crate::base::setting::SecretSource;
use crate::sensor::capture::own_endpoints;
use crate::sensor::event::Addresses;

pub(super) const TOKEN_VARIABLE: &str = "ENMA_TOKEN";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Agent")]
pub struct AgentArgs {
    /// The configuration file; SIGHUP reads it again
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Keep history, baselines, drains, silences and unsent alerts in this folder
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,

    /// Sends nothing, whichever receivers the file, the flags or the environment name.
    #[arg(skip)]
    pub mutes_alerts: bool,

    #[command(flatten)]
    dashboard: DashboardArgs,
    #[command(flatten)]
    steering: SteeringArgs,
    #[command(flatten)]
    alerting: AlertingArgs,
    #[command(flatten)]
    log: process::LogArgs,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Dashboard")]
struct DashboardArgs {
    /// Where to serve the dashboard and the API; port 0 picks a free one [default: 127.0.0.1:7670]
    #[arg(long, value_name = "ADDRESS", value_parser = http::Settings::parse_listen)]
    listen: Option<SocketAddr>,

    /// The dashboard's address as people reach it, such as https://ops.example.org/enma/
    #[arg(long)]
    url: Option<PublicUrl>,

    /// Ask for the token in this file; the variable ENMA_TOKEN also gives one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// Listen beyond loopback even with no token
    #[arg(long, conflicts_with = "token_file")]
    no_token: bool,

    /// Refuse every call that changes something
    #[arg(long)]
    read_only: bool,
}

impl DashboardArgs {
    fn apply(&self, settings: &mut http::Settings) {
        let in_environment =
            std::env::var_os(TOKEN_VARIABLE).map(|_| SecretSource::Env(TOKEN_VARIABLE.to_owned()));
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.url = self.url.clone().or(settings.url.take());
        settings.token =
            self.token_file.clone().map(SecretSource::File).or(settings.token.take()).or(in_environment);
        settings.no_token |= self.no_token;
        settings.read_only |= self.read_only;
    }
}

impl AgentArgs {
    /// `own_flags` applies the command's own flags, before the shared ones, at the start and on each reload.
    pub fn prepare(self, own_flags: impl Fn(&mut Config) + 'static) -> anyhow::Result<Agent> {
        process::start_logging(&self.log);
        Agent::new(self.state_dir.clone(), move || {
            let mut config = Config::load(self.config.as_deref())?;
            own_flags(&mut config);
            self.dashboard.apply(&mut config.dashboard);
            let own = own_endpoints(
                config.capture.interface.as_deref().unwrap_or_default(),
                config.dashboard.listen,
            );
            config.traffic.ignore_servers.extend(own.into_iter().map(Addresses::One));
            self.steering.apply(&mut config);
            self.alerting.apply(&mut config);
            config.dispatch.state_dir.clone_from(&self.state_dir);
            if self.mutes_alerts && std::mem::take(&mut config.alerts) != alert::Settings::default() {
                tracing::info!("no alert will be sent: --alert turns them on");
            }
            Ok(config.agent())
        })
    }
}
