//! What `enma plan` writes: the plan's file, its report, and the lines for HAProxy and DNS.

pub mod document;
pub mod export;
pub mod terminal;
