//! Flags that connect a load balancer.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::config::Config;
use crate::agent::balancer::{EnvoySettings, HaproxySettings, NginxSettings, RuntimeSocket};

const HEADING: &str = "Load balancers";

#[derive(Clone, clap::Args)]
pub struct SteeringArgs {
    /// Answer HAProxy's agent check on this address, such as 127.0.0.1:7671
    #[arg(long, value_name = "ADDRESS", help_heading = HEADING)]
    agent_check: Option<SocketAddr>,

    /// Set weights through HAProxy's Runtime API, at this path or address
    #[arg(long, value_name = "SOCKET", help_heading = HEADING)]
    haproxy_socket: Vec<RuntimeSocket>,

    /// Set the weights in this nginx upstream file, and reload nginx
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    nginx_upstream: Vec<PathBuf>,

    /// Set the weights in this Envoy EDS file (JSON)
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    envoy_eds: Vec<PathBuf>,

    /// Show what would be sent to the balancers, and change nothing
    #[arg(long, help_heading = HEADING)]
    dry_run: bool,
}

impl SteeringArgs {
    /// Flags win over the file, also after a reload.
    pub fn apply(&self, config: &mut Config) {
        let settings = &mut config.dispatch;
        settings.dry_run |= self.dry_run;
        settings.agent_check = self.agent_check.or(settings.agent_check);
        replace(&mut settings.haproxy, &self.haproxy_socket, |socket| HaproxySettings {
            socket,
            backends: Vec::new(),
        });
        replace(&mut settings.nginx, &self.nginx_upstream, NginxSettings::new);
        replace(&mut settings.envoy, &self.envoy_eds, |file| EnvoySettings { file });
    }
}

fn replace<F: Clone, S>(entries: &mut Vec<S>, flags: &[F], entry: impl Fn(F) -> S) {
    if !flags.is_empty() {
        *entries = flags.iter().cloned().map(entry).collect();
    }
}
