//! What `analyze` writes.

mod analyze;
mod sites;
