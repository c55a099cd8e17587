//! memcached, in its text, meta and binary protocols. Of a command only its name is kept.

use super::{Dialect, Input, Probe, Step, contains, decimal, line};
use crate::sensor::event::Blame;
use crate::sensor::protocol::calls::CallLedger;
use crate::sensor::wire::Side;

const FULL: &[u8] = b"ERROR Too many open connections";
const REQUEST: u8 = 0x80;
const RESPONSE: u8 = 0x81;
const BINARY_HEADER: usize = 24;
const BINARY_STAT: u8 = 0x10;
/// The tag of `mn`, which closes a batch of quiet commands. What they send back is not its reply.
const CLOSES_BATCH: u32 = 1;

pub struct Memcached;

struct Command<'a> {
    name: &'a [u8],
    /// Of the value that follows, with its line end.
    value_length: usize,
    expects_reply: bool,
}

impl<'a> Command<'a> {
    #[inline]
    fn parse(line: &'a [u8]) -> Option<Self> {
        let mut words = words(line);
        let name = words.next()?;
        let value_length = match name {
            b"get" | b"gets" | b"gat" | b"gats" => {
                return words.next().map(|_| Self { name, value_length: 0, expects_reply: true });
            }
            b"set" | b"add" | b"replace" | b"append" | b"prepend" | b"cas" => decimal(words.nth(3)?)? + 2,
            b"ms" => decimal(words.nth(1)?)? + 2,
            b"mg" | b"md" | b"ma" | b"me" | b"delete" | b"incr" | b"decr" | b"touch" => {
                words.next().map(|_| 0)?
            }
            b"mn" | b"stats" | b"version" | b"flush_all" | b"verbosity" | b"quit" => 0,
            _ => return None,
        };
        let quiet: &[u8] = if name.len() == 2 { b"q" } else { b"noreply" };
        Some(Self { name, value_length, expects_reply: name != b"quit" && !words.any(|word| word == quiet) })
    }
}

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b' ').filter(|word| !word.is_empty())
}

struct Binary {
    opcode: u8,
    has_key: bool,
    status: u16,
    length: usize,
}

impl Binary {
    fn parse(bytes: &[u8]) -> Result<Self, Step> {
        let &[_, opcode, key_0, key_1, extras, kind, high, low, a, b, c, d] =
            bytes.first_chunk().ok_or(Step::More)?;
        let (key, body) =
            (usize::from(u16::from_be_bytes([key_0, key_1])), u32::from_be_bytes([a, b, c, d]) as usize);
        if opcode > 0x24 || kind != 0 || key > 250 || key + usize::from(extras) > body || body > 1 << 30 {
            return Err(Step::Lost);
        }
        Ok(Self {
            opcode,
            has_key: key > 0,
            status: u16::from_be_bytes([high, low]),
            length: BINARY_HEADER + body,
        })
    }

    fn is_quiet(&self) -> bool {
        matches!(self.opcode, 0x09 | 0x0d | 0x11..=0x1a | 0x1e | 0x24)
    }

    fn request(self, ledger: &mut CallLedger<'_, '_>) -> Step {
        const NAMES: [&str; 17] = [
            "get",
            "set",
            "add",
            "replace",
            "delete",
            "incr",
            "decr",
            "quit",
            "flush_all",
            "get",
            "noop",
            "version",
            "get",
            "get",
            "append",
            "prepend",
            "stats",
        ];
        let name = NAMES.get(usize::from(self.opcode)).unwrap_or(&"touch");
        match self.opcode {
            0x20..=0x22 => ledger.login(),
            _ if self.is_quiet() || *name == "quit" => {}
            _ => ledger.command(name.as_bytes(), false, 0),
        }
        Step::Next(self.length)
    }

    fn response(self, ledger: &mut CallLedger<'_, '_>) -> Step {
        match self.status {
            _ if self.is_quiet() => return Step::Next(self.length),
            // Misses, lost races and the next step of a login are no errors.
            0 | 1 | 2 | 5 | 0x21 => {}
            0x82 => ledger.fail(Blame::Service, "out of memory"),
            0x84.. => ledger.fail(Blame::Service, "SERVER_ERROR"),
            _ => ledger.fail(Blame::Caller, "CLIENT_ERROR"),
        }
        if self.opcode == BINARY_STAT && self.has_key {
            ledger.answer(None);
        } else {
            ledger.end();
        }
        Step::Next(self.length)
    }
}

