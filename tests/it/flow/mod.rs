//! TCP, HTTP and TLS.
