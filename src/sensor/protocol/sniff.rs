//! Tells from a connection's bytes which protocol it speaks, and looks past a PROXY header. Until it
//! can tell, which may be never, the connection is timed by its turns.

use super::http1::{self, Http1};
use super::http2::{self, Http2};
use super::service::{self, Probe, Service};
use super::tls::{self, Tls};
use super::turns::{self, Turns};
use super::{Reader, proxy};
use crate::sensor::event::{Buffer, Milestone, Reporter, ServiceKind};
use crate::sensor::wire::{Data, Side};

/// SSH, mail, remote desktops and message queues, where either side talks when it likes.
const UNTIMED_PORTS: [u16; 21] = [
    21, 22, 23, 25, 110, 143, 465, 563, 587, 989, 990, 993, 995, 3389, 5061, 5222, 5223, 5671, 5672, 6697,
    8883,
];
/// Directories, resolvers and databases, whose TLS would pass for a web server's.
const OTHER_TLS_PORTS: [u16; 7] = [389, 636, 853, 1433, 3269, 9042, 9093];
/// Without payload a handshake cannot be told from an exchange.
const USUAL_TLS_PORTS: [u16; 2] = [443, 8443];
/// In a ClientHello's list of protocols, from PostgreSQL 17 on.
const POSTGRESQL_ALPN: &[u8] = b"\x0apostgresql";

/// The side that sends such bytes, where they show it.
pub fn speaker(bytes: &[u8]) -> Option<Side> {
    if http1::starts_response(bytes) {
        Some(Side::Server)
    } else if http1::starts_request(bytes) || bytes.starts_with(http2::PREFACE) || service::is_call(bytes) {
        Some(Side::Client)
    } else {
        tls::hello_sender(bytes)
    }
}

/// What the connection may still turn out to be.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Guess {
    /// The client's first bytes are yet to come.
    #[default]
    Unopened,
    /// They were missed.
    Any,
    /// They were of no known protocol, but a server may still refuse them in HTTP.
    Foreign,
    /// TLS that was picked up, which is a web server's only if other connections show that.
    Tls,
    /// A service's TLS.
    ServiceTls,
    /// A service's compressed stream.
    Compressed,
}

#[derive(Default)]
pub struct Sniffer {
    /// The client's first bytes, while they are too few to tell.
    start: Buffer,
    /// What is left of a PROXY header.
    skip: u32,
    guess: Guess,
    server_has_spoken: bool,
    pub turns: Turns,
}

enum Opening {
    TooShort,
    Http1,
    Http2,
    Tls,
    Other,
}

impl Sniffer {
    pub fn mid_stream() -> Self {
        Self { guess: Guess::Any, ..Self::default() }
    }

    /// For a service's connection that goes on encrypted or compressed.
    pub fn unreadable() -> Self {
        Self { guess: Guess::Compressed, ..Self::default() }
    }

    pub fn has_content(&self) -> bool {
        self.guess != Guess::Unopened || !self.start.is_empty()
    }

    pub fn gap(&mut self, side: Side, report: &mut Reporter<'_>) {
        self.turns.forget(report);
        match side {
            Side::Client if self.guess == Guess::Unopened => {
                (self.guess, self.start) = (Guess::Any, Buffer::default())
            }
            Side::Client => {}
            Side::Server => self.server_has_spoken = true,
        }
    }

    /// A reader for a segment that is not the client's first.
    fn choose(&mut self, side: Side, data: &Data<'_>, report: &mut Reporter<'_>) -> Option<Reader> {
        let bytes = data.bytes;
        let is_first = side == Side::Server && !std::mem::replace(&mut self.server_has_spoken, true);
        let kind = report.conversation.kind;
        if is_first && self.guess == Guess::Foreign && !turns::could_answer(kind, bytes) {
            self.turns.forget(report);
            report.presume(ServiceKind::Unknown);
        } else if kind == ServiceKind::Uwsgi {
            // It answers in HTTP.
            return None;
        }
        match self.guess {
            Guess::Compressed if tls::hello_sender(bytes).is_some() => self.guess = Guess::ServiceTls,
            Guess::Compressed | Guess::ServiceTls => {}
            _ if bytes.len() < 3 && data.cut > 0 => return without_payload(report),
            Guess::Unopened if bytes.starts_with(b"SSH-") => return Some(Reader::Opaque),
            Guess::Unopened | Guess::Foreign if is_first && http1::starts_response(bytes) => {
                return Some(Reader::Http1(Http1::default()));
            }
            Guess::Unopened => return service(side, data, is_first, report),
            Guess::Any | Guess::Tls if tls::starts_record(bytes) => {
                if is_web_tls(bytes, report) {
                    return Some(Reader::Tls(Tls::mid_stream(bytes, report)));
                }
                self.guess = Guess::Tls;
            }
            Guess::Tls => {}
            Guess::Any | Guess::Foreign => {
                let web = may_be_web(report).then(|| web_mid_stream(side, bytes, self.guess == Guess::Any));
                return web
                    .flatten()
                    .or_else(|| service(side, data, false, report).filter(|_| !is_web(report)));
            }
        }
        None
    }

