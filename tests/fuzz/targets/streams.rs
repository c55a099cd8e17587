//! PROXY, HTTP/1, HTTP/2, HPACK and TLS.

#![no_main]

mod conversation;
mod harness;

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 80, &[]));
