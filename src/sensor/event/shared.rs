//! What all the connections of a tracker share: its settings, servers, budget and totals.

use super::servers::Servers;
use super::{Budget, Buffer, Settings, TlsHabits, Totals};
use crate::base::endpoint::Endpoint;
use crate::sensor::capture::Secrets;

const MAX_OTHER_PORTS: usize = 32;
const ALL_LOST: u32 = 1 << 24;

pub struct Shared {
    pub settings: Settings,
    pub named: Vec<Endpoint>,
    pub servers: Servers,
    pub budget: Budget,
    pub totals: Totals,
    pub secrets: Secrets,
    /// The recent share of acknowledged data that the capture missed, out of [`ALL_LOST`].
    loss: u32,
    /// Stands in for the habits of a server that has not been discovered.
    pub(super) unknown_habits: TlsHabits,
}

impl Shared {
    pub fn new(settings: &Settings, named: &[Endpoint]) -> Self {
        Self {
            settings: settings.clone(),
            named: named.to_vec(),
            servers: Servers::default(),
            budget: Budget::new(usize::try_from(settings.max_buffered.0).unwrap_or(usize::MAX)),
            totals: Totals::default(),
            secrets: Secrets::default(),
            loss: 0,
            unknown_habits: TlsHabits::default(),
        }
    }

    pub fn follows(&self, server: Endpoint) -> bool {
        self.settings.follows(server)
    }

    /// An acknowledgement has advanced over data.
    #[inline]
    pub fn count_ack(&mut self, was_seen: bool, is_one_way: bool) {
        self.totals.acks += 1;
        self.totals.acks_of_unseen += u64::from(!was_seen);
        if is_one_way {
            self.totals.acks_one_way += u64::from(!was_seen);
        } else {
            self.loss = self.loss - self.loss / 256 + u32::from(!was_seen) * (ALL_LOST / 256);
        }
    }

    /// Whether the capture misses so much that a response and all that follows it may be missed.
    pub fn is_lossy(&self) -> bool {
        self.loss >= ALL_LOST / 10
    }

    pub fn discard(&mut self, limit: &'static str) {
        *self.totals.discards.entry(limit).or_default() += 1;
    }

    /// Adds `bytes` to a head of at most `limit` bytes, or counts why it cannot.
    pub fn keep(&mut self, head: &mut Buffer, bytes: &[u8], limit: usize) -> bool {
        if head.bytes().len() + bytes.len() > limit {
            self.discard("head_size");
        } else if !head.append(bytes, &self.budget) {
            self.discard("max_buffered");
        } else {
            return true;
        }
        false
    }

    /// Whether a connection that has `open` calls, of at most `limit`, may have another. Counts why not.
    #[inline]
    pub fn has_room_for_call(&mut self, open: usize, limit: usize) -> bool {
        if open >= limit {
            self.discard("pipelined_requests");
        } else if !self.budget.has_spare() {
            self.discard("max_buffered");
        } else {
            return true;
        }
        false
    }

    pub fn count_other_port(&mut self, port: u16) {
        let ports = &mut self.totals.other_ports;
        if ports.len() >= MAX_OTHER_PORTS && !ports.contains_key(&port) {
            let rarest = ports.iter().min_by_key(|&(_, count)| count).map(|(&port, _)| port);
            ports.retain(|&other, _| Some(other) != rarest);
        }
        *ports.entry(port).or_default() += 1;
    }
}
