//! FastCGI.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[
    b"\x01\x01\0\x01\0\x08\0\0\0\x01\x01\0\0\0\0\0",
    b"",
    b"\x01\x04\0\x01\0\x0e\0\0\x0b\x01REQUEST_URI/\x01\x04\0\x01\0\0\0\0\x01\x05\0\x01\0\0\0\0",
    b"\x01\x06\0\x01\0\x0f\0\0Status: 503\r\n\r\n",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 9000, OPENING));
