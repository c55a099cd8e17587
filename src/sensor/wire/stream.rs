//! A TCP stream's terms: sequence numbers, which wrap, its two sides, and its bytes in order.

use std::ops::{Add, Index, IndexMut, Sub};

use crate::base::time::Time;

/// Has no total order: one number is after another if it lies less than half the circle ahead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seq(pub u32);

impl Seq {
    #[inline]
    pub fn is_after(self, other: Self) -> bool {
        self - other > 0
    }

    #[inline]
    pub fn distance(self, other: Self) -> u32 {
        (self - other).unsigned_abs()
    }

    pub fn earlier(self, other: Self) -> Self {
        if self.is_after(other) { other } else { self }
    }
}

impl Add<u32> for Seq {
    type Output = Self;
    #[inline]
    fn add(self, count: u32) -> Self {
        Self(self.0.wrapping_add(count))
    }
}

impl Sub for Seq {
    type Output = i32;
    #[inline]
    fn sub(self, other: Self) -> i32 {
        self.0.wrapping_sub(other.0) as i32
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Client, Self::Server];

    #[inline]
    pub fn peer(self) -> Self {
        match self {
            Self::Client => Self::Server,
            Self::Server => Self::Client,
        }
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;
    #[inline]
    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    #[inline]
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}

/// The next bytes of one direction.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub time: Time,
    pub bytes: &'a [u8],
    /// How many more followed on the wire, beyond the snap length.
    pub cut: u32,
    pub seq: Seq,
    pub ack: Option<Seq>,
}

impl Data<'_> {
    /// Whether the sender had received the peer's byte at `seq`, and so could be answering it.
    #[inline]
    pub fn follows(&self, seq: Seq) -> bool {
        self.ack.is_none_or(|ack| ack.is_after(seq))
    }
}
