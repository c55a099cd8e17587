//! The hash by which a conversation is found from either of its directions.

use crate::base::endpoint::Endpoint;
use crate::sensor::wire::mix;

/// Keyed at random, since the sender of a packet chooses what is hashed. A general hasher takes four times as
/// long, as the ends must first be put in order.
pub struct EndsHasher([u64; 3]);

impl EndsHasher {
    pub fn new() -> Self {
        let random = ahash::RandomState::new();
        Self([0, 1, 2].map(|place| random.hash_one(place)))
    }

    #[inline(always)]
    pub fn hash(&self, one: &Endpoint, other: &Endpoint) -> u64 {
        self.of_end(one).wrapping_add(self.of_end(other))
    }

    #[inline(always)]
    fn of_end(&self, end: &Endpoint) -> u64 {
        let ([low, high, last], address) = (self.0, u128::from_ne_bytes(end.address));
        mix(mix(address as u64 ^ low, (address >> 64) as u64 ^ high) ^ u64::from(end.port), last)
    }
}
