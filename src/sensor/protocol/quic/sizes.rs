//! What the size of a datagram with a short header says of it.

use crate::sensor::protocol::estimator::Shape;
use crate::sensor::wire::Side;

/// Every path carries so much (RFC 9000, 14).
pub const LEAST_MTU: u32 = 1200;
/// What Ethernet leaves. More is several datagrams, which a host's capture shows before they are cut apart.
const LARGEST: u32 = 1472;
/// The first byte, a packet number of two, and the tag.
const OVERHEAD: u32 = 1 + 2 + 16;
/// A packet number's length varies, so full datagrams do too.
const SLACK: u32 = 3;
/// An ACK of a few ranges with one other small frame is shorter than this, and no head of a message is.
const SHORTEST_MESSAGE: u32 = 32;
/// A client's NEW_CONNECTION_ID beside an ACK is shorter than this, but a bare request may be too.
const SHORTEST_SURE_REQUEST: u32 = 56;

/// Of the datagrams that one side sends.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub id_length: u8,
    /// The largest so far, which may have been a probe of the path, and the largest before it.
    largest: [u16; 2],
}

impl Default for Sizes {
    fn default() -> Self {
        Self { id_length: 8, largest: [LEAST_MTU as u16; 2] }
    }
}

impl Sizes {
    pub fn learn_from_handshake(&mut self, length: u32) {
        if (u32::from(self.largest[0])..=LARGEST).contains(&length) {
            self.largest = [length as u16; 2];
        }
    }

    #[inline]
    pub fn frames_in(&self, length: u32) -> u32 {
        length.saturating_sub(OVERHEAD + u32::from(self.id_length))
    }

    /// The shapes of the datagrams that the capture shows as one of `length`: the first, and the last of several.
    #[inline]
    pub fn shapes(&mut self, side: Side, length: u32) -> (Shape, Option<Shape>) {
        if length > LARGEST {
            let is_even =
                (length.div_ceil(LARGEST)..=length / LEAST_MTU).any(|count| length.is_multiple_of(count));
            return (Shape::Full, (!is_even).then_some(Shape::Content));
        }
        let shape = match self.frames_in(length) {
            _ if length > u32::from(self.largest[0]) + SLACK => {
                // A probe is all padding. If it was data after all, more of that follows.
                self.largest = [length as u16, self.largest[0]];
                Shape::Control
            }
            _ if self.largest.iter().any(|&full| length.abs_diff(full.into()) <= SLACK) => Shape::Full,
            ..SHORTEST_MESSAGE => Shape::Control,
            ..SHORTEST_SURE_REQUEST if side == Side::Client => Shape::Unsure,
            _ => Shape::Content,
        };
        (shape, None)
    }
}
