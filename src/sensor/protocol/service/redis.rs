//! Redis, in RESP2 and RESP3. Of a command only its name is kept.

use super::{Dialect, Input, Probe, Step, contains, line};
use crate::sensor::event::Blame;
use crate::sensor::protocol::calls::CallLedger;
use crate::sensor::wire::Side;

const LONGEST_NAME: usize = 24;
/// How much of a command is searched for an option.
const OPTIONS: usize = 256;
const FULL: &[u8] = b"-ERR max number of clients";
/// The tag of a call after whose first reply the server sends at will.
const SUBSCRIBES: u32 = 1;

/// A reply may be an array of strings too, so it takes one of these to tell a stranger's call.
const COMMON: [&[u8]; 32] = [
    b"GET",
    b"SET",
    b"SETEX",
    b"MGET",
    b"MSET",
    b"DEL",
    b"EXISTS",
    b"EXPIRE",
    b"INCR",
    b"INCRBY",
    b"TTL",
    b"HGET",
    b"HSET",
    b"HMGET",
    b"HGETALL",
    b"LPUSH",
    b"RPUSH",
    b"LPOP",
    b"RPOP",
    b"LRANGE",
    b"BLPOP",
    b"BRPOP",
    b"SADD",
    b"SMEMBERS",
    b"ZADD",
    b"ZRANGE",
    b"XADD",
    b"PUBLISH",
    b"EVAL",
    b"EVALSHA",
    b"MULTI",
    b"PING",
];

#[derive(Default)]
pub struct Redis {
    /// How many strings the current command still has.
    arguments: usize,
    /// How many values the current reply still has, nested ones included.
    values: usize,
    /// The current value is a push, and answers nothing.
    is_push: bool,
}

/// The number after a type's sign, and the length of that line. Nulls count as zero.
#[inline(always)]
fn count(bytes: &[u8]) -> Result<(usize, usize), Step> {
    let digit = |byte: u8| usize::from(byte - b'0');
    match *bytes {
        [_, ones @ b'0'..=b'9', b'\r', ..] => Ok((digit(ones), 4)),
        [_, tens @ b'0'..=b'9', ones @ b'0'..=b'9', b'\r', ..] => Ok((10 * digit(tens) + digit(ones), 5)),
        _ => long_count(bytes),
    }
}

fn long_count(bytes: &[u8]) -> Result<(usize, usize), Step> {
    let mut number = 0;
    for (place, &byte) in bytes.iter().enumerate().skip(1) {
        match byte {
            b'0'..=b'9' if place <= 10 => number = number * 10 + usize::from(byte - b'0'),
            b'-' if place == 1 => return Ok((0, b"*-1\r\n".len())),
            b'\r' if place > 1 => return Ok((number, place + 2)),
            _ => return Err(Step::Lost),
        }
    }
    Err(Step::More)
}

/// The whole length of a string that has its length in front.
#[inline(always)]
fn string_length(bytes: &[u8]) -> Result<usize, Step> {
    let (length, start) = count(bytes)?;
    Ok(if bytes[1] == b'-' { start } else { start + length + 2 })
}

/// The start of a command.
struct Command<'a> {
    /// As it was sent.
    name: &'a [u8],
    arguments: usize,
    /// Up to its arguments, or of the whole line if it is inline.
    length: usize,
}

impl<'a> Command<'a> {
    #[inline(always)]
    fn parse(bytes: &'a [u8]) -> Result<Self, Step> {
        let (name, arguments, length) = if bytes.starts_with(b"*") {
            let (strings, at) = count(bytes)?;
            let rest = bytes.get(at..).filter(|rest| !rest.is_empty()).ok_or(Step::More)?;
            let (size, start) = count(rest)?;
            if rest[0] != b'$' || strings == 0 || size > LONGEST_NAME {
                return Err(Step::Lost);
            }
            (rest.get(start..start + size).ok_or(Step::More)?, strings - 1, at + start + size + 2)
        } else {
            let (line, length) = line(bytes).ok_or(Step::More)?;
            (line.split(|&byte| byte == b' ').next().unwrap_or_default(), 0, length)
        };
        let is_name = name.iter().all(|byte| byte.is_ascii_alphabetic() || matches!(byte, b'.' | b'_'));
        if is_name && (1..=LONGEST_NAME).contains(&name.len()) {
            Ok(Self { name, arguments, length })
        } else {
            Err(Step::Lost)
        }
    }

