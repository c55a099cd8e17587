//! An `[[alerts.email]]` entry.

use std::path::PathBuf;

use lettre::message::Mailbox;
use serde::{Deserialize, Deserializer, de};

use super::{Severity, default_timeout};
use crate::base::setting::{SecretSource, checked, positive};
use crate::base::time::Span;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Email {
    pub name: Option<String>,
    #[serde(deserialize_with = "host")]
    pub host: String,
    pub port: Option<u16>,
    #[serde(default)]
    pub security: Security,
    /// The name in EHLO.
    #[serde(default, deserialize_with = "hello_name")]
    pub hello_name: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password: Option<SecretSource>,
    #[serde(deserialize_with = "mailbox")]
    pub from: Mailbox,
    #[serde(deserialize_with = "mailboxes")]
    pub to: Vec<Mailbox>,
    #[serde(default)]
    pub severity: Severity,
    #[serde(default)]
    pub pools: Vec<String>,
    #[serde(default = "default_timeout", deserialize_with = "positive")]
    pub timeout: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    None,
    /// Required: a server that does not offer it gets neither the login nor the mail.
    #[default]
    Starttls,
    Tls,
}

impl Email {
    pub fn port(&self) -> u16 {
        self.port.unwrap_or(match self.security {
            Security::None => 25,
            Security::Starttls => 587,
            Security::Tls => 465,
        })
    }
}

impl<'de> Deserialize<'de> for Email {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let email = Self::deserialize(deserializer)?;
        if email.username.is_some() != email.password.is_some() {
            return Err(de::Error::custom("a login needs both `username` and `password`"));
        }
        Ok(email)
    }
}

fn host<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let is_host = |text: &String| url::Host::parse(text).is_ok() || text.parse::<std::net::IpAddr>().is_ok();
    checked(deserializer, is_host, "a host name or an IP address; the port goes in `port`")
}

fn hello_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let is_name = |text: &String| {
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
    };
    checked(deserializer, is_name, "this machine's full name, such as \"tap-1.example.org\"").map(Some)
}

fn mailbox<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Mailbox, D::Error> {
    parse_mailbox(&String::deserialize(deserializer)?)
}

fn mailboxes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Mailbox>, D::Error> {
    let written: Vec<String> =
        checked(deserializer, |list: &Vec<_>| !list.is_empty(), "a list of at least one mail address")?;
    written.iter().map(|text| parse_mailbox(text)).collect()
}

fn parse_mailbox<E: de::Error>(text: &str) -> Result<Mailbox, E> {
    text.parse().map_err(|_| {
        E::custom(format!("{text:?} is not a mail address: write ops@example.org or Ops <ops@example.org>"))
    })
}
