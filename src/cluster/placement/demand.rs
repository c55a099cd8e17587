//! What each site needs of a server, by the paper's four methods, and how many servers it gets.

use std::fmt;
use std::str::FromStr;

use super::{Options, Profile};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Every copy of a site needs its whole working set.
    Simple,
    /// A copy needs only the files that it is likely to be asked for.
    SimplePlus,
    /// Only the most popular bytes that fit the cluster's memory count; the rest come from disk.
    Advanced,
    /// Only the bytes that an LRU cache is likely to hold count; the rest come from disk.
    AdvancedPlus,
}

impl Method {
    pub const ALL: [Self; 4] = [Self::Simple, Self::SimplePlus, Self::Advanced, Self::AdvancedPlus];
    pub const NAMES: [&str; 4] = ["simple", "simple+", "advanced", "advanced+"];
}

impl FromStr for Method {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let place = Self::NAMES.iter().position(|name| name.eq_ignore_ascii_case(text));
        place.map(|place| Self::ALL[place]).ok_or_else(|| format!("choose from {}", Self::NAMES.join(", ")))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(Self::NAMES[*self as usize])
    }
}

/// What a site puts on each of its servers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Demand {
    pub working_set: f64,
    pub access_rate: f64,
}

/// Each site's number of copies, and its demand in units of which an even share for a server is 100.
pub fn replicate(profiles: &[Profile], options: &Options) -> (Vec<usize>, Vec<Demand>) {
    let mut copies = vec![1; profiles.len()];
    let mut demands = normalised(profiles, &copies, options);
    let mut is_settled = false;
    while !std::mem::replace(&mut is_settled, true) {
        for site in 0..profiles.len() {
            let Demand { working_set, access_rate } = demands[site];
            let is_large = working_set > 100.0 * options.alpha || access_rate > 100.0 * options.beta;
            if is_large && copies[site] < options.servers {
                copies[site] += 1;
                demands = normalised(profiles, &copies, options);
                is_settled = false;
            }
        }
    }
    (copies, demands)
}

fn normalised(profiles: &[Profile], copies: &[usize], options: &Options) -> Vec<Demand> {
    let demands = in_bytes(profiles, copies, options);
    let scale = |part: fn(&Demand) -> f64| {
        let total: f64 =
            demands.iter().zip(copies).map(|(demand, &copies)| part(demand) * copies as f64).sum();
        if total > 0.0 { 100.0 * options.servers as f64 / total } else { 0.0 }
    };
    let (memory, load) = (scale(|demand| demand.working_set), scale(|demand| demand.access_rate));
    let scaled =
        |it: &Demand| Demand { working_set: it.working_set * memory, access_rate: it.access_rate * load };
    demands.iter().map(scaled).collect()
}

/// The chance that a byte is in one copy's memory, given its frequency, the number of copies and a
/// parameter that makes it more generous as it grows.
type Residence = fn(f64, f64, f64) -> f64;

fn in_bytes(profiles: &[Profile], copies: &[usize], options: &Options) -> Vec<Demand> {
    let sites = || profiles.iter().zip(copies.iter().map(|&copies| copies as f64));
    let (residence, knows_memory): (Residence, _) = match options.method {
        Method::Simple => (|_, _, _| 1.0, false),
        Method::SimplePlus => (|frequency, copies, _| 1.0 - (1.0 - 1.0 / copies).powf(frequency), false),
        // The parameter is one over the paper's fr_opt, which is a whole number.
        Method::Advanced => (|frequency, copies, x| f64::from(frequency >= copies * x.recip().ceil()), true),
        // The parameter is the paper's T/P.
        Method::AdvancedPlus => (|frequency, copies, x| 1.0 - (-frequency * x / copies).exp(), true),
    };
    let in_memory = |profile: &Profile, copies, x| profile.sum(|frequency| residence(frequency, copies, x));
    let memory = options.memory as f64 * options.servers as f64;
    let fits =
        |x| sites().map(|(profile, copies)| copies * in_memory(profile, copies, x)).sum::<f64>() <= memory;
    let x = if knows_memory { largest_that(fits) } else { 0.0 };
    let extra_for_disk = if knows_memory { options.disk_weight - 1.0 } else { 0.0 };
    let demand = |(profile, copies): (&Profile, f64)| {
        let from_disk = profile.sum(|frequency| frequency * (1.0 - residence(frequency, copies, x)));
        let access_rate = (profile.transferred() + extra_for_disk * from_disk) / copies;
        Demand { working_set: in_memory(profile, copies, x), access_rate }
    };
    sites().map(demand).collect()
}

/// Bisects the logarithm over a range far wider than any trace needs.
fn largest_that(holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (1e-15_f64, 1e6);
    for _ in 0..40 {
        let middle = (low * high).sqrt();
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(bytes_by_frequency: &[(f64, f64)]) -> Profile {
        Profile { bytes_by_frequency: bytes_by_frequency.to_vec(), ..Profile::default() }
    }

    #[test]
    fn each_method_follows_its_formula() {
        let profiles = [site(&[(1.0, 1000.0), (4.0, 100.0)])];
        // With T/P = 1, each of two copies holds this much.
        let (rare, common) = ((-0.5_f64).exp(), (-2.0_f64).exp());
        let resident = 1000.0 * (1.0 - rare) + 100.0 * (1.0 - common);
        for (method, working_set, access_rate) in [
            (Method::Simple, 1100.0, 700.0),
            (Method::SimplePlus, 500.0 + 93.75, 700.0),
            (Method::Advanced, 100.0, 700.0 + 9.0 * 500.0),
            (Method::AdvancedPlus, resident, 700.0 + 9.0 * (500.0 * rare + 200.0 * common)),
        ] {
            let options = Options { method, ..Options::new(2, resident.round() as u64) };
            let demand = in_bytes(&profiles, &[2], &options)[0];
            assert!((demand.working_set / working_set - 1.0).abs() < 1e-3, "{method}: {demand:?}");
            assert!((demand.access_rate / access_rate - 1.0).abs() < 1e-3, "{method}: {demand:?}");
        }
    }

    #[test]
    fn only_a_large_site_is_replicated_and_only_as_far_as_needed() {
        let mut profiles = vec![site(&[(10.0, 100.0)]); 21];
        profiles[0] = site(&[(150.0, 100.0)]);
        let (copies, demands) =
            replicate(&profiles, &Options { method: Method::Simple, ..Options::new(4, 0) });
        assert_eq!((copies[0], &copies[1..]), (3, &[1; 20][..]));
        assert!((demands[0].access_rate - 400.0 * 150.0 / 350.0 / 3.0).abs() < 1e-9);
    }
}
