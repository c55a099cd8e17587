//! Several sensors.
