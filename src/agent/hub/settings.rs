//! The `[hub]` section.

use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};
use url::Url;

use crate::base::setting::{SecretSource, checked};
use crate::base::time::Span;

const STREAM_PATH: &str = "/api/v1/stream";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A sensor that gives no new tick for this long is lost.
    #[serde(deserialize_with = "at_least_a_second")]
    pub lost_after: Span,
    /// For the sensors that name none of their own, like `ca_file`.
    pub token: Option<SecretSource>,
    pub ca_file: Option<PathBuf>,
    #[serde(rename = "sensor")]
    pub sensors: Vec<Sensor>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { lost_after: Span::seconds(5), token: None, ca_file: None, sensors: Vec::new() }
    }
}

impl Settings {
    /// The sensors, with the shared token and authority filled in.
    pub fn resolved(&self) -> anyhow::Result<Vec<Sensor>> {
        anyhow::ensure!(
            !self.sensors.is_empty(),
            "a hub needs sensors: give --sensor URL for each, or list them as [[hub.sensor]] in the configuration"
        );
        let mut sensors: Vec<Sensor> = Vec::new();
        for sensor in &self.sensors {
            let name = sensor.name();
            anyhow::ensure!(
                sensors.iter().all(|other| other.name() != name),
                "two sensors are called {name:?}: list each once, under a name of its own"
            );
            let token = sensor.token.clone().or_else(|| self.token.clone());
            let ca_file = sensor.ca_file.clone().or_else(|| self.ca_file.clone());
            sensors.push(Sensor { token, ca_file, ..sensor.clone() });
        }
        Ok(sensors)
    }
}

/// One `[[hub.sensor]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sensor {
    pub name: Option<String>,
    /// Its dashboard's address, with a `ws` or `wss` scheme and no slash at the end of a sub-path.
    #[serde(deserialize_with = "address")]
    pub url: Url,
    pub token: Option<SecretSource>,
    pub ca_file: Option<PathBuf>,
}

impl Sensor {
    /// The given name, or else the address without its scheme.
    pub fn name(&self) -> String {
        let address = &self.url[url::Position::BeforeHost..];
        self.name.clone().unwrap_or_else(|| address.trim_end_matches('/').to_owned())
    }

    pub fn stream(&self) -> String {
        format!("{}{STREAM_PATH}?view=sensor", self.url.as_str().trim_end_matches('/'))
    }
}

/// `URL` or `NAME=URL`, as on the command line.
impl FromStr for Sensor {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, url) = match text.split_once('=') {
            Some((name, url)) if !name.is_empty() && !name.contains('/') => (Some(name.to_owned()), url),
            _ => (None, text),
        };
        Ok(Self { name, url: parse_address(url)?, token: None, ca_file: None })
    }
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Url, D::Error> {
    parse_address(&String::deserialize(deserializer)?).map_err(de::Error::custom)
}

fn parse_address(text: &str) -> Result<Url, &'static str> {
    const INVALID: &str = "write the address of the sensor's dashboard, such as http://192.0.2.5:7670 or https://sensor.example/enma/";
    let whole = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let mut url = Url::parse(&whole).map_err(|_| INVALID)?;
    let scheme = match url.scheme() {
        "http" | "ws" => "ws",
        "https" | "wss" => "wss",
        _ => return Err(INVALID),
    };
    if !url.username().is_empty() || url.password().is_some() {
        return Err("a sensor's address holds no login: keep its token in a file or the environment");
    }
    url.set_scheme(scheme).map_err(|()| INVALID)?;
    let path = url.path().trim_end_matches('/').trim_end_matches(STREAM_PATH).to_owned();
    url.set_path(&path);
    url.set_query(None);
    url.set_fragment(None);
    Ok(url)
}

fn at_least_a_second<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    checked(deserializer, |span| *span >= Span::seconds(1), "at least \"1s\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_taken_as_people_write_it() {
        for (written, name, base) in [
            ("192.0.2.5:7670", "192.0.2.5:7670", "ws://192.0.2.5:7670"),
            ("east=http://[2001:db8::1]:7670/#/incidents", "east", "ws://[2001:db8::1]:7670"),
            ("https://sensor.example/enma/", "sensor.example/enma", "wss://sensor.example/enma"),
            ("wss://sensor.example/api/v1/stream?view=sensor", "sensor.example", "wss://sensor.example"),
        ] {
            let sensor: Sensor = written.parse().unwrap();
            assert_eq!(
                (sensor.name(), sensor.stream()),
                (name.into(), format!("{base}/api/v1/stream?view=sensor"))
            );
        }
        for wrong in ["ftp://sensor.example", "http://user:password@sensor.example", "east="] {
            assert!(wrong.parse::<Sensor>().is_err(), "{wrong}");
        }
    }
}
