//! Reads the few fields that matter from an HTTP/1 head, as leniently as servers do, and also from
//! a head that the capture cut short.
//!
//! httparse would not do: it gives no field of an unfinished head, rejects a space in a target, and
//! validates every field where six are wanted.

use memchr::{memchr, memchr_iter, memmem, memrchr};

use super::lines::LineEnds;
use crate::sensor::event::RequestText;
use crate::sensor::protocol::proxy;
use crate::sensor::wire::Side;

const LONGEST_METHOD: usize = 24;
const USUAL_METHODS: [&[u8]; 9] =
    [b"GET", b"POST", b"HEAD", b"PUT", b"DELETE", b"OPTIONS", b"PATCH", b"CONNECT", b"TRACE"];
/// A bit for the first letter of each field that is read.
const INITIALS: u32 =
    initial(b'c') | initial(b'h') | initial(b's') | initial(b't') | initial(b'u') | initial(b'x');
const STATUS_LINE: &[u8] = b"HTTP/1.0 000";

/// What is absent or was not captured is empty.
#[derive(Default)]
pub struct Head<'a> {
    pub request: RequestText<'a>,
    pub status: Option<u16>,
    pub software: &'a [u8],
    pub content_length: Option<u64>,
    pub is_chunked: bool,
    pub upgrade: &'a [u8],
}

pub enum Parsed {
    /// With its length.
    Whole(usize),
    Partial,
    Junk,
}

impl<'a> Head<'a> {
    /// Fills in what `bytes` show.
    #[inline]
    pub fn parse(&mut self, side: Side, bytes: &'a [u8]) -> Parsed {
        let mut ends = LineEnds::new(bytes);
        let Some(first_end) = ends.next() else { return self.parse_unfinished_line(side, bytes) };
        let first = bytes[..first_end].trim_ascii_end();
        let is_valid = match side {
            Side::Client => self.parse_request_line(first),
            Side::Server => {
                self.status = status(first);
                self.status.is_some()
            }
        };
        if !is_valid {
            return Parsed::Junk;
        }
        let mut start = first_end + 1;
        for end in ends {
            match &bytes[start..end] {
                [] | [b'\r'] => return Parsed::Whole(end + 1),
                line @ [first, ..] if INITIALS >> (first % 32) & 1 != 0 => self.parse_field(line),
                _ => {}
            }
            start = end + 1;
        }
        Parsed::Partial
    }

    #[inline(always)]
    fn parse_request_line(&mut self, line: &'a [u8]) -> bool {
        let Some((method, rest)) = split_method(line) else { return false };
        let Some((target, [b' ', b'H', b'T', b'T', b'P', b'/', b'1', b'.', b'0'..=b'9'])) =
            rest.split_last_chunk()
        else {
            return false;
        };
        (self.request.method, self.request.target) = (method, target.trim_ascii());
        true
    }

    #[cold]
    fn parse_unfinished_line(&mut self, side: Side, bytes: &'a [u8]) -> Parsed {
        let is_possible = match (side, split_method(bytes)) {
            (Side::Server, _) => {
                self.status = status(bytes);
                bytes.iter().zip(&STATUS_LINE[..7]).all(|(byte, wanted)| byte == wanted)
            }
            (Side::Client, Some((method, rest))) => {
                if starts_request(bytes) {
                    self.request.method = method;
                    self.request.target = &rest[..memchr(b' ', rest).unwrap_or(rest.len())];
                }
                true
            }
            (Side::Client, None) => bytes.len() <= LONGEST_METHOD && bytes.iter().all(is_method_byte),
        };
        if is_possible { Parsed::Partial } else { Parsed::Junk }
    }

    #[inline(never)]
    fn parse_field(&mut self, line: &'a [u8]) {
        match line[0] | 0x20 {
            b'h' => set(&mut self.request.host, value(line, b"host:")),
            b'u' => {
                set(&mut self.request.agent, value(line, b"user-agent:"));
                set(&mut self.upgrade, value(line, b"upgrade:"));
            }
            b's' => set(&mut self.software, value(line, b"server:")),
            b'x' => {
                if let Some(list) = value(line, b"x-forwarded-for:") {
                    self.request.forwarded_for = proxy::last_forwarded(list);
                }
            }
            b'c' => {
                if let Some(digits) = value(line, b"content-length:") {
                    self.content_length = number(digits);
                }
            }
            b't' => {
                if let Some(codings) = value(line, b"transfer-encoding:") {
                    self.is_chunked =
                        codings.last_chunk::<7>().is_some_and(|last| last.eq_ignore_ascii_case(b"chunked"));
                }
            }
            _ => {}
        }
    }
}

const fn initial(letter: u8) -> u32 {
    1 << (letter % 32)
}

