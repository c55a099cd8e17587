//! MySQL and MariaDB. A call is a command that gets a reply.

use super::prepared::Prepared;
use super::statement::{self, Effect, Shape, Syntax};
use super::{Dialect, Input, Probe, Step};
use crate::sensor::event::{Blame, Failure};
use crate::sensor::protocol::calls::CallLedger;
use crate::sensor::wire::Side;

/// A length of three bytes and a sequence number.
const HEADER: usize = 4;
/// A packet of this length goes on in the next.
const CONTINUED: usize = 0xff_ffff;
/// Enough for the status flags of an OK, and the code of an error.
const REPLY_START: usize = 24;

const QUIT: u8 = 0x01;
const INIT_DB: u8 = 0x02;
const QUERY: u8 = 0x03;
const FIELD_LIST: u8 = 0x04;
const PING: u8 = 0x0e;
const CHANGE_USER: u8 = 0x11;
const BINLOG_DUMP: u8 = 0x12;
const PREPARE: u8 = 0x16;
const EXECUTE: u8 = 0x17;
const SEND_LONG_DATA: u8 = 0x18;
const CLOSE: u8 = 0x19;
const BINLOG_DUMP_GTID: u8 = 0x1e;
const RESET_CONNECTION: u8 = 0x1f;
const BULK_EXECUTE: u8 = 0xfa;

const OK: u8 = 0x00;
const GREETING: u8 = 0x0a;
const EOF: u8 = 0xfe;
const ERROR: u8 = 0xff;
const COLUMN: &[u8] = b"\x03def";

const CAN_COMPRESS: u32 = 0x20 | 1 << 26;
const CAN_TLS: u32 = 0x800;
const IN_TRANSACTION: u16 = 0x01;
const MORE_RESULTS: u16 = 0x08;
const CURSOR_EXISTS: u16 = 0x40;

/// What the server sends next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Greeting,
    Login,
    Reply,
    Columns,
    Rows,
    /// Whatever is left of a reply that is not followed to its end.
    Rest,
}

pub struct Mysql {
    phase: Phase,
    /// The number of the server's last packet.
    sequence: u8,
    will_compress: bool,
    /// By LOCK TABLES, which outlasts transactions.
    holds_tables: bool,
    /// Counts the PREPAREs, so that a reply can tell whether it is to the latest.
    prepares: u8,
    latest: Option<Box<Shape>>,
    prepared: Prepared,
}

impl Mysql {
    fn log_in(&mut self, packet: Packet<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        if let (1, Some(&abilities)) = (packet.sequence, packet.body.first_chunk()) {
            let abilities = u32::from_le_bytes(abilities);
            if abilities & CAN_TLS != 0 {
                return Step::Unreadable(HEADER + packet.length);
            }
            self.will_compress = abilities & CAN_COMPRESS != 0;
        }
        ledger.login();
        Step::Next(HEADER + packet.length)
    }

    fn command(&mut self, command: u8, rest: &[u8], ledger: &mut CallLedger<'_, '_>) {
        let kept = ledger.report.shared.settings.statements;
        let id = rest.first_chunk().map_or(0, |id| u32::from_le_bytes(*id));
        let mut tag = u32::from(command);
        let parsed;
        let shape = match command {
            QUIT | SEND_LONG_DATA => return,
            CLOSE => return self.prepared.remove(id),
            QUERY => {
                parsed = Shape::of(after_attributes(rest).unwrap_or(b"?"), Syntax::Mysql, kept);
                &parsed
            }
            // MariaDB's name for the latest.
            EXECUTE | BULK_EXECUTE if id == u32::MAX => self.latest.as_deref().unwrap_or(&Shape::UNSEEN),
            EXECUTE | BULK_EXECUTE => self.prepared.get(id),
            PREPARE => {
                self.prepares = self.prepares.wrapping_add(1);
                tag |= u32::from(self.prepares) << 8;
                let shape = self.latest.insert(Box::new(Shape::of(rest, Syntax::Mysql, kept)));
                return ledger.command(shape.text(), false, tag);
            }
            CHANGE_USER => {
                (self.phase, self.holds_tables) = (Phase::Login, false);
                return ledger.login();
            }
            RESET_CONNECTION => {
                self.holds_tables = false;
                return ledger.command(b"reset", false, tag);
            }
            INIT_DB => return ledger.command(b"use", false, tag),
            PING => return ledger.command(b"ping", false, tag),
            _ => return ledger.command(b"(other command)", false, tag),
        };
        ledger.command(shape.text(), false, tag);
        ledger.lock(shape.lock(), shape.text());
        match shape.effect {
            Effect::LocksOutright => self.holds_tables = true,
            Effect::Unlocks => self.holds_tables = false,
            _ => {}
        }
    }

