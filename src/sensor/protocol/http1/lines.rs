//! Finds the line ends of a head in one pass. Its lines are too short to pay for a search each.

const BLOCK: usize = 16;

/// The places of the line feeds in some bytes.
pub struct LineEnds<'a> {
    bytes: &'a [u8],
    /// Where the block after the current one starts.
    next: usize,
    /// A bit for each line feed of the current block that has not been given yet.
    found: u32,
}

impl<'a> LineEnds<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, next: 0, found: 0 }
    }
}

impl Iterator for LineEnds<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.found == 0 {
            let rest = self.bytes.get(self.next..)?;
            self.found = rest.first_chunk().map_or_else(|| line_feeds(rest), line_feeds_of_block);
            self.next += BLOCK;
        }
        let place = self.next - BLOCK + self.found.trailing_zeros() as usize;
        self.found &= self.found - 1;
        Some(place)
    }
}

#[inline]
fn line_feeds(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |found, &byte| found << 1 | u32::from(byte == b'\n'))
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn line_feeds_of_block(block: &[u8; BLOCK]) -> u32 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};
    // SAFETY: every x86-64 processor has SSE2, and the load takes the block's 16 bytes at any alignment.
    unsafe {
        _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(block.as_ptr().cast()), _mm_set1_epi8(b'\n' as i8)))
            as u32
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline]
fn line_feeds_of_block(block: &[u8; BLOCK]) -> u32 {
    line_feeds(block)
}
