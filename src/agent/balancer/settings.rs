//! The `[dispatch]` section.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

use crate::base::setting::{checked, positive};
use crate::base::time::Span;
use crate::engine::weights;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Show what would be sent, and send nothing.
    pub dry_run: bool,
    /// The least weight of a server whose traffic has nowhere better to go.
    #[serde(deserialize_with = "floor")]
    pub floor: u8,
    /// How long a weight takes to return from 0 to 100.
    #[serde(deserialize_with = "positive")]
    pub ramp: Span,
    /// How long the adapters trust a table that has stopped moving.
    #[serde(deserialize_with = "a_second_or_more")]
    pub stale_after: Span,
    /// Where to answer HAProxy's agent check.
    pub agent_check: Option<SocketAddr>,
    pub haproxy: Vec<HaproxySettings>,
    pub nginx: Vec<NginxSettings>,
    pub envoy: Vec<EnvoySettings>,
    /// The agent's own, where it has one: not a key of this section.
    #[serde(skip)]
    pub state_dir: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        let weights::Settings { floor, ramp } = weights::Settings::default();
        Self {
            dry_run: false,
            floor,
            ramp,
            stale_after: Span::seconds(5),
            agent_check: None,
            haproxy: Vec::new(),
            nginx: Vec::new(),
            envoy: Vec::new(),
            state_dir: None,
        }
    }
}

impl Settings {
    pub fn weights(&self) -> weights::Settings {
        weights::Settings { floor: self.floor, ramp: self.ramp }
    }

    /// Removes every adapter, and keeps the table's tuning.
    pub fn disconnect(&mut self) {
        self.agent_check = None;
        self.haproxy.clear();
        self.nginx.clear();
        self.envoy.clear();
    }
}

/// One `[[dispatch.haproxy]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HaproxySettings {
    pub socket: RuntimeSocket,
    /// The backends to steer; all of them if empty.
    #[serde(default)]
    pub backends: Vec<String>,
}

/// One `[[dispatch.nginx]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NginxSettings {
    pub file: PathBuf,
    #[serde(default = "nginx_test", deserialize_with = "command")]
    pub test_command: Vec<String>,
    #[serde(default = "nginx_reload", deserialize_with = "command")]
    pub reload_command: Vec<String>,
    /// The least time between two reloads.
    #[serde(default = "reload_interval", deserialize_with = "a_second_or_more")]
    pub reload_interval: Span,
}

impl NginxSettings {
    pub fn new(file: PathBuf) -> Self {
        Self {
            file,
            test_command: nginx_test(),
            reload_command: nginx_reload(),
            reload_interval: reload_interval(),
        }
    }
}

/// One `[[dispatch.envoy]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EnvoySettings {
    pub file: PathBuf,
}

/// Where HAProxy's Runtime API listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RuntimeSocket {
    Unix(PathBuf),
    Tcp(SocketAddr),
}

impl FromStr for RuntimeSocket {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(address) => Ok(Self::Tcp(address)),
            Err(_) if text.contains('/') => Ok(Self::Unix(text.into())),
            Err(_) => Err(format!(
                "{text:?} is not a socket: write a path such as /run/haproxy/admin.sock, \
                 or an IP address and a port such as 127.0.0.1:9999"
            )),
        }
    }
}

impl fmt::Display for RuntimeSocket {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => path.display().fmt(out),
            Self::Tcp(address) => address.fmt(out),
        }
    }
}

impl<'de> Deserialize<'de> for RuntimeSocket {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

fn nginx_test() -> Vec<String> {
    ["nginx", "-t"].map(String::from).into()
}

fn nginx_reload() -> Vec<String> {
    ["nginx", "-s", "reload"].map(String::from).into()
}

fn reload_interval() -> Span {
    Span::seconds(10)
}

fn floor<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u8, D::Error> {
    checked(deserializer, |weight: &i64| (1..=100).contains(weight), "a weight from 1 to 100")
        .map(|weight| weight as u8)
}

fn a_second_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    checked(deserializer, |span| *span >= Span::seconds(1), "at least \"1s\"")
}

fn command<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let wanted = "a program and its arguments, such as [\"nginx\", \"-t\"]";
    checked(deserializer, |words: &Vec<String>| words.first().is_some_and(|name| !name.is_empty()), wanted)
}
