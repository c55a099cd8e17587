//! A capture file, through every stage up to the events.

#![no_main]

mod harness;

use enma::sensor::capture::read_all;
use enma::sensor::wire::Decoder;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let (mut decoder, mut harness) = (Decoder::default(), harness::Harness::new(false));
    // An error is a fine answer to a broken file.
    let _ = read_all(file, |frame| decoder.decode(&frame, |segment| harness.push(segment)));
    harness.finish();
});
