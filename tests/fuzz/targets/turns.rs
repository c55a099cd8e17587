//! What is only timed: TLS to a database, uwsgi, AJP, MongoDB and unknown protocols.

#![no_main]

mod conversation;
mod harness;

const OPENING: &[&[u8]] = &[b"\0a" as &[u8]; 18];

libfuzzer_sys::fuzz_target!(|input: &[u8]| conversation::play(input, 27017, OPENING));
