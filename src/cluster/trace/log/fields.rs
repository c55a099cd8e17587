//! The fields of a log line that a trace needs, whatever the format.

use super::clock::Clock;
use crate::base::text::printable;
use crate::cluster::trace::Transaction;
use crate::sensor::event::without_secrets;

/// No response is this large, and sums of such sizes cannot overflow in any real trace.
const LARGEST_SIZE: u64 = 1 << 42;
/// Anything longer is some other number.
const LONGEST_SECONDS: f32 = 86_400.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Time,
    Client,
    ClientPort,
    /// `ADDRESS:PORT`, even where an IPv6 address has no brackets.
    ClientAndPort,
    Host,
    /// The whole request line.
    Request,
    Method,
    Target,
    Status,
    Bytes,
}

pub const FIELDS: usize = Field::Bytes as usize + 1;

/// A field that says how long the request took.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timer {
    /// In seconds.
    unit: f32,
    /// Whether it is the server's part alone, without the time that a slow client takes.
    is_servers: bool,
}

impl Timer {
    pub const SECONDS: f32 = 1.0;
    pub const MILLIS: f32 = 1e-3;
    pub const MICROS: f32 = 1e-6;
    pub const NANOS: f32 = 1e-9;

    pub const fn server(unit: f32) -> Self {
        Self { unit, is_servers: true }
    }

    pub const fn whole(unit: f32) -> Self {
        Self { unit, is_servers: false }
    }

    /// nginx's seconds always have decimals and Apache's microseconds never, which betrays a mix-up.
    pub fn check_unit(self, text: &[u8]) -> Result<(), String> {
        let is_whole = text.iter().all(u8::is_ascii_digit);
        let fix = match self.unit {
            Self::SECONDS if is_whole && text.len() > 2 => "seconds: microseconds are Apache's %D",
            Self::MICROS if text.contains(&b'.') => "microseconds: seconds are nginx's $request_time",
            _ => return Ok(()),
        };
        Err(format!("the duration {} is not in --log-format's {fix}", printable(text, 20)))
    }
}

#[derive(Default)]
pub struct Fields<'a> {
    texts: [Option<&'a [u8]>; FIELDS],
    server_seconds: Option<f32>,
    whole_seconds: Option<f32>,
}

impl<'a> Fields<'a> {
    /// The first value given for a field stands.
    pub fn set(&mut self, field: Field, text: &'a [u8]) {
        self.texts[field as usize].get_or_insert(text);
    }

    /// Passes over a `-` or a `-1`, which say that no server was asked. Of a list of attempts, takes the first.
    pub fn time(&mut self, timer: Timer, text: &[u8]) {
        let first =
            text.split(|byte| b", ".contains(byte)).next().and_then(|first| str::from_utf8(first).ok());
        let seconds = first.and_then(|first| first.parse::<f32>().ok()).map(|count| count * timer.unit);
        let kept = if timer.is_servers { &mut self.server_seconds } else { &mut self.whole_seconds };
        *kept = kept.or(seconds.filter(|seconds| (0.0..LONGEST_SECONDS).contains(seconds)));
    }

    fn get(&self, field: Field) -> Option<&'a [u8]> {
        self.texts[field as usize]
    }

    pub fn interpret(&self, clock: &mut Clock, time_layout: Option<&str>) -> Result<Transaction<'a>, String> {
        let needed = |field, name: &str| self.get(field).ok_or_else(|| format!("the line has no {name}"));
        let refuse = |text: &[u8], what: &str| format!("{:?} is not {what}", shown(text));
        let time = needed(Field::Time, "time")?;
        let time = clock.read(time, time_layout).ok_or_else(|| refuse(time, "a time in a known form"))?;
        let (method, target) = match self.get(Field::Request).map(split_request) {
            Some(Some(both)) => both,
            Some(None) if self.get(Field::Target).is_none() => {
                return Err("the request is not of the form METHOD TARGET".into());
            }
            _ => (self.get(Field::Method).unwrap_or(b"GET"), needed(Field::Target, "request")?),
        };
        let status = needed(Field::Status, "status")?;
        let status = number(status).filter(|&code| code < 1000).ok_or_else(|| refuse(status, "a status"))?;
        let bytes = match needed(Field::Bytes, "size after the status")? {
            b"-" | b"" => 0,
            text => {
                number(text).filter(|&size| size <= LARGEST_SIZE).ok_or_else(|| refuse(text, "a size"))?
            }
        };
        let (client, port) = match self.get(Field::ClientAndPort) {
            Some(both) => split_port(both),
            None => client_and_port(self.get(Field::Client).unwrap_or_default()),
        };
        Ok(Transaction {
            time,
            client,
            client_port: self.get(Field::ClientPort).or(port).and_then(number).unwrap_or(0) as u16,
            host: self.get(Field::Host).unwrap_or_default(),
            method,
            target,
            status: status as u16,
            bytes,
            seconds: self.server_seconds.or(self.whole_seconds),
        })
    }
}

/// The first of a list of forwarded addresses, and its port if it plainly has one.
fn client_and_port(text: &[u8]) -> (&[u8], Option<&[u8]>) {
    let text = &text[..memchr::memchr(b',', text).unwrap_or(text.len())];
    match memchr::memrchr(b':', text).map(|colon| &text[..colon]) {
        Some(address) if address.ends_with(b"]") || address.contains(&b'.') => split_port(text),
        _ => (text, None),
    }
}

fn split_port(text: &[u8]) -> (&[u8], Option<&[u8]>) {
    let Some(colon) = memchr::memrchr(b':', text) else { return (text, None) };
    match &text[..colon] {
        [b'[', address @ .., b']'] | address => (address, Some(&text[colon + 1..])),
    }
}

/// What spaces separate. A word in quotes may hold spaces, and comes without its quotes.
pub fn words(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        text = text.trim_ascii_start();
        let (start, end) = match text {
            [] => return None,
            [b'"', ..] => {
                let is_last = |&at: &usize| text.get(at + 1).is_none_or(u8::is_ascii_whitespace);
                let mut quotes = memchr::memchr_iter(b'"', text).skip(1).filter(|&at| text[at - 1] != b'\\');
                (1, quotes.find(is_last))
            }
            _ => (0, text.iter().position(u8::is_ascii_whitespace)),
        };
        let end = end.unwrap_or(text.len());
        let word = &text[start..end];
        text = text.get(end + 1..).unwrap_or_default();
        Some(word)
    })
}

/// A misplaced field may be a URL, whose query and credentials are never shown.
fn shown(text: &[u8]) -> String {
    printable(&without_secrets(text.split(|&byte| byte == b'?').next().unwrap_or_default()), 40)
}

pub fn number(text: &[u8]) -> Option<u64> {
    let digit =
        |sum: u64, byte: &u8| sum.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)?.into());
    if text.is_empty() { None } else { text.iter().try_fold(0, digit) }
}

/// The method and the target. The version may be missing, and the target may hold spaces.
fn split_request(request: &[u8]) -> Option<(&[u8], &[u8])> {
    let request = request.trim_ascii();
    let (method, rest) = request.split_at(memchr::memchr(b' ', request)?);
    let target = match memchr::memrchr(b' ', rest) {
        Some(space) if rest[space..].starts_with(b" HTTP/") => &rest[..space],
        _ => rest,
    };
    let is_method = method.iter().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(byte));
    Some((method, target.trim_ascii())).filter(|(_, target)| is_method && !target.is_empty())
}
