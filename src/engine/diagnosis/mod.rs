//! From one service's samples to its verdict, by three questions: is anyone harmed (`harm`), does work
//! pile up (`pile`), and why (`cause`). `docs/internals/diagnosis.md` gives the method on one page.

mod baseline;
mod capacity;
mod cause;
mod class;
mod confined;
mod culprit;
mod disguised_errors;
mod estimated;
mod evidence;
mod explain;
mod harm;
mod hold;
mod judge;
mod machine;
mod one_way;
mod outage;
mod pile;
mod recent;
mod software;
mod statistics;
mod thresholds;
mod verdict;

pub use baseline::SavedBaseline;
pub use disguised_errors::DisguisedErrors;
pub use evidence::{Advice, Blocker, Calls, Evidence, KernelTable};
pub use judge::{Context, Diagnosis};
pub use machine::{Machine, Resource, STOLEN};
pub use one_way::Missing;
pub use outage::Manner;
pub use pile::Pile;
pub use software::Software;
pub use thresholds::Thresholds;
pub use verdict::{Capacity, Confidence, Culprit, Degradation, Distress, Explanation, State, Verdict};
