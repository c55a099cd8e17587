//! `enma balancer-config`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::ensure;

use super::config::Config;
use crate::agent::balancer::RuntimeSocket;
use crate::agent::balancer::snippets::{self, Backend};
use crate::base::endpoint::Endpoint;

const AGENT_PORT: u16 = 7671;
const HAPROXY_SOCKET: &str = "/run/haproxy/admin.sock";
const NGINX_FILE: &str = "/etc/nginx/conf.d/upstreams.conf";
const ENVOY_FILE: &str = "/etc/envoy/eds/endpoints.json";

#[derive(clap::Args)]
pub struct Args {
    balancer: Balancer,

    /// The servers, such as 192.0.2.10:80 [default: the [[server]] entries of --config]
    #[arg(value_name = "SERVER")]
    servers: Vec<Endpoint>,

    /// Take the servers, pools and adapters from this configuration file
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,

    /// The name of the backend; with --config and no SERVER, the one pool to print [default: web]
    #[arg(long, value_name = "NAME")]
    pool: Option<String>,

    /// Where HAProxy reaches enma's agent [default: 127.0.0.1:7671]
    #[arg(long, value_name = "ADDRESS")]
    agent_check: Option<SocketAddr>,

    /// Where HAProxy's Runtime API listens [default: /run/haproxy/admin.sock]
    #[arg(long, value_name = "SOCKET")]
    haproxy_socket: Option<RuntimeSocket>,

    /// nginx's upstream file [default: /etc/nginx/conf.d/upstreams.conf]
    #[arg(long, value_name = "FILE")]
    nginx_upstream: Option<PathBuf>,

    /// Envoy's EDS file; several pools get POOL.json each in its folder [default: /etc/envoy/eds/endpoints.json]
    #[arg(long, value_name = "FILE")]
    envoy_eds: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Balancer {
    /// HAProxy's backends, with the agent check
    Haproxy,
    /// HAProxy's backends, with the Runtime API
    HaproxyRuntime,
    /// nginx's upstream file
    Nginx,
    /// Envoy's clusters
    Envoy,
    /// Envoy's EDS file
    EnvoyEds,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(args.config.as_deref())?;
    let backends = backends(&args, &config)?;
    let settings = config.dispatch;
    let text = match args.balancer {
        Balancer::Haproxy => {
            snippets::haproxy_agent(&backends, reachable(args.agent_check.or(settings.agent_check)))
        }
        Balancer::HaproxyRuntime => {
            let socket = args.haproxy_socket.or(settings.haproxy.first().map(|entry| entry.socket.clone()));
            snippets::haproxy_runtime(
                &backends,
                &socket.unwrap_or(RuntimeSocket::Unix(HAPROXY_SOCKET.into())),
            )
        }
        Balancer::Nginx => {
            let file = args.nginx_upstream.or(settings.nginx.first().map(|entry| entry.file.clone()));
            snippets::nginx_upstreams(&backends, &file.unwrap_or(NGINX_FILE.into()))
        }
        Balancer::Envoy => {
            let file = args.envoy_eds.or(settings.envoy.first().map(|entry| entry.file.clone()));
            snippets::envoy_clusters(&backends, &file.unwrap_or(ENVOY_FILE.into()))
        }
        Balancer::EnvoyEds => {
            ensure!(backends.len() == 1, "an EDS file holds one cluster: choose its pool with --pool");
            snippets::envoy_endpoints(&backends[0])
        }
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn backends(args: &Args, config: &Config) -> anyhow::Result<Vec<Backend>> {
    if !args.servers.is_empty() {
        let mut seen = BTreeSet::new();
        let servers = args.servers.iter().filter(|&server| seen.insert(server)).map(|&server| (None, server));
        return Ok(vec![Backend::new(args.pool.as_deref().unwrap_or("web"), servers)]);
    }
    let mut pools = BTreeMap::<_, Vec<_>>::new();
    for server in &config.servers {
        let pool = server.pool.clone().unwrap_or_else(|| format!("port {}", server.address.port));
        pools.entry(pool).or_default().push((server.name.as_deref(), server.address));
    }
    ensure!(
        !pools.is_empty(),
        "no servers: list them, as in `enma balancer-config haproxy 192.0.2.10:80 192.0.2.11:80`, \
         or give a --config with [[server]] entries"
    );
    if let Some(wanted) = &args.pool {
        let known = pools.keys().cloned().collect::<Vec<_>>().join(", ");
        pools.retain(|name, _| name == wanted || snippets::identifier(name) == *wanted);
        ensure!(!pools.is_empty(), "the configuration has no pool {wanted:?}; it has: {known}");
    }
    Ok(pools.into_iter().map(|(name, servers)| Backend::new(&name, servers)).collect())
}

/// An agent that listens on every address is reached, from its own machine, on the loopback.
fn reachable(listener: Option<SocketAddr>) -> SocketAddr {
    let mut agent = listener.unwrap_or((Ipv4Addr::LOCALHOST, AGENT_PORT).into());
    if agent.ip().is_unspecified() {
        agent.set_ip(if agent.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    agent
}
