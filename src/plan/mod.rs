//! Which sites should live on which servers.
