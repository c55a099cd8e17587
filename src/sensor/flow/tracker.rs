//! Finds each segment's connection, runs the timers and keeps the table within its limit.

use std::collections::{HashSet, VecDeque};

use super::table::{Stranger, Table};
use super::tcp::{Connection, Fit, SKEW};
use super::udp::Flows;
use super::wheel::Wheel;
use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};
use crate::sensor::capture::Secrets;
use crate::sensor::event::{ConnectionEvent, Conversation, News, Observer, Ruling, Settings, Shared, Totals};
use crate::sensor::wire::{Datagram, Segment, Side};

/// Follows every connection of one shard.
pub struct Tracker {
    shared: Shared,
    table: Table,
    flows: Flows,
    wheel: Wheel,
    /// Connections that hold segments, and when to look at each: sooner than the wheel could.
    holding: VecDeque<(Time, u32)>,
    /// The time of the latest segment, which never runs back between breaks.
    now: Time,
}

impl Tracker {
    /// `named` are the servers of the configuration, which count as web servers on any port.
    pub fn new(settings: &Settings, named: &[Endpoint]) -> Self {
        Self {
            shared: Shared::new(settings, named),
            table: Table::new(),
            flows: Flows::new(),
            wheel: Wheel::new(Time::default()),
            holding: VecDeque::new(),
            now: Time(i64::MIN),
        }
    }

    pub fn with_secrets(mut self, secrets: Secrets) -> Self {
        self.shared.secrets = secrets;
        self
    }

    pub fn reconfigure(&mut self, settings: &Settings, named: &[Endpoint]) {
        let Shared { settings, named, budget, .. } = Shared::new(settings, named);
        (self.shared.settings, self.shared.named, self.shared.budget.limit) = (settings, named, budget.limit);
        // Open connections look again, since their server may have been named.
        self.shared.servers.generation = self.shared.servers.generation.wrapping_add(1);
    }

    #[inline]
    pub fn handle_segment(&mut self, segment: &Segment<'_>, observer: &mut impl Observer) {
        self.now = self.now.max(segment.time);
        if self.holding.front().is_some_and(|&(due, _)| due <= self.now) {
            self.release_held(self.now, observer);
        }
        let hash = self.table.hash(&segment.source, &segment.destination);
        let found = self.table.find(hash, &segment.source, &segment.destination);
        let place = match found.map(|(index, side)| self.table.connections[index as usize].fit(side, segment))
        {
            Some(Fit::Belongs) => found,
            Some(Fit::Stray) => None,
            Some(Fit::Successor) | None => self.admit(hash, segment, found.map(|(index, _)| index), observer),
        };
        let Some((index, side)) = place else { return self.count_stray(segment, observer) };

        let connection = &mut self.table.connections[index as usize];
        connection.handle(side, segment, &mut self.shared, observer, self.now);
        if connection.is_finished() {
            return self.retire(index, self.now, observer);
        }
        let check_by = connection.check_by(&self.shared, self.now);
        if connection.due > check_by + TICK {
            connection.due = self.wheel.schedule(index, check_by);
        }
        if connection.is_holding() && !connection.is_queued {
            connection.is_queued = true;
            self.holding.push_back((self.now + SKEW, index));
        }
    }

    pub fn handle_datagram(&mut self, datagram: &Datagram<'_>, observer: &mut impl Observer) {
        self.now = self.now.max(datagram.time);
        let has_room = self.connections() < self.shared.settings.max_connections as usize;
        self.flows.handle(datagram, has_room, &mut self.shared, observer, self.now);
    }

    fn admit(
        &mut self,
        hash: u64,
        segment: &Segment<'_>,
        predecessor: Option<u32>,
        observer: &mut dyn Observer,
    ) -> Option<(u32, Side)> {
        let stranger = if predecessor.is_some() { Stranger::New } else { self.table.identify(hash, segment) };
        if stranger == Stranger::Straggler {
            return None;
        }
        self.shared.totals.connections += u64::from(stranger == Stranger::New);
        if let Some(index) = predecessor {
            self.retire(index, self.now, observer);
        }
        if self.connections() >= self.shared.settings.max_connections as usize {
            self.evict(observer);
        }
        if self.table.connections.is_empty() {
            self.wheel.restart(self.now);
        }
        let (connection, side) = Connection::new(hash, segment, &self.shared);
        let index = self.table.insert(connection);
        self.table.connections[index as usize].look_for_server(&mut self.shared, observer, self.now);
        Some((index, side))
    }

    #[cold]
    fn evict(&mut self, observer: &mut dyn Observer) {
        if let Some(victim) = self.table.choose_victim() {
            self.shared.discard("max_connections");
            self.retire(victim, self.now, observer);
        }
    }

