//! The cluster model against closed forms. Arrivals are Poisson and every object has 1,000 bytes.

use super::*;

fn mean_response(rate: u32, flags: &str) -> f64 {
    let workload = format!("--synthetic requests=1e5,objects=1,median-size=1000,sigma=0,rate={rate}");
    let common = "--model bunt --nodes 1 --policy round-robin --no-throughput";
    figures::<1>(&simulate(&format!("{workload} {common} {flags}"), ""), "response_mean_seconds")[0]
}

const NO_LINK: &str = "--request-bandwidth 1TB/s --server-bandwidth 1TB/s";

#[test]
fn a_link_that_one_request_can_fill_is_processor_sharing() {
    let found = mean_response(600, "--request-bandwidth 1MB/s --server-bandwidth 1MB/s");
    assert_near(found, 0.001 / (1.0 - 0.6), 0.03);
}

/// With b = B_server / B_request, the number in service is negative binomial with the mean
/// b ρ / (1 - ρ), so by Little's law a response takes its time alone over 1 - ρ.
#[test]
fn a_link_with_a_limit_for_each_request_follows_the_papers_formula() {
    let found = mean_response(600, "--request-bandwidth 100kB/s --server-bandwidth 1MB/s");
    assert_near(found, 0.01 / (1.0 - 0.6), 0.03);
}

#[test]
fn a_core_and_the_disk_are_each_an_m_d_1_queue() {
    let expected = 0.001 * (1.0 + 0.6 / (2.0 * (1.0 - 0.6)));
    assert_near(mean_response(600, &format!("{NO_LINK} --request-cost 1ms")), expected, 0.03);
    assert_near(mean_response(600, &format!("{NO_LINK} --disk-latency 1ms --cache-size 0")), expected, 0.03);
}

#[test]
fn throughput_is_that_of_the_bottleneck() {
    let flags = "--synthetic requests=2e4,sigma=0 --model bunt --nodes 3 --cores 2 --request-cost 1ms";
    let report = simulate(&format!("{flags} {NO_LINK} --policy least-load --speeds 1,1,0.5"), "");
    assert_near(figures::<1>(&report, "throughput")[0], 2.5 * 2.0 * 1000.0, 0.01);
}

#[test]
fn an_overload_waits_at_the_balancer_and_loses_nothing() {
    let flags = "--synthetic requests=3e4,objects=1,rate=1e8 --model bunt --nodes 1 --request-cost 1ms";
    let report = simulate(&format!("{flags} {NO_LINK} --policy round-robin"), "");
    assert_eq!((figures(&report, "measured_requests"), figures(&report, "lost_requests")), ([3e4], [0.0]));
    assert_near(figures::<1>(&report, "response_p95_seconds")[0], 0.95 * 30.0, 0.01);
}

#[test]
fn a_persistent_connection_is_paid_for_once_and_may_stay_with_its_node() {
    let trace = log([("/a", 1000); 4]);
    let run = |flags: &str| {
        let costs = "--model bunt --connection-cost 8ms --handoff-cost 4ms --policy round-robin";
        let report = simulate(&format!("- {costs} {NO_LINK} {flags}"), &*trace);
        (figures::<1>(&report, "response_mean_seconds")[0] * 1e3).round()
    };
    assert_eq!([run("--keep-alive 0s"), run(""), run("--per-connection")], [12.0, 6.0, 3.0]);
}
