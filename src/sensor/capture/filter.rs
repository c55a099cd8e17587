//! BPF expressions, in tcpdump's language.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::str::FromStr;

use anyhow::anyhow;
use pcap::{BpfProgram, Capture, Linktype};

use super::{Frame, LinkType, behind_pktap};

/// An expression that compiles for at least one of the usual link types.
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Filter(String);

impl Filter {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn compile(&self, link: LinkType) -> Result<BpfProgram, String> {
        let native = if link == LinkType::RAW { LinkType::RAW_NATIVE } else { link };
        Capture::dead(Linktype(native.0.into()))
            .and_then(|capture| capture.compile(&self.0, true))
            .map_err(reason)
    }
}

impl TryFrom<String> for Filter {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let filter = Self(text);
        // `inbound` and `ifindex` need the cooked header, unless the capture is live.
        match filter.compile(LinkType::ETHERNET) {
            Err(why) if filter.compile(LinkType::LINUX_SLL2).is_err() => {
                Err(format!("{why}: write a filter as for tcpdump, such as \"tcp port 80 or tcp port 443\""))
            }
            _ => Ok(filter),
        }
    }
}

impl FromStr for Filter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.to_owned().try_into()
    }
}

/// Applies a filter to the frames of files, which may mix link types.
pub(super) struct Sieve {
    filter: Filter,
    programs: BTreeMap<LinkType, BpfProgram>,
}

impl Sieve {
    pub fn new(filter: Filter) -> Self {
        Self { filter, programs: BTreeMap::new() }
    }

    pub fn passes(&mut self, frame: &Frame<'_>) -> anyhow::Result<bool> {
        let (link, data) = filtered_part(frame.link, frame.data);
        let program = match self.programs.entry(link) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(self.filter.compile(link).map_err(|why| {
                anyhow!("the filter {:?} does not fit link type {}: {why}", self.filter.0, link.0)
            })?),
        };
        Ok(program.filter(data))
    }
}

/// libpcap has no filters for PKTAP, and looks for this system's number for IPv6 in another's loopback header.
fn filtered_part(mut link: LinkType, mut data: &[u8]) -> (LinkType, &[u8]) {
    if matches!(link, LinkType::PKTAP | LinkType::PKTAP_APPLE) {
        let (inner, length) = behind_pktap(data).unwrap_or((LinkType::RAW, data.len()));
        (link, data) = (inner, data.get(length..).unwrap_or_default());
    }
    match link {
        LinkType::NULL | LinkType::LOOP => (LinkType::RAW, data.get(4..).unwrap_or_default()),
        _ => (link, data),
    }
}

/// libpcap's own words, without the binding's prefix.
pub(super) fn reason(error: pcap::Error) -> String {
    match error {
        pcap::Error::PcapError(words) => words,
        other => other.to_string(),
    }
}
