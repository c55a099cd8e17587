//! Times a service whose bytes cannot be read: the caller's data opens a call, and the service's next
//! data answers it.
//!
//! Data that expects no answer would wait for ever. So a connection earns trust with each clean
//! turn, loses it when either side talks out of turn, and has calls only while it is trusted.

use super::calls::{CallLedger, Calls};
use super::tls;
use crate::base::time::{Span, Time};
use crate::sensor::event::{Milestone, Reporter, ServiceKind};
use crate::sensor::wire::{Data, Side};

/// Writes further apart than this are not one message.
const PAUSE: Span = Span::millis(250);
/// A caller that sends more than this in one turn is transferring, not asking.
const BULK: u32 = 1 << 20;
/// This many clean turns on one connection make a service of an unknown endpoint.
const TRUSTED: i8 = 8;
const OUT_OF_TURN: i8 = 4;
/// A goodbye, and a TLS alert after it, are shorter than this.
const GOODBYE: u32 = 64;
/// A poll that a timer ends takes at least this long: Kafka's fetch takes 500 ms.
const SHORTEST_POLL: Span = Span::millis(400);
/// Linux hands out ports from here up to clients.
const EPHEMERAL_PORTS: u16 = 32_768;

/// The turns of a login with SCRAM, which ends early with a flight of parameters at least this long.
const POSTGRESQL_LOGIN: (u8, u32) = (4, 300);
/// With their header, the TLS records that hold at most five bytes: an alert, Terminate or QUIT.
const LONGEST_SIGNAL: u32 = 27;
/// The same for MySQL's STMT_CLOSE, which gets no reply, under each kind of cipher.
const STATEMENT_CLOSE: [u32; 3] = [30, 31, 38];

#[derive(Default)]
pub struct Turns {
    pub calls: Calls,
    /// When either side last sent.
    last_time: Time,
    /// How long the last answer took, in milliseconds.
    last_wait: u16,
    /// What the caller has sent in this turn, or zero in the service's.
    asked: u32,
    trust: i8,
    prompt_answers: u8,
    /// How many more turns are taken for a login.
    login_turns: u8,
    /// Its answers come after the same long time, and hardly any ever came sooner.
    is_polling: bool,
    has_vouched: bool,
}

/// The protocols that are only named, from a caller's segment.
pub fn kind_of(data: &Data<'_>) -> Option<ServiceKind> {
    let length = data.bytes.len() + data.cut as usize;
    match *data.bytes {
        [0x12, 0x34, high, low, 2 | 10, ..] if usize::from(u16::from_be_bytes([high, low])) + 4 <= length => {
            Some(ServiceKind::Ajp)
        }
        [
            0 | 5 | 6 | 7 | 9 | 14,
            _,
            _,
            0,
            4..=40,
            0,
            b'A'..=b'Z',
            b'A'..=b'Z',
            b'A'..=b'Z',
            b'A'..=b'Z',
            ..,
        ] => Some(ServiceKind::Uwsgi),
        // A request answers nothing, and is an OP_QUERY, OP_COMPRESSED or OP_MSG.
        [a, b, c, 0, _, _, _, _, 0, 0, 0, 0, 0xd4 | 0xdc | 0xdd, 7, 0, 0, ..] => {
            (u32::from_le_bytes([a, b, c, 0]) as usize >= length).then_some(ServiceKind::Mongodb)
        }
        _ => None,
    }
}

/// Whether a service of that kind could answer so. Scanners send such calls to web servers too.
pub fn could_answer(kind: ServiceKind, bytes: &[u8]) -> bool {
    match kind {
        ServiceKind::Ajp => bytes.starts_with(b"AB"),
        ServiceKind::Uwsgi => bytes.starts_with(b"HTTP/1.") && bytes.get(9..12) != Some(b"400"),
        ServiceKind::Mongodb => matches!(bytes.get(12..16), Some([1, 0, 0, 0] | [0xdc | 0xdd, 7, 0, 0])),
        _ => true,
    }
}

impl Turns {
    pub fn data(&mut self, side: Side, data: &Data<'_>, is_tls: bool, report: &mut Reporter<'_>) {
        let pause = data.time.since(std::mem::replace(&mut self.last_time, data.time));
        let mut calls = std::mem::take(&mut self.calls);
        match side {
            Side::Client => self.ask(data, pause, is_tls, &mut calls.at(data, report)),
            Side::Server => self.answer(data, pause, &mut calls.at(data, report)),
        }
        self.calls = calls;
    }

