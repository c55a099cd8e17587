//! The dashboard as one file that opens with no server and no network.

pub mod assets;
