//! The values that every part shares.

pub mod endpoint;
pub mod setting;
pub mod text;
pub mod time;
