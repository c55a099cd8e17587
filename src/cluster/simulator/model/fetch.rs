//! Where a request's object comes from.

use super::NodeId;

#[derive(Clone, Copy, Debug)]
pub struct Fetch {
    /// The node whose cache or disk gives the object.
    pub from: NodeId,
    pub is_hit: bool,
    /// It took a round trip to find out.
    pub asked_peers: bool,
    /// The node that should have had it is down.
    pub is_displaced: bool,
}

impl Fetch {
    pub fn at(from: NodeId, is_hit: bool) -> Self {
        Self { from, is_hit, asked_peers: false, is_displaced: false }
    }
}
