//! The shared documents.

mod documents;
