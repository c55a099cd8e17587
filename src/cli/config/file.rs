//! The file as people save it, and errors that point at a line.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{anyhow, bail, ensure};

use crate::base::text::printable;

/// Far more than any configuration, and far less than a capture that was named by mistake.
const MAX_BYTES: u64 = 16 << 20;
/// A line with one of these may hold a secret, so an error does not quote it.
const SECRET_WORDS: [&str; 6] = ["password", "token", "secret", "key", "url", "://"];

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is far too large to be one");
    Ok(bytes)
}

/// UTF-8, or UTF-16 with a byte-order mark, as Windows editors save it.
pub(super) fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = rest.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).map_err(|_| anyhow!("which is not valid UTF-16: save it as UTF-8"))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            let text = rest.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let valid = text.find('\0').unwrap_or(text.len());
            if valid < rest.len() {
                bail!("line {}: this is not UTF-8 text: save the file as UTF-8", line_number(text, valid));
            }
            Ok(text.to_owned())
        }
    }
}

pub(super) fn locate(text: &str, place: Option<Range<usize>>, message: &str) -> anyhow::Error {
    let start = text.floor_char_boundary(place.map_or(0, |place| place.start));
    let number = line_number(text, start);
    let line = text.lines().nth(number - 1).unwrap_or_default().trim();
    let message = printable(message.trim().replace("unknown field", "unknown key").as_bytes(), 1000);
    let lower = line.to_lowercase();
    if line.is_empty() || SECRET_WORDS.iter().any(|word| lower.contains(word)) {
        return anyhow!("line {number}: {message}");
    }
    anyhow!("line {number}: {message}\n    {}", printable(line.as_bytes(), 120))
}

fn line_number(text: &str, offset: usize) -> usize {
    text[..offset].matches('\n').count() + 1
}
