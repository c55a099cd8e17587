//! Reads the name, the protocols and the version from a ClientHello or a ServerHello.

use crate::sensor::capture::Random;
use crate::sensor::wire::Side;

pub const CLIENT_HELLO: u8 = 1;
pub const SERVER_HELLO: u8 = 2;
pub const TLS_1_3: u16 = 0x0304;

const MAX_NAME: usize = 255;
const SERVER_NAME: u16 = 0;
const ALPN: u16 = 16;
const SUPPORTED_VERSIONS: u16 = 43;
/// How the fixed random value of a HelloRetryRequest starts (RFC 8446, 4.1.3).
const RETRY: [u8; 8] = [0xcf, 0x21, 0xad, 0x74, 0xe5, 0x9a, 0x61, 0x11];

/// What is absent or was not captured is empty.
#[derive(Default)]
pub struct Hello<'a> {
    /// Whether all of it was read, so that what is empty is truly absent.
    pub is_whole: bool,
    pub is_retry: bool,
    pub version: u16,
    pub random: Option<Random>,
    /// The server's choice.
    pub cipher: u16,
    pub name: &'a [u8],
    protocols: &'a [u8],
}

pub fn hello_sender(bytes: &[u8]) -> Option<Side> {
    // The version at the end tells a hello from an encrypted Finished.
    match bytes {
        [22, 3, 0..=4, _, _, CLIENT_HELLO, 0, _, _, 3, ..] => Some(Side::Client),
        [22, 3, 0..=4, _, _, SERVER_HELLO, 0, _, _, 3, ..] => Some(Side::Server),
        _ => None,
    }
}

pub fn is_whole(message: &[u8]) -> bool {
    matches!(*message, [_, a, b, c, ref body @ ..] if body.len() >= u32::from_be_bytes([0, a, b, c]) as usize)
}

impl<'a> Hello<'a> {
    pub fn parse(side: Side, message: &'a [u8]) -> Self {
        let mut hello = Self { is_whole: is_whole(message), ..Self::default() };
        hello.read(side, Fields(message));
        hello
    }

    fn read(&mut self, side: Side, mut message: Fields<'a>) -> Option<()> {
        message.take(1)?;
        let mut body = message.vector(3)?;
        self.version = body.number(2)? as u16;
        self.random = body.take(32)?.try_into().ok();
        self.is_retry = self.random?.starts_with(&RETRY);
        let _session = body.vector(1)?;
        if side == Side::Client {
            let (_ciphers, _compressions) = (body.vector(2)?, body.vector(1)?);
        } else {
            self.cipher = body.number(2)? as u16;
            let _compression = body.take(1)?;
        }
        let mut extensions = body.vector(2)?;
        loop {
            let (kind, mut content) = (extensions.number(2)? as u16, extensions.vector(2)?);
            match kind {
                SERVER_NAME if side == Side::Client => {
                    let _list_length_and_kind = content.take(3)?;
                    let length = content.number(2)?;
                    self.name = content.take(length)?;
                }
                ALPN => self.protocols = content.vector(2)?.0,
                SUPPORTED_VERSIONS if side == Side::Server => self.version = content.number(2)? as u16,
                _ => {}
            }
        }
    }

    /// The name, no longer than DNS allows.
    pub fn host(&self) -> &'a [u8] {
        &self.name[..self.name.len().min(MAX_NAME)]
    }

    /// What the client offers, or what the server chose.
    pub fn protocols(&self) -> impl Iterator<Item = &'a [u8]> {
        let mut list = Fields(self.protocols);
        std::iter::from_fn(move || list.vector(1).map(|name| name.0))
    }
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
    }

    /// As much of a length-prefixed field as was captured.
    fn vector(&mut self, width: usize) -> Option<Self> {
        let length = self.number(width)?;
        self.take(length.min(self.0.len())).map(Self)
    }
}
