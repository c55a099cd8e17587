//! Which endpoints are web servers, and what has been learnt about each.

use std::collections::HashMap;

use slab::Slab;

use super::{ConnectionEvent, Observer, ServerId, ServiceKind, TlsHabits};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};

const LEAST_SYN_PATIENCE: Span = Span::millis(200);
/// For a server whose distance is not known yet: just short of a client's first retry.
const FIRST_SYN_PATIENCE: Span = Span::millis(900);
const SYN_PATIENCE_FACTOR: f64 = 4.0;

/// A server keeps its place for this long after its last connection, however full the table is.
const TENURE: Span = Span::seconds(600);

const MAX_SUSPECTS: usize = 4096;
/// Failed attempts further apart than this are unrelated. Health checkers ask more often.
const LONGEST_PAUSE: Span = Span::seconds(12);

pub struct Server {
    endpoint: Endpoint,
    pub kind: ServiceKind,
    connections: u32,
    last_used: Time,
    /// The usual time from a SYN to its SYN-ACK.
    syn_delay: Option<Span>,
    pub tls: TlsHabits,
}

impl Server {
    pub fn learn_syn_delay(&mut self, delay: Span) {
        let usual = self.syn_delay.unwrap_or(delay);
        self.syn_delay = Some(Span(usual.0 + (delay.0 - usual.0) / 8));
    }
}

#[derive(Default)]
pub struct Servers {
    by_endpoint: HashMap<Endpoint, ServerId, ahash::RandomState>,
    slab: Slab<Server>,
    /// Changes with each discovery, so that other connections know when to look again.
    pub generation: u16,
    /// A search for room has failed since the last tick.
    is_full: bool,
    suspects: HashMap<Endpoint, Suspect, ahash::RandomState>,
}

/// An endpoint that clients keep trying although it has never answered.
struct Suspect {
    since: Time,
    last: Time,
    last_client: [u8; 16],
    attempts: u32,
    /// Attempts by the same client as the one before.
    repeats: u32,
}

impl Suspect {
    /// Scanners ask once or twice. Visitors come in numbers, and a health checker keeps asking.
    fn is_in_demand(&self) -> bool {
        let seconds = self.last.since(self.since).as_seconds();
        let is_busy = seconds >= 2.0 && self.attempts >= 15 && f64::from(self.attempts) >= 3.0 * seconds;
        is_busy || (seconds >= 10.0 && self.repeats >= 6)
    }
}

impl Servers {
    #[inline]
    pub fn find(&self, endpoint: Endpoint) -> Option<ServerId> {
        self.by_endpoint.get(&endpoint).copied()
    }

    #[inline]
    pub fn get(&mut self, id: ServerId) -> &mut Server {
        &mut self.slab[id.0 as usize]
    }

    pub fn speaks_quic(&self, endpoint: Endpoint) -> bool {
        self.find(endpoint).is_some_and(|id| self.slab[id.0 as usize].tls.speaks_quic)
    }

    pub fn syn_patience(&self, id: Option<ServerId>) -> Span {
        let usual = id.and_then(|id| self.slab[id.0 as usize].syn_delay);
        usual.map_or(FIRST_SYN_PATIENCE, |usual| usual.times(SYN_PATIENCE_FACTOR).max(LEAST_SYN_PATIENCE))
    }

    /// Gives `None` if there is no room.
    pub fn add(
        &mut self,
        endpoint: Endpoint,
        kind: ServiceKind,
        limit: u32,
        now: Time,
        observer: &mut dyn Observer,
    ) -> Option<ServerId> {
        if self.slab.len() >= limit as usize && !self.make_room(now, observer) {
            return None;
        }
        let server = Server {
            endpoint,
            kind,
            connections: 0,
            last_used: now,
            syn_delay: None,
            tls: TlsHabits::default(),
        };
        let id = ServerId(self.slab.insert(server) as u32);
        self.by_endpoint.insert(endpoint, id);
        self.suspects.remove(&endpoint);
        self.generation = self.generation.wrapping_add(1);
        observer.discover(id, endpoint, now);
        observer.connection(id, ConnectionEvent::Identified(kind));
        Some(id)
    }

    #[inline]
    pub fn kind(&self, id: ServerId) -> ServiceKind {
        self.slab[id.0 as usize].kind
    }

    #[inline]
    pub fn identify(&mut self, id: ServerId, kind: ServiceKind, observer: &mut dyn Observer) {
        if kind > self.kind(id) {
            self.get(id).kind = kind;
            observer.connection(id, ConnectionEvent::Identified(kind));
        }
    }

    fn make_room(&mut self, now: Time, observer: &mut dyn Observer) -> bool {
        if self.is_full {
            return false;
        }
        let unused = self.slab.iter().filter(|(_, server)| server.connections == 0);
        match unused.map(|(index, server)| (server.last_used, index)).min() {
            Some((last_used, index)) if now.since(last_used) >= TENURE => {
                self.remove(ServerId(index as u32), observer);
            }
            _ => self.is_full = true,
        }
        !self.is_full
    }

    pub fn remove(&mut self, id: ServerId, observer: &mut dyn Observer) {
        let server = self.slab.remove(id.0 as usize);
        self.by_endpoint.remove(&server.endpoint);
        observer.forget(id);
    }

    /// The servers that `is_followed` rejects.
    pub fn unwanted(&self, is_followed: impl Fn(Endpoint) -> bool) -> Vec<ServerId> {
        let unwanted = self.slab.iter().filter(|(_, server)| !is_followed(server.endpoint));
        unwanted.map(|(index, _)| ServerId(index as u32)).collect()
    }

    pub fn join(&mut self, id: ServerId) {
        self.get(id).connections += 1;
    }

    pub fn leave(&mut self, id: ServerId, now: Time) {
        let server = self.get(id);
        server.connections -= 1;
        server.last_used = now;
    }

    /// Notes an attempt that proved nothing, and says whether such attempts have become sustained.
    pub fn is_in_demand(&mut self, server: Endpoint, client: Endpoint, now: Time) -> bool {
        if self.suspects.len() >= MAX_SUSPECTS && !self.suspects.contains_key(&server) {
            // A sweep over many addresses must not crowd out one that is tried again and again.
            let mut counts: Vec<u32> = self.suspects.values().map(|suspect| suspect.attempts).collect();
            let median = *counts.select_nth_unstable(MAX_SUSPECTS / 2).1;
            self.suspects.retain(|_, suspect| suspect.attempts > median);
        }
        let fresh = Suspect { since: now, last: now, last_client: [0; 16], attempts: 0, repeats: 0 };
        let suspect = self.suspects.entry(server).or_insert(fresh);
        suspect.attempts += 1;
        suspect.repeats += u32::from(suspect.last_client == client.address);
        suspect.last_client = client.address;
        suspect.last = now;
        if suspect.is_in_demand() {
            return true;
        }
        if now.since(suspect.since) > Span::seconds(90) {
            // Start afresh, or a long trickle would hide a sudden rise and add up to chance repeats.
            self.suspects.remove(&server);
        }
        false
    }

    pub fn handle_tick(&mut self, now: Time) {
        self.is_full = false;
        self.suspects.retain(|_, suspect| now.since(suspect.last) <= LONGEST_PAUSE);
    }
}
