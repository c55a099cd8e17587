//! Evidence and advice as whole sentences. They may quote the wire: printable, but not escaped for any
//! format.

mod advice;
mod evidence;

use std::fmt;

pub use evidence::machine_figures;

pub fn sentences(items: &[impl fmt::Display]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

/// Sentences that were stored or sent, as evidence or advice again.
pub fn quoted<T: From<String>>(sentences: Vec<String>) -> Vec<T> {
    sentences.into_iter().map(T::from).collect()
}
