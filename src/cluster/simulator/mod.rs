//! Dispatch policies and caches, simulated on a request trace.
//!
//! A `trace` is replayed by `run` through the `model` of a cluster, under one policy each of `dispatch`,
//! `replacement` and `cooperation`. A `study` is many runs, and `advice` reads it.

pub mod advice;
pub mod conditions;
pub mod cooperation;
pub mod dispatch;
pub mod failures;
pub mod measures;
pub mod model;
pub mod recipe;
pub mod replacement;
pub mod report;
pub mod run;
pub mod study;
