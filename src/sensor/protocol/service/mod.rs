//! The services behind web servers whose bytes can be read. Each protocol is one [`Dialect`], and
//! this module does for all of them what depends on the capture: split messages, gaps and pick-up.

mod fastcgi;
mod memcached;
mod mysql;
mod postgresql;
mod prepared;
mod redis;
mod statement;

use super::calls::{CallLedger, Calls};
use super::dns;
use crate::base::time::Time;
use crate::sensor::event::{Buffer, Reporter, ServiceKind};
use crate::sensor::wire::{Data, Side};

/// How much of one message a dialect may ask to see. The rest is skipped unread.
const MAX_MESSAGE: usize = 16 << 10;

static DIALECTS: [Entry; 6] = [
    Entry::of::<postgresql::Postgresql>(ServiceKind::Postgresql),
    Entry::of::<mysql::Mysql>(ServiceKind::Mysql),
    Entry::of::<redis::Redis>(ServiceKind::Redis),
    Entry::of::<memcached::Memcached>(ServiceKind::Memcached),
    Entry::of::<fastcgi::Fastcgi>(ServiceKind::Fastcgi),
    Entry::of::<dns::OverTcp>(ServiceKind::Dns),
];

/// One protocol's messages, on one connection.
pub trait Dialect: Send {
    /// Whether the segment starts a call, or the connection, in this protocol.
    fn probe(segment: &Probe<'_>) -> bool
    where
        Self: Sized;

    fn new(is_from_start: bool) -> Self
    where
        Self: Sized;

    fn calls() -> Calls
    where
        Self: Sized,
    {
        Calls::default()
    }

    /// Reads the message at the start of `input`, which is never empty. It must have no effect if
    /// it gives [`Step::More`], since it is then asked again.
    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step;

    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step;

    /// Reads messages for as long as the bytes hold whole ones, and gives the place of the last with its step.
    /// No dialect implements it: it gives each a loop of its own.
    fn read(
        &mut self,
        side: Side,
        bytes: &[u8],
        is_cut: bool,
        ledger: &mut CallLedger<'_, '_>,
    ) -> (usize, Step) {
        let mut place = 0;
        loop {
            let input =
                Input { bytes: &bytes[place..], is_cut: is_cut || bytes.len() - place >= MAX_MESSAGE };
            let step = match side {
                Side::Client => self.client(input, ledger),
                Side::Server => self.server(input, ledger),
            };
            match step {
                Step::Next(length @ 1..) if length < input.bytes.len() => place += length,
                step => return (place, step),
            }
        }
    }

    /// The side's place in its stream is lost. What comes next starts a call or a reply.
    fn lose(&mut self, _: Side) {}

    /// No call is open, and none has been for a moment: frees what it can.
    fn rest(&mut self) {}
}

/// A segment that no reader has claimed.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub side: Side,
    pub bytes: &'a [u8],
    /// On the wire.
    pub length: usize,
    /// These are the connection's first bytes.
    pub is_from_start: bool,
    /// The server or its port is known for this protocol, so less evidence will do.
    pub is_expected: bool,
}

#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub bytes: &'a [u8],
    /// No more of it will be shown.
    pub is_cut: bool,
}

impl<'a> Input<'a> {
    /// The bytes from `start` to `end`, once all that will be shown of them is there.
    #[inline]
    pub fn part(&self, start: usize, end: usize) -> Option<&'a [u8]> {
        let shown = self.bytes.get(start..end.min(self.bytes.len())).unwrap_or_default();
        (self.is_cut || end <= self.bytes.len()).then_some(shown)
    }
}

pub enum Step {
    /// The message has this length, which is not zero and may reach past the input.
    Next(usize),
    More,
    /// This is no message of the protocol.
    Lost,
    /// After this many bytes the connection is encrypted or compressed, and can only be timed.
    Unreadable(usize),
    /// From here the connection has no calls: it replicates, or has subscribed.
    Stream,
}

