//! How much of a client's address is shown and stored.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;

use crate::base::endpoint::{Endpoint, Host};

/// `client_addresses` in `[traffic]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClientAddresses {
    #[default]
    Full,
    /// The network alone: 24 bits of IPv4, and 48 of IPv6.
    Short,
    None,
}

impl ClientAddresses {
    /// What may be kept of the address.
    pub fn keep(self, client: Host) -> Option<Host> {
        match self {
            Self::Full => Some(client),
            Self::Short => Some(network(client.ip()).addr().into()),
            Self::None => None,
        }
    }

    /// `192.0.2.7`, or `192.0.2.0/24`.
    pub fn name(self, client: Host) -> Option<String> {
        match self {
            Self::Short => Some(network(client.ip()).to_string()),
            _ => self.keep(client).map(|client| client.to_string()),
        }
    }

    /// Like [`Self::name`], with the port where the address is whole.
    pub fn name_with_port(self, client: Endpoint) -> Option<String> {
        if self == Self::Full { Some(client.to_string()) } else { self.name(client.host()) }
    }
}

fn network(address: IpAddr) -> IpNet {
    IpNet::new_assert(address, if address.is_ipv4() { 24 } else { 48 }).trunc()
}
