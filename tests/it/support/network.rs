//! Network namespaces and the real servers in them.
