//! What the agent check answers.
//!
//! HAProxy does not say what weight or algorithm it has. With its default weight of 1 anything under
//! 100% means 0, and under a static algorithm a server at 0 stays out until it is told 100%. So one
//! server of each backend always holds 100%. Weights are relative, which makes that free.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::weights::Weights;
use crate::base::endpoint::Endpoint;
use crate::engine::{NEUTRAL, Snapshot};

const MOST_SERVERS: usize = 10_000;
/// HAProxy's own `agent-inter`, which stands until a server's has been measured.
const USUAL_INTERVAL: Duration = Duration::from_secs(2);
/// HAProxy stops asking about a server in maintenance. One that has missed this many turns, and a
/// second, is not relied on.
const MISSED_TURNS: u32 = 3;
/// A server that gets none of this many requests that were its due is not just unlucky.
const MISSED_REQUESTS: u64 = 50;

struct Asked {
    at: Instant,
    /// The longest recent gap between two questions.
    interval: Duration,
    /// The last answer, or what it would have been but for a dry run.
    percent: Option<u8>,
    /// Its count of requests when that last moved, and the mean of its peers' then.
    requests: Option<(u64, u64)>,
}

#[derive(Default)]
pub struct Answers {
    asked: BTreeMap<Endpoint, Asked>,
}

impl Answers {
    /// `None` leaves the server as HAProxy has it.
    pub fn answer(
        &mut self,
        server: Endpoint,
        weights: &Weights,
        view: &Snapshot,
        now: Instant,
    ) -> Option<u8> {
        let percent = self.choose(server, weights, view, now);
        if self.asked.len() < MOST_SERVERS || percent != Some(NEUTRAL) || self.asked.contains_key(&server) {
            let first = Asked { at: now, interval: USUAL_INTERVAL, percent, requests: None };
            let asked = self.asked.entry(server).or_insert(first);
            asked.interval = (now - asked.at).max(asked.interval.mul_f64(0.9));
            (asked.at, asked.percent) = (now, percent);
        }
        percent
    }

    fn choose(&self, server: Endpoint, weights: &Weights, view: &Snapshot, now: Instant) -> Option<u8> {
        let wish = weights.wish(server);
        if wish.percent == NEUTRAL {
            return Some(NEUTRAL);
        }
        let is_polled =
            |asked: &Asked| now - asked.at <= (asked.interval * MISSED_TURNS).max(Duration::from_secs(1));
        let peers: Vec<_> = self.peers(server, view).filter(|(_, asked)| is_polled(asked)).collect();
        let backend = [server].into_iter().chain(peers.iter().map(|&(peer, _)| peer));
        let wishes = weights.for_backend(backend.map(Some));
        let best = wishes.iter().map(|wish| (wish.serves(), !wish.probing, wish.percent)).max()?.2;
        let share = (u32::from(wishes[0].percent) * 100 / u32::from(best.max(1))).min(100) as u8;

        // HAProxy asks about one server at a time, so the last to hold 100% waits for its successor.
        let is_relieved = peers.iter().any(|&(peer, asked)| {
            asked.percent == Some(NEUTRAL) && (wish.stopped || !weights.wish(peer).stopped)
        });
        match self.asked.get(&server).map(|asked| asked.percent) {
            _ if is_relieved => Some(share),
            // An order that an earlier run has set is not undone before the peers have had their turn.
            None if wish.ordered => None,
            None | Some(None | Some(NEUTRAL)) => Some(NEUTRAL),
            Some(Some(_)) => Some(share),
        }
    }

    /// The servers of its pool that HAProxy asks about stand in for the backend, which it does not name.
    fn peers<'a>(
        &'a self,
        server: Endpoint,
        view: &'a Snapshot,
    ) -> impl Iterator<Item = (Endpoint, &'a Asked)> {
        let pool = |server| view.server(server).map(|status| &status.pool);
        let own = pool(server);
        self.asked.iter().map(|(&other, asked)| (other, asked)).filter(move |&(other, _)| {
            other != server && own.zip(pool(other)).map_or(other.port == server.port, |(own, its)| own == its)
        })
    }

    pub fn last(&self, server: Endpoint) -> u8 {
        self.asked.get(&server).and_then(|asked| asked.percent).unwrap_or(NEUTRAL)
    }

    pub fn servers(&self) -> impl Iterator<Item = Endpoint> {
        self.asked.keys().copied()
    }

    pub fn forget_older_than(&mut self, age: Duration) {
        self.asked.retain(|_, asked| asked.at.elapsed() < age);
    }

    /// The servers that were told a part of their weight and get no requests: the only sign that
    /// HAProxy has rounded it to 0.
    pub fn starved(&mut self, view: &Snapshot) -> Vec<Endpoint> {
        let requests = |server| view.server(server).map_or(0, |status| status.totals.requests);
        let mut starved = Vec::new();
        for server in self.servers().collect::<Vec<_>>() {
            let percent = self.last(server);
            let is_running = view.server(server).is_some_and(|status| !status.verdict.state.is_fault());
            let counts = (is_running && (1..NEUTRAL).contains(&percent)).then(|| {
                let peers: Vec<_> = self.peers(server, view).map(|(peer, _)| requests(peer)).collect();
                (requests(server), peers.iter().sum::<u64>() / peers.len().max(1) as u64)
            });
            let Some(asked) = self.asked.get_mut(&server) else { continue };
            match asked.requests.zip(counts) {
                Some((then, now)) if then.0 == now.0 => {
                    let due = now.1.saturating_sub(then.1) * u64::from(percent) / 100;
                    starved.extend((due >= MISSED_REQUESTS).then_some(server));
                }
                _ => asked.requests = counts,
            }
        }
        starved
    }
}
