//! A set of client addresses, from which no address can be read back.

use std::collections::BTreeSet;

use crate::base::endpoint::{Endpoint, Host};

/// Counts distinct addresses by linear counting (Whang et al., 1990), to within 1% up to 300,000.
/// It keeps 16 bits of each one's hash, from which no address can be read back.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DistinctClients(pub BTreeSet<u16>);

impl DistinctClients {
    pub fn insert(&mut self, client: Host) {
        self.0.insert((scramble(Endpoint { address: client.0, port: 0 }, 0) >> 48) as u16);
    }

    pub fn add(&mut self, other: &Self) {
        self.0.extend(&other.0);
    }

    pub fn count(&self) -> u64 {
        let slots = f64::from(u16::MAX) + 1.0;
        let empty = (slots - self.0.len() as f64).max(1.0);
        (slots * (slots / empty).ln()).round() as u64
    }
}

/// Evenly spread bits that are the same on every shard and in every run (SplitMix64's finaliser).
#[inline]
pub(super) fn scramble(client: Endpoint, salt: u64) -> u64 {
    let address = u128::from_be_bytes(client.address);
    let mut bits =
        ((address >> 64) as u64).rotate_left(32) ^ address as u64 ^ salt.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
