//! Redis.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[b"*2\r\n$3\r\nGET\r\n$1\r\na\r\n", b"$-1\r\n"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 6379, OPENING));
