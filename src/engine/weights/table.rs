//! Keeps a [`Pool`] for each pool of the snapshot, and writes the weights back with their reasons.

use std::collections::{BTreeMap, HashMap};
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use super::reason::Reason;
use super::{Member, Override, Pool, PoolStatus, Reading, Settings, Weight, pace};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::OUTSIDE;
use crate::engine::diagnosis::State;
use crate::engine::{ServerStatus, Snapshot};

/// Usual response times move slowly, so they are compared only this often.
const PACE_INTERVAL: Span = Span::seconds(5);

const FIRST_MOMENTS: Span = Span::seconds(3);

/// Turns verdicts into weights. It has no clock and no socket.
#[derive(Default)]
pub struct Table {
    settings: Settings,
    orders: HashMap<Endpoint, Override>,
    /// Each server and its pool, as the snapshot listed them when `groups` was built.
    roster: Vec<(Endpoint, Arc<str>)>,
    groups: BTreeMap<Arc<str>, Group>,
    next_pace: Time,
}

#[derive(Default)]
struct Group {
    pool: Pool,
    /// One for each of the pool's members.
    seats: Vec<Seat>,
    status: PoolStatus,
    trouble: Option<(usize, usize)>,
}

#[derive(Default)]
struct Seat {
    /// The server's index in the snapshot.
    place: usize,
    slowness: Option<f64>,
    /// The reason in words, and what it was written for.
    words: Option<(Wording, Arc<str>)>,
}

type Wording = (u8, Discriminant<Reason>, State);

impl Table {
    pub fn new(settings: &Settings) -> Self {
        Self { settings: *settings, ..Self::default() }
    }

    pub fn reconfigure(&mut self, settings: &Settings) {
        self.settings = *settings;
    }

    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        match order {
            Some(order) => self.orders.insert(server, order),
            None => self.orders.remove(&server),
        };
    }

    /// Sets every server's `weight` and the `pools`, once a tick.
    pub fn update(&mut self, snapshot: &mut Snapshot) {
        let now = snapshot.time;
        let listed = snapshot.servers.iter().map(|status| (status.server, &status.pool));
        if !listed.eq(self.roster.iter().map(|(server, pool)| (*server, pool))) {
            self.regroup(&snapshot.servers);
        }
        self.orders.retain(|_, order| order.until > now);
        if now >= self.next_pace {
            self.next_pace = now + PACE_INTERVAL;
            self.groups.values_mut().for_each(|group| group.compare_paces(&snapshot.servers));
        }
        for group in self.groups.values_mut() {
            group.read(snapshot, &self.orders);
            group.pool.update(now, &self.settings);
            group.write(&mut snapshot.servers, &self.orders);
        }
        self.publish(snapshot);
    }

    /// Sets the `pools` alone, after servers have been added to the snapshot.
    pub fn list_pools(&mut self, snapshot: &mut Snapshot) {
        self.regroup(&snapshot.servers);
        self.publish(snapshot);
    }

    fn publish(&self, snapshot: &mut Snapshot) {
        let pools = self.groups.values().map(|group| &group.status);
        if !pools.clone().eq(&snapshot.pools) {
            snapshot.pools = pools.cloned().collect();
        }
    }

    /// Servers have come, gone or changed pool. Those that stay keep what was learnt of them.
    fn regroup(&mut self, servers: &[ServerStatus]) {
        let mut known: HashMap<Endpoint, (Member, Seat)> = HashMap::with_capacity(self.roster.len());
        for group in self.groups.values_mut() {
            let members = group.pool.members.drain(..).zip(group.seats.drain(..));
            known.extend(group.status.servers.drain(..).zip(members));
        }
        for (place, status) in servers.iter().enumerate() {
            let (member, seat) = known.remove(&status.server).unwrap_or_default();
            let group = self.groups.entry(status.pool.clone()).or_default();
            group.status.name = status.pool.clone();
            group.status.servers.push(status.server);
            group.pool.members.push(member);
            group.seats.push(Seat { place, ..seat });
        }
        self.groups.retain(|_, group| !group.seats.is_empty());
        self.roster = servers.iter().map(|status| (status.server, status.pool.clone())).collect();
    }
}

