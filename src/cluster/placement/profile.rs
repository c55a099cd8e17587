//! What a site's traffic looks like: how many of its bytes were asked for how often.

use std::collections::BTreeMap;

use crate::cluster::trace::Trace;

#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// The paper's B(s, fr): each frequency, and the size of all files asked for that often.
    pub bytes_by_frequency: Vec<(f64, f64)>,
    pub requests: u64,
    pub objects: u64,
}

impl Profile {
    /// The sum over all bytes of `weight(frequency)`.
    pub fn sum(&self, weight: impl Fn(f64) -> f64) -> f64 {
        self.bytes_by_frequency.iter().fold(0.0, |sum, &(frequency, bytes)| sum + bytes * weight(frequency))
    }

    pub fn working_set(&self) -> f64 {
        self.sum(|_| 1.0)
    }

    pub fn transferred(&self) -> f64 {
        self.sum(|frequency| frequency)
    }
}

/// One for each of the trace's sites, in their order.
pub fn profiles(trace: &Trace) -> Vec<Profile> {
    let mut profiles = vec![Profile::default(); trace.sites.len()];
    let mut bytes = BTreeMap::<_, f64>::new();
    for object in trace.cacheable_objects() {
        profiles[object.site as usize].requests += object.requests;
        profiles[object.site as usize].objects += 1;
        *bytes.entry((object.site, object.requests)).or_default() += object.size as f64;
    }
    for ((site, frequency), bytes) in bytes {
        profiles[site as usize].bytes_by_frequency.push((frequency as f64, bytes));
    }
    profiles
}
