//! TLS 1.3's way to derive keys from a secret (RFC 8446, 7.1), which QUIC shares.

use ring::{aead, hkdf};

struct Length(usize);

impl hkdf::KeyType for Length {
    fn len(&self) -> usize {
        self.0
    }
}

/// HKDF-Expand-Label with no context. The label is `prefix` and `name` together.
pub fn expand<'a>(secret: &hkdf::Prk, prefix: &[u8], name: &[u8], output: &'a mut [u8]) -> Option<&'a [u8]> {
    let lengths = [0, output.len() as u8, (6 + prefix.len() + name.len()) as u8];
    secret
        .expand(&[&lengths, b"tls13 ", prefix, name, &[0]], Length(output.len()))
        .ok()?
        .fill(output)
        .ok()?;
    Some(output)
}

/// One direction's key.
pub struct Cipher {
    key: aead::LessSafeKey,
    iv: [u8; aead::NONCE_LEN],
}

impl Cipher {
    pub fn new(algorithm: &'static aead::Algorithm, key: &[u8], iv: [u8; aead::NONCE_LEN]) -> Option<Self> {
        Some(Self { key: aead::LessSafeKey::new(aead::UnboundKey::new(algorithm, key).ok()?), iv })
    }

    pub fn derive(algorithm: &'static aead::Algorithm, secret: &hkdf::Prk, prefix: &[u8]) -> Option<Self> {
        let mut iv = [0; aead::NONCE_LEN];
        expand(secret, prefix, b"iv", &mut iv)?;
        Self::new(algorithm, expand(secret, prefix, b"key", &mut [0; 32][..algorithm.key_len()])?, iv)
    }

    /// Decrypts record or packet `number` in place. Gives `None` unless its tag is right.
    pub fn open<'a>(&self, number: u64, header: &[u8], body: &'a mut [u8]) -> Option<&'a mut [u8]> {
        let mut nonce = self.iv;
        nonce[4..].iter_mut().zip(number.to_be_bytes()).for_each(|(byte, count)| *byte ^= count);
        self.key.open_in_place(aead::Nonce::assume_unique_for_key(nonce), aead::Aad::from(header), body).ok()
    }
}
