//! PostgreSQL, with its statements.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[
    b"\0\0\0\x09\0\x03\0\0\0",
    b"R\0\0\0\x08\0\0\0\0Z\0\0\0\x05I",
    b"P\0\0\0\x0fa\0lock t\0\0\0B\0\0\0\x07\0a\0S\0\0\0\x04",
    b"Z\0\0\0\x05T",
    b"Q\0\0\0\xc0select ",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 5432, OPENING));
