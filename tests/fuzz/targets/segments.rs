//! TCP: any flags and numbers near the right ones, on a few connections, at any pace.

#![no_main]

mod harness;

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::sensor::wire::{Flags, Segment};

const PAYLOADS: [&[u8]; 8] = [
    b"",
    b"x",
    b"GET / HTTP/1.1\r\n\r\n",
    b"POST / HTTP/1.1\r\nContent-Length: 3\r\n\r\n",
    b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n",
    b"HTTP/1.1 204 No Content\r\n\r\n",
    b"\x16\x03\x03\x00\x06\x01\x00\x00\x02\x03\x03",
    b"\x17\x03\x03\x00\x28........................................",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((mode, input)) = input.split_first() else { return };
    let mut harness = harness::Harness::new(mode & 1 == 1);
    let (mut time, mut next) = (Time::default(), [[u32::MAX - 40, 0]; 4]);
    for &[who, flags, seq, ack, pause] in input.as_chunks().0 {
        let (side, connection) = (usize::from(who & 1), who >> 1 & 3);
        let ports = [40_000 + u16::from(connection), [80, 80, 443, 9999][usize::from(connection)]];
        let ends = [Endpoint::v4([10, 0, 0, 1], ports[0]), Endpoint::v4([10, 0, 0, 2], ports[1])];
        let next = &mut next[usize::from(connection)];
        let near = |number: u32, offset: u8| match offset as i8 {
            i8::MIN => 0,
            i8::MAX => number ^ 1 << 30,
            offset => number.wrapping_add_signed(offset.into()),
        };
        let (seq, ack, flags) = (near(next[side], seq), near(next[1 - side], ack), Flags(flags));
        let whole = PAYLOADS[usize::from(who >> 3 & 7)];
        let (payload, length) =
            (if who & 64 == 0 { whole } else { &whole[..whole.len() / 2] }, whole.len() as u32);
        if who & 128 == 0 {
            next[side] = seq.wrapping_add(length + u32::from(flags.has(Flags::SYN | Flags::FIN)));
        }
        time += Span::micros(i64::from(pause).pow(3) * 8);
        let (source, destination) = (ends[side], ends[1 - side]);
        harness.push(&Segment { time, source, destination, seq, ack, flags, window: 0, length, payload });
    }
    harness.finish();
});
