//! The pcapng format: sections, each with its own byte order and interfaces.

use super::format::{ByteOrder, Fault, MAX_BLOCK, Record};
use crate::base::time::Time;
use crate::sensor::capture::LinkType;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const SECRETS: u32 = 10;
const TLS_KEY_LOG: u32 = 0x544c_534b;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

const OPTION_END: u16 = 0;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;

/// A block's type and length come before its body, and the length again after it.
const BEFORE_BODY: usize = 8;
const AROUND_BODY: usize = 12;
const MAX_INTERFACES: usize = 1 << 16;
const NANOS_PER_SECOND: u64 = 1_000_000_000;

#[derive(Default)]
pub struct Parser {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// A simple packet has no time of its own and takes that of the packet before it.
    last_time: Time,
    /// Lines of a TLS key log, until they are taken.
    pub key_log: Vec<u8>,
}

struct Interface {
    link: LinkType,
    snap_length: u32,
    resolution: Resolution,
    offset_nanos: i64,
}

enum Resolution {
    NanosPerUnit(u64),
    UnitsPerSecond(u128),
}

impl Parser {
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        ByteOrder::of(bytes, &[SECTION]).map(|_| Self::default())
    }

    pub fn parse(&mut self, bytes: &[u8], at: &mut usize, records: &mut Vec<Record>) -> Result<(), Fault> {
        while let Some(head) = bytes[*at..].first_chunk::<AROUND_BODY>() {
            let kind = self.order.u32(head, 0);
            if kind == SECTION {
                self.order = ByteOrder::of(&head[BEFORE_BODY..], &[BYTE_ORDER_MAGIC])
                    .ok_or(Fault::Damaged("a section has no byte order"))?;
            }
            let size = self.order.u32(head, 4) as usize;
            if !(AROUND_BODY..=MAX_BLOCK).contains(&size) {
                return Err(Fault::Damaged("a block claims to be under 12 bytes or over 16 MiB"));
            }
            let Some(block) = bytes.get(*at..*at + size) else { break };
            if self.order.u32(block, size - 4) as usize != size {
                return Err(Fault::Damaged("a block's two lengths differ"));
            }
            let (body, body_at) = (&block[BEFORE_BODY..size - 4], *at + BEFORE_BODY);
            match kind {
                ENHANCED_PACKET => records.push(self.packet(self.order.u32(body, 0), body, body_at)?),
                OBSOLETE_PACKET => {
                    records.push(self.packet(self.order.u16(body, 0).into(), body, body_at)?)
                }
                SIMPLE_PACKET => records.push(self.simple_packet(body, body_at)?),
                SECRETS if self.order.u32(body, 0) == TLS_KEY_LOG => {
                    let lines = body.get(8..).and_then(|rest| rest.get(..self.order.u32(body, 4) as usize));
                    self.key_log.extend(lines.unwrap_or_default().iter().chain(b"\n"));
                }
                SECTION => self.interfaces.clear(),
                INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                    return Err(Fault::Damaged("a section has more than 65,536 interfaces"));
                }
                INTERFACE => self.interfaces.push(Interface::parse(self.order, body)),
                _ => {}
            }
            *at += size;
        }
        Ok(())
    }

    fn interface(&self, number: u32) -> Result<&Interface, Fault> {
        self.interfaces.get(number as usize).ok_or(Fault::Damaged("a packet names an unknown interface"))
    }

    #[inline]
    fn packet(&mut self, number: u32, body: &[u8], body_at: usize) -> Result<Record, Fault> {
        const FIELDS: usize = 20;
        let field = |at| self.order.u32(body, at);
        let (high, low, captured, length) = (field(4), field(8), field(12), field(16));
        if body.len().checked_sub(FIELDS).is_none_or(|room| room < captured as usize) {
            return Err(Fault::Damaged("a packet is larger than its block"));
        }
        let interface = self.interface(number)?;
        let (time, link) = (interface.time(u64::from(high) << 32 | u64::from(low)), interface.link);
        self.last_time = time;
        let start = (body_at + FIELDS) as u32;
        Ok(Record { time, link, interface: number as u16, length, place: start..start + captured })
    }

    fn simple_packet(&self, body: &[u8], body_at: usize) -> Result<Record, Fault> {
        let interface = self.interface(0)?;
        let length = self.order.u32(body, 0);
        let captured = length.min(interface.snap_length).min(body.len().saturating_sub(4) as u32);
        let start = body_at as u32 + 4;
        let place = start..start + captured;
        Ok(Record { time: self.last_time, link: interface.link, interface: 0, length, place })
    }
}

impl Interface {
    fn parse(order: ByteOrder, body: &[u8]) -> Self {
        let mut interface = Self {
            link: LinkType(order.u16(body, 0)),
            snap_length: Some(order.u32(body, 4)).filter(|&limit| limit > 0).unwrap_or(u32::MAX),
            resolution: Resolution::NanosPerUnit(1000),
            offset_nanos: 0,
        };
        let mut at = 8;
        loop {
            let (code, size) = (order.u16(body, at), usize::from(order.u16(body, at + 2)));
            match (code, body.get(at + 4..at + 4 + size)) {
                (OPTION_END, _) | (_, None) => return interface,
                (OPTION_RESOLUTION, Some(&[code])) => interface.resolution = Resolution::from_code(code),
                (OPTION_OFFSET, Some(seconds)) => {
                    interface.offset_nanos = order.i64(seconds, 0).saturating_mul(NANOS_PER_SECOND as i64);
                }
                _ => {}
            }
            at += 4 + size.next_multiple_of(4);
        }
    }

    #[inline]
    fn time(&self, units: u64) -> Time {
        let nanos = match self.resolution {
            Resolution::NanosPerUnit(factor) => u128::from(units) * u128::from(factor),
            Resolution::UnitsPerSecond(rate) => u128::from(units) * u128::from(NANOS_PER_SECOND) / rate,
        };
        Time(i64::try_from(nanos).unwrap_or(i64::MAX).saturating_add(self.offset_nanos))
    }
}

impl Resolution {
    /// A negative power of ten, or of two if the top bit is set.
    fn from_code(code: u8) -> Self {
        match code {
            0..=9 => Self::NanosPerUnit(10_u64.pow(9 - u32::from(code))),
            10..0x80 => Self::UnitsPerSecond(10_u128.saturating_pow(code.into())),
            0x80.. => Self::UnitsPerSecond(1 << (code & 0x7f)),
        }
    }
}
