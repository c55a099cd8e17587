//! QUIC and the estimator: any datagrams of a few clients, and any frames in Initial packets that decrypt.

#![no_main]

mod harness;
#[path = "../../it/sensor/flow/quic_packets.rs"]
#[allow(dead_code)]
mod quic_packets;

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::sensor::wire::Datagram;
use quic_packets::{HANDSHAKE, header, initial, length};
use rustls::Side;
use rustls::quic::Version;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((mode, mut input)) = input.split_first() else { return };
    let mut harness = harness::Harness::new(mode & 1 == 1);
    let version = if mode & 2 == 0 { Version::V1 } else { Version::V2 };
    let mut time = Time(1 << 60);
    while let Some((&[how, size, count], rest)) = input.split_first_chunk() {
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min(count.into()));
        let side = usize::from(how & 1);
        let payload = match how >> 1 & 3 {
            0 => initial(version, [Side::Client, Side::Server][side], b"first id", bytes),
            1 => [&header(version, HANDSHAKE, b"abcd", b"efgh")[..], &length(0), bytes].concat(),
            2 => b"\x41abcd".to_vec(),
            _ => bytes.to_vec(),
        };
        let ends = [
            Endpoint::v4([10, 0, 0, 1], 40_000 + u16::from(how >> 3 & 1)),
            Endpoint::v4([10, 0, 0, 2], [443, 9999][usize::from(mode >> 2 & 1)]),
        ];
        time += Span::millis([0, 1, 10, 40, 300, 1300, 9000, 31_000][usize::from(how >> 4 & 7)]);
        harness.push_datagram(&Datagram {
            time,
            source: ends[side],
            destination: ends[1 - side],
            length: payload.len() as u32 + u32::from(size).pow(2) / 4,
            payload: &payload,
            is_returned: how >> 7 == 1 && size == 0,
        });
    }
    harness.finish();
});
