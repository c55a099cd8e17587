//! Flags that choose the servers and mark health checks.

use clap::value_parser;

use super::config::Config;
use crate::base::time::Span;
use crate::sensor::event::{Addresses, CheckAgent, CheckPath};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Traffic")]
pub struct TrafficArgs {
    /// Follow only this TCP port, and take it for a web port whatever it carries (may be repeated)
    #[arg(long = "port", value_name = "PORT", value_delimiter = ',', value_parser = value_parser!(u16).range(1..))]
    ports: Vec<u16>,

    /// Follow only this server: 192.0.2.10, 192.0.2.0/24 or 192.0.2.10:80 (may be repeated)
    #[arg(long = "server", value_name = "ADDRESS", value_delimiter = ',')]
    servers: Vec<Addresses>,

    /// Do not follow this server or network (may be repeated)
    #[arg(long = "ignore-server", value_name = "ADDRESS", value_delimiter = ',')]
    ignored_servers: Vec<Addresses>,

    /// Count requests for this path as health checks (may be repeated)
    #[arg(long = "health-check-path", value_name = "PATH")]
    check_paths: Vec<CheckPath>,

    /// Count requests whose User-Agent starts with this as health checks (may be repeated)
    #[arg(long = "health-check-agent", value_name = "TEXT")]
    check_agents: Vec<CheckAgent>,

    /// Count everything from this address or network as health checks (may be repeated)
    #[arg(long = "health-check-source", value_name = "ADDRESS", value_delimiter = ',')]
    check_sources: Vec<Addresses>,

    /// Count a request as timed out after waiting this long [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = timeout)]
    request_timeout: Option<Span>,
}

impl TrafficArgs {
    /// Flags win over the file, also after a reload.
    pub fn apply(&self, config: &mut Config) {
        let traffic = &mut config.traffic;
        if !self.ports.is_empty() {
            traffic.ports.clone_from(&self.ports);
        }
        if !self.servers.is_empty() {
            traffic.servers.clone_from(&self.servers);
        }
        traffic.ignore_servers.extend_from_slice(&self.ignored_servers);
        traffic.health_check_paths.extend_from_slice(&self.check_paths);
        traffic.health_check_agents.extend_from_slice(&self.check_agents);
        traffic.health_check_sources.extend_from_slice(&self.check_sources);
        traffic.request_timeout = self.request_timeout.unwrap_or(traffic.request_timeout);
    }
}

fn timeout(text: &str) -> Result<Span, String> {
    Some(text.parse()?).filter(|&span| span > Span::ZERO).ok_or_else(|| "it must be above zero".into())
}