    fn reply(&mut self, packet: Packet<'_>, ledger: &mut CallLedger<'_, '_>) {
        let tag = ledger.tag().unwrap_or(QUERY.into());
        self.phase = match (tag as u8, packet.body) {
            (PREPARE, &[OK, a, b, c, d, ..]) => {
                if let Some(shape) = self.latest.as_ref().filter(|_| tag >> 8 == u32::from(self.prepares)) {
                    self.prepared.insert(u32::from_le_bytes([a, b, c, d]), shape, ledger.report.shared);
                }
                ledger.end();
                Phase::Rest
            }
            (_, [OK, rest @ ..]) => return self.end_result(status_of_ok(rest), ledger),
            (QUERY | EXECUTE | BULK_EXECUTE, body) => {
                ledger.answer(None);
                // A request for a file is followed by an OK, once the client has sent it.
                if body.starts_with(&[0xfb]) { Phase::Reply } else { Phase::Columns }
            }
            _ => {
                ledger.end();
                Phase::Rest
            }
        };
    }

    fn end_result(&mut self, status: Option<u16>, ledger: &mut CallLedger<'_, '_>) {
        self.phase = Phase::Reply;
        let status = status.unwrap_or(0);
        if status & MORE_RESULTS != 0 {
            return ledger.answer(None);
        }
        ledger.end();
        if status & IN_TRANSACTION == 0 && !self.holds_tables {
            ledger.unlock();
        }
    }
}

impl Dialect for Mysql {
    fn probe(segment: &Probe<'_>) -> bool {
        let Some(packet) = Packet::parse(segment.bytes).filter(|packet| packet.sequence == 0) else {
            return false;
        };
        let end = HEADER + packet.length;
        if segment.side == Side::Server || segment.is_from_start {
            let is_opening = matches!(
                *packet.body,
                [GREETING, b'1'..=b'9', b'.', ..]
                    | [GREETING, b'1'..=b'9', b'0'..=b'9', b'.', ..]
                    | [ERROR, _, 3..=5, ..]
            );
            return is_opening
                && end == segment.length
                && segment.side == Side::Server
                && segment.is_from_start;
        }
        let next = segment.bytes.get(end..).and_then(Packet::parse);
        let is_followed =
            end == segment.length || next.is_some_and(|next| next.sequence == 0 && next.length > 0);
        match packet.body {
            [QUERY | PREPARE, sql @ ..] if after_attributes(sql).is_some_and(statement::is_sql) => true,
            [EXECUTE, _, _, _, _, 0..16, 1, 0, 0, 0, ..] => is_followed || segment.is_expected,
            [QUIT..=RESET_CONNECTION | BULK_EXECUTE, ..] => is_followed && segment.is_expected,
            _ => false,
        }
    }

    fn new(is_from_start: bool) -> Self {
        Self {
            phase: if is_from_start { Phase::Greeting } else { Phase::Rest },
            sequence: 0,
            will_compress: false,
            holds_tables: false,
            prepares: 0,
            latest: None,
            prepared: Prepared::default(),
        }
    }

    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let Some(packet) = Packet::parse(input.bytes) else { return Step::More };
        let is_text = packet.sequence == 0 && matches!(packet.body, [] | [QUERY | PREPARE, ..]);
        if input.part(0, HEADER + if is_text { packet.length } else { packet.length.min(5) }).is_none() {
            return Step::More;
        }
        match (self.phase, packet.sequence, packet.body) {
            (Phase::Greeting, ..) => return Step::Lost,
            (Phase::Login, 1.., _) => return self.log_in(packet, ledger),
            (_, 0, [BINLOG_DUMP | BINLOG_DUMP_GTID, ..]) => return Step::Stream,
            (_, 0, &[command @ (QUIT..=RESET_CONNECTION | BULK_EXECUTE), ref rest @ ..]) => {
                self.command(command, rest, ledger);
            }
            (_, 0, _) => return Step::Lost,
            // The command goes on, so its reply will not have the number 1.
            (Phase::Rest, ..) => self.phase = Phase::Reply,
            _ => {}
        }
        Step::Next(HEADER + packet.length)
    }

    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let Some(packet) = Packet::parse(input.bytes) else { return Step::More };
        if input.part(0, HEADER + packet.length.min(REPLY_START)).is_none() {
            return Step::More;
        }
        let is_in_order =
            packet.sequence == std::mem::replace(&mut self.sequence, packet.sequence).wrapping_add(1);
        match (self.phase, packet.body) {
            (Phase::Columns | Phase::Rows, _) if !is_in_order => return Step::Lost,
            (Phase::Rest, _) if packet.sequence != 1 && !is_in_order => return Step::Lost,
            (Phase::Rest, _) if packet.sequence != 1 => {}
            // The numbers wrap within a long list of columns.
            (Phase::Rest, body) if body.starts_with(COLUMN) && ledger.tag() != Some(FIELD_LIST.into()) => {}
            // MariaDB's progress report.
            (_, [ERROR, 0xff, 0xff, ..]) => {}
            (_, &[ERROR, low, high, ..]) => {
                let (blame, name) = error(u16::from_le_bytes([low, high]));
                if self.phase == Phase::Greeting {
                    ledger.reject(Failure { blame, name });
                } else {
                    ledger.fail(blame, name);
                    ledger.end();
                }
                self.phase = Phase::Reply;
            }
            (Phase::Greeting, [GREETING, ..]) => {
                ledger.end();
                self.phase = Phase::Login;
            }
            (Phase::Greeting, _) => return Step::Lost,
            (Phase::Login, body) => {
                if ledger.is_login() {
                    ledger.end();
                }
                if body.starts_with(&[OK]) && self.will_compress {
                    return Step::Unreadable(HEADER + packet.length);
                } else if body.starts_with(&[OK]) {
                    self.phase = Phase::Reply;
                }
            }
            (Phase::Reply | Phase::Rest, _) => self.reply(packet, ledger),
            // Where columns end in an EOF it is the old kind, of five bytes.
            (phase, &[EOF, _, _, low, high]) if packet.length == 5 => match u16::from_le_bytes([low, high]) {
                status if phase == Phase::Columns && status & CURSOR_EXISTS == 0 => self.phase = Phase::Rows,
                status => self.end_result(Some(status), ledger),
            },
            (_, [EOF, rest @ ..]) if packet.length < CONTINUED => self.end_result(status_of_ok(rest), ledger),
            (_, body) if body.starts_with(COLUMN) => {}
            (Phase::Columns | Phase::Rows, _) => self.phase = Phase::Rows,
        }
        Step::Next(HEADER + packet.length)
    }

    fn lose(&mut self, side: Side) {
        if side == Side::Server {
            (self.phase, self.sequence, self.holds_tables) = (Phase::Rest, 0, false);
        }
    }

    fn rest(&mut self) {
        self.latest = None;
        self.prepared.shrink();
    }
}

