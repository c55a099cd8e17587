//! Where a trace has durations, the advice is about the servers that it came from.

use super::*;
use crate::support::repository;

const FLAGS: &str = "--policy round-robin -";

/// The log of four workers that take 55 ms, given each stretch's seconds and requests a second.
fn four_workers(stretches: &[(u32, u32)]) -> String {
    let (mut free_at, mut now, mut log) = ([0.0_f64; 4], 1.7e9, String::new());
    for &(seconds, rate) in stretches {
        for number in 0..seconds * rate {
            now += 1.0 / f64::from(rate);
            let worker = free_at.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap();
            *worker = worker.max(now) + 0.055;
            let (uri, took) = (format!("/{}", number % 9), *worker - now);
            log += &format!(
                r#"{{"msec":{now:.3},"uri":"{uri}","status":200,"size":900,"request_time":{took:.3}}}"#
            );
            log.push('\n');
        }
    }
    log
}

fn said(report: &Value) -> String {
    report["recommendation"].to_string()
}

#[test]
fn saturation_in_the_trace_gives_the_capacity_however_it_is_divided() {
    let surge = [(30, 30), (20, 100), (30, 30)];
    for (stretches, nodes) in [(&surge[..], 1), (&surge, 3), (&surge, 4), (&surge[..2], 4)] {
        let report = simulate(&format!("--nodes {nodes} {FLAGS}"), four_workers(stretches));
        assert_near(figures::<1>(&report, "throughput")[0], 4.0 / 0.055, 0.05);
        assert!(said(&report).contains("about 4 workers") && said(&report).contains("add nodes"), "{report}");
    }
    let [four, eight] = figures(
        &simulate(&format!("--nodes 4,8 {FLAGS}"), four_workers(&[(40, 30), (20, 100), (30, 30)])),
        "throughput",
    );
    assert_near(eight, 2.0 * four, 0.05);
}

#[test]
fn without_saturation_no_capacity_is_claimed_until_the_workers_are_given() {
    let log = four_workers(&[(60, 30)]);
    let report = simulate(FLAGS, &*log);
    assert_eq!(report["workers_source"], "assumed");
    assert!(said(&report).contains("capacity is unknown") && !said(&report).contains("can serve"));
    assert_near(figures::<1>(&report, "response_p50_seconds")[0], 0.055, 0.02);

    let report = simulate(&format!("--nodes 1 --workers 4 {FLAGS}"), &*log);
    assert_near(figures::<1>(&report, "throughput")[0], 4.0 / 0.055, 0.02);
    assert!(figures::<1>(&simulate(&format!("--ignore-durations {FLAGS}"), log), "throughput")[0] > 10_000.0);
}

#[test]
fn a_slow_spell_at_the_usual_load_is_no_capacity() {
    let log = four_workers(&[(90, 30)]);
    let slowed = |(place, line): (usize, &str)| match place {
        900..1500 => line.replace(":0.055}", ":2.000}"),
        _ => line.into(),
    };
    let report = simulate(FLAGS, log.split_inclusive('\n').enumerate().map(slowed).collect::<String>());
    assert_eq!(report["workers_source"], "assumed");
    assert_near(figures::<1>(&report, "response_p99_seconds")[0], 2.0, 0.02);
}

#[test]
fn long_polls_that_join_the_traffic_are_no_queue() {
    let log = four_workers(&[(30, 30), (30, 60), (30, 30)]);
    let polled = |(place, line): (usize, &str)| match place {
        900..2700 if place % 2 == 0 => line.replace(":0.055}", ":20.000}"),
        _ => line.into(),
    };
    let report = simulate(FLAGS, log.split_inclusive('\n').enumerate().map(polled).collect::<String>());
    assert_eq!(report["workers_source"], "assumed");
}

#[test]
fn a_capture_of_a_worker_shortage_gives_a_capacity_below_its_peak() {
    let capture = repository("pcaps/states/process-apache-workers.pcap.zst");
    let report = simulate(&format!("--nodes 1 --policy round-robin {}", capture.display()), "");
    let peak = report["trace"]["peak_requests_per_second"].as_f64().unwrap();
    assert!((peak / 2.0..peak).contains(&figures::<1>(&report, "throughput")[0]), "{report}");
}

#[test]
fn a_trace_without_durations_says_so() {
    let log = log([("/", 9); 9]);
    assert!(said(&simulate(FLAGS, &*log)).contains("no durations"));
    assert!(stdout("plan -", &*log).contains("no durations"));
    assert!(error("simulate --workers 4 -", log).contains("needs durations"));
}
