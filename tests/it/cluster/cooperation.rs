//! Cooperating caches, with and without failures.

use super::*;

/// Forty rounds of 101 objects of 1,000 bytes, which round robin shows to every node.
fn rounds() -> String {
    log((0..4040).map(|second| (format!("/{}", second % 101), 1000)))
}

#[test]
fn an_object_is_read_from_disk_once_in_all_and_icp_pays_for_asking() {
    let report =
        simulate("- --policy round-robin --cooperation stand-alone,cooperative,icp,robust-hash", rounds());
    assert_eq!(figures(&report, "disk_reads"), [404.0, 101.0, 101.0, 101.0]);
    let (copies, queries) = (303.0 * 1000.0, 404.0 * 3.0 * 200.0);
    assert_eq!(figures(&report, "peer_bytes"), [0.0, copies, copies + queries, 3030.0 * 1000.0]);
}

#[test]
fn only_duplication_keeps_a_failed_nodes_objects_warm() {
    let flags = "- --policy round-robin --fail 2@50% --cooperation simple-hash,robust-hash,duplicated-hash";
    let report = simulate(flags, rounds());
    let [simple, robust, duplicated] = figures(&report, "displaced_hit_ratio");
    assert_eq!((simple, duplicated), (0.0, 1.0));
    assert_near(robust, 19.0 / 20.0, 0.005);
    assert_near(figures::<3>(&report, "hit_ratio_during_failure")[0], 0.75, 0.15);
}

#[test]
fn copying_costs_less_with_a_copy_factor_a_query_or_local_caching() {
    let schemes = "robust-hash,duplicated-hash:copy-factor=0,duplicated-hash,duplicated-hash:copy-factor=0:query=on,\
                   duplicated-hash:local-caching=on";
    let report = simulate(&format!("- --policy round-robin --cooperation {schemes}"), rounds());
    let [none, every_hit, once, asked, local] = figures(&report, "peer_bytes");
    assert_eq!([every_hit, once, asked], [3939e3, 101e3, 101e3 + 3939.0 * 200.0].map(|copies| none + copies));
    // Each object reaches each of three other nodes once or, at its secondary, twice.
    assert!((303e3..=404e3).contains(&local), "{local}");
}

#[test]
fn a_node_comes_back_empty_unless_its_cache_survives() {
    let flags = "- --nodes 1 --policy round-robin --fail 1@50%+100s";
    assert_eq!(figures(&simulate(flags, rounds()), "disk_reads"), [202.0]);
    let report = simulate(&format!("{flags} --cache-survives"), rounds());
    assert_eq!(figures(&report, "disk_reads"), [101.0]);
    assert_near(figures::<1>(&report, "lost_requests")[0], 100.0, 0.02);
}
