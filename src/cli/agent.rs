//! What `watch`, `replay` and `hub` share: their flags, and the start of the agent.
