//! Writes conversations segment by segment, and plays them to a tracker on a virtual clock.

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, TICK, Time};
use enma::sensor::event::{Directory, Protocol, Settings, Totals};
use enma::sensor::flow::Tracker;
use enma::sensor::wire::{Flags, Segment};

use super::recorder::Recorder;

pub const START: Time = Time(1_800_000_000_000_000_000);
pub const GET: &str = "GET /a HTTP/1.1\r\nHost: shop.example\r\n\r\n";
pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi";
pub const CLIENT: usize = 0;
pub const SERVER: usize = 1;

#[derive(Clone, Debug)]
pub struct Packet {
    pub time: Time,
    pub side: usize,
    pub ends: [Endpoint; 2],
    pub seq: u32,
    pub ack: u32,
    pub flags: Flags,
    pub payload: Vec<u8>,
}

#[derive(Clone)]
pub struct Script {
    pub packets: Vec<Packet>,
    pub time: Time,
    pub ends: [Endpoint; 2],
    pub next: [u32; 2],
}

impl Script {
    /// Both directions start just short of the wrap of their numbers.
    pub fn to(port: u16) -> Self {
        let ends = [Endpoint::v4([198, 51, 100, 7], 40_000), Endpoint::v4([192, 0, 2, 10], port)];
        Self { packets: Vec::new(), time: START, ends, next: [u32::MAX - 20, u32::MAX - 30] }
    }

    pub fn connected() -> Self {
        Self::to(80).handshake()
    }

    /// Goes on with another connection, from the next port.
    pub fn another(mut self) -> Self {
        self.ends[CLIENT].port += 1;
        self
    }

    pub fn after(mut self, millis: i64) -> Self {
        self.time += Span::millis(millis);
        self
    }

    pub fn segment(mut self, side: usize, flags: Flags, payload: &[u8]) -> Self {
        let (time, ends, seq, ack) = (self.time, self.ends, self.next[side], self.next[1 - side]);
        self.packets.push(Packet { time, side, ends, seq, ack, flags, payload: payload.to_vec() });
        self.next[side] =
            seq.wrapping_add(payload.len() as u32 + u32::from(flags.has(Flags::SYN | Flags::FIN)));
        self
    }

    pub fn syn(self) -> Self {
        self.segment(CLIENT, Flags::SYN, &[])
    }

    pub fn syn_ack(self) -> Self {
        self.segment(SERVER, Flags::SYN | Flags::ACK, &[])
    }

    pub fn handshake(self) -> Self {
        self.syn().syn_ack().ack(CLIENT)
    }

    pub fn refusal(mut self) -> Self {
        self = self.reset(SERVER);
        self.last().seq = 0;
        self
    }

    pub fn client(self, payload: impl AsRef<[u8]>) -> Self {
        self.segment(CLIENT, Flags::ACK, payload.as_ref())
    }

    pub fn server(self, payload: impl AsRef<[u8]>) -> Self {
        self.segment(SERVER, Flags::ACK, payload.as_ref())
    }

    pub fn ack(self, side: usize) -> Self {
        self.segment(side, Flags::ACK, &[])
    }

    pub fn fin(self, side: usize) -> Self {
        self.segment(side, Flags::FIN | Flags::ACK, &[])
    }

    pub fn reset(self, side: usize) -> Self {
        self.segment(side, Flags::RST | Flags::ACK, &[])
    }

    pub fn close(self) -> Self {
        self.fin(SERVER).fin(CLIENT).ack(SERVER)
    }

    pub fn last(&mut self) -> &mut Packet {
        self.packets.last_mut().unwrap()
    }

    /// The capture misses the last segment.
    pub fn missed(mut self) -> Self {
        self.packets.pop();
        self
    }

    /// The last segment is sent again.
    pub fn again_after(mut self, millis: i64) -> Self {
        self = self.after(millis);
        let copy = Packet { time: self.time, ..self.last().clone() };
        self.packets.push(copy);
        self
    }

    /// The last two segments are read in the other order.
    pub fn swapped(mut self) -> Self {
        let count = self.packets.len();
        self.packets.swap(count - 2, count - 1);
        self
    }

