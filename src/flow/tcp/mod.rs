//! One TCP connection: its segments in order, and its life from the SYN to the close.

mod connection;
mod life;
mod order;
mod seq;

pub use connection::{Connection, Fit, is_refusal};
pub use order::{Data, SKEW};
pub use seq::{Seq, Side};