#[derive(Clone, Copy)]
struct Packet<'a> {
    length: usize,
    sequence: u8,
    /// As much of it as is there.
    body: &'a [u8],
}

impl<'a> Packet<'a> {
    #[inline]
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[a, b, c, sequence], rest) = bytes.split_first_chunk()?;
        let length = u32::from_le_bytes([a, b, c, 0]) as usize;
        Some(Self { length, sequence, body: &rest[..length.min(rest.len())] })
    }
}

/// Takes a length-encoded integer.
fn integer(bytes: &mut &[u8]) -> Option<usize> {
    let width = match *bytes.split_off_first()? {
        small @ ..0xfc => return Some(small.into()),
        0xfc => 2,
        0xfd => 3,
        _ => 8,
    };
    Some(bytes.split_off(..width)?.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
}

fn status_of_ok(mut body: &[u8]) -> Option<u16> {
    let (_rows, _insert_id) = (integer(&mut body)?, integer(&mut body)?);
    body.first_chunk().map(|status| u16::from_le_bytes(*status))
}

/// The text of a query, past MySQL 8's attributes. `None` if one of them is no string.
fn after_attributes(query: &[u8]) -> Option<&[u8]> {
    let &[count, 1, ref rest @ ..] = query else { return Some(query) };
    let mut rest = rest;
    let skip_string = |rest: &mut &[u8]| {
        let length = integer(rest)?;
        rest.split_off(..length).map(drop)
    };
    if count > 0 {
        let (nulls, _has_types) =
            (rest.split_off(..usize::from(count).div_ceil(8))?, rest.split_off_first()?);
        for _ in 0..count {
            rest.split_off(..2).filter(|kind| kind[0] >= 0xf9)?;
            skip_string(&mut rest)?;
        }
        for _ in nulls.iter().map(|byte| byte.count_ones()).sum()..u32::from(count) {
            skip_string(&mut rest)?;
        }
    }
    Some(rest)
}

fn error(code: u16) -> (Blame, &'static str) {
    match code {
        1040 | 1203 | 1226 => (Blame::Full, "too many connections"),
        1129 => (Blame::Service, "host blocked"),
        1205 => (Blame::Service, "lock timeout"),
        1213 => (Blame::Service, "deadlock"),
        1053 => (Blame::Service, "shutdown"),
        1047 => (Blame::Service, "not ready"),
        1021 | 1114 => (Blame::Service, "disk full"),
        1037 | 1038 | 1041 | 1135 => (Blame::Service, "out of memory"),
        1290 | 1836 => (Blame::Service, "read-only"),
        1969 | 3024 => (Blame::Service, "statement timeout"),
        1030 | 1194 | 1195 => (Blame::Service, "internal error"),
        1317 => (Blame::Caller, "cancelled"),
        1044 | 1045 | 1130 | 1142 | 1698 => (Blame::Caller, "access denied"),
        1048 | 1062 | 1451 | 1452 => (Blame::Caller, "constraint violation"),
        1054 | 1064 | 1146 => (Blame::Caller, "invalid statement"),
        _ => (Blame::Caller, "other error"),
    }
}
