//! The configuration file. Every key is optional, and each section's type lives with its module.

pub mod values;

use std::path::Path;

use anyhow::Context;
use serde::Deserialize;

use crate::endpoint::Endpoint;
use crate::{alert, capture, diagnose, dispatch, flow, history, hub, serve};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(rename = "server")]
    pub servers: Vec<NamedServer>,
    pub capture: capture::Settings,
    pub traffic: flow::Settings,
    pub thresholds: diagnose::Thresholds,
    pub dispatch: dispatch::Settings,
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
    pub name: Option<String>,
    pub pool: Option<String>,
}

impl Config {
    /// The file's configuration, or the defaults where there is none.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let text =
            std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        Self::parse(&text)
    }

    pub fn parse(text: &str) -> anyhow::Result<Self> {
        Ok(toml::from_str(text)?)
    }

    pub fn named_endpoints(&self) -> Vec<Endpoint> {
        self.servers.iter().map(|server| server.address).collect()
    }
}
