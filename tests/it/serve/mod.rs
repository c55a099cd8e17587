//! The API, the stream and access.
