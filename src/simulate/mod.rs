//! Dispatch policies and caches, simulated on a request trace.
