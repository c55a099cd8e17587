//! One TCP connection: its segments in order, and its life from the SYN to the close.

mod connection;
mod life;
mod reassembly;
mod stopwatch;

pub use connection::{Connection, Fit, is_refusal};
pub use reassembly::SKEW;
