//! Tells from a connection's bytes which protocol it speaks, and looks past a PROXY header.

use super::Reader;
use super::http1::{self, Http1};
use super::http2::{self, Http2};
use super::tls::{self, Tls};
use crate::sensor::event::{Buffer, Milestone, Reporter};
use crate::sensor::wire::{Data, Side};

const PROXY_1: &[u8] = b"PROXY ";
const PROXY_1_LONGEST: usize = 107;
const PROXY_2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// Version 2 with the command LOCAL: the proxy speaks for itself, to check the server's health.
const PROXY_2_LOCAL: u8 = 0x20;

/// Mail, directories, databases and message queues, whose TLS would pass for slow requests.
const OTHER_TLS_PORTS: [u16; 26] = [
    21, 25, 110, 143, 389, 465, 563, 587, 636, 853, 989, 990, 993, 995, 1433, 3269, 3306, 3389, 5061, 5222,
    5223, 5432, 5671, 6379, 6697, 8883,
];
/// Without payload a handshake cannot be told from an exchange.
const USUAL_TLS_PORTS: [u16; 2] = [443, 8443];

/// The side that sends such bytes, where they show it.
pub fn speaker(bytes: &[u8]) -> Option<Side> {
    if http1::starts_response(bytes) {
        Some(Side::Server)
    } else if http1::starts_request(bytes) || bytes.starts_with(http2::PREFACE) {
        Some(Side::Client)
    } else {
        tls::hello_sender(bytes)
    }
}

#[derive(Default)]
pub struct Sniffer {
    /// The client's first bytes, while they are too few to tell.
    start: Buffer,
    /// What is left of a PROXY header.
    skip: u32,
    /// The client's first bytes were missed, or were of no known protocol.
    has_missed: bool,
    is_foreign: bool,
    server_has_spoken: bool,
}

enum Opening {
    TooShort,
    Proxy { length: usize, is_check: bool },
    Http1,
    Http2,
    Tls,
    Foreign,
}

impl Sniffer {
    pub fn has_content(&self) -> bool {
        self.has_missed || self.is_foreign || !self.start.is_empty()
    }

    pub fn gap(&mut self, side: Side) {
        match side {
            Side::Client => (self.has_missed, self.start) = (true, Buffer::default()),
            Side::Server => self.server_has_spoken = true,
        }
    }
}

/// Gives `data` to a reader that is still `Unknown`, and replaces the reader once it can.
pub fn read(reader: &mut Reader, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
    let Reader::Unknown(sniffer) = reader else { return };
    let is_from_start = report.conversation.has(Milestone::Attempt) && !sniffer.has_missed;
    let chosen = if data.bytes.len() < 3 && data.cut > 0 && sniffer.skip == 0 {
        without_payload(report)
    } else if !is_from_start {
        sniffer.has_missed = true;
        mid_stream(side, &data, report)
    } else if side == Side::Server {
        // A server may refuse in HTTP what it has not read, or could not understand.
        let is_first = !std::mem::replace(&mut sniffer.server_has_spoken, true);
        (is_first && http1::starts_response(data.bytes)).then(|| Reader::Http1(Http1::default()))
    } else if sniffer.is_foreign {
        None
    } else {
        return read_opening(reader, data, report);
    };
    if let Some(chosen) = chosen {
        *reader = chosen;
        reader.data(side, data, report);
    }
}

fn read_opening(reader: &mut Reader, data: Data<'_>, report: &mut Reporter<'_>) {
    let Reader::Unknown(sniffer) = reader else { return };
    let mut start = std::mem::take(&mut sniffer.start);
    if !start.is_empty() && !start.append(data.bytes, &report.shared.budget) {
        report.shared.discard("max_buffered");
        return sniffer.gap(Side::Client);
    }
    let mut bytes = if start.is_empty() { data.bytes } else { start.bytes() };
    *reader = loop {
        let skipped = bytes.len().min(sniffer.skip as usize);
        (bytes, sniffer.skip) = (&bytes[skipped..], sniffer.skip - skipped as u32);
        match opening(bytes) {
            Opening::Proxy { length, is_check } => {
                sniffer.skip = length as u32;
                report.conversation.is_from_checker |= is_check;
            }
            Opening::TooShort if data.cut > sniffer.skip => return sniffer.gap(Side::Client),
            Opening::TooShort => {
                sniffer.skip -= data.cut;
                sniffer.has_missed = !bytes.is_empty() && !sniffer.start.append(bytes, &report.shared.budget);
                return;
            }
            Opening::Tls if may_be_web(report) => break Reader::Tls(Tls::default()),
            Opening::Tls | Opening::Foreign => return sniffer.is_foreign = true,
            Opening::Http1 => break Reader::Http1(Http1::default()),
            Opening::Http2 => break Reader::Http2(Box::new(Http2::new(!sniffer.server_has_spoken))),
        }
    };
    reader.data(Side::Client, Data { bytes, ..data }, report);
}

fn opening(bytes: &[u8]) -> Opening {
    let agrees_with = |start: &[u8]| bytes.iter().zip(start).all(|(byte, wanted)| byte == wanted);
    match bytes {
        [] | [0x16] => Opening::TooShort,
        [0x16, 3, ..] => Opening::Tls,
        _ if agrees_with(PROXY_1) => match memchr::memchr(b'\n', bytes) {
            Some(end) => Opening::Proxy { length: end + 1, is_check: false },
            None if bytes.len() < PROXY_1_LONGEST => Opening::TooShort,
            None => Opening::Foreign,
        },
        _ if agrees_with(PROXY_2) => match bytes.get(PROXY_2.len()..) {
            Some(&[command, _, high, low, ..]) => {
                let length = PROXY_2.len() + 4 + usize::from(u16::from_be_bytes([high, low]));
                Opening::Proxy { length, is_check: command == PROXY_2_LOCAL }
            }
            _ => Opening::TooShort,
        },
        _ if bytes.starts_with(http2::PREFACE) => Opening::Http2,
        _ if agrees_with(http2::PREFACE) => Opening::TooShort,
        [b'A'..=b'Z' | b'a'..=b'z' | b'\r' | b'\n', ..] => Opening::Http1,
        _ => Opening::Foreign,
    }
}

fn mid_stream(side: Side, data: &Data<'_>, report: &mut Reporter<'_>) -> Option<Reader> {
    let bytes = data.bytes;
    if (side == Side::Client && http1::starts_request(bytes))
        || (side == Side::Server && http1::starts_response(bytes))
    {
        Some(Reader::Http1(Http1::mid_stream()))
    } else if side == Side::Client && bytes.starts_with(http2::PREFACE) {
        Some(Reader::Http2(Box::new(Http2::new(false))))
    } else if tls::starts_record(bytes) {
        may_be_web(report).then(|| Reader::Tls(Tls::mid_stream(bytes, report)))
    } else {
        http2::holds_headers(bytes).then(|| Reader::Http2(Box::new(Http2::mid_stream())))
    }
}

fn without_payload(report: &Reporter<'_>) -> Option<Reader> {
    let is_cleartext = !USUAL_TLS_PORTS.contains(&report.conversation.ends[Side::Server].port);
    (report.conversation.server.is_some() && is_cleartext).then(|| Reader::Http1(Http1::default()))
}

fn may_be_web(report: &Reporter<'_>) -> bool {
    report.conversation.server.is_some()
        || report.is_on_web_port()
        || !OTHER_TLS_PORTS.contains(&report.conversation.ends[Side::Server].port)
}