impl Group {
    fn compare_paces(&mut self, servers: &[ServerStatus]) {
        let yardstick = pace::yardstick(self.seats.iter().map(|seat| &servers[seat.place]));
        for seat in &mut self.seats {
            seat.slowness =
                yardstick.and_then(|other| pace::slowness(&servers[seat.place], other, seat.slowness));
        }
    }

    fn read(&mut self, snapshot: &Snapshot, orders: &HashMap<Endpoint, Override>) {
        let members = self.seats.iter().map(|seat| &snapshot.servers[seat.place]);
        for ((member, status), seat) in self.pool.members.iter_mut().zip(members.clone()).zip(&self.seats) {
            let reading = if snapshot.capture.fault.is_some() || status.verdict.state == State::Unknown {
                Reading { state: State::Unknown, ..Reading::default() }
            } else if *status.pool == *OUTSIDE {
                Reading::default()
            } else if shares_its_wait(status, members.clone(), snapshot) {
                member.forgive();
                Reading { is_victim: true, port_checks: 1, ..Reading::default() }
            } else {
                Reading { slower_than_peers: seat.slowness, ..Reading::of(status) }
            };
            member.reading =
                Reading { order: orders.get(&status.server).map(|order| order.action), ..reading };
        }
    }

    fn write(&mut self, servers: &mut [ServerStatus], orders: &HashMap<Endpoint, Override>) {
        for (member, seat) in self.pool.members.iter().zip(&mut self.seats) {
            let status = &mut servers[seat.place];
            status.weight = Weight {
                value: member.weight(),
                reason: seat.describe(member),
                order: orders.get(&status.server).cloned(),
                probing: matches!(member.reason, Reason::Probing(_)),
            };
        }
        self.status.load_balance = self.pool.load_balance();
        if self.trouble != self.pool.trouble() {
            self.trouble = self.pool.trouble();
            self.status.trouble = self.trouble.map(|(troubled, present)| {
                let which = if troubled == present {
                    format!("All {present}")
                } else {
                    format!("{troubled} of the {present}")
                };
                format!(
                    "{which} servers are in trouble at once, so moving traffic between them cannot cure it."
                )
                .into()
            });
        }
    }
}

/// Whether a server waits for something that most of its peers wait for too. For the first moments it is
/// enough that they call it, since one of them is always the first to be stuck.
fn shares_its_wait<'a>(
    status: &ServerStatus,
    pool: impl Iterator<Item = &'a ServerStatus>,
    snapshot: &Snapshot,
) -> bool {
    let Some(service) = status.verdict.waits_for.and_then(|service| snapshot.server_or_service(service))
    else {
        return false;
    };
    let is_new = service.verdict.distress.is_some_and(|it| snapshot.time.since(it.since) < FIRST_MOMENTS);
    let calls_it = |peer: &ServerStatus| {
        service.callers.iter().any(|caller| {
            caller.host == peer.server.host() && (is_new || caller.stuck + caller.failing > 0.1)
        })
    };
    let peers = pool.filter(|peer| {
        peer.server != status.server && peer.recent.counts.requests + peer.recent.in_flight > 0
    });
    let balance: i32 = peers
        .map(|peer| if peer.verdict.waits_for == Some(service.server) || calls_it(peer) { 1 } else { -1 })
        .sum();
    balance >= 0
}

impl Seat {
    fn describe(&mut self, member: &Member) -> Arc<str> {
        let wording = (member.weight(), discriminant(&member.reason), member.reading.state);
        self.words.take_if(|(written_for, _)| *written_for != wording);
        self.words.get_or_insert_with(|| (wording, member.reason.describe(&member.reading).into())).1.clone()
    }
}
