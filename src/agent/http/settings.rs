//! The `[dashboard]` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use url::{Host, Url};

use crate::base::setting::{SecretSource, checked};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    /// The dashboard as people reach it, such as through a proxy.
    pub url: Option<PublicUrl>,
    /// Further names by which it is reached.
    #[serde(deserialize_with = "host_names")]
    pub hosts: Vec<String>,
    pub token: Option<SecretSource>,
    /// Allows listening beyond loopback without a token.
    pub no_token: bool,
    pub read_only: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let listen = (Ipv4Addr::LOCALHOST, 7670).into();
        Self { listen, url: None, hosts: Vec::new(), token: None, no_token: false, read_only: false }
    }
}

impl Settings {
    /// Where a link should point. It ends in a slash.
    pub fn link(&self) -> Url {
        self.url.as_ref().map_or_else(|| self.direct_link(), |url| url.0.clone())
    }

    /// The listening socket as a browser can reach it.
    pub fn direct_link(&self) -> Url {
        let ip =
            Some(self.listen.ip()).filter(|ip| !ip.is_unspecified()).unwrap_or(Ipv4Addr::LOCALHOST.into());
        let address = SocketAddr::new(ip, self.listen.port());
        Url::parse(&format!("http://{address}/")).expect("an IP address and a port make a URL")
    }

    /// Reads `ADDRESS:PORT`, `localhost:PORT`, or a port alone for loopback.
    pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
        let on_loopback = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
        on_loopback.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()).map_err(|_| {
            format!("{text:?} is not an address to listen on: write one such as 127.0.0.1:7670 or [::]:7670")
        })
    }
}

fn listen_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    Settings::parse_listen(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

fn host_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let are_names =
        |names: &Vec<String>| names.iter().all(|name| !name.contains('*') && Host::parse(name).is_ok());
    checked(
        deserializer,
        are_names,
        "host names with no scheme, port or wildcard, such as [\"enma.example.org\"]",
    )
}

/// An HTTP or HTTPS address whose path ends in a slash.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl(pub Url);

impl FromStr for PublicUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |url: &Url| {
            let has_extras = url.query().or(url.fragment()).or(url.password()).is_some();
            matches!(url.scheme(), "http" | "https") && !has_extras && url.username().is_empty()
        };
        let mut url = Url::parse(text).ok().filter(is_plain).ok_or(
            "write the dashboard's address with http:// or https:// and no log-in or query, such as https://ops.example.org/enma/",
        )?;
        url.set_path(&format!("{}/", url.path().trim_end_matches('/')));
        Ok(Self(url))
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
