//! What `analyze` writes: terminal, JSON, HTML and exports.
