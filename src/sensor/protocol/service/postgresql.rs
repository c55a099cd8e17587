//! PostgreSQL. A call is a Query, or all up to a Sync, and ReadyForQuery ends it.

use super::prepared::Prepared;
use super::statement::{self, Shape, Syntax};
use super::{Dialect, Input, Probe, Step, contains};
use crate::sensor::event::Blame;
use crate::sensor::protocol::calls::CallLedger;
use crate::sensor::wire::Side;

/// A type and a length that counts itself.
const HEADER: usize = 5;
const LONGEST_MESSAGE: usize = 1 << 30;
const LONGEST_OPENING: usize = 10_000;
const CANCEL_REQUEST: u32 = 80_877_102;
const SSL_REQUEST: u32 = 80_877_103;
const GSS_REQUEST: u32 = 80_877_104;
const AUTHENTICATION_OK: u8 = 0;
const SASL_FINAL: u8 = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The client's messages have no type yet.
    Opening,
    /// It has asked for encryption, and gets one bare byte.
    Negotiating,
    Login,
    Ready,
    /// The client sends rows, and its Sync is answered together with the one before.
    CopyingIn,
}

pub struct Postgresql {
    phase: Phase,
    /// Something has been asked since the last Flush or Sync.
    is_owed: bool,
    /// After an error the server ignores everything up to a Sync.
    is_skipping: bool,
    batch: Option<Box<Batch>>,
    prepared: Prepared,
}

struct Batch {
    /// The statement that was parsed last, which is the unnamed one whenever that is bound.
    parsed: Shape,
    /// What has been bound since the last Sync.
    bound: Shape,
}

impl Postgresql {
    fn batch(&mut self) -> &mut Batch {
        self.batch.get_or_insert_with(new_batch)
    }

    fn opening(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let Some((length, code)) = opening(input.bytes) else {
            return if input.bytes.len() < 8 { Step::More } else { Step::Lost };
        };
        let Some(parameters) = input.part(8, length) else { return Step::More };
        if code == CANCEL_REQUEST || contains(parameters, b"\0replication\0") {
            return Step::Stream;
        }
        self.phase =
            if matches!(code, SSL_REQUEST | GSS_REQUEST) { Phase::Negotiating } else { Phase::Login };
        ledger.login();
        Step::Next(length)
    }

    fn sync(&mut self, ledger: &mut CallLedger<'_, '_>) {
        let (is_owed, is_copying) = (std::mem::take(&mut self.is_owed), self.phase == Phase::CopyingIn);
        self.is_skipping = false;
        let Batch { parsed, bound } = self.batch();
        match bound.text() {
            _ if is_copying => {}
            [] if is_owed => ledger.command(parsed.text(), false, 0),
            [] => ledger.command(b"sync", false, 0),
            _ => call(bound, ledger),
        }
        *bound = Shape::EMPTY;
    }
}

fn new_batch() -> Box<Batch> {
    Box::new(Batch { parsed: Shape::UNSEEN, bound: Shape::EMPTY })
}

fn call(shape: &Shape, ledger: &mut CallLedger<'_, '_>) {
    ledger.command(shape.text(), false, 0);
    ledger.lock(shape.lock(), shape.text());
}

impl Dialect for Postgresql {
    fn probe(segment: &Probe<'_>) -> bool {
        if segment.side == Side::Server || segment.is_from_start {
            return segment.side == Side::Client && opening(segment.bytes).is_some();
        }
        let Some((kind, length)) = header(segment.bytes) else { return false };
        let body = &segment.bytes[HEADER..];
        let is_followed = length == segment.length
            || segment
                .bytes
                .get(length..)
                .and_then(header)
                .is_some_and(|(next, _)| b"BCDEHPQS".contains(&next));
        let is_cut = length + HEADER > segment.bytes.len() && length < 1 << 24;
        match kind {
            b'Q' | b'P' | b'B' | b'C' | b'D' | b'S' if segment.is_expected => is_followed || is_cut,
            b'Q' => (is_followed || is_cut) && statement::is_sql(body),
            b'P' => (is_followed || is_cut) && statement::is_sql(split_text(body).1),
            b'B' => is_followed && segment.bytes.ends_with(b"S\0\0\0\x04"),
            _ => false,
        }
    }