    fn ask(&mut self, data: &Data<'_>, pause: Span, is_tls: bool, ledger: &mut CallLedger<'_, '_>) {
        let (length, kind) = (data.bytes.len() as u32 + data.cut, ledger.report.conversation.kind);
        if self.asked > 0 {
            self.asked = self.asked.saturating_add(length);
            if pause < PAUSE && self.asked < BULK {
                return ledger.send_again();
            }
            self.distrust();
            ledger.drop_all();
            if pause < PAUSE {
                return;
            }
        }
        if is_tls && tls::hello_sender(data.bytes).is_some() {
            self.login_turns = 1 + match kind {
                ServiceKind::Postgresql => POSTGRESQL_LOGIN.0,
                ServiceKind::Mysql => 1,
                _ => 0,
            };
        } else if expects_no_answer(data.bytes, length, is_tls, kind) {
            return;
        }
        self.asked = length;
        let is_new = ledger.report.conversation.has(Milestone::Attempt);
        let is_trusted = match kind {
            ServiceKind::Unknown => ledger.report.known_kind().is_some() && self.trust >= i8::from(!is_new),
            _ => self.trust >= 0,
        };
        if is_trusted && self.login_turns > 0 {
            ledger.login();
        } else if is_trusted {
            let awaits =
                kind == ServiceKind::Mongodb && memchr::memmem::find(data.bytes, b"maxAwaitTimeMS").is_some();
            ledger.command(&[], self.is_polling || awaits, 0);
        }
        ledger.send();
    }

    fn answer(&mut self, data: &Data<'_>, pause: Span, ledger: &mut CallLedger<'_, '_>) {
        let kind = ledger.report.conversation.kind;
        if self.asked == 0 {
            // A known service may pause within a long answer.
            if pause >= PAUSE && kind == ServiceKind::Unknown && self.trust > 0 {
                self.distrust();
            }
            return;
        } else if !ledger.is_empty() && ledger.tag().is_none() {
            return;
        }
        self.asked = 0;
        self.trust = (self.trust + 1).min(TRUSTED);
        if kind == ServiceKind::Unknown {
            self.vouch(ledger.report);
        }
        if kind != ServiceKind::Unknown || !ledger.is_empty() {
            ledger.end();
        }
        let is_logged_in = self.login_turns <= POSTGRESQL_LOGIN.0
            && kind == ServiceKind::Postgresql
            && data.bytes.len() as u32 + data.cut >= POSTGRESQL_LOGIN.1;
        self.login_turns = if is_logged_in { 0 } else { self.login_turns.saturating_sub(1) };

        let wait = (pause.0 / 1_000_000).clamp(0, u16::MAX.into()) as u16;
        self.prompt_answers = self.prompt_answers.saturating_add(u8::from(pause < SHORTEST_POLL));
        self.is_polling =
            pause >= SHORTEST_POLL && self.prompt_answers <= 3 && wait.abs_diff(self.last_wait) <= wait / 20;
        self.last_wait = wait;
    }

    /// Many turns on one connection make a service, and so does one on each of many.
    fn vouch(&mut self, report: &mut Reporter<'_>) {
        let [client, server] = report.conversation.ends.map(|end| end.port);
        let is_server_certain = report.conversation.has(Milestone::Attempt)
            || (server < EPHEMERAL_PORTS && client >= EPHEMERAL_PORTS);
        if report.conversation.server.is_some() || report.conversation.is_proven || !is_server_certain {
            return;
        }
        if self.trust == TRUSTED {
            report.prove();
        } else if !std::mem::replace(&mut self.has_vouched, true) {
            report.suspect();
        }
    }

    fn distrust(&mut self) {
        self.trust = (self.trust - OUT_OF_TURN).max(-TRUSTED);
    }

    /// A side is closing, and what the caller said just before was its goodbye.
    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        if self.asked <= GOODBYE && report.now.since(self.last_time) < PAUSE {
            self.forget(report);
        }
    }

    pub fn forget(&mut self, report: &mut Reporter<'_>) {
        self.asked = 0;
        self.calls.at_time(report.now, report).drop_all();
    }
}

fn expects_no_answer(bytes: &[u8], length: u32, is_tls: bool, kind: ServiceKind) -> bool {
    match (bytes, kind) {
        // An alert, or the end of the handshake.
        ([20..=22, 3, ..], _) if is_tls => true,
        (_, ServiceKind::Mysql) if is_tls && STATEMENT_CLOSE.contains(&length) => true,
        _ if is_tls => length <= LONGEST_SIGNAL,
        // An OP_MSG with the flag moreToCome.
        ([_, _, _, _, _, _, _, _, 0, 0, 0, 0, 0xdd, 7, 0, 0, flags, ..], ServiceKind::Mongodb) => {
            flags & 2 != 0
        }
        _ => false,
    }
}
