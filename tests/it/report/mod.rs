//! What `analyze` writes.

mod analyze;
mod baseline;
mod secrets;
mod sites;
mod waits;
