//! The `[exporters]` section, and an exporter's address.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};
use url::{Host, Url};

use crate::base::endpoint::Endpoint;
use crate::base::setting::{SecretSource, checked};
use crate::base::time::Span;

const USUAL_PORT: u16 = 9100;
const SCHEMES: [&str; 2] = ["http", "https"];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "interval")]
    pub interval: Span,
    pub username: Option<String>,
    pub password: Option<SecretSource>,
    pub ca_file: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { interval: Span::seconds(2), username: None, password: None, ca_file: None }
    }
}

impl Settings {
    pub fn check_login(&self) -> anyhow::Result<()> {
        anyhow::ensure!(
            self.username.is_some() == self.password.is_some(),
            "[exporters] needs both `username` and `password`, or neither"
        );
        Ok(())
    }
}

fn interval<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    let allowed = Span::seconds(1)..=Span::seconds(30);
    checked(deserializer, |span| allowed.contains(span), "from \"1s\" to \"30s\"")
}

/// Where an exporter's metrics are: `HOST`, `HOST:PORT` or a URL.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address(Url);

impl Address {
    pub fn url(&self) -> &Url {
        &self.0
    }

    /// Where the exporter of `server` may show in a capture.
    pub fn on_the_wire(&self, server: Endpoint) -> Option<Endpoint> {
        let ip = match self.0.host()? {
            Host::Ipv4(ip) => IpAddr::from(ip),
            Host::Ipv6(ip) => IpAddr::from(ip),
            Host::Domain(_) => server.ip(),
        };
        Some(SocketAddr::new(ip, self.0.port_or_known_default()?).into())
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // The text is not quoted, since it may hold a password.
        const INVALID: &str = "this is not an exporter's address: write one such as 192.0.2.10:9100 or https://web-1.example.org:9100/metrics";
        let text = text.trim();
        let whole = match text.parse::<IpAddr>() {
            Ok(ip) => format!("http://{}", SocketAddr::new(ip, USUAL_PORT)),
            _ if text.contains("://") => text.to_owned(),
            _ if text.contains([':', '/']) && !text.ends_with(']') => format!("http://{text}"),
            _ => format!("http://{text}:{USUAL_PORT}"),
        };
        let mut url = Url::parse(&whole).map_err(|_| INVALID)?;
        // A URL's host may be a bare number, and a mistyped scheme reads as one too.
        let is_host = |host: &str| {
            !SCHEMES.contains(&host)
                && (url.domain().is_some() || host.starts_with('[') || text.contains(host))
        };
        if !SCHEMES.contains(&url.scheme()) || !url.host_str().is_some_and(is_host) {
            return Err(INVALID);
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err("a password stays out of the address: set `username` and `password` in [exporters]");
        }
        if url.path() == "/" {
            url.set_path("/metrics");
        }
        Ok(Self(url))
    }
}

/// With the port even where it is the usual one, and without the query, which may hold a token.
impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (host, port) =
            (self.0.host_str().unwrap_or_default(), self.0.port_or_known_default().unwrap_or(0));
        write!(out, "{}://{host}:{port}{}", self.0.scheme(), self.0.path())
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// `SERVER=ADDRESS`, or `SERVER` alone for the usual port of its own machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub server: Endpoint,
    pub exporter: Address,
}

impl Assignment {
    pub fn check_one_each(all: &[Self]) -> anyhow::Result<()> {
        for Self { server, exporter } in all {
            anyhow::ensure!(
                all.iter().all(|other| other.server != *server || other.exporter == *exporter),
                "--exporter gives {server} two exporters: keep the one on its own machine"
            );
        }
        Ok(())
    }
}

impl FromStr for Assignment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (server, exporter) =
            text.split_once('=').map_or((text, None), |(left, right)| (left, Some(right)));
        let server: Endpoint = server.parse().map_err(|_| {
            "the server must be an IP address and a port, as in 192.0.2.10:80 or 192.0.2.10:80=web-1:9100"
                .to_owned()
        })?;
        if exporter.is_none() && server.port == USUAL_PORT {
            return Err(format!(
                "name the web server and not its exporter, as in {}",
                Endpoint { port: 80, ..server }
            ));
        }
        let exporter = exporter.map_or_else(|| server.ip().to_string().parse(), str::parse)?;
        Ok(Self { server, exporter })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_people_write_it() {
        for (text, url) in [
            ("192.0.2.10", "http://192.0.2.10:9100/metrics"),
            ("2001:db8::1", "http://[2001:db8::1]:9100/metrics"),
            ("[2001:db8::1]", "http://[2001:db8::1]:9100/metrics"),
            ("web-1", "http://web-1:9100/metrics"),
            (" web-1:9200 ", "http://web-1:9200/metrics"),
            ("https://web-1/node?token=x", "https://web-1/node?token=x"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().url().as_str(), url);
        }
        assert_eq!(
            "https://web-1/node?token=x".parse::<Address>().unwrap().to_string(),
            "https://web-1:443/node"
        );
        for text in [
            "",
            "ftp://web-1",
            "web-1:port",
            "9100",
            "http:/web-1",
            "http//web-1:9100",
            "http://name:secret@web-1",
        ] {
            assert!(text.parse::<Address>().is_err_and(|why| !why.contains("secret")), "{text}");
        }
    }

    #[test]
    fn a_server_alone_means_its_own_machine() {
        let assignment: Assignment = "192.0.2.10:443".parse().unwrap();
        assert_eq!(assignment.exporter.to_string(), "http://192.0.2.10:9100/metrics");
        assert!("192.0.2.10:9100".parse::<Assignment>().unwrap_err().contains("192.0.2.10:80"));
    }

    #[test]
    fn a_server_has_one_exporter() {
        let check = |texts: [&str; 2]| Assignment::check_one_each(&texts.map(|text| text.parse().unwrap()));
        assert!(check(["192.0.2.10:80", "192.0.2.10:443"]).is_ok());
        assert!(check(["192.0.2.10:80", "192.0.2.10:80=192.0.2.10"]).is_ok());
        let error = check(["192.0.2.10:80", "192.0.2.10:80=web-2"]).unwrap_err();
        assert!(error.to_string().contains("192.0.2.10:80 two exporters"));
    }
}
