//! Files, links, tunnels and mirrors.
