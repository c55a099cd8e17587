//! The weight table and the adapters.
