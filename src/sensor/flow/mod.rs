//! From TCP segments to ordered streams.
//!
//! `tracker` finds a segment's connection, and `tcp` puts it in order, follows the connection's life
//! and hands its bytes to a reader of `protocol`. `udp` finds the reader of a datagram.

mod hash;
mod table;
mod tcp;
mod tracker;
mod udp;
mod wheel;

pub use tracker::Tracker;
