//! DNS: pairs queries and responses by their ids. Of a query only its type is kept, never the name.

use super::calls::{CallLedger, Calls};
use super::datagram::DatagramReader;
use super::service::{Dialect, Input, Probe, Step};
use crate::base::time::{Span, Time};
use crate::sensor::event::{Blame, ConnectionEvent, Milestone, NoAnswer, Reporter, ServiceKind, Shared};
use crate::sensor::wire::{Datagram, Side};

/// It has the same format but, like multicast DNS, asks whoever may be listening.
const NETBIOS_PORT: u16 = 137;
const HEADER: usize = 12;
const LONGEST_QUESTION: usize = 260;
/// When glibc gives up on a query (resolv.conf(5)).
const TIMEOUT: Span = Span::seconds(5);

struct Message {
    id: u16,
    is_response: bool,
    code: u8,
    /// The type that is asked for. An error may leave the question out.
    question: Option<u16>,
}

impl Message {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[high, low, flags, code, 0, questions @ 0..=1, ..], rest) =
            bytes.split_first_chunk::<HEADER>()?
        else {
            return None;
        };
        let is_response = flags & 0x80 != 0;
        let question = question_type(rest).filter(|_| questions == 1);
        let is_plain_query = question.is_some() && matches!(bytes[6..HEADER], [0, 0, 0, 0..=1, 0, 0..=2]);
        let id = u16::from_be_bytes([high, low]);
        (flags & 0x78 == 0 && (is_response || is_plain_query)).then_some(Self {
            id,
            is_response,
            code: code & 0x0f,
            question,
        })
    }

    /// A and AAAA go out together, at times under one id.
    fn tag(&self) -> u32 {
        u32::from(self.id) << 16 | u32::from(self.question.unwrap_or(0))
    }

    fn enter(&self, ledger: &mut CallLedger<'_, '_>) {
        if !self.is_response {
            if ledger.select(|tag| tag == self.tag()) {
                ledger.give_up(NoAnswer::ClientLeft);
                ledger.withdraw();
            }
            ledger.command(type_name(self.question).as_bytes(), false, self.tag());
            return ledger.send();
        }
        if ledger.select(|tag| tag == self.tag()) || ledger.select(|tag| tag >> 16 == u32::from(self.id)) {
            match self.code {
                0 => {}
                1 => ledger.fail(Blame::Caller, "FORMERR"),
                2 => ledger.fail(Blame::Service, "SERVFAIL"),
                3 => ledger.fail(Blame::Caller, "NXDOMAIN"),
                4 => ledger.fail(Blame::Caller, "NOTIMP"),
                5 => ledger.fail(Blame::Service, "REFUSED"),
                _ => ledger.fail(Blame::Caller, "other error"),
            }
            ledger.end();
        }
    }
}

fn question_type(mut bytes: &[u8]) -> Option<u16> {
    loop {
        match *bytes {
            // The classes IN, CH and ANY.
            [0, high, low, 0, 1 | 3 | 255, ..] => return Some(u16::from_be_bytes([high, low])),
            [length @ 1..64, ..] => bytes = bytes.get(1 + usize::from(length)..)?,
            _ => return None,
        }
    }
}

fn type_name(number: Option<u16>) -> &'static str {
    match number.unwrap_or(0) {
        1 => "A",
        2 => "NS",
        5 => "CNAME",
        6 => "SOA",
        12 => "PTR",
        15 => "MX",
        16 => "TXT",
        28 => "AAAA",
        33 => "SRV",
        43 => "DS",
        48 => "DNSKEY",
        65 => "HTTPS",
        251 => "IXFR",
        252 => "AXFR",
        255 => "ANY",
        _ => "other type",
    }
}