    /// Its whole length, if all of it is in `bytes`.
    #[inline(always)]
    fn end_in(&self, bytes: &[u8]) -> Option<usize> {
        let mut rest = bytes.get(self.length..)?;
        for _ in 0..self.arguments {
            let [b'$', ..] = rest else { return None };
            rest = rest.get(string_length(rest).ok()?..)?;
        }
        Some(bytes.len() - rest.len())
    }

    /// Takes the whole commands from `start` on that begin as it does, and gives their length.
    #[inline(always)]
    fn read_copies(&self, bytes: &[u8], start: usize, ledger: &mut CallLedger<'_, '_>) -> usize {
        let (head, mut rest, mut copies) = (&bytes[..self.length], &bytes[start..], 0);
        if !rest.starts_with(head) || !ledger.can_repeat() {
            return 0;
        }
        while let Some(length) =
            (copies < u16::MAX && rest.starts_with(head)).then(|| self.end_in(rest)).flatten()
        {
            (rest, copies) = (&rest[length..], copies + 1);
        }
        ledger.repeat(copies);
        bytes.len() - start - rest.len()
    }

    fn is_common(&self) -> bool {
        COMMON.iter().any(|name| name.eq_ignore_ascii_case(self.name))
    }
}

impl Redis {
    #[inline(always)]
    fn command(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Result<Step, Step> {
        let command = Command::parse(input.bytes)?;
        let options = || input.bytes[..input.bytes.len().min(OPTIONS)].to_ascii_uppercase();
        let mut capitals = [0; LONGEST_NAME];
        let mut name = command.name;
        if name.iter().any(u8::is_ascii_lowercase) {
            capitals.iter_mut().zip(name).for_each(|(to, byte)| *to = byte.to_ascii_uppercase());
            name = &capitals[..name.len()];
        }
        match name {
            b"AUTH" | b"HELLO" => ledger.login(),
            b"REPLCONF" | b"PSYNC" | b"SYNC" => return Ok(Step::Stream),
            b"CLIENT" if contains(&options(), b"REPLY") => return Ok(Step::Stream),
            name @ (b"SUBSCRIBE" | b"PSUBSCRIBE" | b"SSUBSCRIBE" | b"UNSUBSCRIBE" | b"PUNSUBSCRIBE"
            | b"SUNSUBSCRIBE" | b"MONITOR") => ledger.command(name, false, SUBSCRIBES),
            name @ (b"BLPOP" | b"BRPOP" | b"BRPOPLPUSH" | b"BLMOVE" | b"BLMPOP" | b"BZPOPMIN"
            | b"BZPOPMAX" | b"BZMPOP" | b"WAIT" | b"WAITAOF") => ledger.command(name, true, 0),
            name @ (b"XREAD" | b"XREADGROUP") => {
                let options = options();
                ledger.command(name, contains(&options, b"BLOCK") || !contains(&options, b"STREAMS"), 0);
            }
            // What is typed by hand may be anything, a password too.
            _ if input.bytes[0] != b'*' && !command.is_common() => ledger.command(b"(inline)", false, 0),
            name => {
                ledger.command(name, false, 0);
                if let Some(length) = command.end_in(input.bytes) {
                    return Ok(Step::Next(length + command.read_copies(input.bytes, length, ledger)));
                }
            }
        }
        self.arguments = command.arguments;
        Ok(Step::Next(command.length))
    }

    #[inline(always)]
    fn value(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Result<Step, Step> {
        let bytes = input.bytes;
        let (inner, length) = match bytes[0] {
            b'$' | b'=' | b'!' => (0, string_length(bytes)?),
            b'*' | b'~' | b'>' => count(bytes)?,
            b'%' => count(bytes).map(|(pairs, length)| (2 * pairs, length))?,
            // Attributes stand before the value that they describe.
            b'|' => count(bytes).map(|(pairs, length)| (2 * pairs + 1, length))?,
            b'+' | b'-' | b':' | b'_' | b'#' | b',' | b'(' => match line(bytes) {
                Some((_, length)) => (0, length),
                None if input.is_cut => (0, bytes.len()),
                None => return Err(Step::More),
            },
            _ => return Err(Step::Lost),
        };
        if self.values == 0 {
            // What a replica sends back would pass for a reply to its master's commands.
            if bytes.starts_with(b"*3\r\n$8\r\nREPLCONF") {
                return Ok(Step::Stream);
            } else if ledger.tag() == Some(SUBSCRIBES) {
                ledger.end();
                return Ok(Step::Stream);
            }
            (self.values, self.is_push) = (1, bytes[0] == b'>');
            if bytes[0] == b'-' {
                let (blame, name) = error(&bytes[..length]);
                ledger.fail(blame, name);
            } else if !self.is_push && inner > 0 {
                ledger.answer(None);
            }
        }
        self.values = (self.values - 1).saturating_add(inner);
        if self.values > 0 || self.is_push {
            return Ok(Step::Next(length));
        }
        let Some(most) = ledger.copies().checked_sub(1) else {
            ledger.end();
            return Ok(Step::Next(length));
        };
        let (mut end, mut answered) = (length, 0);
        while let Some(length) = bytes.get(end..).filter(|_| answered < most).and_then(plain_length) {
            (end, answered) = (end + length, answered + 1);
        }
        ledger.end_copies(answered);
        Ok(Step::Next(end))
    }
}

/// Of a reply that is one value, and no error.
#[inline(always)]
fn plain_length(bytes: &[u8]) -> Option<usize> {
    match bytes {
        [b'$', ..] => string_length(bytes).ok(),
        [b'+', b'O', b'K', b'\r', b'\n', ..] => Some(5),
        [b'+' | b':' | b'_', ..] => Some(line(bytes)?.1),
        _ => None,
    }
}

impl Dialect for Redis {
    fn probe(segment: &Probe<'_>) -> bool {
        match (segment.side, segment.bytes) {
            (Side::Server, bytes) => segment.is_from_start && bytes.starts_with(FULL),
            (Side::Client, b"PING\r\n") => true,
            (Side::Client, bytes @ [b'*', ..]) => Command::parse(bytes)
                .is_ok_and(|command| segment.is_from_start || segment.is_expected || command.is_common()),
            (Side::Client, bytes) => {
                let is_inline = |command: Command<'_>| command.is_common() && !contains(bytes, b" HTTP/");
                segment.is_expected && segment.is_from_start && Command::parse(bytes).is_ok_and(is_inline)
            }
        }
    }

    fn new(_: bool) -> Self {
        Self::default()
    }

    #[inline(always)]
    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let step = match input.bytes[0] {
            b'$' if self.arguments > 0 => string_length(input.bytes).map(|length| {
                self.arguments -= 1;
                Step::Next(length)
            }),
            _ if self.arguments > 0 => return Step::Lost,
            b'\r' | b'\n' => return Step::Next(1),
            _ => self.command(input, ledger),
        };
        ledger.set_complete(self.arguments == 0);
        step.unwrap_or_else(|step| step)
    }

    #[inline(always)]
    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        self.value(input, ledger).unwrap_or_else(|step| step)
    }

    fn lose(&mut self, side: Side) {
        match side {
            Side::Client => self.arguments = 0,
            Side::Server => self.values = 0,
        }
    }
}

/// By the first word, since the rest may quote a key.
fn error(line: &[u8]) -> (Blame, &'static str) {
    const FAULTS: [&str; 8] =
        ["LOADING", "BUSY", "OOM", "MISCONF", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "NOREPLICAS"];
    const ROUTINE: [&str; 7] = ["MOVED", "ASK", "NOSCRIPT", "WRONGTYPE", "NOAUTH", "WRONGPASS", "NOPERM"];
    let word = line[1..].split(u8::is_ascii_whitespace).next().unwrap_or_default();
    let among = |names: &[&'static str]| names.iter().copied().find(|name| name.as_bytes() == word);
    match among(&FAULTS) {
        _ if line.starts_with(FULL) => (Blame::Full, "too many connections"),
        Some(name) => (Blame::Service, name),
        None => (Blame::Caller, among(&ROUTINE).unwrap_or("other error")),
    }
}
