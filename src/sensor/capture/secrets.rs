//! The secrets of TLS sessions, from a key log (RFC 9850) or from a pcapng file. They stay in memory.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Some 250 MB. A log of more sessions than this is far larger than its capture needs.
const MAX_SESSIONS: usize = 1 << 20;

/// A ClientHello's random value, which names its session.
pub type Random = [u8; 32];

/// Of one session. What the log lacks is empty.
#[derive(Clone, Default)]
pub struct SessionSecrets {
    /// TLS 1.2.
    pub master: Box<[u8]>,
    /// TLS 1.3: the client's, then the server's.
    pub traffic: [Box<[u8]>; 2],
}

/// Clones share one table, so what a file's reader adds reaches every thread.
#[derive(Clone, Default)]
pub struct Secrets(Arc<Table>);

#[derive(Default)]
struct Table {
    is_used: AtomicBool,
    sessions: Mutex<HashMap<Random, SessionSecrets>>,
}

impl Secrets {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.0.is_used.load(Relaxed)
    }

    pub fn find(&self, random: &Random) -> Option<SessionSecrets> {
        self.sessions().get(random).cloned()
    }

    /// Takes the lines of a key log. Others, such as comments and the secrets of handshakes, are passed over.
    pub fn add(&self, log: &[u8]) {
        let mut sessions = self.sessions();
        for (side, random, secret) in log.split(|&byte| byte == b'\n').filter_map(parse) {
            if sessions.len() < MAX_SESSIONS || sessions.contains_key(&random) {
                let session = sessions.entry(random).or_default();
                *side.map_or(&mut session.master, |side| &mut session.traffic[side]) = secret;
            }
        }
        self.0.is_used.store(!sessions.is_empty(), Relaxed);
    }

    fn sessions(&self) -> MutexGuard<'_, HashMap<Random, SessionSecrets>> {
        self.0.sessions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn parse(line: &[u8]) -> Option<(Option<usize>, Random, Box<[u8]>)> {
    let mut words = str::from_utf8(line).ok()?.split_ascii_whitespace();
    let side = match words.next()? {
        "CLIENT_RANDOM" => None,
        "CLIENT_TRAFFIC_SECRET_0" => Some(0),
        "SERVER_TRAFFIC_SECRET_0" => Some(1),
        _ => return None,
    };
    let (random, secret) = (from_hex(words.next()?)?.try_into().ok()?, from_hex(words.next()?)?);
    matches!(secret.len(), 32 | 48).then(|| (side, random, secret.into()))
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}
