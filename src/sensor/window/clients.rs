//! A set of client addresses in 32 bytes, from which no address can be read back.

use crate::base::endpoint::Endpoint;

/// One bit of 256 for each address: exact enough for telling a few clients from many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clients([u64; 4]);

impl Clients {
    #[inline]
    pub fn insert(&mut self, client: Endpoint) {
        let bit = scramble(client, 0) >> 56;
        self.0[(bit / 64) as usize] |= 1 << (bit % 64);
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(word, more)| *word |= more);
    }

    /// At least this many addresses are in the set.
    pub fn at_least(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).all(|(word, theirs)| word & theirs == 0)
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
