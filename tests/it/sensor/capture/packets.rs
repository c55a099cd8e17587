//! Web traffic as plain values, and the headers to wrap it in.

pub const SECOND: i64 = 1_000_000;
/// 2026-01-01 00:00:00 UTC, in microseconds.
pub const START: i64 = 1_767_225_600 * SECOND;

pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;
const FIN: u8 = 0x01;

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const TCP: u8 = 6;

const SERVER: u8 = 10;
const CLIENT: u8 = 100;

/// A TCP segment between a client's port and the one server.
#[derive(Clone, Debug)]
pub struct Packet {
    pub micros: i64,
    pub from_server: bool,
    pub port: u16,
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    /// The timestamp option.
    pub clock: Option<u32>,
    pub identification: u16,
    pub ttl: u8,
    pub payload: Vec<u8>,
}

/// One request on a connection of its own, which the server answers after `wait`.
pub fn visit(start: i64, port: u16, wait: i64) -> Vec<Packet> {
    let response = [b"HTTP/1.1 200 OK\r\nContent-Length: 300\r\n\r\n".as_slice(), &[b'x'; 300]].concat();
    let script: [(i64, bool, u8, &[u8]); 9] = [
        (0, false, SYN, b""),
        (100, true, SYN | ACK, b""),
        (1000, false, ACK, b""),
        (1100, false, ACK, b"GET /page HTTP/1.1\r\nHost: example.org\r\n\r\n"),
        (1200, true, ACK, b""),
        (1200 + wait, true, ACK, &response),
        (2200 + wait, false, FIN | ACK, b""),
        (2300 + wait, true, FIN | ACK, b""),
        (3300 + wait, false, ACK, b""),
    ];
    let mut next = [u32::from(port) * 7919, u32::from(port) * 50_021];
    let packet = |(number, (after, from_server, flags, payload)): (usize, (i64, bool, u8, &[u8]))| {
        let side = usize::from(from_server);
        let (micros, seq) = (start + after, next[side]);
        next[side] += payload.len() as u32 + u32::from(flags & (SYN | FIN) != 0);
        let ack = if flags & ACK == 0 { 0 } else { next[1 - side] };
        let (clock, identification) = (Some((micros / 1000) as u32), number as u16 + 1);
        Packet {
            micros,
            from_server,
            port,
            seq,
            ack,
            flags,
            clock,
            identification,
            ttl: 64,
            payload: payload.into(),
        }
    };
    script.into_iter().enumerate().map(packet).collect()
}

/// `count` visits, `apart` from each other, in the order of their packets' times.
pub fn visits(count: u16, apart: i64, wait: i64) -> Vec<Packet> {
    sorted((0..count).flat_map(|number| visit(START + i64::from(number) * apart, 20_000 + number, wait)))
}

/// Ten seconds of 50 requests a second, several of them waiting at any time.
pub fn steady() -> Vec<Packet> {
    visits(500, 20_007, 70_000)
}

pub fn sorted(packets: impl IntoIterator<Item = Packet>) -> Vec<Packet> {
    let mut packets: Vec<_> = packets.into_iter().collect();
    packets.sort_by_key(|packet| packet.micros);
    packets
}

impl Packet {
    pub fn later(&self, micros: i64) -> Self {
        Self { micros: self.micros + micros, ..self.clone() }
    }

    pub fn tcp(&self) -> Vec<u8> {
        let ports = if self.from_server { [80, self.port] } else { [self.port, 80] };
        let options =
            self.clock.map_or(Vec::new(), |clock| [[1, 1, 8, 10], clock.to_be_bytes(), [0; 4]].concat());
        let size = (5 + options.len() as u8 / 4) << 4;
        let numbers = [self.seq, self.ack].map(u32::to_be_bytes).concat();
        let rest = [size, self.flags, 0xff, 0xff, 0xba, 0xad, 0, 0];
        [&ports.map(u16::to_be_bytes).concat(), &numbers, &rest[..], &options, &self.payload].concat()
    }

    fn hosts(&self) -> [u8; 2] {
        if self.from_server { [SERVER, CLIENT] } else { [CLIENT, SERVER] }
    }

    /// Any payload between this packet's hosts. `fragment` holds the flags and the offset.
    pub fn ipv4_with(&self, protocol: u8, fragment: u16, payload: &[u8]) -> Vec<u8> {
        let length = u16::try_from(20 + payload.len()).unwrap_or(0);
        let words = [0x4500, length, self.identification, fragment].map(u16::to_be_bytes).concat();
        let addresses = self.hosts().map(|host| [192, 0, 2, host]).concat();
        [&words, &[self.ttl, protocol, 0, self.ttl][..], &addresses, payload].concat()
    }

    pub fn ipv6_with(&self, next: u8, payload: &[u8]) -> Vec<u8> {
        let [high, low] = u16::try_from(payload.len()).unwrap_or(0).to_be_bytes();
        let addresses = self.hosts().map(|host| (0x2001_0db8_u128 << 96 | u128::from(host)).to_be_bytes());
        [&[0x60, 0, 0, 0, high, low, next, self.ttl][..], &addresses.concat(), payload].concat()
    }

    pub fn ipv4(&self) -> Vec<u8> {
        self.ipv4_with(TCP, 0x4000, &self.tcp())
    }

    pub fn ipv6(&self) -> Vec<u8> {
        self.ipv6_with(TCP, &self.tcp())
    }

    pub fn frame(&self) -> Vec<u8> {
        ethernet(IPV4, &self.ipv4())
    }

    pub fn frame6(&self) -> Vec<u8> {
        ethernet(IPV6, &self.ipv6())
    }
}

pub fn ethernet(kind: u16, payload: &[u8]) -> Vec<u8> {
    [&hex("020000000001 020000000002"), &kind.to_be_bytes()[..], payload].concat()
}

pub fn tagged(kind: u16, vlan: u16, frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &kind.to_be_bytes(), &vlan.to_be_bytes(), &frame[12..]].concat()
}

/// A frame between the two ends of a tunnel.
pub fn outer(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = 20 + payload.len();
    ethernet(
        IPV4,
        &after(&format!("4500 {length:04x} 0000 4000 40{protocol:02x} 0000 c6336401 c6336402"), payload),
    )
}

pub fn datagram(port: u16, payload: &[u8]) -> Vec<u8> {
    after(&format!("c350 {port:04x} {:04x} 0000", 8 + payload.len()), payload)
}

pub fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    outer(17, &datagram(port, payload))
}

/// `payload` after a header that is written in hexadecimal.
pub fn after(header: &str, payload: &[u8]) -> Vec<u8> {
    [&hex(header), payload].concat()
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter(|c| *c != ' ').map(|c| c.to_digit(16).unwrap() as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}
