//! States, evidence and advice.
