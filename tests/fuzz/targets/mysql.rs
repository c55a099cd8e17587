//! MySQL, with its statements.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[
    b"",
    b"\x07\0\0\0\x0a8.0.1\0",
    b"\x04\0\0\x01\0\0\0\0",
    b"\x07\0\0\x02\0\0\0\x02\0\0\0",
    b"\x07\0\0\0\x16delete",
    b"\x05\0\0\x01\0\x01\0\0\0",
    b"\xc0\0\0\0\x03insert ",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 3306, OPENING));
