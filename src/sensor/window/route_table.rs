//! One shard's bounded table of the routes in use.

use std::hash::BuildHasher;
use std::sync::Arc;

use ahash::RandomState;
use hashbrown::{DefaultHashBuilder, HashMap};
use slab::Slab;

use super::route::spelling;
use super::{Route, RouteKey, RouteTally, Tally};
use crate::base::time::{Span, Time};
use crate::sensor::event::{ServerId, path_of};

/// Past this many routes on one server, or in all, new ones share the server's overflow route.
pub const MAX_ROUTES_PER_SERVER: u32 = 512;
pub const MAX_ROUTES: usize = 65_536;
/// A route unused for this long makes room for others.
const UNUSED: Span = Span::seconds(60);
const SPELLINGS: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub(super) struct RouteId(u32);

struct Entry {
    server: ServerId,
    route: Arc<Route>,
    tally: Tally,
    open_exchanges: u32,
    is_used: bool,
}

pub(super) struct RouteTable {
    entries: Slab<Entry>,
    by_key: HashMap<(ServerId, RouteKey), RouteId, RandomState>,
    routes_of: HashMap<ServerId, u32, RandomState>,
    /// Recent spellings, direct-mapped, so that an ordinary request folds and allocates nothing.
    spellings: Box<[Option<(u64, RouteId)>; SPELLINGS]>,
    hasher: DefaultHashBuilder,
    /// The routes with a response in this tick.
    answered: Vec<RouteId>,
    last_sweep: Time,
}

impl Default for RouteTable {
    fn default() -> Self {
        Self {
            entries: Slab::new(),
            by_key: HashMap::default(),
            routes_of: HashMap::default(),
            spellings: Box::new([None; SPELLINGS]),
            hasher: DefaultHashBuilder::default(),
            answered: Vec::new(),
            last_sweep: Time::default(),
        }
    }
}

impl RouteTable {
    /// The route of a request. It stays in the table until `release`.
    #[inline(always)]
    pub fn hold(&mut self, server: ServerId, host: &[u8], target: &[u8]) -> (RouteId, RouteKey) {
        let path = path_of(target);
        self.hold_as(server, spelling(&self.hasher, server.0, host, path), || Route::new(host, path))
    }

    #[inline(always)]
    pub fn hold_operation(&mut self, server: ServerId, text: &[u8]) -> (RouteId, RouteKey) {
        self.hold_as(server, self.hasher.hash_one((server.0, text)), || Route::operation(text))
    }

    pub fn find(&self, server: ServerId, key: RouteKey) -> Option<&Arc<Route>> {
        self.by_key.get(&(server, key)).map(|id| &self.entries[id.0 as usize].route)
    }

    #[inline(always)]
    fn hold_as(&mut self, server: ServerId, hash: u64, route: impl FnOnce() -> Route) -> (RouteId, RouteKey) {
        let id = match self.spellings[hash as usize % SPELLINGS] {
            Some((known, id)) if known == hash => id,
            _ => self.learn_spelling(server, hash, route),
        };
        let entry = &mut self.entries[id.0 as usize];
        entry.open_exchanges += 1;
        entry.is_used = true;
        (id, entry.route.key)
    }

    #[inline(always)]
    pub fn release(&mut self, id: RouteId) {
        self.entries[id.0 as usize].open_exchanges -= 1;
    }

    #[inline(always)]
    pub fn record(&mut self, id: RouteId, more: Tally) {
        let tally = &mut self.entries[id.0 as usize].tally;
        if tally.responses + tally.errors == 0 && more.responses + more.errors > 0 {
            self.answered.push(id);
        }
        tally.add(&more);
    }

    /// Hands over this tick's tallies.
    pub fn close_tick(&mut self, now: Time, mut take: impl FnMut(ServerId, RouteTally)) {
        for id in self.answered.drain(..) {
            let entry = &mut self.entries[id.0 as usize];
            take(
                entry.server,
                RouteTally { route: Arc::clone(&entry.route), tally: std::mem::take(&mut entry.tally) },
            );
        }
        if now.since(self.last_sweep) >= UNUSED {
            self.last_sweep = now;
            self.sweep();
        }
    }

    #[cold]
    fn learn_spelling(&mut self, server: ServerId, hash: u64, route: impl FnOnce() -> Route) -> RouteId {
        let id = self.find_or_add(server, route());
        self.spellings[hash as usize % SPELLINGS] = Some((hash, id));
        id
    }

    fn find_or_add(&mut self, server: ServerId, route: Route) -> RouteId {
        if let Some(&id) = self.by_key.get(&(server, route.key)) {
            return id;
        }
        let count = self.routes_of.entry(server).or_default();
        let is_full = *count >= MAX_ROUTES_PER_SERVER || self.entries.len() >= MAX_ROUTES;
        if is_full && route.key != RouteKey::OVERFLOW {
            return self.find_or_add(server, Route::overflow());
        }
        *count += 1;
        let key = route.key;
        let entry = Entry {
            server,
            route: Arc::new(route),
            tally: Tally::default(),
            open_exchanges: 0,
            is_used: true,
        };
        let id = RouteId(self.entries.insert(entry) as u32);
        self.by_key.insert((server, key), id);
        id
    }

    fn sweep(&mut self) {
        let before = self.entries.len();
        self.entries.retain(|_, entry| {
            let stays = std::mem::take(&mut entry.is_used) || entry.open_exchanges > 0;
            if !stays {
                self.by_key.remove(&(entry.server, entry.route.key));
                self.routes_of.entry(entry.server).and_modify(|count| *count -= 1);
            }
            stays
        });
        if self.entries.len() < before {
            self.spellings.fill(None);
        }
    }
}
