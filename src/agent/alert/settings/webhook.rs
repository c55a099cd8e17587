//! An `[[alerts.webhook]]` entry.

use std::path::PathBuf;

use anyhow::Context;
use serde::{Deserialize, Deserializer, de};
use url::Url;

use super::{Severity, default_timeout};
use crate::base::setting::{Secret, SecretSource, positive};
use crate::base::time::Span;

const PAGERDUTY_EVENTS: &str = "https://events.pagerduty.com/v2/enqueue";
const ALERTMANAGER_PATH: &str = "/api/v2/alerts";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Webhook {
    pub name: Option<String>,
    #[serde(default)]
    pub format: Format,
    /// Only PagerDuty has a default.
    pub url: Option<Address>,
    pub ca_file: Option<PathBuf>,
    /// Sent as a bearer token.
    pub token: Option<SecretSource>,
    pub signing_key: Option<SecretSource>,
    pub routing_key: Option<SecretSource>,
    #[serde(default)]
    pub severity: Severity,
    #[serde(default)]
    pub pools: Vec<String>,
    #[serde(default = "default_timeout", deserialize_with = "positive")]
    pub timeout: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Slack,
    Teams,
    Discord,
    Pagerduty,
    Alertmanager,
}

impl Format {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Json => "webhook",
            Self::Slack => "slack",
            Self::Teams => "teams",
            Self::Discord => "discord",
            Self::Pagerduty => "pagerduty",
            Self::Alertmanager => "alertmanager",
        }
    }

    /// The format that a URL gives away, and else enma's own.
    fn of(url: &str) -> Self {
        let Ok(url) = Url::parse(url) else { return Self::Json };
        match url.host_str().unwrap_or_default() {
            "hooks.slack.com" => Self::Slack,
            "discord.com" | "discordapp.com" if url.path().ends_with("/slack") => Self::Slack,
            "discord.com" | "discordapp.com" => Self::Discord,
            host if host.ends_with(".powerplatform.com") || host.ends_with(".webhook.office.com") => {
                Self::Teams
            }
            _ if url.path().ends_with(ALERTMANAGER_PATH) => Self::Alertmanager,
            _ => Self::Json,
        }
    }
}

/// A webhook's URL. Many carry their credential in the path, so none is ever shown whole.
#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Written(Secret),
    Kept(SecretSource),
}

impl Webhook {
    /// The receiver of `--webhook`.
    pub fn from_flag(url: &Secret, format: Option<Format>) -> Self {
        Self {
            name: None,
            format: format.unwrap_or_else(|| Format::of(url.expose())),
            url: Some(Address::Written(url.clone())),
            ca_file: None,
            token: None,
            signing_key: None,
            routing_key: None,
            severity: Severity::default(),
            pools: Vec::new(),
            timeout: default_timeout(),
        }
    }

    /// Where to post, read anew so that a rotated secret needs no reload.
    pub fn read_url(&self) -> anyhow::Result<Url> {
        let mut url = match &self.url {
            Some(Address::Written(text)) => parse_url(text.expose())?,
            Some(Address::Kept(source)) => parse_url(source.read()?.expose())?,
            None => parse_url(PAGERDUTY_EVENTS)?,
        };
        if self.format == Format::Alertmanager && !url.path().ends_with(ALERTMANAGER_PATH) {
            url.set_path(&format!("{}{ALERTMANAGER_PATH}", url.path().trim_end_matches('/')));
        }
        Ok(url)
    }
}

/// The error never quotes the text.
fn parse_url(text: &str) -> anyhow::Result<Url> {
    Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .context("the webhook's URL is not valid: write it whole, starting with http:// or https://")
}

impl<'de> Deserialize<'de> for Webhook {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let webhook = Self::deserialize(deserializer)?;
        let problem = match (webhook.format == Format::Pagerduty, &webhook.routing_key, &webhook.url) {
            (true, None, _) => "PagerDuty needs the integration's `routing_key`",
            (false, Some(_), _) => "`routing_key` is for PagerDuty: add format = \"pagerduty\"",
            (false, _, None) => "a webhook needs a `url`",
            _ => return Ok(webhook),
        };
        Err(de::Error::custom(problem))
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "write a URL in quotes, { file = \"PATH\" } or { env = \"NAME\" }")]
        enum Written {
            Text(String),
            Source(SecretSource),
        }
        match Written::deserialize(deserializer)? {
            Written::Text(text) => {
                parse_url(&text).map_err(de::Error::custom)?;
                Ok(Self::Written(Secret::new(text)))
            }
            Written::Source(source) => Ok(Self::Kept(source)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flag_finds_the_format() {
        assert_eq!(Format::of("https://hooks.slack.com/services/T0/B0/x"), Format::Slack);
        assert_eq!(Format::of("http://127.0.0.1:9093/am/api/v2/alerts"), Format::Alertmanager);
        assert_eq!(Format::of("https://discord.com/api/webhooks/1/x"), Format::Discord);
        assert_eq!(Format::of("https://a.environment.api.powerplatform.com/x"), Format::Teams);
        assert_eq!(Format::of("https://example.org/hooks.slack.com"), Format::Json);
    }
}
