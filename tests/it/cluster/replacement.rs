//! Each replacement policy against a naive model of its definition.

use rand::{RngExt, SeedableRng};

use super::*;

const CAPACITY: u64 = 6000;

#[derive(Clone, Copy)]
struct Held {
    object: usize,
    size: u64,
    uses: u64,
    value: f64,
}

/// The place of the victim in a cache that is kept from the least recently used on.
fn victim(policy: &str, cache: &[Held], incoming: u64) -> usize {
    let first_with_least = |key: fn(&Held) -> f64| {
        (0..cache.len()).min_by(|&a, &b| key(&cache[a]).total_cmp(&key(&cache[b]))).unwrap()
    };
    match policy {
        "lru" => 0,
        "lru-size" => first_with_least(|held| -(held.size as f64)),
        "lru-log2-size" => first_with_least(|held| -(held.size as f64).log2().floor()),
        "lfu" => first_with_least(|held| held.uses as f64),
        "greedy-dual-size" => first_with_least(|held| held.value),
        _ => (0..)
            .find_map(|halvings| cache.iter().position(|held| held.size << halvings >= incoming))
            .unwrap(),
    }
}

fn naive_hit_ratio(policy: &str, requests: &[(usize, u64)]) -> f64 {
    let (mut cache, mut hits, mut floor) = (Vec::<Held>::new(), 0, 0.0);
    for &(object, size) in requests.iter().filter(|(_, size)| *size <= CAPACITY) {
        let uses =
            cache.iter().position(|held| held.object == object).map_or(0, |place| cache.remove(place).uses);
        hits += usize::from(uses > 0);
        while cache.iter().map(|held| held.size).sum::<u64>() + size > CAPACITY {
            floor = cache.remove(victim(policy, &cache, size)).value;
        }
        cache.push(Held { object, size, uses: uses + 1, value: floor + 1.0 / size as f64 });
    }
    hits as f64 / requests.len() as f64
}

#[test]
fn each_policy_agrees_with_its_definition() {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(7);
    let sizes: Vec<u64> = (0..300).map(|_| 2_f64.powf(random.random_range(2.0..13.0)) as u64).collect();
    let objects = (0..5000).map(|_| (random.random::<f64>().powi(3) * 300.0) as usize);
    let requests: Vec<_> = objects.map(|object| (object, sizes[object])).collect();
    let trace = log(requests.iter().map(|(object, size)| (format!("/{object}"), *size)));

    let policies = ["lru", "lru-size", "lru-log2-size", "lru-min", "lfu", "greedy-dual-size"];
    let flags = format!(
        "- --nodes 1 --policy round-robin --cache-size {CAPACITY} --cache-policy {}",
        policies.join(",")
    );
    let report = simulate(&flags, trace);
    for (policy, found) in policies.iter().zip(figures::<6>(&report, "hit_ratio")) {
        assert_near(found, naive_hit_ratio(policy, &requests), 1e-9);
    }
    assert_eq!(figures::<6>(&report, "hit_ratio"), figures(&report, "single_cache_hit_ratio"));
}

#[test]
fn an_object_is_a_target_and_a_size_and_one_too_large_evicts_nothing() {
    let trace = log([("/a", 60), ("/big", 101), ("/big", 101), ("/a", 60), ("/a", 30), ("/a?b", 60)]);
    let report = simulate("- --nodes 1 --policy round-robin --cache-size 100", trace);
    assert_near(figures::<1>(&report, "hit_ratio")[0], 1.0 / 6.0, 1e-9);
    assert_near(figures::<1>(&report, "byte_hit_ratio")[0], 60.0 / 412.0, 1e-9);
}

#[test]
fn a_static_cache_changes_only_between_periods() {
    // Twenty periods of ten requests. The small object has more requests for its size until it stops.
    let request = |second| if second < 100 && second % 3 == 0 { ("/small", 10) } else { ("/large", 100) };
    let trace = log((0..200).map(request)).replace(" +0000", ".001 +0000");
    let flags = "- --nodes 1 --policy round-robin --cache-size 100 --cache-policy static:period=9999ms";
    let hits = figures::<1>(&simulate(flags, trace), "hit_ratio")[0] * 200.0;
    assert_eq!(hits.round(), 30.0 + 90.0);
}

#[test]
fn a_warm_up_fills_the_cache_and_is_not_counted() {
    let trace = log((0..100).map(|second| (format!("/{}", second % 10), 5)));
    let report = simulate("- --nodes 1 --policy round-robin --warm-up 30s", trace);
    assert_eq!((figures(&report, "hit_ratio"), &report["requests"]), ([1.0], &100.into()));
}
