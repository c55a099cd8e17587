//! From ticks to verdicts and weights.

mod diagnosis;
mod weights;
