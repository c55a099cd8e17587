//! What `analyze` writes.

mod analyze;
mod secrets;
mod sites;
mod baseline;
mod waits;
