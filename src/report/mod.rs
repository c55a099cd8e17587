//! What `analyze` writes: terminal, JSON, HTML and exports.

mod analysis;
mod baseline;
pub mod conclusion;
pub mod export;
pub mod html;
pub mod json;
mod tables;
pub mod terminal;

pub use analysis::{Analysis, Chronicle};
