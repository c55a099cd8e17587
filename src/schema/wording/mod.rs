//! Evidence and advice as whole sentences. They may quote the wire: printable, but not escaped for any
//! format.

use std::fmt;

use crate::engine::diagnosis::{Advice, Evidence};

pub fn sentences(items: &[impl fmt::Display]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

/// Sentences that were stored or sent, as evidence or advice again.
pub fn quoted<T: From<String>>(sentences: Vec<String>) -> Vec<T> {
    sentences.into_iter().map(T::from).collect()
}

impl fmt::Display for Evidence {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Sentence(sentence) = self;
        out.write_str(sentence)
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Sentence(sentence) = self;
        out.write_str(sentence)
    }
}