/// What becomes of a connection that its dialect can no longer read.
pub enum Sequel {
    /// With how many of the segment's bytes come after the change.
    Turns {
        unread: usize,
    },
    /// The probe was wrong.
    Other {
        unread: usize,
    },
    Opaque,
}

struct Entry {
    kind: ServiceKind,
    probe: fn(&Probe<'_>) -> bool,
    start: fn(bool) -> (Box<dyn Dialect>, Calls),
}

impl Entry {
    const fn of<D: Dialect + 'static>(kind: ServiceKind) -> Self {
        Self { kind, probe: D::probe, start: |is_from_start| (Box::new(D::new(is_from_start)), D::calls()) }
    }
}

/// Whether only a client of some service sends such bytes.
pub fn is_call(bytes: &[u8]) -> bool {
    let (side, length) = (Side::Client, bytes.len());
    let segment = Probe { side, bytes, length, is_from_start: false, is_expected: false };
    DIALECTS.iter().any(|entry| (entry.probe)(&segment))
}

pub fn is_readable(kind: ServiceKind) -> bool {
    DIALECTS.iter().any(|entry| entry.kind == kind)
}

#[derive(Default)]
struct Stream {
    /// The start of a message that spans segments.
    head: Buffer,
    /// What is left of the current message.
    skip: u32,
    is_lost: bool,
}

pub struct Service {
    entry: &'static Entry,
    dialect: Box<dyn Dialect>,
    pub calls: Calls,
    streams: [Stream; 2],
    /// The server's stream was picked up by a guess that no whole reply has borne out yet.
    is_guessed: bool,
}

impl Service {
    /// The reader that claims the segment. `expected` is what the server or its port is known for.
    pub fn probe(segment: Probe<'_>, expected: Option<ServiceKind>) -> Option<Self> {
        let claims =
            |entry: &&Entry| (entry.probe)(&Probe { is_expected: expected == Some(entry.kind), ..segment });
        DIALECTS.iter().find(claims).map(|entry| Self::new(entry, segment.is_from_start))
    }

    /// For a new connection on which the server owes a greeting.
    pub fn awaiting_greeting(kind: ServiceKind) -> Option<Self> {
        let entry = DIALECTS.iter().find(|entry| entry.kind == kind && kind == ServiceKind::Mysql)?;
        Some(Self::new(entry, true))
    }

    fn new(entry: &'static Entry, is_from_start: bool) -> Self {
        let (dialect, calls) = (entry.start)(is_from_start);
        let streams = [Stream::default(), Stream { is_lost: !is_from_start, ..Stream::default() }];
        Self { entry, dialect, calls, streams, is_guessed: !is_from_start }
    }

    pub fn await_greeting(&mut self, time: Time, report: &mut Reporter<'_>) {
        let mut ledger = self.calls.at_time(time, report);
        ledger.login();
        ledger.send();
    }

    pub fn kind(&self) -> ServiceKind {
        self.entry.kind
    }

