//! Finds the line ends of a head in one pass. Its lines are too short to pay for a search each.

const BLOCK: usize = 64;

/// The places of the line feeds in some bytes.
pub struct LineEnds<'a> {
    bytes: &'a [u8],
    /// Where the block after the current one starts.
    next: usize,
    /// A bit for each line feed of the current block that has not been given yet.
    found: u64,
}

impl<'a> LineEnds<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, next: 0, found: 0 }
    }
}

impl Iterator for LineEnds<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.found == 0 {
            let rest = self.bytes.get(self.next..)?;
            self.found = match (rest.first_chunk(), self.bytes.last_chunk()) {
                (Some(block), _) => line_feeds_of_block(block),
                (None, Some(last)) => line_feeds_of_block(last).unbounded_shr((BLOCK - rest.len()) as u32),
                (None, None) => line_feeds(rest),
            };
            self.next += BLOCK;
        }
        let place = self.next - BLOCK + self.found.trailing_zeros() as usize;
        self.found &= self.found - 1;
        Some(place)
    }
}

#[cfg_attr(target_arch = "x86_64", cold, inline(never))]
fn line_feeds(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |found, &byte| found << 1 | u64::from(byte == b'\n'))
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn line_feeds_of_block(block: &[u8; BLOCK]) -> u64 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};
    block.as_chunks::<16>().0.iter().rev().fold(0, |found, part| {
        // SAFETY: every x86-64 processor has SSE2, and the load takes the part's 16 bytes at any alignment.
        let more = unsafe {
            _mm_movemask_epi8(_mm_cmpeq_epi8(
                _mm_loadu_si128(part.as_ptr().cast()),
                _mm_set1_epi8(b'\n' as i8),
            ))
        };
        found << 16 | u64::from(more as u16)
    })
}

#[cfg(not(target_arch = "x86_64"))]
#[inline]
fn line_feeds_of_block(block: &[u8; BLOCK]) -> u64 {
    line_feeds(block)
}
