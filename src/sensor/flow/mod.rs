//! From TCP segments to ordered streams.
//!
//! `tracker` finds a segment's connection, and `tcp` puts it in order, follows the connection's life
//! and hands its bytes to a reader of `protocol`.

mod table;
mod tcp;
mod tracker;
mod wheel;

pub use tracker::Tracker;
