//! What sets each dispatch policy apart.

use super::*;

fn by_node(report: &Value, result: usize) -> Vec<u64> {
    serde_json::from_value(report["results"][result]["requests_by_node"].clone()).unwrap()
}

#[test]
fn every_policy_serves_every_request_through_failures_and_repeats_itself() {
    let flags = "--synthetic requests=3000,objects=500,sites=9,rate=50 --policy all --nodes 3 --cache-size 1MiB \
                 --load 500 --mtbf 10s --mttr 5s --fail 1@9s+1s,2@9s+1s,3@9s+1s";
    let report = simulate(flags, "");
    for (place, result) in report["results"].as_array().unwrap().iter().enumerate() {
        let (served, lost) =
            (by_node(&report, place).iter().sum::<u64>(), result["lost_requests"].as_u64().unwrap());
        assert!(result["measured_requests"] == 3000 && served < 3000 && served + lost >= 3000, "{result}");
    }
    assert_eq!(report, simulate(&format!("{flags} --threads 1"), ""));
    assert_ne!(report["results"], simulate(&format!("{flags} --seed 2"), "")["results"]);
}

#[test]
fn locality_makes_four_small_caches_one_large_one() {
    // Forty-one objects in a cycle, with room for twenty on each node.
    let trace = log((0..2050).map(|second| (format!("/{}.html", second % 41), 100)));
    let aware = "url-hash,bounded-hash,load-affinity,load-affinity-hash,round-robin-affinity,lard,\
                 lard-replication,hacc,ppbl";
    let report = simulate(&format!("- --cache-size 2000 --policy {aware}"), &*trace);
    assert_eq!(figures(&report, "hit_ratio"), [0.98; 9]);
    let blind = "round-robin,least-load,weighted-round-robin,cap,enma,load-affinity:epsilon=0";
    assert_eq!(
        figures(&simulate(&format!("- --cache-size 2000 --policy {blind}"), trace), "hit_ratio"),
        [0.0; 6]
    );
}

#[test]
fn one_hot_object_is_spread_only_by_policies_that_watch_the_load() {
    let flags = "--synthetic requests=2e4,objects=1,median-size=64KiB,sigma=0 --model flex --load max --policy \
                 round-robin,url-hash,load-affinity:epsilon=inf,bounded-hash,load-affinity,lard-replication,ppbl";
    let [all, hashed, pure_affinity, spread @ ..] = figures::<7>(&simulate(flags, ""), "throughput");
    assert_near(hashed, all / 4.0, 0.02);
    assert_near(pure_affinity, all / 4.0, 0.02);
    assert!(spread.iter().all(|&rate| rate > 0.7 * all), "{spread:?} of {all}");
}

#[test]
fn a_slow_node_gets_less_from_weights_and_from_enma() {
    let flags = "--synthetic requests=6e4,objects=1,sigma=0,rate=1000 --model bunt --server-bandwidth 1GB/s \
                 --request-bandwidth 1GB/s --request-cost 1ms --nodes 3 --speeds 1,1,0.25 --no-throughput \
                 --warm-up 50% --policy round-robin,weighted-round-robin,enma,least-load";
    let report = simulate(flags, "");
    let weighted = by_node(&report, 1);
    assert_near(weighted[0] as f64, 4.0 * weighted[2] as f64, 0.01);
    let [blind, others @ ..] = figures::<4>(&report, "response_p95_seconds");
    assert!(others.iter().all(|&wait| wait < blind / 10.0), "{others:?} against {blind}");
}

#[test]
fn hacc_moves_objects_off_a_busy_node() {
    let flags = "--synthetic requests=3e4,objects=200,zipf=0,sigma=0 --model flex --load max --nodes 2 \
                 --speeds 1,0.2 --fail 1@0s+5% --policy hacc:share=0,hacc";
    let [fixed, moving] = figures(&simulate(flags, ""), "throughput");
    assert!(moving > 1.5 * fixed, "{moving} against {fixed}");
}

#[test]
fn cap_shares_out_each_class_where_round_robin_falls_into_step() {
    let trace = log((0..2000).map(|second| (if second % 2 == 0 { "/search.php" } else { "/a.png" }, 100)));
    let flags = "- --nodes 2 --cores 1 --cache-size 0 --load max --policy round-robin,cap";
    let [in_step, by_class] = figures(&simulate(flags, trace), "throughput");
    assert_near(by_class, 2.0 * in_step, 0.1);
}

/// Visitors who each read ten pages in one order, with two images to a page.
fn visits() -> String {
    let requests = (0..40)
        .flat_map(|visitor| (0..10).flat_map(move |page| (0..3).map(move |part| (visitor, page, part))));
    let target = |page, part| if part == 0 { format!("/{page}.html") } else { format!("/{page}-{part}.png") };
    let lines = requests.enumerate().map(|(second, (visitor, page, part))| {
        line(second, &format!("c{visitor}"), &target(page, part), 100)
    });
    lines.collect()
}

#[test]
fn each_part_of_prord_can_be_switched() {
    // The caches are so small that only what was just prefetched can be a hit.
    let policies = "lard,prord:bundles=off:prefetch=off:replication=off,prord:prefetch=off:replication=off,\
                    prord:bundles=off:replication=off";
    let report = simulate(&format!("- --nodes 2 --cache-size 400 --policy {policies}"), visits());
    let [lard, nothing, bundles, prefetch] = figures(&report, "hit_ratio");
    assert_eq!((lard, nothing, by_node(&report, 0)), (0.0, 0.0, by_node(&report, 1)));
    assert_near(bundles, 39.0 * 20.0 / 1200.0, 1e-9);
    assert_near(prefetch, 39.0 * 9.0 / 1200.0, 1e-9);

    let report = simulate("- --nodes 2 --policy prord:bundles=off:prefetch=off", visits());
    assert_eq!(figures(&report, "peer_bytes"), [30.0 * 100.0]);
}

#[test]
fn a_mistaken_policy_says_what_to_write() {
    for (flags, advice) in [
        ("--policy lardy", "lard-replication"),
        ("--policy lard:epsilon=3", "it takes low, high"),
        ("--policy prord:bundles=maybe", "off, on"),
        ("--policy icp", "--cooperation icp"),
        ("--fail 5@1s", "--nodes is 4"),
        ("--fail 1@2h", "after the trace"),
        ("--warm-up 1h", "leaves nothing"),
    ] {
        let said = error(&format!("simulate --synthetic requests=9 {flags}"), "");
        assert!(said.contains(advice), "{said}");
    }
}
