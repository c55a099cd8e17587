//! Makes one connection of the two that a capture shows where addresses are translated: at a service
//! address and its pod, or at a published port and its container.
//!
//! A translator keeps a segment's numbers, identification and timestamp. So a segment that has all of
//! these in common with one just seen elsewhere, under other addresses, is the same segment. Its
//! connection is then followed from the sender that was seen first to the receiver that was seen last.

use ahash::RandomState;
use hashbrown::HashMap;

use super::Flags;
use super::tcp::{Ends, Packet};
use crate::base::time::{Span, Time};

const RECENT: usize = 256;
/// A translator passes a segment on far sooner, and no sender repeats one so soon.
const WINDOW: Span = Span::millis(100);
/// Of directions. One that goes unused for a whole generation is learnt again from its next data.
const GENERATION: usize = 14_336;
/// A published port in front of a service address in front of a pod.
const MOST_HOPS: usize = 3;

#[derive(Clone, Copy, Default)]
struct Sighting {
    ends: Ends,
    time: Time,
    seq: u32,
    identity: u32,
    vantage: u32,
    /// It is a SYN, and no other has been seen with its number, as scanners send them.
    is_lone_syn: bool,
}

#[derive(Clone, Copy)]
struct Alias {
    ends: Ends,
    /// Of the segment that showed it. A SYN with another starts a new connection.
    seq: u32,
}

/// A connection that has been followed under addresses which turn out to be translated.
pub struct Superseded {
    pub ends: Ends,
    /// The time and number of its SYN, if that will not be seen under the right addresses.
    pub syn: Option<(Time, u32)>,
}

pub struct Translations {
    /// By their sequence numbers.
    recent: Box<[Sighting; RECENT]>,
    /// By direction, the newer generation first.
    aliases: [HashMap<u64, Alias, RandomState>; 2],
    has_aliases: bool,
}

impl Default for Translations {
    fn default() -> Self {
        Self {
            recent: Box::new([Sighting::default(); RECENT]),
            aliases: Default::default(),
            has_aliases: false,
        }
    }
}

impl Translations {
    /// Whether [`Self::translate`] has anything to do. `compares_data` finds connections that are
    /// older than the capture too, at a cost for each segment.
    #[inline(always)]
    pub fn concerns(&self, packet: &Packet<'_>, compares_data: bool) -> bool {
        self.has_aliases
            || packet.flags().has(Flags::SYN | Flags::RST)
            || (compares_data && packet.payload.length > 0)
    }

    /// Gives the packet the addresses under which its connection is followed.
    #[inline]
    pub fn translate(&mut self, packet: &mut Packet<'_>, time: Time) -> Option<Superseded> {
        let flags = packet.flags();
        let is_syn = flags.has(Flags::SYN) && !flags.has(Flags::ACK);
        if self.has_aliases {
            self.apply(packet, is_syn);
        }
        if flags.has(Flags::SYN | Flags::RST) && !is_syn {
            self.compare_with_syn(packet, time)
        } else if is_syn || packet.payload.length > 0 {
            self.compare(packet, is_syn, time)
        } else {
            None
        }
    }

    fn apply(&mut self, packet: &mut Packet<'_>, is_syn: bool) {
        for _ in 0..MOST_HOPS {
            let (seen, direction) = (packet.ends(), packet.direction());
            let newer = self.aliases[0].get(&direction).copied();
            let Some(alias) = newer.or_else(|| self.aliases[1].remove(&direction)) else { return };
            if is_syn && alias.seq != packet.seq() {
                for aliases in &mut self.aliases {
                    aliases.remove(&direction);
                    aliases.remove(&seen.reversed().direction());
                }
                return;
            } else if newer.is_none() {
                self.insert(direction, alias);
            }
            packet.set_ends(alias.ends);
        }
    }

    #[inline]
    fn compare(&mut self, packet: &mut Packet<'_>, is_syn: bool, time: Time) -> Option<Superseded> {
        let (ends, seq, vantage) = (packet.ends(), packet.seq(), (packet.trail.vantage >> 32) as u32);
        let identity = packet.fingerprint(0) as u32;
        let place = &mut self.recent[place_of(seq)];
        let first =
            std::mem::replace(place, Sighting { ends, time, seq, identity, vantage, is_lone_syn: is_syn });
        if first.seq != seq || time.since(first.time) > WINDOW {
            return None;
        } else if first.ends == ends || first.identity != identity || first.vantage == vantage {
            place.is_lone_syn &= first.is_lone_syn && first.ends == ends;
            return None;
        }
        let whole = first.ends.towards(ends);
        place.ends = whole;
        self.learn(ends, whole, seq);
        self.learn(first.ends, whole, seq);
        packet.set_ends(whole);
        (first.ends != whole).then_some(Superseded { ends: first.ends, syn: None })
    }

    /// Where each direction is seen only before it is translated, another address answers the SYN.
    #[inline]
    fn compare_with_syn(&mut self, packet: &Packet<'_>, time: Time) -> Option<Superseded> {
        let (seq, whole) = (packet.ack().wrapping_sub(1), packet.ends().reversed());
        let syn = &mut self.recent[place_of(seq)];
        let is_answer = syn.seq == seq && syn.is_lone_syn && time.since(syn.time) <= WINDOW;
        if !is_answer || syn.ends == whole || syn.ends.towards(whole) != whole {
            return None;
        }
        let superseded =
            Superseded { ends: std::mem::replace(&mut syn.ends, whole), syn: Some((syn.time, seq)) };
        self.learn(superseded.ends, whole, seq);
        Some(superseded)
    }

    #[cold]
    fn learn(&mut self, seen: Ends, ends: Ends, seq: u32) {
        if seen != ends {
            self.insert(seen.direction(), Alias { ends, seq });
            self.insert(seen.reversed().direction(), Alias { ends: ends.reversed(), seq });
        }
    }

    fn insert(&mut self, direction: u64, alias: Alias) {
        if self.aliases[0].len() >= GENERATION {
            self.aliases.swap(0, 1);
            self.aliases[0].clear();
        }
        self.aliases[0].insert(direction, alias);
        self.has_aliases = true;
    }
}

#[inline]
fn place_of(seq: u32) -> usize {
    (seq.wrapping_mul(0x9e37_79b9) >> 24) as usize % RECENT
}