    fn new(is_from_start: bool) -> Self {
        let phase = if is_from_start { Phase::Opening } else { Phase::Ready };
        Self { phase, is_owed: false, is_skipping: false, batch: None, prepared: Prepared::default() }
    }

    #[inline(always)]
    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        if self.phase == Phase::Opening {
            return self.opening(input, ledger);
        }
        let Some((kind, length)) = header(input.bytes) else { return no_header(input) };
        let wanted = match kind {
            b'Q' | b'P' | b'C' => length,
            // Two names, of at most 63 bytes each.
            b'B' => length.min(HEADER + 128),
            _ => HEADER,
        };
        let Some(body) = input.part(HEADER, wanted) else { return Step::More };
        let kept = ledger.report.shared.settings.statements;
        match kind {
            b'Q' => call(&Shape::of(body, Syntax::Postgresql, kept), ledger),
            b'P' => {
                let (name, rest) = split_text(body);
                let shape = Shape::of(split_text(rest).0, Syntax::Postgresql, kept);
                if !name.is_empty() {
                    self.prepared.insert(name, &shape, ledger.report.shared);
                }
                self.batch().parsed = shape;
            }
            b'B' => {
                let Batch { parsed, bound } = &mut **self.batch.get_or_insert_with(new_batch);
                let name = split_text(split_text(body).1).0;
                bound.keep_greater(if name.is_empty() { parsed } else { self.prepared.get(name) });
            }
            b'C' if body.starts_with(b"S") => self.prepared.remove(split_text(&body[1..]).0),
            b'S' => self.sync(ledger),
            // A Flush is no call, but a driver that prepares with one waits for locks there.
            b'H' if input.bytes.get(length) != Some(&b'S') => {
                if std::mem::take(&mut self.is_owed) && !self.is_skipping && ledger.is_empty() {
                    ledger.login();
                }
            }
            b'F' => ledger.command(b"function call", false, 0),
            b'p' => ledger.login(),
            b'C' | b'D' | b'E' | b'H' | b'X' | b'c' | b'd' | b'f' => {}
            _ => return Step::Lost,
        }
        self.is_owed |= matches!(kind, b'P' | b'B' | b'D' | b'E');
        Step::Next(length)
    }

    #[inline(always)]
    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        if let (Phase::Negotiating, &[reply @ (b'S' | b'G' | b'N')]) = (self.phase, input.bytes) {
            ledger.end();
            self.phase = Phase::Opening;
            return if reply == b'N' { Step::Next(1) } else { Step::Unreadable(1) };
        }
        let Some((kind, length)) = header(input.bytes) else { return no_header(input) };
        let wanted = if matches!(kind, b'E' | b'R' | b'Z') { length } else { HEADER };
        let Some(body) = input.part(HEADER, wanted) else { return Step::More };
        if self.phase == Phase::Ready && ledger.is_login() && !matches!(kind, b'A' | b'N' | b'S') {
            ledger.end();
        }
        match kind {
            b'D' if ledger.is_answered() => {}
            b'Z' if length == HEADER + 1 => {
                self.phase = Phase::Ready;
                ledger.end();
                if body == b"I" {
                    ledger.unlock();
                }
            }
            b'E' => {
                self.is_skipping = ledger.is_empty();
                let (blame, name) = error(body);
                ledger.fail(blame, name);
            }
            b'R' if matches!(body, [0, 0, 0, AUTHENTICATION_OK | SASL_FINAL, ..]) => {}
            b'R' => ledger.end(),
            b'G' => {
                self.phase = Phase::CopyingIn;
                ledger.answer(None);
            }
            b'W' => return Step::Stream,
            // These come unprompted too, as when PgBouncer says that a client is still queued.
            b'A' | b'N' | b'S' | b'K' | b'v' => {}
            b'1' | b'2' | b'3' | b'C' | b'D' | b'H' | b'I' | b'T' | b'V' | b'c' | b'd' | b'n' | b's'
            | b't' => {
                ledger.answer(None);
            }
            _ => return Step::Lost,
        }
        Step::Next(length)
    }

    fn lose(&mut self, _: Side) {
        (self.phase, self.is_owed, self.batch) = (Phase::Ready, false, None);
    }

    fn rest(&mut self) {
        self.batch.take_if(|_| !self.is_owed);
        self.prepared.shrink();
    }
}

