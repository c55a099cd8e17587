//! What a proxy says of its client: in a PROXY header, or in X-Forwarded-For.

use std::net::{IpAddr, SocketAddr};

use crate::base::endpoint::Host;

const VERSION_1: &[u8] = b"PROXY ";
const LONGEST_VERSION_1: usize = 107;
const VERSION_2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// Version 2 with the command LOCAL: the proxy speaks for itself, to check the server's health.
const LOCAL: u8 = 0x20;

pub enum Header {
    None,
    TooShort,
    Some { length: usize, is_check: bool, source: Option<Host> },
}

impl Header {
    #[inline]
    pub fn parse(bytes: &[u8]) -> Self {
        let agrees_with = |start: &[u8]| bytes.iter().zip(start).all(|(byte, wanted)| byte == wanted);
        if agrees_with(VERSION_1) {
            match memchr::memchr(b'\n', bytes) {
                Some(end) => {
                    let source = bytes[..end].split(|&byte| byte == b' ').nth(2).and_then(address);
                    Self::Some { length: end + 1, is_check: false, source }
                }
                None if bytes.len() < LONGEST_VERSION_1 => Self::TooShort,
                None => Self::None,
            }
        } else if agrees_with(VERSION_2) {
            let Some(&[command, family, high, low, ref addresses @ ..]) = bytes.get(VERSION_2.len()..) else {
                return Self::TooShort;
            };
            let source = match family >> 4 {
                1 => addresses.first_chunk::<4>().map(|&octets| IpAddr::from(octets).into()),
                2 => addresses.first_chunk::<16>().map(|&octets| Host(octets)),
                _ => None,
            };
            let length = VERSION_2.len() + 4 + usize::from(u16::from_be_bytes([high, low]));
            Self::Some { length, is_check: command == LOCAL, source }
        } else {
            Self::None
        }
    }
}

/// The entry that the nearest proxy added. Those before it are the client's own claims.
pub fn last_forwarded(list: &[u8]) -> Option<Host> {
    address(list.rsplit(|&byte| byte == b',').next()?.trim_ascii())
}

fn address(text: &[u8]) -> Option<Host> {
    let text = str::from_utf8(text).ok()?;
    text.parse::<IpAddr>()
        .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()))
        .ok()
        .map(Host::from)
}
