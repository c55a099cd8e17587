//! Tells a file that nobody means to overwrite.
//!
//! In `--html access.log*` the first log is the option's value and no input, so only its contents can
//! save it. The signs are those of any log or capture, and not only of the formats that enma reads.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const SAMPLE_BYTES: u64 = 64 << 10;
const SAMPLE_LINES: usize = 50;

/// pcap in each byte order and resolution, and pcapng.
const CAPTURE_MAGIC: [&[u8]; 5] =
    [b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a"];
/// gzip, zstd, xz, bzip2, lz4 and zip.
const COMPRESSED_MAGIC: [&[u8]; 6] =
    [b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh", b"\x04\x22\x4d\x18", b"PK\x03\x04"];

/// What to call the file, if it must be kept.
pub fn kind(path: &Path, is_own: fn(&str) -> bool) -> io::Result<Option<&'static str>> {
    let mut start = Vec::new();
    File::open(path)?.take(SAMPLE_BYTES).read_to_end(&mut start)?;
    Ok(classify(&path.file_name().unwrap_or_default().to_string_lossy(), &start, is_own))
}

fn classify(name: &str, start: &[u8], is_own: fn(&str) -> bool) -> Option<&'static str> {
    let has = |magic: &[&[u8]]| magic.iter().any(|magic| start.starts_with(magic));
    // Without a rotation's number or date.
    let name = name.trim_end_matches(|c: char| c.is_ascii_digit() || ".-_".contains(c));
    let is_named_capture = name.contains(".pcap") || name.ends_with(".cap");
    let text = String::from_utf8_lossy(start);
    if has(&CAPTURE_MAGIC) {
        Some("capture")
    } else if has(&COMPRESSED_MAGIC) {
        Some(if is_named_capture { "capture" } else { "compressed file" })
    } else if start.contains(&0) {
        // Every output is text.
        Some("binary file")
    } else if start.is_empty() {
        // Just rotated, and still open in the program that fills it.
        let is_named_log = name.ends_with(".log") || name.ends_with("_log");
        is_named_log.then_some("log").or(is_named_capture.then_some("capture"))
    } else {
        (!text.lines().next().is_some_and(is_own) && is_log(&text)).then_some("log")
    }
}

fn is_log(text: &str) -> bool {
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let is_markup = |start: &str| text.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    if is_markup("<!doctype") || is_markup("<html") || text.lines().take(1).any(|it| it.contains("by enma")) {
        return false;
    }
    if text.lines().any(|line| line.starts_with("#Fields:")) {
        return true;
    }
    let lines = text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with(['#', ';']));
    let entries: Vec<_> = lines.take(SAMPLE_LINES).map(is_entry).collect();
    // Stack traces and banners come between a log's entries.
    entries.first() == Some(&true) || entries.iter().filter(|&&is_entry| is_entry).count() * 4 > entries.len()
}

/// A line with a time in it, or with a path and a status.
fn is_entry(line: &str) -> bool {
    let is_clock = |it: &[u8]| {
        it.iter()
            .zip(b"0:00:00")
            .all(|(byte, &form)| if form == b':' { *byte == form } else { byte.is_ascii_digit() })
    };
    let words = || line.split(|c: char| c.is_whitespace() || "\"',;|=:[]{}".contains(c));
    let is_number = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
    // Seconds to nanoseconds since 1970.
    let is_epoch = |word: &str| {
        let whole = word.split('.').next().unwrap_or(word);
        matches!(whole.len(), 10 | 13 | 16 | 19) && whole.starts_with('1') && is_number(whole)
    };
    let is_status = |word: &str| word.len() == 3 && is_number(word) && ("100".."600").contains(&word);
    line.as_bytes().windows(7).any(is_clock)
        || words().any(is_epoch)
        || words().any(|word| word.starts_with('/')) && words().any(is_status)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(name: &str, contents: &str) -> Option<&'static str> {
        classify(name, contents.as_bytes(), |_| false)
    }

    #[test]
    fn a_log_of_any_format_is_kept() {
        for log in [
            "192.0.2.1 - - [01/Mar/2026:12:00:00 +0000] \"GET /a HTTP/1.1\" 200 5",
            "{\"ts\":1772366400.25,\"msg\":\"handled request\"}",
            "#Software: IIS\r\n#Fields: date time\r\n",
            "a.example|/a|200|5",
            "starting\n2026/03/01 12:00:00 [error] 7#7: no live upstreams\n",
        ] {
            assert_eq!(of("a", log), Some("log"), "{log}");
        }
        assert_eq!(of("access.log.1", ""), Some("log"));
    }

    #[test]
    fn what_is_not_text_is_kept() {
        assert_eq!(of("a", "GMBU\0\x02"), Some("binary file"));
        assert_eq!(of("a", "BZh91AY"), Some("compressed file"));
    }

    #[test]
    fn earlier_outputs_and_their_like_may_go() {
        for output in [
            "",
            "old",
            "<!DOCTYPE html><title>12:00:00</title>",
            "{\n  \"schema\": 1,\n  \"cache_size_bytes\": 1073741824,\n  \"sites\": [\n  ]\n}\n",
            "; Written by enma plan\na.example. 300 IN AAAA 2001:db8::1:10:20\n",
            "a.example web1\nb.example web2\n",
        ] {
            assert_eq!(of("a", output), None, "{output}");
        }
    }
}
