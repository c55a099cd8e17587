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
#[inline]
fn count(bytes: &[u8]) -> Result<(usize, usize), Step> {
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
#[inline]
fn string_length(bytes: &[u8]) -> Result<usize, Step> {
    let (length, start) = count(bytes)?;
    Ok(if bytes[1] == b'-' { start } else { start + length + 2 })
}

/// The start of a command.
struct Command {
    name: [u8; LONGEST_NAME],
    name_length: usize,
    arguments: usize,
    /// Up to its arguments, or of the whole line if it is inline.
    length: usize,
}

impl Command {
    #[inline]
    fn parse(bytes: &[u8]) -> Result<Self, Step> {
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
        if !is_name || !(1..=LONGEST_NAME).contains(&name.len()) {
            return Err(Step::Lost);
        }
        let mut command = Self { name: [0; LONGEST_NAME], name_length: name.len(), arguments, length };
        command.name.iter_mut().zip(name).for_each(|(to, byte)| *to = byte.to_ascii_uppercase());
        Ok(command)
    }

    fn name(&self) -> &[u8] {
        &self.name[..self.name_length]
    }
}

impl Redis {
    #[inline]
    fn command(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Result<Step, Step> {
        let command = Command::parse(input.bytes)?;
        let options = || input.bytes[..input.bytes.len().min(OPTIONS)].to_ascii_uppercase();
        match command.name() {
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
            name if input.bytes[0] != b'*' && !COMMON.contains(&name) => {
                ledger.command(b"(inline)", false, 0)
            }
            name => ledger.command(name, false, 0),
        }
        self.arguments = command.arguments;
        Ok(Step::Next(command.length))
    }

    #[inline]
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
        if self.values == 0 && !self.is_push {
            ledger.end();
        }
        Ok(Step::Next(length))
    }
}

impl Dialect for Redis {
    fn probe(segment: &Probe<'_>) -> bool {
        match (segment.side, segment.bytes) {
            (Side::Server, bytes) => segment.is_from_start && bytes.starts_with(FULL),
            (Side::Client, b"PING\r\n") => true,
            (Side::Client, bytes @ [b'*', ..]) => Command::parse(bytes).is_ok_and(|command| {
                segment.is_from_start || segment.is_expected || COMMON.contains(&command.name())
            }),
            (Side::Client, bytes) => {
                let is_inline =
                    |command: Command| COMMON.contains(&command.name()) && !contains(bytes, b" HTTP/");
                segment.is_expected && segment.is_from_start && Command::parse(bytes).is_ok_and(is_inline)
            }
        }
    }

    fn new(_: bool) -> Self {
        Self::default()
    }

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
