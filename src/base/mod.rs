//! The values that every part shares.

pub mod endpoint;
pub mod file;
pub mod histogram;
pub mod html;
pub mod output;
pub mod setting;
pub mod text;
pub mod time;
