//! A running `enma watch`, `replay` or `hub`, and its API.
