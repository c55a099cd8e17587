//! Writes pcap and pcapng.

use super::packets::{Packet, SECOND};

/// The byte order of a file.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    fn words(self, values: &[u32]) -> Vec<u8> {
        let write = if matches!(self, Self::Big) { u32::to_be_bytes } else { u32::to_le_bytes };
        values.iter().copied().flat_map(write).collect()
    }

    fn halves(self, values: [u16; 2]) -> Vec<u8> {
        values.map(if matches!(self, Self::Big) { u16::to_be_bytes } else { u16::to_le_bytes }).concat()
    }

    pub fn block(self, kind: u32, body: &[u8]) -> Vec<u8> {
        let body = padded(body);
        let size = body.len() as u32 + 12;
        [self.words(&[kind, size]), body, self.words(&[size])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[self.words(&[0x1a2b_3c4d]), self.halves([1, 0]), vec![0xff; 8]].concat())
    }

    pub fn interface(self, link: u16, options: &[(u16, &[u8])]) -> Vec<u8> {
        let mut body = [self.halves([link, 0]), self.words(&[0])].concat();
        for (code, value) in options {
            body.extend([self.halves([*code, value.len() as u16]), padded(value)].concat());
        }
        self.block(1, &body)
    }

    pub fn packet(self, interface: u32, units: u64, frame: &[u8]) -> Vec<u8> {
        let size = frame.len() as u32;
        self.block(
            6,
            &[&self.words(&[interface, (units >> 32) as u32, units as u32, size, size]), frame].concat(),
        )
    }

    pub fn simple_packet(self, frame: &[u8]) -> Vec<u8> {
        self.block(3, &[&self.words(&[frame.len() as u32]), frame].concat())
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()]].concat()
}

#[derive(Clone, Copy)]
pub struct Pcap {
    pub order: Order,
    pub in_nanoseconds: bool,
    pub link: u32,
    pub snap: usize,
}

pub const PCAP: Pcap = Pcap { order: Order::Little, in_nanoseconds: false, link: 1, snap: 262_144 };

impl Pcap {
    pub fn frames(self, frames: impl IntoIterator<Item = (i64, Vec<u8>)>) -> Vec<u8> {
        let (magic, scale) = if self.in_nanoseconds { (0xa1b2_3c4d, 1000) } else { (0xa1b2_c3d4, 1) };
        let rest = self.order.words(&[0, 0, self.snap as u32, self.link]);
        let mut file = [self.order.words(&[magic]), self.order.halves([2, 4]), rest].concat();
        for (micros, frame) in frames {
            let kept = &frame[..frame.len().min(self.snap)];
            let (seconds, fraction) = ((micros / SECOND) as u32, (micros % SECOND * scale) as u32);
            file.extend(self.order.words(&[seconds, fraction, kept.len() as u32, frame.len() as u32]));
            file.extend(kept);
        }
        file
    }

    pub fn wrapping(self, packets: &[Packet], wrap: impl Fn(&Packet) -> Vec<u8>) -> Vec<u8> {
        self.frames(packets.iter().map(|packet| (packet.micros, wrap(packet))))
    }
}

/// The plainest capture: IPv4 in Ethernet.
pub fn pcap(packets: &[Packet]) -> Vec<u8> {
    PCAP.wrapping(packets, Packet::frame)
}
