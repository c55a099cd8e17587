//! Opens one side's records of application data, under TLS 1.2 and 1.3 with the AEAD ciphers.

use ring::{aead, hkdf, hmac};

use super::hello::{Hello, TLS_1_3};
use super::records::{APPLICATION_DATA, HANDSHAKE};
use super::schedule::{Cipher, expand};
use crate::sensor::capture::{Random, SessionSecrets};

const TAG: usize = 16;
const KEY_UPDATE: [u8; 4] = [24, 0, 0, 1];
/// How many records a gap may have swallowed for the next still to be found.
const LONGEST_SKIP: u64 = 64;

pub struct Key {
    cipher: Cipher,
    layout: Layout,
    next: u64,
}

enum Layout {
    /// The record begins with the last eight bytes of its nonce.
    Gcm12,
    ChaCha12,
    Tls13 {
        algorithm: &'static aead::Algorithm,
        hash: hkdf::Algorithm,
        secret: hkdf::Prk,
    },
}

impl Key {
    /// The client's and the server's, if the secrets are there and the cipher is an AEAD.
    pub fn pair(secrets: &SessionSecrets, client_random: &Random, hello: &Hello<'_>) -> Option<[Self; 2]> {
        // The numbers are IANA's, for each kind of key exchange that is still in use.
        let (algorithm, hash) = match hello.cipher {
            0x1301 | 0x009c | 0x009e | 0xc02b | 0xc02f => (&aead::AES_128_GCM, hkdf::HKDF_SHA256),
            0x1302 | 0x009d | 0x009f | 0xc02c | 0xc030 => (&aead::AES_256_GCM, hkdf::HKDF_SHA384),
            0x1303 | 0xcca8..=0xccaa => (&aead::CHACHA20_POLY1305, hkdf::HKDF_SHA256),
            _ => return None,
        };
        let [client, server] = if hello.version >= TLS_1_3 {
            secrets.traffic.each_ref().map(|secret| Self::from_traffic_secret(algorithm, hash, secret))
        } else {
            let seed = [&b"key expansion"[..], &hello.random?, client_random].concat();
            [0, 1].map(|side| Self::from_master_secret(algorithm, hash, &secrets.master, &seed, side))
        };
        Some([client?, server?])
    }

    fn from_traffic_secret(
        algorithm: &'static aead::Algorithm,
        hash: hkdf::Algorithm,
        secret: &[u8],
    ) -> Option<Self> {
        let secret = (!secret.is_empty()).then(|| hkdf::Prk::new_less_safe(hash, secret))?;
        let cipher = Cipher::derive(algorithm, &secret, b"")?;
        Some(Self { cipher, layout: Layout::Tls13 { algorithm, hash, secret }, next: 0 })
    }

    /// RFC 5246, 5 and 6.3.
    fn from_master_secret(
        algorithm: &'static aead::Algorithm,
        hash: hkdf::Algorithm,
        master: &[u8],
        seed: &[u8],
        side: usize,
    ) -> Option<Self> {
        let master = (!master.is_empty()).then(|| hmac::Key::new(hash.hmac_algorithm(), master))?;
        let (layout, iv_length) =
            if algorithm == &aead::CHACHA20_POLY1305 { (Layout::ChaCha12, 12) } else { (Layout::Gcm12, 4) };
        let (key_length, mut block, mut chain) = (algorithm.key_len(), Vec::new(), hmac::sign(&master, seed));
        while block.len() < 2 * (key_length + iv_length) {
            block.extend_from_slice(hmac::sign(&master, &[chain.as_ref(), seed].concat()).as_ref());
            chain = hmac::sign(&master, chain.as_ref());
        }
        let mut iv = [0; aead::NONCE_LEN];
        iv[..iv_length].copy_from_slice(&block[2 * key_length + side * iv_length..][..iv_length]);
        // The Finished was the first record under this key.
        Some(Self {
            cipher: Cipher::new(algorithm, &block[side * key_length..][..key_length], iv)?,
            layout,
            next: 1,
        })
    }

    /// Gives a record's application data, which may be none. Gives `None` if the key does not fit it.
    pub fn open(&mut self, record: &[u8], is_after_gap: bool) -> Option<Vec<u8>> {
        let mut numbers = self.next..=self.next + if is_after_gap { LONGEST_SKIP } else { 0 };
        let (number, mut plain) = numbers.find_map(|number| Some((number, self.decrypt(number, record)?)))?;
        self.next = number + 1;
        let Layout::Tls13 { algorithm, hash, secret } = &self.layout else { return Some(plain) };
        plain.truncate(plain.iter().rposition(|&byte| byte != 0)? + 1);
        match plain.pop()? {
            APPLICATION_DATA => return Some(plain),
            HANDSHAKE if plain.starts_with(&KEY_UPDATE) => {
                let next = &mut [0; 48][..hash.hmac_algorithm().digest_algorithm().output_len()];
                *self =
                    Self::from_traffic_secret(algorithm, *hash, expand(secret, b"", b"traffic upd", next)?)?;
            }
            _ => {}
        }
        Some(Vec::new())
    }

    fn decrypt(&self, number: u64, mut record: &[u8]) -> Option<Vec<u8>> {
        let nonce = match self.layout {
            Layout::Gcm12 => u64::from_be_bytes(record.split_off(..8)?.try_into().ok()?),
            _ => number,
        };
        let header = |length: usize| [APPLICATION_DATA, 3, 3, (length >> 8) as u8, length as u8];
        let header = match self.layout {
            Layout::Tls13 { .. } => header(record.len()).to_vec(),
            _ => [&number.to_be_bytes()[..], &header(record.len().checked_sub(TAG)?)].concat(),
        };
        let mut plain = record.to_vec();
        let length = self.cipher.open(nonce, &header, &mut plain)?.len();
        plain.truncate(length);
        Some(plain)
    }
}
