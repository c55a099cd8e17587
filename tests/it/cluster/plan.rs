//! `enma plan`: balance, closeness to the previous plan, and what HAProxy and BIND make of it.

use std::fs;

use super::*;

const HOSTING: &str = "--synthetic requests=2e4,objects=3000,sites=40,sigma=1 --cache-size 4MiB";

fn plan(flags: &str, input: &str) -> Value {
    serde_json::from_str(&stdout(&format!("plan --json {flags}"), input)).unwrap()
}

#[track_caller]
fn assert_balanced(plan: &Value) {
    for server in plan["servers"].as_array().unwrap() {
        assert_near(server["working_set_percent"].as_f64().unwrap(), 100.0, 0.05);
        assert_near(server["access_rate_percent"].as_f64().unwrap(), 100.0, 0.05);
    }
}

fn of_hosts(hosts: &[&str]) -> String {
    hosts.iter().map(|host| format!("{host} {}", line(0, "c", "/", 100))).collect()
}

#[test]
fn every_method_balances_replicates_the_largest_site_and_beats_round_robin() {
    for method in ["simple", "simple+", "advanced", "advanced+"] {
        let plan = plan(&format!("{HOSTING} --model flex --method {method}"), "");
        assert_balanced(&plan);
        let copies = |site: usize| plan["sites"][site]["servers"].as_array().unwrap().len();
        assert!(copies(0) > 1 && copies(39) == 1, "{method}");
        let figure = |of: &str| plan["simulation"][of]["throughput"].as_f64().unwrap();
        assert!(figure("plan") > 1.1 * figure("round_robin"), "{method}: {}", plan["simulation"]);
    }
}

#[test]
fn few_sites_move_when_a_server_comes_or_goes_and_none_when_nothing_changes() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("plan.json").display().to_string();
    assert_eq!(plan(&format!("{HOSTING} --output {file}"), "")["moves"], Value::Null);
    let moves = |flags: &str| {
        let plan = plan(&format!("{HOSTING} --previous {file} {flags}"), "");
        assert_balanced(&plan);
        plan["moves"].as_array().unwrap().len()
    };
    assert_eq!((moves(""), moves("--nodes node4,node3,node2,node1")), (0, 0));
    assert!((1..=10).contains(&moves("--nodes 5")));
    assert!((1..=20).contains(&moves("--nodes node1,node3,node4")));
}

#[test]
fn a_site_that_was_silent_keeps_its_place() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("plan.json");
    let previous = r#"{"schema": 1, "servers": [{"name": "a"}, {"name": "b"}],
                       "sites": [{"host": "Quiet.example", "servers": ["b"]}]}"#;
    fs::write(&file, format!("\u{feff}{previous}")).unwrap();
    let plan = plan(&format!("- --previous {}", file.display()), &of_hosts(&["busy.example"]));
    assert_eq!(
        (&plan["sites"][1]["host"], &plan["sites"][1]["servers"][0]),
        (&"quiet.example".into(), &"b".into())
    );
    assert_eq!(plan["moves"], serde_json::json!([{"host": "busy.example", "from": [], "to": ["a", "b"]}]));
}

#[test]
fn a_bad_previous_plan_is_refused_and_left_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("plan.json");
    for (text, cause) in [
        (r#"{"schema": 2}"#, "schema 2"),
        (
            r#"{"schema": 1, "servers": [{"name": "a"}], "sites": [{"host": "h", "servers": ["b"]}]}"#,
            "not among",
        ),
        (r#"{"schema": 1, "servers": [{"name": "a b"}], "sites": []}"#, "only letters"),
        (r#"{"schema": 1, "servers": ["#, "line 1"),
    ] {
        fs::write(&file, text).unwrap();
        let said = error(&format!("plan {HOSTING} --previous {0} --output {0}", file.display()), "");
        assert!(said.contains(cause), "{said}");
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
    }
}

#[test]
fn each_log_can_be_given_its_site() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("access.log");
    fs::write(&file, log([("/", 9)])).unwrap();
    let plan = plan(&format!("a.example={} b.example=-", file.display()), &log([("/", 5)]));
    assert_eq!([&plan["sites"][0]["host"], &plan["sites"][1]["host"]], ["a.example", "b.example"]);
}

#[test]
fn haproxy_and_bind_accept_the_files_whatever_hosts_were_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let mut hosts = vec!["big.example"; 9];
    hosts.extend([
        "a.example",
        "b.example:443",
        "other.test",
        "192.0.2.9",
        "$INCLUDE",
        "x;y.example",
        "_a.example",
        "-",
    ]);
    let flags = format!(
        "plan - --nodes w1=192.0.2.1,w2=192.0.2.2:8080,w3=2001:db8::3 --dns-zone Example. \
         --haproxy-map {} --haproxy-backends {} --dns {}",
        path("map"),
        path("backends"),
        path("records")
    );
    let shown = stdout(&flags, of_hosts(&hosts));
    let [map, backends, records] =
        ["map", "backends", "records"].map(|name| fs::read_to_string(path(name)).unwrap());
    assert!(backends.lines().all(|line| line.starts_with("    server ") == line.contains(" weight 100 ")));
    assert_eq!(map.lines().count(), 1 + 6, "{map}");
    assert!(
        map.lines()
            .skip(1)
            .all(|line| backends.contains(&format!("backend {}\n", line.split(' ').nth(1).unwrap())))
    );
    assert!(
        records.contains("big.example. 300 IN AAAA 2001:db8::3\n") && records.contains("\nb.example. "),
        "{records}"
    );

    let rule = shown.lines().find(|line| line.contains("use_backend")).unwrap();
    fs::write(
        path("haproxy.cfg"),
        format!("{HAPROXY_DEFAULTS}frontend f\nbind 127.0.0.1:8080\n{rule}\n{backends}"),
    )
    .unwrap();
    assert_accepted("haproxy -c -f", path("haproxy.cfg").as_ref());
    let head = "$TTL 300\n@ SOA ns.example. root.example. 1 1h 1h 1w 1h\n@ NS ns\nns A 192.0.2.53\n";
    fs::write(path("zone"), format!("{head}$INCLUDE {}\n", path("records"))).unwrap();
    assert_accepted("named-checkzone -k fail example", path("zone").as_ref());
}

#[test]
fn records_need_addresses() {
    assert!(error("plan --synthetic --nodes 2 --dns /dev/null", "").contains("--nodes node1=ADDRESS"));
}

#[test]
fn a_plan_for_one_site_claims_no_gain() {
    // Under round robin each node sees every fourth request, and so only its own quarter of the objects.
    let plan = plan("--cache-size 3000 -", &log((0..3000).map(|number| (format!("/{}", number % 8), 1000))));
    assert!(plan["simulation"]["plan"]["throughput"].is_number());
    assert_eq!(plan["simulation"]["plan"], plan["simulation"]["round_robin"]);
}
