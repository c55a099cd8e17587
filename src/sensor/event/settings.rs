//! The `[traffic]` section: which servers to follow, health checks, timeouts and limits.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use crate::base::endpoint::Endpoint;
use crate::base::setting::{ByteSize, checked, positive};
use crate::base::time::Span;

const WEB_PORTS: [u16; 8] = [80, 443, 3000, 8000, 8008, 8080, 8443, 8888];

const CHECKERS: [&str; 9] = [
    "kube-probe/",
    "ELB-HealthChecker/",
    "GoogleHC/",
    "Envoy/HC",
    "Consul Health Check",
    "Amazon-Route53-Health-Check-Service",
    "Load Balancer Agent",
    "Edge Health Probe",
    "KeepAliveClient",
];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// If not empty, only these ports are followed, and each is taken for a web port.
    #[serde(deserialize_with = "ports")]
    pub ports: Vec<u16>,
    /// If not empty, only these servers are followed.
    pub servers: Vec<Addresses>,
    pub ignore_servers: Vec<Addresses>,
    /// Ports on which a finished handshake is enough to make a web server.
    #[serde(deserialize_with = "ports")]
    pub web_ports: Vec<u16>,
    pub health_check_paths: Vec<CheckPath>,
    pub health_check_agents: Vec<CheckAgent>,
    pub health_check_sources: Vec<Addresses>,
    pub statements: Statements,
    pub client_addresses: super::ClientAddresses,
    #[serde(deserialize_with = "positive")]
    pub request_timeout: Span,
    #[serde(deserialize_with = "positive")]
    pub idle_timeout: Span,
    #[serde(deserialize_with = "positive")]
    pub max_connections: u32,
    #[serde(deserialize_with = "positive")]
    pub max_servers: u32,
    #[serde(deserialize_with = "positive")]
    pub max_buffered: ByteSize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ports: Vec::new(),
            servers: Vec::new(),
            ignore_servers: Vec::new(),
            web_ports: WEB_PORTS.to_vec(),
            health_check_paths: Vec::new(),
            health_check_agents: CHECKERS.map(|agent| CheckAgent(agent.into())).to_vec(),
            health_check_sources: Vec::new(),
            statements: Statements::Shape,
            client_addresses: super::ClientAddresses::Full,
            request_timeout: Span::seconds(30),
            idle_timeout: Span::seconds(15 * 60),
            max_connections: 1 << 20,
            max_servers: 4096,
            max_buffered: ByteSize(32 << 20),
        }
    }
}

impl Settings {
    /// The settings for one of several trackers that together stay within the limits.
    pub fn shared_by(&self, trackers: usize) -> Self {
        let trackers = u32::try_from(trackers).unwrap_or(u32::MAX).max(1);
        Self {
            max_connections: self.max_connections.div_ceil(trackers),
            max_buffered: ByteSize(self.max_buffered.0.div_ceil(trackers.into())),
            ..self.clone()
        }
    }

    pub fn follows(&self, server: Endpoint) -> bool {
        (self.ports.is_empty() || self.ports.contains(&server.port))
            && (self.servers.is_empty() || any_contains(&self.servers, server))
            && !any_contains(&self.ignore_servers, server)
    }

    pub fn is_web_port(&self, port: u16) -> bool {
        self.web_ports.contains(&port) || self.ports.contains(&port)
    }

    #[inline]
    pub fn is_checker(&self, client: Endpoint) -> bool {
        any_contains(&self.health_check_sources, client)
    }

    #[inline]
    pub fn is_check(&self, target: &[u8], agent: &[u8]) -> bool {
        (!agent.is_empty() || !self.health_check_paths.is_empty()) && self.matches_check(target, agent)
    }

    fn matches_check(&self, target: &[u8], agent: &[u8]) -> bool {
        // Comparing first bytes spares nearly every request the call to memcmp.
        let is_agent = |CheckAgent(name): &CheckAgent| {
            agent.first() == name.as_bytes().first() && agent.starts_with(name.as_bytes())
        };
        let is_path = |CheckPath(path): &CheckPath| {
            matches!(target.strip_prefix(path.as_bytes()), Some([] | [b'?', ..]))
        };
        self.health_check_agents.iter().any(is_agent) || self.health_check_paths.iter().any(is_path)
    }
}

fn any_contains(list: &[Addresses], endpoint: Endpoint) -> bool {
    list.iter().any(|addresses| match addresses {
        Addresses::Network(network) => network.contains(&endpoint.ip()),
        Addresses::One(one) => *one == endpoint,
    })
}

fn ports<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u16>, D::Error> {
    checked(deserializer, |ports: &Vec<u16>| !ports.contains(&0), "a list of ports from 1 to 65535")
}

/// How much of an SQL statement is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Statements {
    /// Its words, tables and columns, without any value.
    Shape,
    Verb,
}

/// An address, a network, or an address with a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addresses {
    Network(IpNet),
    One(Endpoint),
}

impl FromStr for Addresses {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let address = || text.parse::<IpAddr>().map(|address| address.to_canonical().into());
        let network = text.parse::<IpNet>().or_else(|_| address());
        network.map(Self::Network).or_else(|_| text.parse().map(Self::One)).map_err(|_| {
            format!("{text:?} is not an address: write one such as 192.0.2.10, 192.0.2.0/24 or 192.0.2.10:80")
        })
    }
}

/// The whole path of a health check, without a query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CheckPath(String);

impl FromStr for CheckPath {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.starts_with('/') && !text.contains(['?', ' ']) {
            Ok(Self(text.to_owned()))
        } else {
            Err(format!("{text:?} is not a path: start with a slash and leave out the query, as in /healthz"))
        }
    }
}

/// How a health checker's User-Agent starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CheckAgent(String);

impl FromStr for CheckAgent {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "" => Err("an empty agent would match every request: write how the User-Agent starts".into()),
            start => Ok(Self(start.to_owned())),
        }
    }
}

macro_rules! deserialize_from_text {
    ($($name:ty),*) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

deserialize_from_text!(Addresses, CheckPath, CheckAgent);
