//! memcached.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[b"get a\r\n", b"VALUE a 0 1\r\nb\r\nEND\r\n"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 11211, OPENING));
