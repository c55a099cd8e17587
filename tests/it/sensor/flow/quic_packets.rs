//! Writes QUIC's packets with long headers, protected by rustls.

use rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256;
use rustls::quic::Version;

pub const SERVER_ID: &[u8] = b"srvr";
pub const INITIAL: u8 = 0;
pub const HANDSHAKE: u8 = 2;
pub const RETRY: u8 = 3;

/// A header up to the token or the length. `kind` is by the numbers of version 1.
pub fn header(version: Version, kind: u8, to: &[u8], from: &[u8]) -> Vec<u8> {
    let (number, kind) =
        if matches!(version, Version::V2) { (0x6b33_43cf_u32, (kind + 1) % 4) } else { (1, kind) };
    [&[0xc0 | kind << 4][..], &number.to_be_bytes(), &[to.len() as u8], to, &[from.len() as u8], from]
        .concat()
}

pub fn length(count: usize) -> [u8; 2] {
    (0x4000 | count as u16).to_be_bytes()
}

/// An Initial packet of a connection whose client first wrote to `id`. A client's is padded.
pub fn initial(version: Version, side: rustls::Side, id: &[u8], frames: &[u8]) -> Vec<u8> {
    let suite = TLS13_AES_128_GCM_SHA256.tls13().and_then(|suite| suite.quic_suite()).unwrap();
    let keys = suite.keys(id, side, version).local;
    let (to, from, least) =
        if side == rustls::Side::Client { (id, &[][..], 1200) } else { (&[][..], SERVER_ID, 4) };
    let mut body = frames.to_vec();
    body.resize(body.len().max(least), 0);
    let mut head = [&header(version, INITIAL, to, from)[..], &[0], &length(body.len() + 17), &[7]].concat();
    let tag = keys.packet.encrypt_in_place(7, &head, &mut body).unwrap();
    body.extend_from_slice(tag.as_ref());
    let [first, .., number] = &mut head[..] else { unreachable!() };
    keys.header.encrypt_in_place(&body[3..19], first, std::slice::from_mut(number)).unwrap();
    [head, body].concat()
}
