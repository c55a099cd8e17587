//! Randomness and hashing that are the same in every run and on every machine.

use rand::SeedableRng;

pub type Random = rand_chacha::ChaCha8Rng;

/// Each use has a stream of its own, so that a policy's draws cannot move the failures, say.
#[derive(Clone, Copy)]
pub enum Stream {
    Workload,
    Arrivals,
    Failures,
    Dispatch,
    Partition,
}

pub fn random(seed: u64, stream: Stream) -> Random {
    let mut random = Random::seed_from_u64(seed);
    random.set_stream(stream as u64);
    random
}

/// SplitMix64's finaliser: every input bit moves every output bit.
#[inline]
pub fn mix(value: u64) -> u64 {
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

pub fn hash(seed: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<8>();
    let start = mix(seed).wrapping_add(bytes.len() as u64);
    let state = words.iter().fold(mix(start), |state, word| mix(state ^ u64::from_le_bytes(*word)));
    mix(state ^ rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)))
}

/// The node with the highest score for a key (rendezvous hashing). Taking a node away moves only
/// its own keys.
pub fn highest_score(key: u64, nodes: impl Iterator<Item = usize>) -> Option<usize> {
    nodes.max_by_key(|&node| mix(key ^ (node as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}