/// A line that is cut short is taken as it is.
fn line_of<'a>(input: Input<'a>) -> Option<(&'a [u8], usize)> {
    line(input.bytes).or(input.is_cut.then_some((input.bytes, input.bytes.len())))
}

impl Dialect for Memcached {
    fn probe(segment: &Probe<'_>) -> bool {
        let bytes = segment.bytes;
        match (segment.side, bytes) {
            (Side::Server, _) => segment.is_from_start && bytes.starts_with(FULL),
            (Side::Client, [REQUEST, ..]) => Binary::parse(bytes).is_ok_and(|request| {
                let is_followed =
                    request.length == segment.length || bytes.get(request.length) == Some(&REQUEST);
                request.status == 0 && (is_followed || segment.is_expected)
            }),
            (Side::Client, [b'a'..=b'v', ..]) => {
                let Some((line, _)) = line_of(Input { bytes, is_cut: segment.is_expected }) else {
                    return false;
                };
                let is_telling = |command: Command<'_>| {
                    // Other line protocols have `delete`, `stats` and `quit` too.
                    segment.is_expected
                        || matches!(command.name, b"get" | b"gets" | b"set" | b"add" | b"mg" | b"ms")
                };
                Command::parse(line).is_some_and(is_telling) && !contains(line, b" HTTP/")
            }
            _ => false,
        }
    }

    fn new(_: bool) -> Self {
        Self
    }

    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        if input.bytes[0] == REQUEST {
            return Binary::parse(input.bytes).map_or_else(|step| step, |request| request.request(ledger));
        }
        let Some((line, length)) = line_of(input) else { return Step::More };
        let Some(command) = Command::parse(line) else { return Step::Lost };
        // The part that was cut off may say that no reply is wanted.
        if command.expects_reply && (length > line.len() || command.name.starts_with(b"g")) {
            ledger.command(command.name, false, if command.name == b"mn" { CLOSES_BATCH } else { 0 });
        }
        Step::Next(length + command.value_length)
    }

    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        if input.bytes[0] == RESPONSE {
            return Binary::parse(input.bytes).map_or_else(|step| step, |response| response.response(ledger));
        }
        let Some((line, length)) = line_of(input) else { return Step::More };
        let mut words = words(line);
        let word = words.next().unwrap_or_default();
        let value_length = match word {
            b"VALUE" => words.nth(2).and_then(decimal).map(|length| length + 2),
            b"VA" => words.next().and_then(decimal).map(|length| length + 2),
            _ => Some(0),
        };
        match word {
            b"VALUE" | b"STAT" | b"ITEM" => ledger.answer(None),
            b"MN" => ledger.end(),
            b"VA" | b"HD" | b"EN" | b"NS" | b"EX" | b"NF" if ledger.tag() == Some(CLOSES_BATCH) => {}
            b"VA" | b"HD" | b"EN" | b"NS" | b"EX" | b"NF" | b"ME" | b"END" | b"STORED" | b"NOT_STORED"
            | b"EXISTS" | b"NOT_FOUND" | b"DELETED" | b"TOUCHED" | b"OK" | b"RESET" | b"VERSION" => {
                ledger.end()
            }
            b"ERROR" | b"CLIENT_ERROR" | b"SERVER_ERROR" => {
                let (blame, name) = error(line);
                ledger.fail(blame, name);
                ledger.end();
            }
            [_, ..] if word.iter().all(u8::is_ascii_digit) => ledger.end(),
            _ => return Step::Lost,
        }
        value_length.map_or(Step::Lost, |more| Step::Next(length + more))
    }
}

fn error(line: &[u8]) -> (Blame, &'static str) {
    match line.strip_prefix(b"SERVER_ERROR ") {
        Some(why) if why.starts_with(b"out of memory") => (Blame::Service, "out of memory"),
        Some(why) if why.starts_with(b"object too large") => (Blame::Caller, "object too large"),
        Some(_) => (Blame::Service, "SERVER_ERROR"),
        None if line.starts_with(FULL) => (Blame::Full, "too many connections"),
        None => (Blame::Caller, "CLIENT_ERROR"),
    }
}
