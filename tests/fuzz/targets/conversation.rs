//! Any bytes on one connection, in order, but cut or missed.

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::sensor::wire::{Flags, Segment};

use crate::harness::Harness;

/// `opening` is each side's bytes in turn, the client's first. The input says how many turns of it come.
pub fn play(input: &[u8], port: u16, opening: &[&[u8]]) {
    let Some((mode, mut input)) = input.split_first() else { return };
    let mut harness = Harness::new(mode & 1 == 1);
    let ends = [
        Endpoint::v4([10, 0, 0, 1], 40_000),
        Endpoint::v4([10, 0, 0, 2], [port, 9999][usize::from(mode >> 1 & 1)]),
    ];
    let (mut time, mut next) = (Time::default(), [1000, 5000]);
    let mut send = |side: usize, flags: Flags, payload: &[u8], how: u8| {
        let length = payload.len() as u32 + if how & 2 == 0 { 0 } else { u32::from(how >> 5).pow(4) + 1 };
        let (source, destination, seq, ack) = (ends[side], ends[1 - side], next[side], next[1 - side]);
        next[side] += length + u32::from(flags.has(Flags::SYN | Flags::FIN));
        time += Span::millis([0, 30, 1300, 31_000][usize::from(how >> 3 & 3)]);
        if how & 4 == 0 {
            harness.push(&Segment { time, source, destination, seq, ack, flags, window: 0, length, payload });
        }
    };
    if mode & 4 == 0 {
        send(0, Flags::SYN, &[], 0);
        send(1, Flags::SYN | Flags::ACK, &[], 0);
    }
    for (turn, bytes) in opening.iter().take(usize::from(mode >> 3)).enumerate() {
        send(turn % 2, Flags::ACK, bytes, 0);
    }
    while let Some((&[how, length], rest)) = input.split_first_chunk() {
        let payload;
        (payload, input) = rest.split_at(rest.len().min(length.into()));
        send(
            usize::from(how & 1),
            if length == 0 { Flags::FIN | Flags::ACK } else { Flags::ACK },
            payload,
            how,
        );
    }
    harness.finish();
}
