//! Copies packets, as pcapng blocks, for whoever keeps the last minute of them. It never waits for that.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::base::time::Time;
use crate::sensor::capture::{Frame, LinkType};
use crate::sensor::wire;

const CHUNK_BYTES: usize = 64 << 10;
/// Chunks on their way may take this part of the ring's size besides.
const BACKLOG_PART: u64 = 4;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const ENHANCED_PACKET: u32 = 6;

/// Packets of one link type, within one tick.
pub struct Chunk {
    /// The time of its last packet.
    pub time: Time,
    pub link: LinkType,
    pub blocks: Vec<u8>,
}

impl Chunk {
    /// What must come before its blocks in a file.
    pub fn preamble(&self) -> Vec<u8> {
        let link = if self.link == LinkType::RAW_NATIVE { LinkType::RAW } else { self.link };
        let mut blocks = Vec::new();
        // The byte order, version 1.0, and an unknown length.
        write_block(&mut blocks, SECTION, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]);
        // No snap length, and one option: times are in nanoseconds.
        write_block(&mut blocks, INTERFACE, &[link.0.into(), 0, 1 << 16 | 9, 9, 0], &[]);
        blocks
    }
}

pub struct Copier {
    keeps_payload: bool,
    open: Option<Chunk>,
    outlet: SyncSender<Chunk>,
    discarded: u64,
}

impl Copier {
    pub fn new(ring_bytes: u64, keeps_payload: bool) -> (Self, Receiver<Chunk>) {
        let (outlet, chunks) = sync_channel((ring_bytes / BACKLOG_PART / CHUNK_BYTES as u64).max(1) as usize);
        (Self { keeps_payload, open: None, outlet, discarded: 0 }, chunks)
    }

    pub fn push(&mut self, frame: &Frame<'_>) {
        let kept = if self.keeps_payload { Some(frame.data) } else { wire::tcp_headers(frame) };
        let Some(kept) = kept else { return };
        if self.open.as_ref().is_some_and(|open| open.link != frame.link || open.blocks.len() >= CHUNK_BYTES)
        {
            self.send();
        }
        let chunk = self.open.get_or_insert(Chunk { time: frame.time, link: frame.link, blocks: Vec::new() });
        chunk.time = frame.time;
        let (nanos, captured) = (frame.time.0.cast_unsigned(), kept.len() as u32);
        let fields = [0, (nanos >> 32) as u32, nanos as u32, captured, frame.length.max(captured)];
        write_block(&mut chunk.blocks, ENHANCED_PACKET, &fields, kept);
    }

    /// Gives how many chunks found no room during the tick.
    pub fn close_tick(&mut self) -> u64 {
        self.send();
        std::mem::take(&mut self.discarded)
    }

    fn send(&mut self) {
        if let Some(mut chunk) = self.open.take() {
            chunk.blocks.shrink_to_fit();
            self.discarded += u64::from(self.outlet.try_send(chunk).is_err());
        }
    }
}

fn write_block(out: &mut Vec<u8>, kind: u32, fields: &[u32], data: &[u8]) {
    let padded = data.len().next_multiple_of(4);
    let length = (12 + 4 * fields.len() + padded) as u32;
    for word in [kind, length].iter().chain(fields) {
        out.extend_from_slice(&word.to_le_bytes());
    }
    out.extend_from_slice(data);
    out.extend_from_slice(&[0; 3][..padded - data.len()]);
    out.extend_from_slice(&length.to_le_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensor::capture::Origin;

    #[test]
    fn a_stuck_keeper_costs_chunks_and_no_wait() {
        let (mut copier, chunks) = Copier::new(1 << 20, true);
        let (link, origin, data) = (LinkType::ETHERNET, Origin::default(), &[0; CHUNK_BYTES]);
        for _ in 0..10 {
            copier.push(&Frame { time: Time(1), link, origin, length: 0, data });
        }
        assert_eq!((copier.close_tick(), chunks.try_iter().count()), (6, 4));
    }
}
