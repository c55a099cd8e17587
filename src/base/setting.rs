//! Values that check themselves as they are read, so that an error carries its line.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

/// For `#[serde(deserialize_with)]`: a share from 0 to 1.
pub fn share<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    checked(deserializer, |value| (0.0..=1.0).contains(value), "a share from 0 to 1, such as 0.05 for 5%")
}

/// For `#[serde(deserialize_with)]`: a count or a duration above zero.
pub fn positive<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default + PartialOrd,
{
    checked(deserializer, |value| *value > T::default(), "above zero")
}

/// Reads a value that must pass `is_valid`; `wanted` completes "the value must be ...".
pub fn checked<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
    is_valid: impl FnOnce(&T) -> bool,
    wanted: &str,
) -> Result<T, D::Error> {
    let value = T::deserialize(deserializer)?;
    if is_valid(&value) { Ok(value) } else { Err(de::Error::custom(format!("the value must be {wanted}"))) }
}

/// A number of bytes, written as `4096`, `64kB` or `4MiB`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid =
            || format!("{text:?} is not a size: write a number and a unit, such as 512KiB, 4MiB or 2GB");
        let trimmed = text.trim();
        let (number, unit) = trimmed.split_at(trimmed.find(char::is_alphabetic).unwrap_or(trimmed.len()));
        let factor: u64 = match unit.to_ascii_lowercase().as_str() {
            "" | "b" => 1,
            "kb" => 1_000,
            "mb" => 1_000_000,
            "gb" => 1_000_000_000,
            "tb" => 1_000_000_000_000,
            "k" | "kib" => 1 << 10,
            "m" | "mib" => 1 << 20,
            "g" | "gib" => 1 << 30,
            "t" | "tib" => 1 << 40,
            _ => return Err(invalid()),
        };
        let size = number.trim().parse::<f64>().map_err(|_| invalid())? * factor as f64;
        if (0.0..u64::MAX as f64).contains(&size) { Ok(Self(size.round() as u64)) } else { Err(invalid()) }
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&crate::base::text::bytes(self.0))
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "a size such as \"64MiB\"")]
        enum Written {
            Bytes(u64),
            WithUnit(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Bytes(count) => Ok(Self(count)),
            Written::WithUnit(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

/// Where a secret is kept: `{ file = "..." }` or `{ env = "..." }`. It is read only when needed, so
/// that `analyze` can share a configuration whose secrets it may not read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SecretSource {
    /// A relative path is looked up among systemd's credentials, where there are any.
    File(PathBuf),
    Env(String),
}

const LONGEST_SECRET: u64 = 64 << 10;

impl SecretSource {
    pub fn read(&self) -> anyhow::Result<Secret> {
        let (text, place) = match self {
            Self::File(path) => {
                let folder = std::env::var_os("CREDENTIALS_DIRECTORY").map(PathBuf::from);
                let path = folder.unwrap_or_default().join(path);
                let place = format!("the file {}", path.display());
                let bytes =
                    super::file::read_at_most(&path, LONGEST_SECRET).map_err(|error| error.to_string());
                (
                    bytes.and_then(|bytes| {
                        String::from_utf8(bytes).map_err(|_| "it is not UTF-8 text".into())
                    }),
                    place,
                )
            }
            Self::Env(name) => (
                std::env::var(name).map_err(|_| "it is not set".to_owned()),
                format!("the environment variable {name}"),
            ),
        };
        let text = text.map_err(|why| anyhow::anyhow!("cannot read a secret from {place}: {why}"))?;
        let secret = text.trim_start_matches('\u{feff}').trim();
        anyhow::ensure!(!secret.is_empty(), "{place} is empty: put the secret in it");
        Ok(Secret(secret.to_owned()))
    }
}

impl<'de> Deserialize<'de> for SecretSource {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Written {
            file: Option<PathBuf>,
            env: Option<String>,
        }
        // serde's own message would quote a secret that was written in place.
        match Written::deserialize(deserializer) {
            Ok(Written { file: Some(path), env: None }) => Ok(Self::File(path)),
            Ok(Written { file: None, env: Some(name) }) => Ok(Self::Env(name)),
            _ => Err(de::Error::custom(
                "a secret stays out of this file: write { file = \"PATH\" } or { env = \"NAME\" }",
            )),
        }
    }
}

/// A password, token or secret URL. It cannot be printed or serialised by accident.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Secret(..)")
    }
}