    /// Takes a segment that no reader has claimed.
    fn take_turn(&mut self, side: Side, data: &Data<'_>, report: &mut Reporter<'_>) {
        let port = report.conversation.ends[Side::Server].port;
        let is_tls = matches!(self.guess, Guess::Tls | Guess::ServiceTls);
        let kind = match report.conversation.kind {
            ServiceKind::Web | ServiceKind::Unknown => {
                let shown = (side == Side::Client && !is_tls).then(|| turns::kind_of(data)).flatten();
                let known = report.known_kind().filter(|&kind| kind > ServiceKind::Web);
                shown
                    .or(known)
                    .or(ServiceKind::usual_on(port).filter(|_| is_tls))
                    .unwrap_or(ServiceKind::Unknown)
            }
            kind => kind,
        };
        if kind == ServiceKind::Unknown
            && (is_web(report) || report.is_on_web_port() || UNTIMED_PORTS.contains(&port))
        {
            return self.turns.forget(report);
        }
        // The dialect takes over at the next call that it can read.
        if matches!(self.guess, Guess::Unopened | Guess::Any | Guess::Foreign) && service::is_readable(kind) {
            return self.turns.forget(report);
        }
        report.presume(kind);
        self.turns.data(side, data, is_tls, report);
    }
}

/// Gives `data` to a reader that is still `Unknown`, and replaces the reader once it can.
pub fn read(reader: &mut Reader, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
    let Reader::Unknown(sniffer) = reader else { return };
    if sniffer.guess == Guess::Unopened {
        if !report.conversation.has(Milestone::Attempt) {
            sniffer.guess = Guess::Any;
        } else if side == Side::Client && (data.bytes.len() >= 3 || data.cut == 0 || sniffer.skip > 0) {
            return read_opening(reader, data, report);
        }
    }
    match sniffer.choose(side, &data, report) {
        Some(chosen) => hand_over(reader, chosen, side, data, report),
        None => sniffer.take_turn(side, &data, report),
    }
}

#[inline]
fn hand_over(reader: &mut Reader, chosen: Reader, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
    reader.finish(data.time, false, report);
    report.presume(if let Reader::Service(service) = &chosen { service.kind() } else { ServiceKind::Web });
    *reader = chosen;
    reader.data(side, data, report);
}

fn read_opening(reader: &mut Reader, data: Data<'_>, report: &mut Reporter<'_>) {
    let Reader::Unknown(sniffer) = reader else { return };
    let mut start = std::mem::take(&mut sniffer.start);
    if !start.is_empty() && !start.append(data.bytes, &report.shared.budget) {
        report.shared.discard("max_buffered");
        return sniffer.gap(Side::Client, report);
    }
    let mut bytes = if start.is_empty() { data.bytes } else { start.bytes() };
    let opening = loop {
        let skipped = bytes.len().min(sniffer.skip as usize);
        (bytes, sniffer.skip) = (&bytes[skipped..], sniffer.skip - skipped as u32);
        match proxy::Header::parse(bytes) {
            proxy::Header::Some { length, is_check, source } => {
                sniffer.skip = length as u32;
                report.conversation.is_from_checker |= is_check;
                report.conversation.proxied = source.map(Box::new);
            }
            proxy::Header::TooShort => break Opening::TooShort,
            proxy::Header::None => break opening(bytes),
        }
    };
    let data = Data { bytes, ..data };
    let chosen = match opening {
        Opening::TooShort if data.cut > sniffer.skip => return sniffer.gap(Side::Client, report),
        Opening::TooShort => {
            sniffer.skip -= data.cut;
            if !bytes.is_empty() && !sniffer.start.append(bytes, &report.shared.budget) {
                sniffer.guess = Guess::Any;
            }
            return;
        }
        Opening::Http1 => may_be_web(report).then(|| Reader::Http1(Http1::default())),
        Opening::Http2 => Some(Reader::Http2(Box::new(Http2::new(!sniffer.server_has_spoken)))),
        Opening::Tls => is_web_tls(bytes, report).then(|| Reader::Tls(Tls::default())),
        Opening::Other if bytes.starts_with(b"SSH-") => Some(Reader::Opaque),
        Opening::Other => service(Side::Client, &data, true, report).or_else(|| {
            let is_text = matches!(bytes, [b'A'..=b'Z' | b'a'..=b'z' | b'\r' | b'\n', ..]);
            let is_possible = is_web(report) || report.is_on_web_port() || http1::may_start_request(bytes);
            (is_text && is_possible && may_be_web(report)).then(|| Reader::Http1(Http1::default()))
        }),
    };
    match chosen {
        Some(chosen) => hand_over(reader, chosen, Side::Client, data, report),
        None => {
            sniffer.guess = if matches!(opening, Opening::Tls) { Guess::ServiceTls } else { Guess::Foreign };
            sniffer.take_turn(Side::Client, &data, report);
        }
    }
}