    #[cold]
    fn count_stray(&self, segment: &Segment<'_>, observer: &mut dyn Observer) {
        let find = |end, from_server| Some((self.shared.servers.find(end)?, from_server));
        if let Some((server, from_server)) =
            find(segment.destination, false).or_else(|| find(segment.source, true))
        {
            observer.connection(
                server,
                ConnectionEvent::Packet { time: segment.time, from_server, bytes: segment.length },
            );
        }
    }

    fn retire(&mut self, index: u32, now: Time, observer: &mut dyn Observer) {
        self.table.connections[index as usize].retire(&mut self.shared, observer, now);
        self.table.remove(index, now);
    }

    fn retire_all(
        &mut self,
        now: Time,
        observer: &mut dyn Observer,
        is_chosen: impl Fn(&Conversation) -> bool,
    ) {
        let chosen =
            self.table.connections.iter().filter(|(_, connection)| is_chosen(connection.conversation()));
        for index in chosen.map(|(index, _)| index as u32).collect::<Vec<_>>() {
            self.retire(index, now, observer);
        }
        self.flows.retire_all(&mut self.shared, observer, now, is_chosen);
    }

    fn release_held(&mut self, now: Time, observer: &mut dyn Observer) {
        for _ in 0..self.holding.len() {
            let Some(&(_, index)) = self.holding.front().filter(|(due, _)| *due <= now) else { break };
            self.holding.pop_front();
            let connection = self.table.connections.get_mut(index as usize);
            let Some(connection) = connection.filter(|connection| connection.is_queued) else { continue };
            connection.is_queued = connection.release(&mut self.shared, observer, now);
            if connection.is_queued {
                self.holding.push_back((now + SKEW, index));
            } else if connection.is_finished() {
                self.retire(index, now, observer);
            }
        }
    }

    /// Fires the timers due by `now`. Called at the end of every tick.
    pub fn handle_tick(&mut self, now: Time, observer: &mut impl Observer) {
        self.release_held(now, observer);
        for index in self.wheel.take_due(now) {
            let connection = self.table.connections.get_mut(index as usize);
            let Some(connection) = connection.filter(|connection| connection.due <= now) else { continue };
            match connection.poll(&mut self.shared, observer, now) {
                Some(next) => connection.due = self.wheel.schedule(index, next),
                None => self.retire(index, now, observer),
            }
        }
        self.flows.handle_tick(&mut self.shared, observer, now);
        self.table.handle_tick(now);
        // One stray timestamp from the future must not hold the clock there.
        self.now = self.now.min(now + TICK);
    }

    /// For the directory, at the end of every tick.
    pub fn take_news(&mut self) -> News {
        self.shared.servers.take_news()
    }

    pub fn obey(&mut self, ruling: &Ruling, now: Time, observer: &mut impl Observer) {
        let servers = &self.shared.servers;
        let found = ruling.forgotten.iter().filter_map(|&server| servers.find(server));
        let in_use: HashSet<_> = found.filter(|&id| servers.has_connections(id)).collect();
        if !in_use.is_empty() {
            self.retire_all(now, observer, |conversation| {
                conversation.server.is_some_and(|id| in_use.contains(&id))
            });
        }
        for &server in &ruling.forgotten {
            self.shared.servers.forget(server, observer);
        }
        for &(server, kind) in &ruling.learnt {
            self.shared.servers.learn(server, kind, observer);
        }
    }

    /// Drops the connection between `ends`, which goes on under other addresses and is counted there.
    pub fn supersede(&mut self, ends: [Endpoint; 2], observer: &mut impl Observer) {
        if let Some((index, _)) = self.table.find(self.table.hash(&ends[0], &ends[1]), &ends[0], &ends[1]) {
            self.retire(index, self.now, observer);
            self.shared.totals.connections = self.shared.totals.connections.saturating_sub(1);
        }
    }

    /// The capture ended, went blind or its clock stepped: what is waiting is given up, blaming no one.
    pub fn handle_break(&mut self, now: Time, observer: &mut impl Observer) {
        self.table.clear(now, |connection| connection.retire(&mut self.shared, observer, now));
        self.flows.retire_all(&mut self.shared, observer, now, |_| true);
        self.flows = Flows::new();
        self.holding.clear();
        self.wheel = Wheel::new(now);
        self.now = Time(i64::MIN);
    }

    pub fn take_totals(&mut self) -> Totals {
        std::mem::take(&mut self.shared.totals)
    }

    pub fn connections(&self) -> usize {
        self.table.connections.len() + self.flows.len()
    }

    /// The bytes that are held for reordering and for heads that span segments.
    pub fn buffered(&self) -> usize {
        self.shared.budget.used()
    }
}
