//! The fields of a log line that a trace needs, whatever the format.

use super::clock::Clock;
use crate::base::text::printable;
use crate::cluster::trace::Transaction;

/// No response is this large, and sums of such sizes cannot overflow in any real trace.
const LARGEST_SIZE: u64 = 1 << 42;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Time,
    Client,
    ClientPort,
    Host,
    /// The whole request line.
    Request,
    Method,
    Target,
    Status,
    Bytes,
}

pub const FIELDS: usize = Field::Bytes as usize + 1;

#[derive(Default)]
pub struct Fields<'a>([Option<&'a [u8]>; FIELDS]);

impl<'a> Fields<'a> {
    /// The first value given for a field stands.
    pub fn set(&mut self, field: Field, text: &'a [u8]) {
        self.0[field as usize].get_or_insert(text);
    }

    fn get(&self, field: Field) -> Option<&'a [u8]> {
        self.0[field as usize]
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
        Ok(Transaction {
            time,
            client: self.get(Field::Client).unwrap_or_default(),
            client_port: self.get(Field::ClientPort).and_then(number).unwrap_or(0) as u16,
            host: self.get(Field::Host).unwrap_or_default(),
            method,
            target,
            status: status as u16,
            bytes,
        })
    }
}

/// A misplaced field may be a URL, whose query is never shown.
fn shown(text: &[u8]) -> String {
    printable(text.split(|&byte| byte == b'?').next().unwrap_or_default(), 40)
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
