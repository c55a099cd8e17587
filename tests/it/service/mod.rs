//! Metrics, the unit, logs and the package.