#[inline]
fn opening(bytes: &[u8]) -> Opening {
    match bytes {
        [b'G', b'E', b'T', b' ', b'/', ..] | [b'P', b'O', b'S', b'T', b' ', ..] => Opening::Http1,
        [0x16] => Opening::TooShort,
        [0x16, 3, ..] => Opening::Tls,
        _ if bytes.starts_with(http2::PREFACE) => Opening::Http2,
        _ if http2::PREFACE.starts_with(bytes) => Opening::TooShort,
        _ => Opening::Other,
    }
}

fn service(side: Side, data: &Data<'_>, is_from_start: bool, report: &Reporter<'_>) -> Option<Reader> {
    let (bytes, length) = (data.bytes, data.bytes.len() + data.cut as usize);
    let known = report.known_kind().filter(|&kind| kind != ServiceKind::Unknown);
    let expected = known.or(ServiceKind::usual_on(report.conversation.ends[Side::Server].port));
    Service::probe(Probe { side, bytes, length, is_from_start, is_expected: false }, expected)
        .map(Reader::Service)
}

fn web_mid_stream(side: Side, bytes: &[u8], may_be_http2: bool) -> Option<Reader> {
    if (side == Side::Client && http1::starts_request(bytes))
        || (side == Side::Server && http1::starts_response(bytes))
    {
        Some(Reader::Http1(Http1::mid_stream()))
    } else if side == Side::Client && bytes.starts_with(http2::PREFACE) {
        Some(Reader::Http2(Box::new(Http2::new(false))))
    } else {
        (may_be_http2 && http2::holds_headers(bytes)).then(|| Reader::Http2(Box::new(Http2::mid_stream())))
    }
}

fn without_payload(report: &Reporter<'_>) -> Option<Reader> {
    let is_cleartext = !USUAL_TLS_PORTS.contains(&report.conversation.ends[Side::Server].port);
    (is_web(report) && is_cleartext).then(|| Reader::Http1(Http1::default()))
}

fn is_web(report: &Reporter<'_>) -> bool {
    report.known_kind() == Some(ServiceKind::Web)
}

/// A cache that holds pages sends what looks like HTTP.
#[inline]
fn may_be_web(report: &Reporter<'_>) -> bool {
    report.known_kind().is_none_or(|kind| kind <= ServiceKind::Web)
}

/// Databases ask for TLS in the clear first, so a connection that opens with a hello is a web
/// server's unless something says otherwise. Without the hello, only the port can say that it is.
fn is_web_tls(bytes: &[u8], report: &mut Reporter<'_>) -> bool {
    let port = report.conversation.ends[Side::Server].port;
    if !may_be_web(report) || is_web(report) || report.is_on_web_port() {
        return may_be_web(report);
    }
    let is_hello = bytes.starts_with(&[0x16]);
    if is_hello && memchr::memmem::find(bytes, POSTGRESQL_ALPN).is_some() {
        report.presume(ServiceKind::Postgresql);
        return false;
    }
    let is_other = ServiceKind::usual_on(port).is_some()
        || OTHER_TLS_PORTS.contains(&port)
        || UNTIMED_PORTS.contains(&port);
    !is_other && (is_hello || port % 1000 == 443)
}
