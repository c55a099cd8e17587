//! How the rest of a pool is doing, as its average request finds it. An idle server, or a quiet one
//! that merely shares the port, so counts for next to nothing.

use super::Member;
use super::capacity::SHORTEST_WAIT;

/// Below this many responses a second, the others are no guide.
const QUIETEST: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Peers {
    pub slowdown: f64,
    /// In seconds. A harmonic mean, so that peers with queues of their own hardly count.
    pub wait: f64,
    /// A server whose capacity is not known counts as having it all.
    pub headroom: f64,
    pub failures: f64,
}

/// Responses a second, and each figure of [`Peers`] times that.
#[derive(Clone, Copy, Default)]
pub struct Survey([f64; 5]);

impl Survey {
    pub fn of(members: &[Member]) -> Self {
        members.iter().fold(Self::default(), |sum, member| sum.plus(member, 1.0))
    }

    pub fn without(self, member: &Member) -> Option<Peers> {
        let [rate, sums @ ..] = self.plus(member, -1.0).0;
        let [slowdown, speed, headroom, failures] = sums.map(|sum| (sum / rate).max(0.0));
        (rate >= QUIETEST).then_some(Peers { slowdown, wait: 1.0 / speed, headroom, failures })
    }

    fn plus(self, member: &Member, sign: f64) -> Self {
        if member.is_out() || member.capacity.load.answered < f64::EPSILON {
            return self;
        }
        let (load, headroom) = (member.capacity.load, member.reading.headroom.unwrap_or(1.0));
        let rate = load.answered;
        let row = [
            rate,
            rate * member
                .reading
                .slowdown
                .filter(|_| member.reading.is_slow)
                .unwrap_or(member.capacity.slowdown()),
            rate / (load.in_flight / rate).max(SHORTEST_WAIT),
            rate * headroom,
            rate * member.reading.excess_errors,
        ];
        Self(std::array::from_fn(|column| self.0[column] + sign * row[column]))
    }
}
