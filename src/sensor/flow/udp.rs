//! The UDP conversations that a reader of `protocol` has claimed. Other datagrams leave no trace.

use ahash::RandomState;
use hashbrown::{HashMap, HashTable};
use slab::Slab;

use super::hash::EndsHasher;
use super::wheel::Wheel;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::sensor::event::{ConnectionEvent, Conversation, Observer, Reporter, Shared};
use crate::sensor::protocol::datagram::{self, Alias, DatagramReader};
use crate::sensor::wire::{Datagram, Side};

/// A conversation with traffic is looked at this often.
const CHECK_INTERVAL: Span = Span::seconds(1);

struct Flow {
    conversation: Conversation,
    reader: Box<dyn DatagramReader>,
    /// When the wheel next hands it over.
    due: Time,
    /// The one under which it is filed.
    alias: Option<Alias>,
}

impl Flow {
    fn hash(&self, hasher: &EndsHasher) -> u64 {
        let [client, server] = &self.conversation.ends;
        hasher.hash(client, server)
    }
}

pub struct Flows {
    flows: Slab<Flow>,
    hasher: EndsHasher,
    by_ends: HashTable<u32>,
    by_alias: HashMap<(Endpoint, Alias), u32, RandomState>,
    wheel: Wheel,
}

impl Flows {
    pub fn new() -> Self {
        let (flows, by_ends, by_alias) = Default::default();
        Self { flows, hasher: EndsHasher::new(), by_ends, by_alias, wheel: Wheel::new(Time::default()) }
    }

    pub fn len(&self) -> usize {
        self.flows.len()
    }

    /// `has_room` if one more conversation may be followed.
    #[inline]
    pub fn handle(
        &mut self,
        datagram: &Datagram<'_>,
        has_room: bool,
        shared: &mut Shared,
        observer: &mut impl Observer,
        now: Time,
    ) {
        let found = self.find(datagram).or_else(|| self.admit(datagram, has_room, shared, observer, now));
        let Some((index, side)) = found else { return };
        let Flow { conversation, reader, due, alias } = &mut self.flows[index as usize];
        let mut report = Reporter { conversation, shared, observer, now };
        report.refresh();
        if datagram.is_returned {
            reader.refused(datagram.time, &mut report);
        } else {
            let (time, from_server, bytes) = (datagram.time, side == Side::Server, datagram.length);
            match report.conversation.server {
                Some(_) => report.connection(ConnectionEvent::Packet { time, from_server, bytes }),
                None => report.conversation.count_untold(side, bytes),
            }
            reader.datagram(side, datagram, &mut report);
        }
        if reader.is_finished() {
            return self.retire(index, shared, observer, now);
        }
        if *due > now + CHECK_INTERVAL + CHECK_INTERVAL {
            *due = self.wheel.schedule(index, now + CHECK_INTERVAL);
        }
        if *alias != reader.alias() {
            let (server, new) = (conversation.ends[Side::Server], reader.alias());
            let old = std::mem::replace(alias, new);
            self.drop_alias(server, old, index);
            self.by_alias.extend(new.map(|new| ((server, new), index)));
        }
    }

    /// The datagram's conversation and the side that sent it.
    #[inline(always)]
    fn find(&mut self, datagram: &Datagram<'_>) -> Option<(u32, Side)> {
        let Datagram { source, destination, is_returned, .. } = datagram;
        let found = self.by_ends.iter_hash(self.hasher.hash(source, destination)).find_map(|&index| {
            let side = self.flows[index as usize].conversation.sender_of(source, destination)?;
            (side == Side::Client || !is_returned).then_some((index, side))
        });
        found.or_else(|| self.follow_move(datagram))
    }

    /// The client may have moved to another address or port.
    #[cold]
    fn follow_move(&mut self, datagram: &Datagram<'_>) -> Option<(u32, Side)> {
        let alias = datagram::alias_in(datagram).filter(|_| !datagram.is_returned)?;
        let index = *self.by_alias.get(&(datagram.destination, alias))?;
        self.unfile(index);
        self.flows[index as usize].conversation.ends[Side::Client] = datagram.source;
        self.file(index);
        Some((index, Side::Client))
    }

    fn file(&mut self, index: u32) {
        let hash = |&index: &u32| self.flows[index as usize].hash(&self.hasher);
        self.by_ends.insert_unique(hash(&index), index, hash);
    }

    fn unfile(&mut self, index: u32) {
        let hash = self.flows[index as usize].hash(&self.hasher);
        if let Ok(entry) = self.by_ends.find_entry(hash, |&other| other == index) {
            entry.remove();
        }
    }

    #[cold]
    fn admit(
        &mut self,
        datagram: &Datagram<'_>,
        has_room: bool,
        shared: &mut Shared,
        observer: &mut dyn Observer,
        now: Time,
    ) -> Option<(u32, Side)> {
        if datagram.is_returned {
            return None;
        }
        let (side, reader) = datagram::probe(datagram, shared)?;
        let mut ends = [datagram.destination; 2];
        ends[side] = datagram.source;
        if !shared.follows(ends[Side::Server]) {
            return None;
        } else if !has_room {
            shared.discard("max_connections");
            return None;
        }
        if self.flows.is_empty() {
            self.wheel.restart(now);
        }
        let mut conversation = Conversation::new(ends);
        conversation.is_from_checker = shared.settings.is_checker(ends[Side::Client]);
        Reporter { conversation: &mut conversation, shared, observer, now }.look_for_server();
        let index = self.flows.insert(Flow { conversation, reader, due: Time::MAX, alias: None }) as u32;
        self.file(index);
        Some((index, side))
    }

    fn drop_alias(&mut self, server: Endpoint, alias: Option<Alias>, index: u32) {
        if let Some(key) = alias.map(|alias| (server, alias))
            && self.by_alias.get(&key) == Some(&index)
        {
            self.by_alias.remove(&key);
        }
    }

    fn retire(&mut self, index: u32, shared: &mut Shared, observer: &mut dyn Observer, now: Time) {
        self.unfile(index);
        let Flow { mut conversation, mut reader, alias, .. } = self.flows.remove(index as usize);
        reader.finish(&mut Reporter { conversation: &mut conversation, shared, observer, now });
        self.drop_alias(conversation.ends[Side::Server], alias, index);
        if let Some(server) = conversation.server {
            shared.servers.leave(server);
        }
    }

    pub fn retire_all(
        &mut self,
        shared: &mut Shared,
        observer: &mut dyn Observer,
        now: Time,
        is_chosen: impl Fn(&Conversation) -> bool,
    ) {
        let chosen = self.flows.iter().filter(|(_, flow)| is_chosen(&flow.conversation));
        for index in chosen.map(|(index, _)| index as u32).collect::<Vec<_>>() {
            self.retire(index, shared, observer, now);
        }
    }

    pub fn handle_tick(&mut self, shared: &mut Shared, observer: &mut dyn Observer, now: Time) {
        for index in self.wheel.take_due(now) {
            let flow = self.flows.get_mut(index as usize);
            let Some(flow) = flow.filter(|flow| flow.due <= now) else { continue };
            let mut report = Reporter { conversation: &mut flow.conversation, shared, observer, now };
            report.refresh();
            if let Some(server) = report.conversation.server {
                report.shared.servers.note_use(server, true);
            }
            match flow.reader.poll(now, &mut report) {
                Some(next) => flow.due = self.wheel.schedule(index, next),
                None => self.retire(index, shared, observer, now),
            }
        }
    }
}
