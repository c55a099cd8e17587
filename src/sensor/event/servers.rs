//! The servers that one tracker follows, and what it has learnt about each.

use std::collections::HashMap;

use slab::Slab;

use super::directory::{Hint, News};
use super::{ConnectionEvent, Observer, ServerId, ServiceKind, TlsHabits};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};

const LEAST_SYN_PATIENCE: Span = Span::millis(200);
/// For a server whose distance is not known yet: just short of a client's first retry.
const FIRST_SYN_PATIENCE: Span = Span::millis(900);
const SYN_PATIENCE_FACTOR: f64 = 4.0;

/// In one tick. A flood of more says nothing new.
const MAX_HINTS: usize = 8192;

pub struct Server {
    endpoint: Endpoint,
    pub kind: ServiceKind,
    connections: u32,
    /// In this tick.
    uses: Option<u32>,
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
    /// The servers that only other trackers have met.
    hearsay: HashMap<Endpoint, ServiceKind, ahash::RandomState>,
    /// Those that have been used in this tick.
    used: Vec<ServerId>,
    news: News,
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

    /// Whether any tracker has found it to be a server.
    pub fn knows(&self, endpoint: Endpoint) -> bool {
        self.find(endpoint).is_some() || self.hearsay.contains_key(&endpoint)
    }

    /// Finds a server that any tracker has met.
    #[inline]
    pub fn look_up(
        &mut self,
        endpoint: Endpoint,
        now: Time,
        observer: &mut dyn Observer,
    ) -> Option<ServerId> {
        self.find(endpoint).or_else(|| {
            let kind = self.hearsay.remove(&endpoint)?;
            Some(self.insert(endpoint, kind, now, observer))
        })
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
        if let Some(id) = self.look_up(endpoint, now, observer) {
            self.identify(id, kind, observer);
            return Some(id);
        } else if self.slab.len() + self.hearsay.len() >= limit as usize {
            return None;
        }
        self.news.identified.push((endpoint, kind));
        self.generation = self.generation.wrapping_add(1);
        Some(self.insert(endpoint, kind, now, observer))
    }

    fn insert(
        &mut self,
        endpoint: Endpoint,
        kind: ServiceKind,
        now: Time,
        observer: &mut dyn Observer,
    ) -> ServerId {
        let server =
            Server { endpoint, kind, connections: 0, uses: None, syn_delay: None, tls: TlsHabits::default() };
        let id = ServerId(self.slab.insert(server) as u32);
        self.by_endpoint.insert(endpoint, id);
        observer.discover(id, endpoint, now);
        observer.connection(id, ConnectionEvent::Identified(kind));
        id
    }

    /// Takes the directory's word.
    pub fn learn(&mut self, endpoint: Endpoint, kind: ServiceKind, observer: &mut dyn Observer) {
        if let Some(id) = self.find(endpoint) {
            return self.identify(id, kind, observer);
        }
        let known = self.hearsay.entry(endpoint).or_insert(kind);
        *known = kind.max(*known);
        self.generation = self.generation.wrapping_add(1);
    }

    #[inline]
    pub fn kind(&self, id: ServerId) -> ServiceKind {
        self.slab[id.0 as usize].kind
    }

    #[inline]
    pub fn identify(&mut self, id: ServerId, kind: ServiceKind, observer: &mut dyn Observer) {
        if kind > self.kind(id) {
            self.get(id).kind = kind;
            self.news.identified.push((self.slab[id.0 as usize].endpoint, kind));
            observer.connection(id, ConnectionEvent::Identified(kind));
        }
    }

    pub fn has_connections(&self, id: ServerId) -> bool {
        self.slab[id.0 as usize].connections > 0
    }

    /// It has no connection left.
    pub fn forget(&mut self, endpoint: Endpoint, observer: &mut dyn Observer) {
        self.hearsay.remove(&endpoint);
        if let Some(id) = self.by_endpoint.remove(&endpoint) {
            self.slab.remove(id.0 as usize);
            observer.forget(id);
        }
    }

    #[inline]
    pub fn join(&mut self, id: ServerId) {
        self.get(id).connections += 1;
        self.note_use(id, true);
    }

    #[inline]
    pub fn leave(&mut self, id: ServerId) {
        self.get(id).connections -= 1;
    }

    /// One of its connections is still there, and may have been active.
    #[inline]
    pub fn note_use(&mut self, id: ServerId, was_active: bool) {
        let uses = &mut self.slab[id.0 as usize].uses;
        if uses.is_none() {
            self.used.push(id);
        }
        *uses = Some(uses.unwrap_or(0) + u32::from(was_active));
    }

    pub fn hint(&mut self, hint: Hint) {
        if self.news.hints.len() < MAX_HINTS {
            self.news.hints.push(hint);
        }
    }

    pub fn take_news(&mut self) -> News {
        for id in self.used.drain(..) {
            let server = self.slab.get_mut(id.0 as usize);
            self.news.used.extend(server.and_then(|server| Some((server.endpoint, server.uses.take()?))));
        }
        std::mem::take(&mut self.news)
    }
}
