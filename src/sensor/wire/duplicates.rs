//! Tells a mirror's copy of a packet from a packet that its sender really sent again.
//!
//! A repeat is a copy if it was seen from another vantage (MAC, VLAN, TTL or interface), or if it has
//! the same IPv4 identification, which a sender changes each time. That leaves exact repeats without
//! an identification, as in IPv6: a duplicate ACK looks just like a copy. Those count as copies only
//! while the mirror is known to make exact ones, and then only every second one.

use super::Flags;
use super::tcp::Packet;
use crate::base::time::{Span, Time};

/// Copies lie closer than this, and TCP's retransmission timer never does (200 ms in Linux).
const WINDOW_MICROS: u32 = 100_000;
/// Too soon for a fast retransmission, which takes a round trip.
const AT_ONCE_MICROS: u32 = 150;
/// How long one certain exact copy vouches for the doubtful ones.
const DOUBLING_MEMORY: Span = Span::seconds(10);

/// 16 KiB, which stays in the core's first cache, for as long as no copy has been seen.
const FEW_BUCKETS: usize = 256;
/// 1 MiB from then on. A copy that comes 1,000 packets late is missed once in two million times.
const MANY_BUCKETS: usize = 16_384;
const WAYS: usize = 4;

/// One cache line of recent packets, newest first.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket {
    fingerprints: [u64; WAYS],
    sightings: [Sighting; WAYS],
}

#[derive(Clone, Copy, Default)]
struct Sighting {
    /// Wraps after 73 minutes.
    micros: u32,
    vantage: u32,
}

pub struct Duplicates {
    buckets: Box<[Bucket]>,
    doubling_until: Time,
}

impl Default for Duplicates {
    fn default() -> Self {
        Self { buckets: vec![Bucket::default(); FEW_BUCKETS].into(), doubling_until: Time(i64::MIN) }
    }
}

impl Bucket {
    #[inline(always)]
    fn push(&mut self, fingerprint: u64, sighting: Sighting) {
        let ([a, b, c, _], [first, second, third, _]) = (self.fingerprints, self.sightings);
        *self = Self { fingerprints: [fingerprint, a, b, c], sightings: [sighting, first, second, third] };
    }
}

impl Duplicates {
    #[inline(always)]
    pub fn is_copy(&mut self, packet: &Packet<'_>, direction: u64, time: Time) -> bool {
        self.is_repeat(packet.fingerprint(direction), packet.trail.vantage, time, || Repeat::of(packet))
    }

    /// No protocol that is read sends the very same datagram again so soon.
    #[inline(always)]
    pub fn is_copy_of_datagram(&mut self, fingerprint: u64, vantage: u64, time: Time) -> bool {
        self.is_repeat(fingerprint, vantage, time, || Repeat::Never)
    }

    #[inline(always)]
    fn is_repeat(&mut self, fingerprint: u64, vantage: u64, time: Time, kind: impl Fn() -> Repeat) -> bool {
        // 1,024 ns is near enough to a microsecond.
        let sighting = Sighting { micros: (time.0 >> 10) as u32, vantage: (vantage >> 32) as u32 };
        let bucket = self.bucket(fingerprint);
        let [a, b, c, d] = bucket.fingerprints;
        if a != fingerprint && b != fingerprint && c != fingerprint && d != fingerprint {
            bucket.push(fingerprint, sighting);
            return false;
        }
        let is_copy = self.judge_repeat(fingerprint, sighting, kind(), time);
        if is_copy && self.buckets.len() < MANY_BUCKETS {
            self.grow();
        }
        is_copy
    }

    #[inline(always)]
    fn bucket(&mut self, fingerprint: u64) -> &mut Bucket {
        let mask = self.buckets.len() - 1;
        &mut self.buckets[fingerprint as usize & mask]
    }

    fn judge_repeat(&mut self, fingerprint: u64, again: Sighting, kind: Repeat, time: Time) -> bool {
        let bucket = self.bucket(fingerprint);
        let way = bucket.fingerprints.iter().position(|&known| known == fingerprint).unwrap_or(0);
        let first = bucket.sightings[way];
        let apart = (again.micros.wrapping_sub(first.micros) as i32).unsigned_abs();
        if apart <= WINDOW_MICROS {
            if again.vantage != first.vantage {
                return true;
            }
            if kind == Repeat::Never || kind == Repeat::AfterRoundTrip && apart <= AT_ONCE_MICROS {
                self.doubling_until = time + DOUBLING_MEMORY;
            }
            if kind == Repeat::Never {
                return true;
            }
            if time < self.doubling_until {
                self.bucket(fingerprint).fingerprints[way] = 0;
                return true;
            }
        }
        self.bucket(fingerprint).sightings[way] = again;
        false
    }

    #[cold]
    fn grow(&mut self) {
        let few = std::mem::replace(&mut self.buckets, vec![Bucket::default(); MANY_BUCKETS].into());
        for bucket in &few {
            for (&fingerprint, &sighting) in bucket.fingerprints.iter().zip(&bucket.sightings).rev() {
                if fingerprint != 0 {
                    self.bucket(fingerprint).push(fingerprint, sighting);
                }
            }
        }
    }
}

/// How soon within the window a sender could send the very same packet again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Repeat {
    Never,
    AfterRoundTrip,
    AtOnce,
}

impl Repeat {
    #[inline(always)]
    fn of(packet: &Packet<'_>) -> Self {
        let is_syn = packet.flags().has(Flags::SYN);
        // A SYN-ACK is sent again both by its timer and for a repeated SYN, which may coincide.
        if packet.trail.identification != 0 || is_syn && !packet.flags().has(Flags::ACK) {
            Self::Never
        } else if is_syn || packet.payload.length > 0 {
            Self::AfterRoundTrip
        } else {
            Self::AtOnce
        }
    }
}
