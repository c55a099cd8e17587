//! What tends to be asked for after a page, or after a path of pages.

use std::hash::Hash;

use ahash::AHashMap;

use crate::cluster::trace::ObjectId;

/// Bounds that keep the tables from growing with the trace. A path met after the last is not learnt.
const MOST_FOLLOWERS: usize = 64;
const MOST_PATHS: usize = 1 << 20;

pub struct Followers<Path>(AHashMap<Path, Counts>);

#[derive(Default)]
struct Counts {
    visits: u64,
    /// The most frequent first.
    followers: Vec<(ObjectId, u64)>,
}

impl<Path: Hash + Eq> Followers<Path> {
    pub fn new() -> Self {
        Self(AHashMap::new())
    }

    /// Counts a visit, and gives what followed more than `confidence` of the earlier ones, likeliest first.
    pub fn visit(&mut self, path: Path, confidence: f64) -> impl Iterator<Item = ObjectId> {
        let counts = if self.0.len() < MOST_PATHS {
            Some(self.0.entry(path).or_default())
        } else {
            self.0.get_mut(&path)
        };
        counts.into_iter().flat_map(move |counts| {
            let needed = confidence * counts.visits as f64;
            counts.visits += 1;
            counts
                .followers
                .iter()
                .take_while(move |(_, count)| *count as f64 > needed)
                .map(|&(object, _)| object)
        })
    }

    pub fn follow(&mut self, path: Path, object: ObjectId) {
        let Some(Counts { followers, .. }) = self.0.get_mut(&path) else { return };
        let mut place = followers.iter().position(|&(known, _)| known == object).unwrap_or_else(|| {
            followers.truncate(MOST_FOLLOWERS - 1);
            followers.push((object, 0));
            followers.len() - 1
        });
        followers[place].1 += 1;
        while place > 0 && followers[place].1 > followers[place - 1].1 {
            followers.swap(place, place - 1);
            place -= 1;
        }
    }
}