#[inline]
fn set<'a>(field: &mut &'a [u8], value: Option<&'a [u8]>) {
    if let Some(value) = value {
        *field = value;
    }
}

/// `name` is in lower case. Setting the case bit leaves its hyphens and colon as they are.
#[inline(always)]
fn value<'a, const N: usize>(line: &'a [u8], name: &[u8; N]) -> Option<&'a [u8]> {
    let (start, rest) = line.split_first_chunk::<N>()?;
    // The place of the colon tells most fields apart.
    let differs = |place: usize| (start[place] | 0x20) ^ name[place];
    (differs(N - 1) == 0 && (0..N).fold(0, |any, place| any | differs(place)) == 0).then(|| trimmed(rest))
}

#[inline(always)]
fn trimmed(value: &[u8]) -> &[u8] {
    match value {
        [b' ', inner @ .., b'\r'] if matches!(inner, [b'!'..=b'~', .., b'!'..=b'~']) => inner,
        _ => value.trim_ascii(),
    }
}

/// The leading digits, since proxies sometimes fold a repeated field into `42, 42`.
fn number(text: &[u8]) -> Option<u64> {
    text.first().filter(|first| first.is_ascii_digit())?;
    let mut digits = text.iter().take_while(|byte| byte.is_ascii_digit());
    digits.try_fold(0u64, |sum, digit| sum.checked_mul(10)?.checked_add(u64::from(digit - b'0')))
}

fn is_method_byte(byte: &u8) -> bool {
    byte.is_ascii_alphabetic() || matches!(byte, b'-' | b'_')
}

#[inline]
fn split_method(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = line.iter().take(LONGEST_METHOD + 1).position(|byte| !is_method_byte(byte))?;
    (length > 0 && line[length] == b' ').then(|| (&line[..length], &line[length + 1..]))
}

#[inline]
fn status(line: &[u8]) -> Option<u16> {
    let [b'0'..=b'9', b' ', rest @ ..] = line.strip_prefix(b"HTTP/1.")? else { return None };
    match *rest.trim_ascii_start() {
        [_, _, _, b'0'..=b'9', ..] => None,
        [a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', ..] => {
            Some([a, b, c].iter().fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0')))
        }
        _ => None,
    }
}

#[inline]
pub fn starts_response(bytes: &[u8]) -> bool {
    status(bytes).is_some()
}

/// Strict enough to be asked of any segment: a whole request line, or a usual start of one.
pub fn starts_request(bytes: &[u8]) -> bool {
    let Some((method, rest)) = split_method(bytes) else { return false };
    match memchr(b'\n', bytes) {
        Some(end) => {
            !method.iter().any(u8::is_ascii_lowercase)
                && Head::default().parse_request_line(bytes[..end].trim_ascii_end())
        }
        None => {
            let is_target =
                matches!(rest, [b'/' | b'*', ..]) || rest.starts_with(b"http") || method == b"CONNECT";
            is_target && USUAL_METHODS.contains(&method)
        }
    }
}

/// Whether the bytes could be the first of a connection, as leniently as servers read them.
pub fn may_start_request(bytes: &[u8]) -> bool {
    !matches!(Head::default().parse(Side::Client, bytes.trim_ascii_start()), Parsed::Junk)
}

pub fn starts_message(side: Side, bytes: &[u8]) -> bool {
    match side {
        Side::Client => starts_request(bytes),
        Side::Server => starts_response(bytes),
    }
}

/// Where the next message starts in bytes whose framing was lost.
pub fn find_message(side: Side, bytes: &[u8]) -> Option<usize> {
    if starts_message(side, bytes) {
        return Some(0);
    }
    memmem::find_iter(bytes, b"HTTP/1.").take(8).find_map(|version| match side {
        Side::Server => {
            // A page about HTTP holds status lines too, but seldom with a field after a CRLF.
            let mut head = Head::default();
            let is_whole = matches!(head.parse(side, &bytes[version..]), Parsed::Whole(end) if bytes[..version + end].ends_with(b"\r\n\r\n"));
            is_whole.then_some(version)
        }
        Side::Client => {
            let space = memrchr(b' ', &bytes[..version.checked_sub(1)?])?;
            let method = USUAL_METHODS.iter().find(|method| bytes[..space].ends_with(method))?;
            Some(space - method.len()).filter(|&start| starts_request(&bytes[start..]))
        }
    })
}

/// Whether the bytes from `old` on may have ended a head or shown it to be none. Parsing only then
/// keeps a head that trickles in from costing the square of its length.
pub fn may_be_decided(bytes: &[u8], old: usize) -> bool {
    let tail = &bytes[old.saturating_sub(2)..];
    old <= LONGEST_METHOD
        || memchr_iter(b'\n', tail).any(|at| matches!(tail[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
        || (memchr(b'\n', tail).is_some() && memchr(b'\n', &bytes[..old]).is_none())
}