    pub fn data(&mut self, side: Side, data: Data<'_>, report: &mut Reporter<'_>) -> Option<Sequel> {
        let replies = &self.streams[Side::Server];
        if side == Side::Client && self.is_guessed && (replies.skip > 0 || !replies.head.is_empty()) {
            // The client has had its reply, so the length that was read was none.
            self.lose_all(report);
        }
        if self.streams[side].is_lost && !self.pick_up(side, &data, report) {
            return None;
        }
        let mut head = std::mem::take(&mut self.streams[side].head);
        if !head.is_empty() && !head.append(data.bytes, &report.shared.budget) {
            report.shared.discard("max_buffered");
            self.lose_all(report);
            return None;
        }
        let mut bytes = if head.is_empty() { data.bytes } else { head.bytes() };
        let ledger = &mut self.calls.at(&data, report);
        let stream = &mut self.streams[side];
        let mut skip = stream.skip as usize;
        let mut is_lost = false;
        while let Some(rest) = bytes.get(skip..).filter(|rest| !rest.is_empty()) {
            let (place, step) = self.dialect.read(side, rest, data.cut > 0, ledger);
            (bytes, skip) = (&rest[place..], 0);
            match step {
                Step::Next(length) => skip = length.clamp(1, u32::MAX as usize),
                Step::More if data.cut > 0 || bytes.len() >= MAX_MESSAGE => break,
                Step::More => {
                    if bytes.len() == head.bytes().len() {
                        stream.head = head;
                    } else if !stream.head.append(bytes, &ledger.report.shared.budget) {
                        ledger.report.shared.discard("max_buffered");
                        is_lost = true;
                        break;
                    }
                    stream.skip = 0;
                    return None;
                }
                // A web server refuses in HTTP what a scanner has sent it.
                Step::Lost if !ledger.report.conversation.is_proven => {
                    return Some(Sequel::Other { unread: bytes.len().min(data.bytes.len()) });
                }
                Step::Lost => {
                    is_lost = true;
                    break;
                }
                Step::Unreadable(length) => {
                    return Some(Sequel::Turns {
                        unread: bytes.len().saturating_sub(length).min(data.bytes.len()),
                    });
                }
                Step::Stream => return Some(Sequel::Opaque),
            }
        }
        match skip.checked_sub(bytes.len() + data.cut as usize) {
            _ if is_lost => self.lose_all(report),
            Some(0) if side == Side::Client => {
                stream.skip = 0;
                ledger.send();
            }
            Some(left) => {
                stream.skip = left as u32;
                self.is_guessed &= side == Side::Client || left > 0 || !ledger.is_empty();
            }
            // The snap length hides where the messages end, so the turn has to stand in.
            None if side == Side::Client => {
                ledger.complete();
                ledger.send();
                self.lose(side);
            }
            None => self.lose_all(report),
        }
        None
    }

    /// Says whether the side's stream can be read again from this segment on.
    #[cold]
    fn pick_up(&mut self, side: Side, data: &Data<'_>, report: &mut Reporter<'_>) -> bool {
        let (bytes, length) = (data.bytes, data.bytes.len() + data.cut as usize);
        let is_found = match side {
            Side::Client => {
                // Whatever the client says, it no longer waits for what it said before.
                self.lose_all(report);
                (self.entry.probe)(&Probe { side, bytes, length, is_from_start: false, is_expected: true })
            }
            Side::Server => self.calls.at(data, report).tag().is_some(),
        };
        self.streams[side].is_lost = !is_found;
        is_found
    }

    fn lose(&mut self, side: Side) {
        self.streams[side] = Stream { is_lost: true, ..Stream::default() };
        self.dialect.lose(side);
    }

    #[cold]
    fn lose_all(&mut self, report: &mut Reporter<'_>) {
        Side::BOTH.into_iter().for_each(|side| self.lose(side));
        self.is_guessed = true;
        let mut ledger = self.calls.at_time(report.now, report);
        ledger.drop_all();
        // The end of the transaction may be missed, and a holder that is none would be blamed.
        ledger.unlock();
    }

    pub fn gap(&mut self, side: Side, length: u32, report: &mut Reporter<'_>) {
        match self.streams[side].skip.checked_sub(length) {
            Some(left @ 1..) => self.streams[side].skip = left,
            _ => self.lose_all(report),
        }
    }

    pub fn poll(&mut self) {
        if self.calls.is_empty() {
            self.calls.shrink();
            self.dialect.rest();
        }
    }
}

/// The line at the start of `bytes` without its end, and its length with it.
#[inline]
fn line(bytes: &[u8]) -> Option<(&[u8], usize)> {
    let end = memchr::memchr(b'\n', bytes)?;
    Some((bytes[..end].strip_suffix(b"\r").unwrap_or(&bytes[..end]), end + 1))
}

fn decimal(digits: &[u8]) -> Option<usize> {
    let add = |sum: usize, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + usize::from(digit - b'0'));
    digits.iter().take(10).try_fold(0, add).filter(|_| (1..=10).contains(&digits.len()))
}

fn contains(text: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(text, part).is_some()
}
