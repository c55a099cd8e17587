//! What a verdict rests on, and what to do about it, before either is put into words.

#[derive(Clone, Debug, PartialEq)]
pub enum Evidence {
    /// A whole sentence: from history, from a sensor's stream, or about the capture.
    Sentence(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Advice {
    /// A whole sentence: from history, from a sensor's stream, or about the capture.
    Sentence(String),
}

impl<T: Into<String>> From<T> for Evidence {
    fn from(sentence: T) -> Self {
        Self::Sentence(sentence.into())
    }
}

impl<T: Into<String>> From<T> for Advice {
    fn from(sentence: T) -> Self {
        Self::Sentence(sentence.into())
    }
}