    pub fn play(&self) -> Played {
        self.play_with("", usize::MAX)
    }

    /// With a `[traffic]` section, and at most `snap` bytes of each payload.
    pub fn play_with(&self, settings: &str, snap: usize) -> Played {
        let mut player = Player::new(settings);
        self.packets.iter().for_each(|packet| player.push(packet, snap));
        player.advance(self.time);
        player.finish()
    }
}

pub struct Player {
    pub tracker: Tracker,
    pub directory: Directory,
    pub seen: Recorder,
    tick: Time,
}

impl Player {
    pub fn new(settings: &str) -> Self {
        let settings: Settings = toml::from_str(settings).unwrap();
        let (tracker, directory) = (Tracker::new(&settings, &[]), Directory::new(&settings, &[]));
        Self { tracker, directory, seen: Recorder::default(), tick: START }
    }

    pub fn advance(&mut self, time: Time) {
        while self.tick + TICK <= time {
            self.tick += TICK;
            self.tracker.handle_tick(self.tick, &mut self.seen);
            let ruling = self.directory.rule(self.tracker.take_news(), self.tick);
            self.tracker.obey(&ruling, self.tick, &mut self.seen);
        }
    }

    pub fn push(&mut self, packet: &Packet, snap: usize) {
        let &Packet { time, side, ends, seq, ack, flags, ref payload } = packet;
        let (source, destination, length) = (ends[side], ends[1 - side], payload.len() as u32);
        let payload = &payload[..payload.len().min(snap)];
        self.advance(time);
        let segment = Segment { time, source, destination, seq, ack, flags, window: 1000, length, payload };
        self.tracker.handle_segment(&segment, &mut self.seen);
    }

    pub fn finish(mut self) -> Played {
        let is_open = self.seen.exchanges.iter().map(|exchange| exchange.end.is_none()).collect();
        let events = self.seen.events.join(" ");
        self.tracker.handle_break(self.tick + TICK, &mut self.seen);
        self.seen.assert_all_ended();
        assert_eq!(self.tracker.buffered(), 0);
        Played { totals: self.tracker.take_totals(), seen: self.seen, events, is_open }
    }
}

pub struct Played {
    pub seen: Recorder,
    pub totals: Totals,
    /// The connections' events before the capture ended.
    pub events: String,
    is_open: Vec<bool>,
}

impl Played {
    /// Each request in a few words, such as `/a 200 40ms`, `/a TimedOut`, `/a waiting` or `/a lost`.
    pub fn exchanges(&self) -> Vec<String> {
        let requests = self.seen.exchanges.iter().zip(&self.is_open);
        let describe = |(exchange, &is_open): (&super::recorder::Exchange, &bool)| {
            let mut words = vec![exchange.request[2].clone()];
            words.extend(exchange.unanswered.map(|why| format!("{why:?}")));
            words.extend(exchange.status.map(|status| status.to_string()));
            match (exchange.sent, exchange.answered, exchange.unanswered) {
                (Some(sent), Some(answered), _) => {
                    words.push(format!("{}ms", answered.since(sent).0 / 1_000_000))
                }
                (None, Some(_), _) => words.push("untimed".into()),
                (_, None, None) => words.push(if is_open { "waiting" } else { "lost" }.into()),
                (_, None, Some(_)) => {}
            }
            words.join(" ").trim().to_owned()
        };
        requests.filter(|(exchange, _)| exchange.protocol != Protocol::Hello).map(describe).collect()
    }

    pub fn count(&self, event: &str) -> usize {
        self.events.split(' ').filter(|&name| name == event).count()
    }

    pub fn servers(&self) -> Vec<String> {
        self.seen.servers.iter().flatten().map(Endpoint::to_string).collect()
    }

    /// Each exchange's body, if all of it was seen.
    pub fn bodies(&self) -> Vec<Option<u64>> {
        let ends = self.seen.exchanges.iter().filter_map(|exchange| exchange.end);
        ends.map(|(_, bytes, is_complete)| is_complete.then_some(bytes)).collect()
    }
}
