//! What `analyze` writes.

mod analyze;
