//! Links, tunnels and fragments. Several frames to an input, so that fragments can meet.

#![no_main]

use enma::base::time::{Span, Time};
use enma::sensor::capture::{Frame, LinkType};
use enma::sensor::wire::{Decoder, peek};

const LINKS: [LinkType; 9] = [
    LinkType(1),
    LinkType(0),
    LinkType(9),
    LinkType(51),
    LinkType(101),
    LinkType(104),
    LinkType(113),
    LinkType(239),
    LinkType(276),
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut input, mut decoder, mut time) = (input, Decoder::default(), Time::default());
    while let Some((&[link, pause, cut, length], rest)) = input.split_first_chunk() {
        let data;
        (data, input) = rest.split_at(rest.len().min(length.into()));
        time += Span::millis(i64::from(pause) * 16);
        let link = LINKS[usize::from(link) % LINKS.len()];
        let length = data.len() as u32 + u32::from(cut).pow(2) * 2;
        let frame = Frame { time, link, origin: Default::default(), length, data };
        peek(&frame);
        decoder.decode(&frame, |segment| assert!(segment.payload.len() <= segment.length as usize));
    }
    decoder.take_counts(time);
});