/// A message's type and its whole length.
#[inline]
fn header(bytes: &[u8]) -> Option<(u8, usize)> {
    let (&kind, rest) = bytes.split_first()?;
    let length = 1 + u32::from_be_bytes(*rest.first_chunk()?) as usize;
    (HEADER..=LONGEST_MESSAGE).contains(&length).then_some((kind, length))
}

fn no_header(input: Input<'_>) -> Step {
    if input.bytes.len() < HEADER { Step::More } else { Step::Lost }
}

/// An opening message's length and its version or request.
fn opening(bytes: &[u8]) -> Option<(usize, u32)> {
    let both = u64::from_be_bytes(*bytes.first_chunk()?);
    let (length, code) = ((both >> 32) as usize, both as u32);
    let is_known = code >> 8 == 0x300 || (CANCEL_REQUEST..=GSS_REQUEST).contains(&code);
    (is_known && (8..=LONGEST_OPENING).contains(&length)).then_some((length, code))
}

/// The text up to a zero byte, and what follows that.
#[inline]
fn split_text(bytes: &[u8]) -> (&[u8], &[u8]) {
    memchr::memchr(0, bytes).map_or((bytes, &[]), |end| (&bytes[..end], &bytes[end + 1..]))
}

/// By the SQLSTATE. The message may quote values, so it is searched but never kept.
fn error(fields: &[u8]) -> (Blame, &'static str) {
    let field = |kind: u8| fields.split(|&byte| byte == 0).find_map(|field| field.strip_prefix(&[kind]));
    let says = |words: &[u8]| contains(field(b'M').unwrap_or_default(), words);
    match field(b'C').unwrap_or_default() {
        b"53300" => (Blame::Full, "too many connections"),
        b"08P01" if says(b"max_client_conn") || says(b"no more connections") => {
            (Blame::Full, "too many connections")
        }
        b"08P01" if says(b"query_wait_timeout") => (Blame::Service, "pool timeout"),
        b"53100" => (Blame::Service, "disk full"),
        b"53200" => (Blame::Service, "out of memory"),
        b"57P01" => (Blame::Service, "shutdown"),
        b"57P02" => (Blame::Service, "crash"),
        b"57P03" => (Blame::Service, "not ready"),
        b"40P01" => (Blame::Service, "deadlock"),
        b"55P03" => (Blame::Service, "lock timeout"),
        b"57014" if says(b"user request") => (Blame::Caller, "cancelled"),
        b"57014" => (Blame::Service, "statement timeout"),
        b"25006" => (Blame::Service, "read-only"),
        b"40001" => (Blame::Caller, "serialization failure"),
        [b'5', b'3' | b'8', ..] | [b'X', b'X', ..] | [b'0', b'8', ..] => (Blame::Service, "internal error"),
        [b'2', b'8', ..] => (Blame::Caller, "access denied"),
        [b'2', b'3', ..] => (Blame::Caller, "constraint violation"),
        [b'4', b'2', ..] => (Blame::Caller, "invalid statement"),
        _ => (Blame::Caller, "other error"),
    }
}
