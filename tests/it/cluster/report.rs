//! The recommendation, the balancers' lines and the output formats.

use std::fs;

use super::*;
use crate::support::network::nginx_config;

/// Far more content than one node can cache, behind slow disks.
const DISK_BOUND: &str =
    "--synthetic requests=2e4,objects=800,zipf=0.3,sigma=0,rate=10 --cache-size 2MiB --disk-latency 4ms";

#[test]
fn a_change_is_advised_only_where_it_would_be_noticed() {
    let idle = &simulate(DISK_BOUND, "")["recommendation"];
    assert_eq!((&idle["policy"], &idle["matters"]), (&"round-robin".into(), &false.into()));
    assert!(idle["reasons"][1].as_str().unwrap().starts_with("If the traffic grows"), "{idle}");

    let busy = &simulate(&format!("{DISK_BOUND} --load 130"), "")["recommendation"];
    assert!(busy["matters"] == true && busy["policy"].as_str().unwrap().ends_with("-hash"), "{busy}");
    assert_eq!(busy["deployment"]["haproxy"][0], "balance uri whole");
}

#[test]
fn a_policy_that_no_balancer_has_is_called_simulated_and_given_its_nearest() {
    let shown = stdout(&format!("simulate {DISK_BOUND} --policy lard"), "");
    assert!(shown.contains("lard is simulated only") && shown.contains("hash-balance-factor 150"), "{shown}");
}

#[test]
fn haproxy_and_nginx_accept_every_line_that_is_printed() {
    let folder = tempfile::tempdir().unwrap();
    let [haproxy, nginx, map] =
        ["haproxy.cfg", "nginx.conf", "sites.map"].map(|name| folder.path().join(name));
    fs::write(&map, "a.example all_servers\n").unwrap();
    let report = simulate("--synthetic requests=9 --policy all --speeds 1,0.5", "");
    let mut checked = 0;
    for result in report["results"].as_array().unwrap() {
        assert_ne!(result["deployment"].is_null(), result["nearest_policy"].is_null());
        let lines =
            |balancer: &str| serde_json::from_value::<Vec<String>>(result["deployment"][balancer].clone());
        if let Ok(lines) = lines("haproxy") {
            let lines = lines.join("\n").replace("/etc/haproxy/sites.map", map.to_str().unwrap());
            let proxy = format!("listen all_servers\nbind 127.0.0.1:8080\n{lines}\nserver s 127.0.0.1:81\n");
            fs::write(&haproxy, format!("{HAPROXY_DEFAULTS}{proxy}")).unwrap();
            assert_accepted("haproxy -c -f", &haproxy);
            checked += 1;
        }
        if let Ok(lines) = lines("nginx") {
            let upstream = format!("upstream web {{\n{}\nserver 127.0.0.1:81;\n}}", lines.join("\n"));
            fs::write(&nginx, nginx_config(folder.path(), &upstream)).unwrap();
            assert_accepted(&format!("nginx -t -e stderr -p {} -c", folder.path().display()), &nginx);
            checked += 1;
        }
    }
    assert_eq!(checked, 9 + 7);
}

#[test]
fn a_sweep_has_a_row_for_each_setup_and_says_what_each_step_buys() {
    let flags = format!("{DISK_BOUND} --policy round-robin --nodes 2,4 --cache-size 16MiB");
    let sheet = stdout(&format!("simulate --csv {flags}"), "");
    let rows: Vec<_> =
        sheet.lines().map(|row| row.split(',').take(3).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        rows[..3],
        ["policy nodes cache_size_bytes", "round-robin 2 2097152", "round-robin 2 16777216"]
    );
    assert_eq!(rows.len(), 5);
    let what_ifs = simulate(&flags, "")["recommendation"]["what_ifs"].to_string();
    assert!(what_ifs.contains("With 4 nodes in place of 2: throughput +"), "{what_ifs}");
    assert!(what_ifs.contains("With caches of 16.0 MiB in place of 2.0 MiB: throughput +"), "{what_ifs}");
}

#[test]
fn what_was_not_measured_is_null() {
    let result = &simulate("- --policy round-robin", log([("/", 9)]))["results"][0];
    assert!(
        ["throughput", "hit_ratio_during_failure", "lbm_requests"]
            .iter()
            .all(|field| result[field].is_null())
    );
}

#[test]
fn the_page_stands_alone_and_shows_a_logs_text_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let (source, page) = (folder.path().join("<b>.log"), folder.path().join("page.html"));
    let trace = log([("/", 9); 9]) + &line(0, "a", "/", 9).replace(" 9\n", " <script>\n");
    fs::write(&source, &trace).unwrap();
    stdout(&format!("simulate --nodes 2,4 --html {} {}", page.display(), source.display()), "");
    let page = fs::read_to_string(page).unwrap();
    assert!(page.contains("&lt;script&gt;") && page.contains("&lt;b&gt;.log") && page.contains("<polyline"));
    assert!(["<script", "<b>", "src=", "href=", "url(", "NaN"].iter().all(|mark| !page.contains(mark)));

    assert!(error(&format!("simulate --html {0} {0}", source.display()), "").contains("is an input"));
    assert_eq!(fs::read_to_string(source).unwrap(), trace);
}
