//! From a server's samples to its state, with evidence and advice. `docs/internals/diagnosis.md` gives the rules.

mod advice;
mod baseline;
mod capacity;
mod class;
mod disguised_errors;
mod evidence;
mod explain;
mod explain_machine;
mod judge;
mod machine;
mod recent;
mod rules;
mod shortage;
mod statistics;
mod strain;
mod thresholds;
mod verdict;

pub use baseline::SavedBaseline;
pub use disguised_errors::DisguisedErrors;
pub use evidence::{Advice, Evidence};
pub use explain_machine::figures as describe_machine;
pub use judge::{Context, Diagnosis};
pub use machine::Machine;
pub use thresholds::Thresholds;
pub use verdict::{Capacity, Confidence, Culprit, Degradation, Distress, Explanation, State, Verdict};
