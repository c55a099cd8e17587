//! History on a virtual clock, and under a running agent.

mod bounds;
mod charts;
mod faults;
mod rankings;
mod restart;
pub mod rig;
