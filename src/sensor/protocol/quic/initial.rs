//! Initial packets, whose keys anyone can derive (RFC 9001, 5): the ClientHello, and a server's refusal.

use ring::{aead, hkdf};

use super::packet::{Packet, Version, number, vector};
use crate::sensor::event::{Buffer, Shared};
use crate::sensor::protocol::tls::{Cipher, Hello, MAX_HELLO, expand};
use crate::sensor::wire::Side;

const SALT_1: u128 = 0x38762cf7_f55934b3_4d179ae6_a4c80cad;
const SALT_2: u128 = 0x0dede3de_f700a6db_819381be_6e269dcb;
/// Clients that shuffle their hello cut each packet's share into a dozen pieces or so.
const MAX_PIECES: usize = 256;

/// The frames of an Initial packet that `side` sent, on a connection whose client first wrote to `id`.
pub fn decrypt(packet: &Packet<'_>, id: &[u8], side: Side) -> Option<Vec<u8>> {
    let (salt, end, prefix): (_, u32, &[u8]) = match packet.version {
        Version::One => (SALT_1, 0xccbb_7f0a, b"quic "),
        Version::Two => (SALT_2, 0xf9bd_2ed9, b"quicv2 "),
    };
    let sample = packet.body.get(4..20)?;
    let salt = [&salt.to_be_bytes()[..], &end.to_be_bytes()].concat();
    let shared = hkdf::Salt::new(hkdf::HKDF_SHA256, &salt).extract(id);
    let label = [b"client in", b"server in"][side];
    let secret = hkdf::Prk::new_less_safe(hkdf::HKDF_SHA256, expand(&shared, b"", label, &mut [0; 32])?);
    let mask = aead::quic::HeaderProtectionKey::new(
        &aead::quic::AES_128,
        expand(&secret, prefix, b"hp", &mut [0; 16])?,
    );
    let mask = mask.ok()?.new_mask(sample).ok()?;

    let mut header = packet.header.to_vec();
    header[0] ^= mask[0] & 0x0f;
    let (masked, body) = packet.body.split_at(usize::from(header[0] & 3) + 1);
    header.extend(masked.iter().zip(&mask[1..]).map(|(byte, mask)| byte ^ mask));
    let count = header[packet.header.len()..].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    let mut frames = body.to_vec();
    let length =
        Cipher::derive(&aead::AES_128_GCM, &secret, prefix)?.open(count, &header, &mut frames)?.len();
    frames.truncate(length);
    Some(frames)
}

pub enum Frame<'a> {
    Crypto { offset: u64, bytes: &'a [u8] },
    Close { code: u64 },
}

/// Takes the next frame that matters off `frames`.
pub fn next_frame<'a>(frames: &mut &'a [u8]) -> Option<Frame<'a>> {
    loop {
        match *frames.split_off_first()? {
            // PADDING and PING.
            0 | 1 => {}
            // ACK, without and with three counts of congestion.
            kind @ (2 | 3) => {
                let (_largest, _delay, ranges) = (number(frames)?, number(frames)?, number(frames)?);
                for _ in 0..1 + 2 * ranges + 3 * u64::from(kind & 1) {
                    number(frames)?;
                }
            }
            6 => return Some(Frame::Crypto { offset: number(frames)?, bytes: vector(frames)? }),
            0x1c => return Some(Frame::Close { code: number(frames)? }),
            _ => return None,
        }
    }
}

/// The pieces of a ClientHello, which may come in any order and more than once.
#[derive(Default)]
pub struct Pieces {
    bytes: Buffer,
    /// Each one's offset in the hello, and its start and length in `bytes`.
    places: Vec<[u16; 3]>,
}

impl Pieces {
    pub fn add(&mut self, offset: u64, bytes: &[u8], shared: &mut Shared) {
        let (Ok(offset), start) = (u16::try_from(offset), self.bytes.bytes().len()) else { return };
        let is_known =
            self.places.iter().any(|&[at, _, length]| at == offset && usize::from(length) >= bytes.len());
        if !is_known && self.places.len() < MAX_PIECES && shared.keep(&mut self.bytes, bytes, MAX_HELLO) {
            self.places.push([offset, start as u16, bytes.len() as u16]);
        }
    }

    /// The server's name, empty if there is none, once enough has come to tell.
    pub fn server_name(&mut self) -> Option<Box<[u8]>> {
        self.places.sort_unstable();
        let mut message = Vec::new();
        for place in &self.places {
            let [offset, start, length] = place.map(usize::from);
            let Some(overlap) = message.len().checked_sub(offset) else { break };
            message.extend_from_slice(&self.bytes.bytes()[start + overlap.min(length)..start + length]);
        }
        let hello = Hello::parse(Side::Client, &message);
        (hello.is_whole || !hello.name.is_empty()).then(|| hello.host().into())
    }
}
