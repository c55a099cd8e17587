//! DNS over TCP, and the same turns as datagrams.

#![no_main]

mod conversation;
mod harness;

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::sensor::wire::Datagram;

const QUERY: &[u8] = b"\0\x13\0\x01\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    conversation::play(input, 53, &[QUERY]);

    let Some((mode, mut input)) = input.split_first() else { return };
    let (mut harness, mut time) = (harness::Harness::new(mode & 1 == 1), Time::default());
    while let Some((&[how, length], rest)) = input.split_first_chunk() {
        let payload;
        (payload, input) = rest.split_at(rest.len().min(length.into()));
        let ends =
            [Endpoint::v4([10, 0, 0, 1], 40_000 + u16::from(how >> 6)), Endpoint::v4([10, 0, 0, 2], 53)];
        let (source, destination) = (ends[usize::from(how & 1)], ends[usize::from(!how & 1)]);
        time += Span::millis([0, 30, 1300, 6000][usize::from(how >> 3 & 3)]);
        let (length, is_returned) = (payload.len() as u32, how & 2 != 0);
        harness.push_datagram(&Datagram { time, source, destination, length, payload, is_returned });
    }
    harness.finish();
});
