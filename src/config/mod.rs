//! The configuration file. Every key is optional, and each section's type lives with its module.

mod file;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::base::endpoint::Endpoint;
use crate::engine::{diagnosis, weights};
use crate::sensor::{capture, event};
use crate::{alert, exporter, history, hub, serve};

const MAX_NAME_CHARACTERS: usize = 100;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(rename = "server")]
    pub servers: Vec<NamedServer>,
    pub capture: capture::Settings,
    pub traffic: event::Settings,
    pub thresholds: diagnosis::Thresholds,
    pub exporters: exporter::Settings,
    pub dispatch: crate::agent::balancer::Settings,
    pub dashboard: serve::Settings,
    pub history: history::Settings,
    pub alerts: alert::Settings,
    pub hub: hub::Settings,
}

/// One `[[server]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NamedServer {
    pub address: Endpoint,
    #[serde(default, deserialize_with = "name")]
    pub name: Option<String>,
    #[serde(default, deserialize_with = "name")]
    pub pool: Option<String>,
    #[serde(default)]
    pub exporter: Option<exporter::Address>,
}

impl NamedServer {
    pub fn new(address: Endpoint) -> Self {
        Self { address, name: None, pool: None, exporter: None }
    }
}

impl Config {
    /// The file's configuration, or the defaults where there is none.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let bytes =
            file::read(path).with_context(|| format!("cannot read the configuration {}", path.display()))?;
        file::decode(&bytes)
            .and_then(|text| Self::parse(&text))
            .map_err(|error| anyhow!("{}, {error}", path.display()))
    }

    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let config: Self =
            toml::from_str(text).map_err(|error| file::locate(text, error.span(), error.message()))?;
        reject_repeated_servers(text)?;
        config.exporters.check_login()?;
        Ok(config)
    }

    pub fn named(&self, server: Endpoint) -> Option<&NamedServer> {
        self.servers.iter().find(|named| named.address == server)
    }

    pub fn named_endpoints(&self) -> Vec<Endpoint> {
        self.servers.iter().map(|server| server.address).collect()
    }

    /// `[traffic]`, less the exporters: they speak HTTP, but one that goes down is no web server's crash.
    pub fn followed_traffic(&self) -> event::Settings {
        let exporters =
            self.servers.iter().filter_map(|named| named.exporter.as_ref()?.on_the_wire(named.address));
        let may_be_web_server = |it: Endpoint| self.named(it).is_some() || self.traffic.is_web_port(it.port);
        let mut traffic = self.traffic.clone();
        traffic
            .ignore_servers
            .extend(exporters.filter(|&it| !may_be_web_server(it)).map(event::Addresses::One));
        traffic
    }

    /// Servers that are given no pool form one for each port.
    pub fn name_and_pool(&self, server: Endpoint) -> (Option<Arc<str>>, Arc<str>) {
        let named = self.named(server);
        let pool =
            named.and_then(|named| named.pool.clone()).unwrap_or_else(|| format!("port {}", server.port));
        (named.and_then(|named| named.name.as_deref()).map(Arc::from), pool.into())
    }
}

fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let is_valid = |name: &String| {
        !name.trim().is_empty() && crate::base::text::printable(name.as_bytes(), MAX_NAME_CHARACTERS) == *name
    };
    crate::base::setting::checked(deserializer, is_valid, "one line of 1 to 100 characters").map(Some)
}

/// Reads the addresses again with their places, which the configuration itself has no use for.
fn reject_repeated_servers(text: &str) -> anyhow::Result<()> {
    #[derive(Deserialize)]
    struct Addresses {
        #[serde(default)]
        server: Vec<Address>,
    }
    #[derive(Deserialize)]
    struct Address {
        address: Spanned<Endpoint>,
    }
    let mut seen = std::collections::HashSet::new();
    let servers = toml::from_str::<Addresses>(text)?.server;
    match servers.iter().map(|server| &server.address).find(|address| !seen.insert(*address.get_ref())) {
        Some(again) => {
            Err(file::locate(text, Some(again.span()), "this server is listed twice: keep one entry"))
        }
        None => Ok(()),
    }
}
