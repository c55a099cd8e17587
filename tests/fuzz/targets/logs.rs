//! Access logs, their format strings, stored plans and key logs. A first line with a `!` is the format.

#![no_main]

use enma::cluster::plan::document::Previous;
use enma::cluster::trace::scan_log;
use enma::sensor::capture::Secrets;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let described = input.strip_prefix(b"!").and_then(|rest| {
        let (format, log) = rest.split_at(rest.iter().position(|&byte| byte == b'\n')?);
        Some((log, str::from_utf8(format).ok()))
    });
    let (log, format) = described.unwrap_or((input, None));
    scan_log(log, format);
    let _ = Previous::parse(input);
    Secrets::default().add(input);
});
