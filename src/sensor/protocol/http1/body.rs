//! Finds the end of an HTTP/1 body without reading more of it than its chunk sizes.

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Part {
    #[default]
    Sized,
    UntilClose,
    ChunkSize,
    /// From the size's last digit to the end of its line.
    ChunkExtension,
    Chunk,
    /// The line break after a chunk.
    ChunkEnd,
    /// At the start of a trailer line, or of the empty line that ends the body.
    TrailerStart,
    Trailer,
}

#[derive(Clone, Copy, Default)]
pub struct Body {
    part: Part,
    /// What is left of the body or the chunk, or the size that is being read.
    count: u64,
    /// The content so far, without its framing.
    pub bytes: u64,
}

#[derive(PartialEq, Eq)]
pub enum Progress {
    Ongoing,
    /// With how many of the given bytes lie beyond the body.
    Ended(usize),
    /// The framing is wrong or was not captured.
    Lost,
}

impl Body {
    pub fn sized(length: u64) -> Self {
        Self { part: Part::Sized, count: length, bytes: 0 }
    }

    pub fn chunked() -> Self {
        Self { part: Part::ChunkSize, ..Self::default() }
    }

    pub fn until_close() -> Self {
        Self { part: Part::UntilClose, ..Self::default() }
    }

    pub fn ends_at_close(&self) -> bool {
        self.part == Part::UntilClose
    }

    /// Passes over bytes that need not or cannot be read.
    #[inline]
    pub fn skip(&mut self, length: usize) -> Progress {
        match self.part {
            Part::UntilClose => self.bytes += length as u64,
            Part::Sized => {
                let rest = length - self.take(length);
                if self.count == 0 {
                    return Progress::Ended(rest);
                }
            }
            Part::Chunk if length as u64 <= self.count => {
                self.take(length);
            }
            _ => return Progress::Lost,
        }
        Progress::Ongoing
    }

    #[inline]
    fn take(&mut self, most: usize) -> usize {
        let taken = self.count.min(most as u64);
        self.count -= taken;
        self.bytes += taken;
        taken as usize
    }

    #[inline]
    pub fn read(&mut self, bytes: &[u8]) -> Progress {
        match self.part {
            Part::Sized | Part::UntilClose => self.skip(bytes.len()),
            _ => self.read_chunks(bytes),
        }
    }

    fn read_chunks(&mut self, mut bytes: &[u8]) -> Progress {
        loop {
            if self.part == Part::Chunk {
                bytes = &bytes[self.take(bytes.len())..];
            }
            let Some((&byte, rest)) = bytes.split_first() else { return Progress::Ongoing };
            bytes = rest;
            self.part = match (self.part, byte) {
                (Part::Chunk, b'\r') => Part::ChunkEnd,
                (Part::Chunk | Part::ChunkEnd, b'\n') => Part::ChunkSize,
                (Part::ChunkSize | Part::ChunkExtension, b'\n') if self.count == 0 => Part::TrailerStart,
                (Part::ChunkSize | Part::ChunkExtension, b'\n') => Part::Chunk,
                (Part::ChunkSize, b'\r' | b';' | b' ' | b'\t') | (Part::ChunkExtension, _) => {
                    Part::ChunkExtension
                }
                (Part::ChunkSize, _) => match char::from(byte).to_digit(16).zip(self.count.checked_mul(16)) {
                    Some((digit, shifted)) => {
                        self.count = shifted + u64::from(digit);
                        Part::ChunkSize
                    }
                    None => return Progress::Lost,
                },
                (Part::TrailerStart, b'\n') => return Progress::Ended(bytes.len()),
                (Part::TrailerStart, b'\r') | (Part::Trailer, b'\n') => Part::TrailerStart,
                (Part::TrailerStart | Part::Trailer, _) => Part::Trailer,
                _ => return Progress::Lost,
            };
        }
    }
}
