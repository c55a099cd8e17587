//! The configuration file. Every key is optional, and each section's type lives with its module.
//! No stage sees the whole: each is handed its own settings.

mod file;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::agent::{self, alert, balancer, history, host_metrics, http, hub};
use crate::base::endpoint::Endpoint;
use crate::base::setting::checked;
use crate::engine::diagnosis;
use crate::sensor::{capture, event};
use crate::{engine, sensor};

const MAX_NAME_CHARACTERS: usize = 100;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(rename = "server")]
    pub servers: Vec<NamedServer>,
    pub capture: capture::Settings,
    pub traffic: event::Settings,
    pub thresholds: diagnosis::Thresholds,
    pub exporters: host_metrics::Settings,
    pub dispatch: balancer::Settings,
    pub dashboard: http::Settings,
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
    pub exporter: Option<host_metrics::Address>,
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

    pub fn sensor(&self) -> Arc<sensor::Settings> {
        let named = self.servers.iter().map(|server| server.address).collect();
        Arc::new(sensor::Settings { capture: self.capture.clone(), traffic: self.followed_traffic(), named })
    }

    pub fn engine(&self) -> Arc<engine::Settings> {
        let named = |NamedServer { address, name, pool, .. }| engine::Named { address, name, pool };
        Arc::new(engine::Settings {
            servers: self.servers.iter().cloned().map(named).collect(),
            thresholds: self.thresholds.clone(),
            weights: self.dispatch.weights(),
            client_addresses: self.traffic.client_addresses,
        })
    }

    pub fn agent(&self) -> agent::Settings {
        let exporters =
            self.servers.iter().filter_map(|named| Some((named.address, named.exporter.clone()?)));
        agent::Settings {
            sensor: self.sensor(),
            engine: self.engine(),
            host_metrics: host_metrics::Targets::new(self.exporters.clone(), exporters),
            balancers: self.dispatch.clone(),
            dashboard: self.dashboard.clone(),
            history: self.history.clone(),
            alerts: self.alerts.clone(),
            hub: self.hub.clone(),
        }
    }

    /// `[traffic]`, less the exporters: they speak HTTP, but one that goes down is no web server's crash.
    fn followed_traffic(&self) -> event::Settings {
        let exporters =
            self.servers.iter().filter_map(|named| named.exporter.as_ref()?.on_the_wire(named.address));
        let may_be_web_server = |it: Endpoint| self.named(it).is_some() || self.traffic.is_web_port(it.port);
        let mut traffic = self.traffic.clone();
        traffic
            .ignore_servers
            .extend(exporters.filter(|&it| !may_be_web_server(it)).map(event::Addresses::One));
        traffic
    }
}

fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let is_valid = |name: &String| {
        !name.trim().is_empty() && crate::base::text::printable(name.as_bytes(), MAX_NAME_CHARACTERS) == *name
    };
    checked(deserializer, is_valid, "one line of 1 to 100 characters").map(Some)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exporter_is_left_out_of_the_capture_unless_a_web_server_may_have_its_port() {
        let ignored = |exporter: &str| {
            let text = format!("[[server]]\naddress = '192.0.2.10:81'\nexporter = '{exporter}'");
            Config::parse(&text).unwrap().followed_traffic().ignore_servers
        };
        assert_eq!(ignored("web-1"), ["192.0.2.10:9100".parse().unwrap()]);
        for exporter in ["https://192.0.2.10/metrics", "192.0.2.10:8080", "192.0.2.10:81"] {
            assert_eq!(ignored(exporter), []);
        }
    }

    #[test]
    fn half_a_login_is_refused() {
        let error = Config::parse("exporters.username = 'enma'").unwrap_err();
        assert!(error.to_string().contains("both `username` and `password`"));
    }
}
