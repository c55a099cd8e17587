//! The commands and the configuration.