pub fn probe_datagram(datagram: &Datagram<'_>, shared: &Shared) -> Option<(Side, Box<dyn DatagramReader>)> {
    let server = datagram.destination;
    Message::parse(datagram.payload).filter(|message| !message.is_response)?;
    let is_group = server.ip().is_multicast() || server.address.ends_with(&[255; 4]);
    // A web server has the same address and port over UDP, for HTTP/3.
    if is_group || server.port == NETBIOS_PORT || shared.settings.web_ports.contains(&server.port) {
        return None;
    }
    Some((Side::Client, Box::new(OverUdp { calls: Calls::concurrent(), last_query: datagram.time })))
}

/// Each message has its length in front.
pub struct OverTcp;

impl OverTcp {
    fn read(side: Side, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        let Some(&length) = input.bytes.first_chunk() else { return Step::More };
        let end = 2 + usize::from(u16::from_be_bytes(length));
        let Some(start) = input.part(2, end.min(2 + HEADER + LONGEST_QUESTION)) else { return Step::More };
        match Message::parse(start).filter(|message| message.is_response == (side == Side::Server)) {
            Some(message) => message.enter(ledger),
            None => return Step::Lost,
        }
        Step::Next(end)
    }
}

impl Dialect for OverTcp {
    fn probe(segment: &Probe<'_>) -> bool {
        let Some((&length, rest)) = segment.bytes.split_first_chunk() else {
            return false;
        };
        // Some clients write the length on its own.
        let is_announced = rest.is_empty() && segment.is_from_start && segment.is_expected;
        let is_query = 2 + usize::from(u16::from_be_bytes(length)) <= segment.length
            && Message::parse(rest).is_some_and(|message| !message.is_response);
        segment.side == Side::Client && (is_announced || is_query)
    }

    fn new(_: bool) -> Self {
        Self
    }

    fn calls() -> Calls {
        Calls::concurrent()
    }

    fn client(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        Self::read(Side::Client, input, ledger)
    }

    fn server(&mut self, input: Input<'_>, ledger: &mut CallLedger<'_, '_>) -> Step {
        Self::read(Side::Server, input, ledger)
    }
}

struct OverUdp {
    calls: Calls,
    last_query: Time,
}

/// On any other port it takes a response to make a service.
fn suspect(report: &mut Reporter<'_>) {
    if ServiceKind::usual_on(report.conversation.ends[Side::Server].port) == Some(ServiceKind::Dns) {
        report.suspect();
    }
}

impl DatagramReader for OverUdp {
    fn datagram(&mut self, side: Side, datagram: &Datagram<'_>, report: &mut Reporter<'_>) {
        report.presume(ServiceKind::Dns);
        // There is no connection to open or close.
        report.reach(Milestone::Ended);
        let message = Message::parse(datagram.payload);
        if let Some(message) = message.filter(|message| message.is_response == (side == Side::Server)) {
            message.enter(&mut self.calls.at_time(datagram.time, report));
        }
        if side == Side::Client {
            self.last_query = datagram.time;
        }
    }

    fn refused(&mut self, _: Time, report: &mut Reporter<'_>) {
        suspect(report);
        let client = report.conversation.ends[Side::Client];
        report.connection(ConnectionEvent::Attempt);
        report.connection(ConnectionEvent::Refused { client });
        self.finish(report);
    }

    fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Option<Time> {
        if report.is_deferring() {
            suspect(report);
        }
        let mut next = self.last_query + TIMEOUT + TIMEOUT;
        for exchange in self.calls.exchanges() {
            match exchange.since + TIMEOUT {
                due if due <= now => exchange.give_up(now, NoAnswer::TimedOut, report),
                due => next = next.min(due),
            }
        }
        // A late response still counts, for as long again.
        self.calls.drop_older(now - TIMEOUT - TIMEOUT, report);
        Some(next).filter(|_| !self.calls.is_empty())
    }

    fn is_finished(&self) -> bool {
        self.calls.is_empty()
    }

    fn finish(&mut self, report: &mut Reporter<'_>) {
        self.calls.at_time(report.now, report).drop_all();
    }
}
