//! The `[capture]` section. Each value checks itself, whether it comes from the file or a flag.

use std::str::FromStr;

use serde::Deserialize;

use super::Filter;
use crate::base::setting::ByteSize;
use crate::base::time::Span;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// What `enma watch` captures on, unless `--interface` names another.
    pub interface: Option<String>,
    pub filter: Option<Filter>,
    pub threads: Threads,
    pub buffer_size: BufferSize,
    pub snap_length: SnapLength,
    pub promiscuous: bool,
    /// Turns on the saving of packets around incidents.
    pub ring_size: Option<RingSize>,
    pub ring_payload: bool,
    #[serde(deserialize_with = "crate::base::setting::positive")]
    pub ring_keep: Span,
    /// From `--keylog`. It is no key of the configuration, so that no agent is left running with it.
    #[serde(skip)]
    pub key_log: Option<std::path::PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            interface: None,
            filter: None,
            threads: Threads(1),
            // 128 of libpcap's blocks, each closed after `DELIVERY_DELAY`: over 7 s of light traffic.
            buffer_size: BufferSize(32 << 20),
            snap_length: SnapLength(SnapLength::WHOLE),
            promiscuous: true,
            ring_size: None,
            ring_payload: false,
            ring_keep: Span::seconds(7 * 24 * 3600),
            key_log: None,
        }
    }
}

/// How many threads follow connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub struct Threads(pub usize);

impl TryFrom<i64> for Threads {
    type Error = &'static str;

    fn try_from(count: i64) -> Result<Self, Self::Error> {
        match count {
            1..=64 => Ok(Self(count as usize)),
            _ => Err("the number of threads must be from 1 to 64"),
        }
    }
}

impl FromStr for Threads {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().unwrap_or(0_i64).try_into()
    }
}

/// The size in bytes of the kernel's buffer for a live capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "ByteSize")]
pub struct BufferSize(pub i32);

impl TryFrom<ByteSize> for BufferSize {
    type Error = String;

    fn try_from(size: ByteSize) -> Result<Self, String> {
        match i32::try_from(size.0) {
            Ok(bytes) if bytes >= 1 << 20 => Ok(Self(bytes)),
            _ => Err("the buffer size must be from 1MiB to 2047MiB".to_owned()),
        }
    }
}

impl FromStr for BufferSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<ByteSize>()?.try_into()
    }
}

/// How many bytes of each packet a live capture keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub struct SnapLength(pub i32);

impl SnapLength {
    /// The most that libpcap allows.
    const WHOLE: i32 = 262_144;
}

impl TryFrom<i64> for SnapLength {
    type Error = &'static str;

    fn try_from(bytes: i64) -> Result<Self, Self::Error> {
        match i32::try_from(bytes) {
            Ok(bytes @ 96..=Self::WHOLE) => Ok(Self(bytes)),
            _ => Err("the snap length must be from 96 to 262144 bytes"),
        }
    }
}

impl FromStr for SnapLength {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().unwrap_or(0_i64).try_into()
    }
}

/// The bytes of packets that are kept in memory for an incident.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "ByteSize")]
pub struct RingSize(pub u64);

impl TryFrom<ByteSize> for RingSize {
    type Error = String;

    fn try_from(size: ByteSize) -> Result<Self, String> {
        match size.0 {
            0x10_0000..=0x4_0000_0000 => Ok(Self(size.0)),
            _ => Err("the ring's size must be from 1MiB to 16GiB; leave it out for no ring".to_owned()),
        }
    }
}

impl FromStr for RingSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<ByteSize>()?.try_into()
    }
}
