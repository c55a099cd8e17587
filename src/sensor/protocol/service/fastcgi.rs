//! FastCGI. A call is a web request, with its route from the parameters and its status from the output.

use super::{Dialect, Input, MAX_MESSAGE, Probe, Step, decimal};
use crate::sensor::event::{Blame, Buffer, Protocol, RequestText};
use crate::sensor::protocol::calls::CallLedger;
use crate::sensor::protocol::proxy;
use crate::sensor::wire::Side;

const HEADER: usize = 8;
const BEGIN_REQUEST: u8 = 1;
const END_REQUEST: u8 = 3;
const PARAMS: u8 = 4;
const STDIN: u8 = 5;
const STDOUT: u8 = 6;
const OVERLOADED: u8 = 2;
/// How much of the output is searched for its status.
const HEAD: usize = 2048;

/// No web server that is in use multiplexes, so requests are paired by their order.
#[derive(Default)]
pub struct Fastcgi {
    /// Those of the request that has begun and is not open yet.
    parameters: Option<Buffer>,
}

/// A record's type, where its content ends, and its length with the padding.
fn record(bytes: &[u8]) -> Result<(u8, usize, usize), Step> {
    match *bytes.first_chunk::<HEADER>().ok_or(Step::More)? {
        [1, kind @ 1..=11, _, _, high, low, padding, _] => {
            let end = HEADER + usize::from(u16::from_be_bytes([high, low]));
            Ok((kind, end, end + usize::from(padding)))
        }
        _ => Err(Step::Lost),
    }
}

impl Dialect for Fastcgi {
    fn probe(segment: &Probe<'_>) -> bool {
        segment.side == Side::Client
            && matches!(segment.bytes, [1, BEGIN_REQUEST, _, _, 0, 8, _, _, 0, 1..=3, ..])
    }

    fn new(_: bool) -> Self {
        Self::default()
    }

    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let (kind, end, length) = match record(input.bytes) {
            Ok(record) => record,
            Err(step) => return step,
        };
        match (kind, &mut self.parameters) {
            (BEGIN_REQUEST, parameters) => *parameters = Some(Buffer::default()),
            (PARAMS, Some(parameters)) => {
                let Some(more) = input.part(HEADER, end) else { return Step::More };
                let is_kept = more.is_empty() || ledger.report.shared.keep(parameters, more, 4 * MAX_MESSAGE);
                if more.is_empty() || !is_kept || (input.is_cut && input.bytes.len() < length + HEADER) {
                    ledger.open(Protocol::Http1, request(parameters.bytes()), 0);
                    self.parameters = None;
                }
            }
            (STDIN, _) if end == HEADER => ledger.complete(),
            _ => {}
        }
        Step::Next(length)
    }

    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let (kind, end, length) = match record(input.bytes) {
            Ok(record) => record,
            Err(step) => return step,
        };
        if kind == END_REQUEST || (kind == STDOUT && end > HEADER && !ledger.is_answered()) {
            // Whatever has come is enough once it holds the end of the head.
            let shown = &input.bytes[HEADER..end.min(input.bytes.len())];
            let head_end = memchr::memmem::find(shown, b"\r\n\r\n").filter(|_| kind == STDOUT);
            let Some(content) = input.part(HEADER, end.min(HEADER + head_end.unwrap_or(HEAD))) else {
                return Step::More;
            };
            match (kind, content) {
                (STDOUT, head) => ledger.answer(Some(status(head))),
                (_, [_, _, _, _, OVERLOADED, ..]) => ledger.fail(Blame::Full, "overloaded"),
                _ => ledger.end(),
            }
        }
        Step::Next(length)
    }

    fn lose(&mut self, _: Side) {
        self.parameters = None;
    }
}

fn request(mut parameters: &[u8]) -> RequestText<'_> {
    let mut text = RequestText::default();
    while let Some((name, value)) = pair(&mut parameters) {
        match name {
            b"REQUEST_METHOD" => text.method = value,
            b"REQUEST_URI" => text.target = value,
            b"SCRIPT_NAME" if text.target.is_empty() => text.target = value,
            b"HTTP_HOST" => text.host = value,
            b"HTTP_USER_AGENT" => text.agent = value,
            b"HTTP_X_FORWARDED_FOR" => {
                text.forwarded_for = proxy::last_forwarded(value).or(text.forwarded_for)
            }
            b"REMOTE_ADDR" => text.forwarded_for = text.forwarded_for.or(proxy::last_forwarded(value)),
            _ => {}
        }
    }
    text
}

fn pair<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let mut length = || match *bytes.first()? {
        ..0x80 => bytes.split_off_first().map(|&short| usize::from(short)),
        _ => Some(u32::from_be_bytes(*bytes.split_off(..4)?.first_chunk()?) as usize & 0x7fff_ffff),
    };
    let (name, value) = (length()?, length()?);
    Some((bytes.split_off(..name)?, bytes.split_off(..value)?))
}

/// A script that names no status means 200, or 302 if it names a location (RFC 3875).
fn status(head: &[u8]) -> u16 {
    let field = |name: &[u8]| {
        let mut lines = head.split(|&byte| byte == b'\n').take_while(|line| !line.trim_ascii().is_empty());
        lines.find_map(|line| {
            line.get(..name.len())?.eq_ignore_ascii_case(name).then(|| line[name.len()..].trim_ascii())
        })
    };
    match field(b"status:").and_then(|value| decimal(value.get(..3)?)) {
        Some(status) => status as u16,
        None if field(b"location:").is_some() => 302,
        None => 200,
    }
}
