//! Decides between ticks, for all trackers alike, which endpoints are servers and which make room.
//!
//! A tracker may see only a share of a server's connections, so it decides nothing by counting. It
//! tells its [`News`], and every tracker gets the same [`Ruling`].

use std::collections::HashMap;

use super::{ServiceKind, Settings};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};

/// While the table is full, a server keeps its place for this long after its last use.
const TENURE: Span = Span::seconds(600);
const SWEEP_INTERVAL: Span = Span::seconds(60);
/// A server that found no room this often takes the place of one that has been used less.
const DEMAND: u32 = 8;

const MAX_CANDIDATES: usize = 4096;
/// Failed attempts further apart than this are unrelated. Health checkers ask more often.
const LONGEST_PAUSE: Span = Span::seconds(12);

/// What a tracker has learnt in one tick.
#[derive(Default)]
pub struct News {
    /// Discovered, or known better.
    pub(super) identified: Vec<(Endpoint, ServiceKind)>,
    /// With how many new or active connections.
    pub(super) used: Vec<(Endpoint, u32)>,
    pub(super) hints: Vec<Hint>,
}

/// A sign that an endpoint which is not followed is a server.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hint {
    pub time: Time,
    pub server: Endpoint,
    pub client: Host,
    pub kind: ServiceKind,
    /// It has answered, and lacks only room.
    pub is_proven: bool,
}

impl News {
    pub fn add(&mut self, mut other: Self) {
        self.identified.append(&mut other.identified);
        self.used.append(&mut other.used);
        self.hints.append(&mut other.hints);
    }
}

#[derive(Default)]
pub struct Ruling {
    pub learnt: Vec<(Endpoint, ServiceKind)>,
    pub forgotten: Vec<Endpoint>,
}

struct Entry {
    kind: ServiceKind,
    uses: u32,
    last_used: Time,
}

impl Entry {
    /// Halves with each minute of silence.
    fn worth(&self, now: Time) -> u32 {
        let minutes = now.since(self.last_used).0 / Span::seconds(60).0;
        self.uses.unbounded_shr(minutes.clamp(0, 32) as u32)
    }
}

/// An endpoint that clients keep trying although it is not followed.
struct Candidate {
    since: Time,
    last: Hint,
    attempts: u32,
    /// Attempts by the same client as the one before.
    repeats: u32,
}

impl Candidate {
    /// Scanners ask once or twice. Visitors come in numbers, and a health checker keeps asking.
    fn is_in_demand(&self) -> bool {
        let seconds = self.last.time.since(self.since).as_seconds();
        let is_busy = seconds >= 2.0 && self.attempts >= 15 && f64::from(self.attempts) >= 3.0 * seconds;
        is_busy || (seconds >= 10.0 && self.repeats >= 6) || (self.last.is_proven && self.attempts >= DEMAND)
    }
}

pub struct Directory {
    settings: Settings,
    named: Vec<Endpoint>,
    entries: HashMap<Endpoint, Entry, ahash::RandomState>,
    candidates: HashMap<Endpoint, Candidate, ahash::RandomState>,
    /// A server has found no room since some was last made.
    is_crowded: bool,
    is_reconfigured: bool,
    last_sweep: Time,
}

impl Directory {
    /// `named` servers are never forgotten to make room.
    pub fn new(settings: &Settings, named: &[Endpoint]) -> Self {
        let (entries, candidates, is_crowded, is_reconfigured, last_sweep) = Default::default();
        let (settings, named) = (settings.clone(), named.to_vec());
        Self { settings, named, entries, candidates, is_crowded, is_reconfigured, last_sweep }
    }

    pub fn reconfigure(&mut self, settings: &Settings, named: &[Endpoint]) {
        (self.settings, self.named, self.is_reconfigured) = (settings.clone(), named.to_vec(), true);
    }

    /// Takes the news of all trackers for the tick that ends `now`.
    pub fn rule(&mut self, mut news: News, now: Time) -> Ruling {
        let mut ruling = Ruling { learnt: news.identified, forgotten: Vec::new() };
        news.hints.sort_unstable();
        for hint in news.hints {
            self.is_crowded |= hint.is_proven;
            if !self.entries.contains_key(&hint.server) && self.is_in_demand(hint) {
                ruling.learnt.push((hint.server, hint.kind));
                news.used.push((hint.server, DEMAND));
            }
        }
        self.candidates.retain(|_, candidate| now.since(candidate.last.time) <= LONGEST_PAUSE);
        for &(server, kind) in &ruling.learnt {
            let entry = self.entries.entry(server).or_insert(Entry { kind, uses: 0, last_used: now });
            entry.kind = entry.kind.max(kind);
        }
        for (server, uses) in news.used {
            if let Some(entry) = self.entries.get_mut(&server) {
                (entry.uses, entry.last_used) = (entry.worth(now).saturating_add(uses), now);
            }
        }
        ruling.forgotten = self.make_room(now);
        ruling.learnt.retain(|(server, _)| self.entries.contains_key(server));
        ruling
    }

    /// Notes the hint, and says whether such hints have become sustained.
    fn is_in_demand(&mut self, hint: Hint) -> bool {
        if self.candidates.len() >= MAX_CANDIDATES && !self.candidates.contains_key(&hint.server) {
            // A sweep over many addresses must not crowd out one that is tried again and again.
            let mut counts: Vec<u32> = self.candidates.values().map(|candidate| candidate.attempts).collect();
            let median = *counts.select_nth_unstable(MAX_CANDIDATES / 2).1;
            self.candidates.retain(|_, candidate| candidate.attempts > median);
        }
        let fresh = Candidate { since: hint.time, last: hint, attempts: 0, repeats: 0 };
        let candidate = self.candidates.entry(hint.server).or_insert(fresh);
        candidate.repeats += u32::from(candidate.attempts > 0 && candidate.last.client == hint.client);
        candidate.attempts += 1;
        candidate.last = hint;
        let is_in_demand = candidate.is_in_demand();
        // Start afresh, or a long trickle would hide a sudden rise and add up to chance repeats.
        if is_in_demand || hint.time.since(candidate.since) > Span::seconds(90) {
            self.candidates.remove(&hint.server);
        }
        is_in_demand
    }

    /// Gives the servers that it has forgotten, in order.
    fn make_room(&mut self, now: Time) -> Vec<Endpoint> {
        let Self { entries, named, settings, .. } = self;
        let mut forgotten = Vec::new();
        if std::mem::take(&mut self.is_reconfigured) {
            forgotten.extend(entries.extract_if(|&server, _| !settings.follows(server)).map(|gone| gone.0));
        }
        if self.is_crowded && now.since(self.last_sweep) >= SWEEP_INTERVAL {
            let is_unused = |server: &Endpoint, entry: &mut Entry| {
                now.since(entry.last_used) >= TENURE && !named.contains(server)
            };
            forgotten.extend(entries.extract_if(is_unused).map(|gone| gone.0));
            (self.is_crowded, self.last_sweep) = (forgotten.is_empty(), now);
        }
        let excess = entries.len().saturating_sub(settings.max_servers as usize);
        if excess > 0 {
            let others = entries.iter().filter(|(server, _)| !named.contains(server));
            let mut ranked: Vec<_> =
                others.map(|(&server, entry)| (entry.worth(now), entry.last_used, server)).collect();
            if excess < ranked.len() {
                ranked.select_nth_unstable(excess);
            }
            for &(.., server) in ranked.iter().take(excess) {
                entries.remove(&server);
                forgotten.push(server);
            }
        }
        forgotten.sort_unstable();
        forgotten
    }
}
