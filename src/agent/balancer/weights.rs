//! What an adapter is asked to set, and the rule that all of them keep:
//!
//! **A backend that could serve is never left with no server.** Whatever was measured or ordered,
//! and at every step of a change, one of its servers that has not stopped has a weight above 0 in
//! the balancer's own arithmetic. [`Weights::for_backend`] picks that server; each adapter must not
//! round it away, and must raise before it lowers. `tests.rs` tries them all on random sequences.

use std::collections::BTreeMap;

use crate::base::endpoint::Endpoint;
use crate::engine::NEUTRAL;

/// What the table wants for one server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wish {
    pub percent: u8,
    /// An operator's order, not a measurement.
    pub ordered: bool,
    pub probing: bool,
    /// It has crashed or refuses connections, so no weight would make it serve.
    pub stopped: bool,
}

impl Wish {
    pub const NEUTRAL: Self = Self { percent: NEUTRAL, ordered: false, probing: false, stopped: false };

    /// This share of a configured weight. Only 0% gives 0.
    pub fn of(self, configured: u32) -> u32 {
        let weight = (u64::from(configured) * u64::from(self.percent) + 50) / 100;
        (weight as u32).max(u32::from(self.percent > 0 && configured > 0))
    }

    pub fn serves(self) -> bool {
        self.percent > 0 && !self.probing && !self.stopped
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Weights {
    /// Every server that has been seen or has an order.
    pub wishes: BTreeMap<Endpoint, Wish>,
    pub floor: u8,
    /// The table has stopped moving, so only orders are left.
    pub is_stale: bool,
    /// The adapter is stopping, and these neutral weights are the last that it will get.
    pub is_last: bool,
}

impl Weights {
    pub fn wish(&self, server: Endpoint) -> Wish {
        self.wishes.get(&server).copied().unwrap_or(Wish::NEUTRAL)
    }

    /// The wishes for the servers that one backend can use; `None` is one that has no IP address.
    /// Where none would serve, the likeliest to do so get the floor: a failing server before a
    /// drained one, and either before one that has stopped.
    pub fn for_backend(&self, servers: impl IntoIterator<Item = Option<Endpoint>>) -> Vec<Wish> {
        let mut wishes: Vec<_> = servers
            .into_iter()
            .map(|server| server.map_or(Wish::NEUTRAL, |server| self.wish(server)))
            .collect();
        if !wishes.iter().any(|wish| wish.serves()) {
            let reluctance = |wish: &Wish| (wish.stopped, wish.ordered);
            let least = wishes.iter().map(reluctance).min();
            for wish in wishes.iter_mut().filter(|wish| Some(reluctance(wish)) == least) {
                *wish = Wish { percent: wish.percent.max(self.floor), probing: false, ..*wish };
            }
        }
        wishes
    }

    #[cfg(test)]
    pub fn of(wishes: &[(&str, u8, bool)]) -> Self {
        let wishes = wishes.iter().map(|&(server, percent, ordered)| {
            (server.parse().unwrap(), Wish { percent, ordered, ..Wish::NEUTRAL })
        });
        Self { wishes: wishes.collect(), floor: 20, ..Self::default() }
    }
}
