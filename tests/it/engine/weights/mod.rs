//! The table in a closed loop on a virtual clock.

mod guard_rails;
mod model;
mod pools;
