//! What a container runtime or syslog puts around a log's lines.

use std::borrow::Cow;

use serde::Deserialize;

/// Docker cuts a longer line into pieces of this length.
const DOCKER_PIECE: usize = 16 << 10;
const MONTHS: [&[u8; 4]; 12] = [
    b"Jan ", b"Feb ", b"Mar ", b"Apr ", b"May ", b"Jun ", b"Jul ", b"Aug ", b"Sep ", b"Oct ", b"Nov ",
    b"Dec ",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runtime {
    Docker,
    Kubernetes,
}

/// A line of a container's output, or a piece of one.
pub struct Piece<'a> {
    pub runtime: Runtime,
    pub text: Cow<'a, [u8]>,
    pub is_stderr: bool,
    pub is_last: bool,
}

impl<'a> Piece<'a> {
    pub fn of(line: &'a [u8]) -> Option<Self> {
        if line.starts_with(b"{") { Self::docker(line) } else { Self::kubernetes(line) }
    }

    fn docker(line: &'a [u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Record {
            log: String,
            stream: String,
        }
        memchr::memmem::find(line, b"\"stream\"")?;
        let Record { log, stream } = serde_json::from_slice(line).ok()?;
        Some(Self {
            runtime: Runtime::Docker,
            is_stderr: stream == "stderr",
            is_last: log.ends_with('\n') || log.len() < DOCKER_PIECE,
            text: log.into_bytes().into(),
        })
    }

    /// `TIME STREAM TAG TEXT`, where the tag is `P` for a piece that goes on.
    fn kubernetes(line: &'a [u8]) -> Option<Self> {
        let mut words = after_timestamp(line)?.splitn(3, |&byte| byte == b' ');
        let stream = words.next().filter(|&stream| matches!(stream, b"stdout" | b"stderr"))?;
        let tag = words.next().filter(|&tag| matches!(tag, [b'F' | b'P'] | [b'F' | b'P', b':', ..]))?;
        Some(Self {
            runtime: Runtime::Kubernetes,
            text: words.next().unwrap_or_default().into(),
            is_stderr: stream == b"stderr",
            is_last: tag[0] == b'F',
        })
    }
}

/// Without syslog's header, or what `kubectl logs` and `docker compose logs` put first.
pub fn without_prefix(line: &[u8]) -> &[u8] {
    let line = match split_word(line) {
        Some((pod, rest)) if pod.starts_with(b"[pod/") => rest,
        Some((_, [b'|', b' ', rest @ ..])) => rest,
        _ => line,
    };
    let is_syslog = || line.starts_with(b"<") || MONTHS.iter().any(|month| line.starts_with(*month));
    let Some(line) = after_timestamp(line).or_else(|| is_syslog().then_some(line)) else { return line };
    // The header ends with `program:` or `program[pid]:`. An IPv6 address may end in two colons.
    let header = &line[..memchr::memchr2(b'"', b'{', line).unwrap_or(line.len())];
    let end =
        memchr::memmem::find(header, b": ").filter(|&end| !header[..end].ends_with(b":") && line[0] != b'#');
    end.map_or(line, |end| line[end + 2..].trim_ascii_start())
}

pub fn is_timestamp(word: &[u8]) -> bool {
    matches!(word, [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, b'T', ..])
}

fn after_timestamp(line: &[u8]) -> Option<&[u8]> {
    is_timestamp(line).then(|| split_word(line))?.map(|(_, rest)| rest)
}

fn split_word(line: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memchr(b' ', line).map(|space| (&line[..space], line[space..].trim_ascii_start()))
}
