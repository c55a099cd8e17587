//! The pcap format: one file header, then a short header before each packet.

use super::format::{ByteOrder, Fault, MAX_BLOCK, Record};
use crate::base::time::Time;
use crate::sensor::capture::LinkType;

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Some routers still write this variant, whose packet headers are eight bytes longer.
const EXTENDED: u32 = 0xa1b2_cd34;
const MAGICS: [u32; 3] = [MICROSECONDS, NANOSECONDS, EXTENDED];
const FILE_HEADER: usize = 24;

pub struct Parser {
    order: ByteOrder,
    nanos_per_unit: i64,
    packet_header: usize,
    /// Known once the file header has been read.
    link: Option<LinkType>,
}

impl Parser {
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        let order = ByteOrder::of(bytes, &MAGICS)?;
        let magic = order.u32(bytes, 0);
        Some(Self {
            order,
            nanos_per_unit: if magic == NANOSECONDS { 1 } else { 1000 },
            packet_header: if magic == EXTENDED { 24 } else { 16 },
            link: None,
        })
    }

    pub fn parse(&mut self, bytes: &[u8], at: &mut usize, records: &mut Vec<Record>) -> Result<(), Fault> {
        loop {
            if let Some(link) = self.link {
                self.parse_packets(link, bytes, at, records)?;
            }
            // `cat a.pcap b.pcap` puts a file header where a packet should be.
            let Some(header) = bytes[*at..].first_chunk::<FILE_HEADER>() else { return Ok(()) };
            let Some(next) = Self::recognise(header) else { return Ok(()) };
            // The upper half of the field describes the frame check sequence.
            *self = Self { link: Some(LinkType(next.order.u32(header, 20) as u16)), ..next };
            *at += FILE_HEADER;
        }
    }

    fn parse_packets(
        &self,
        link: LinkType,
        bytes: &[u8],
        at: &mut usize,
        records: &mut Vec<Record>,
    ) -> Result<(), Fault> {
        while let Some(header) = bytes[*at..].first_chunk::<16>() {
            let field = |at| self.order.u32(header, at);
            let (seconds, fraction, captured, length) = (field(0), field(4), field(8), field(12));
            // A file header has zeros where a packet has its length.
            if captured == 0 && Self::recognise(header).is_some() {
                break;
            }
            // A machine that lost power leaves zeros where the last packets should be.
            if captured == 0 && length == 0 && seconds == 0 {
                return Err(Fault::Damaged("it holds zeros in place of a packet"));
            }
            if captured as usize > MAX_BLOCK {
                return Err(Fault::Damaged("a packet claims to be larger than 16 MiB"));
            }
            let start = *at + self.packet_header;
            let end = start + captured as usize;
            if end > bytes.len() {
                break;
            }
            let time = Time(i64::from(seconds) * 1_000_000_000 + i64::from(fraction) * self.nanos_per_unit);
            records.push(Record { time, link, interface: 0, length, place: start as u32..end as u32 });
            *at = end;
        }
        Ok(())
    }
}
