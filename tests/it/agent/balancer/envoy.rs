//! The EDS file, against a real Envoy.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use super::rig::{Rig, SERVERS, enter_site, pasted, wait_for_split};
use crate::support::enma;
use crate::support::network::Process;

const LISTENER: &str = "
node: {id: test, cluster: test}
static_resources:
  listeners:
  - address: {socket_address: {address: 127.0.0.1, port_value: 80}}
    filter_chains:
    - filters:
      - name: proxy
        typed_config:
          '@type': type.googleapis.com/envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy
          stat_prefix: web
          cluster: web
";

#[test]
fn envoy_follows_the_table_and_gets_its_file_back() {
    let (host, _servers) = enter_site();
    let folder = TempDir::new().unwrap();
    let (file, bootstrap) = (folder.path().join("endpoints.json"), folder.path().join("envoy.yaml"));
    let original = pasted(&["envoy-eds"]);
    fs::write(&file, &original).unwrap();
    fs::write(&bootstrap, LISTENER.to_owned() + &pasted(&["envoy", "--envoy-eds", file.to_str().unwrap()]))
        .unwrap();
    let options = ["--disable-hot-restart", "--concurrency", "1", "--log-level", "warn", "-c"];
    let _envoy = Process::start(host.command("envoy").args(options).arg(&bootstrap));
    wait_for_split([33, 33, 33]);

    let config = format!("[[dispatch.envoy]]\nfile = '{}'", file.display());
    let rig = Rig::start(&format!("dispatch.dry_run = true\n{config}"));
    rig.set([25, 100, 100]);
    rig.wait_for_status("the plan", |status| {
        status.detail == "dry run: would set 127.0.0.11:8080 to weight 25"
    });
    assert_eq!(fs::read_to_string(&file).unwrap(), original);

    rig.reload(&config);
    wait_for_split([11, 44, 44]);
    rig.set([0, 100, 0]);
    wait_for_split([0, 100, 0]);

    rig.stop();
    wait_for_split([33, 33, 33]);
    let json = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    assert_eq!(json(&fs::read_to_string(&file).unwrap()), json(&original));
}

#[test]
fn the_printed_set_up_serves_with_two_pools() {
    let (host, _servers) = enter_site();
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let entries = SERVERS.iter().zip(["web", "web", "the api"]);
    let entries =
        entries.map(|(server, pool)| format!("[[server]]\naddress = '{server}'\npool = '{pool}'\n"));
    fs::write(path("enma.toml"), String::from_iter(entries)).unwrap();
    let print = |words: &[&str]| {
        enma().arg("balancer-config").args(words).args(["-c", &path("enma.toml")]).output().unwrap()
    };
    assert!(String::from_utf8_lossy(&print(&["envoy-eds"]).stderr).contains("choose its pool with --pool"));

    let clusters =
        String::from_utf8(print(&["envoy", "--envoy-eds", &path("endpoints.json")]).stdout).unwrap();
    for step in clusters.lines().filter_map(|line| line.strip_prefix("#   enma balancer-config ")) {
        let (words, file) = step.split_once(" > ").unwrap();
        fs::write(file, print(&words.split(' ').collect::<Vec<_>>()).stdout).unwrap();
    }
    fs::write(path("envoy.yaml"), LISTENER.to_owned() + &clusters).unwrap();
    let options =
        ["--disable-hot-restart", "--concurrency", "1", "--log-level", "warn", "-c", &path("envoy.yaml")];
    let _envoy = Process::start(host.command("envoy").args(options));
    wait_for_split([50, 50, 0]);
    let rig = Rig::start(&format!("[[dispatch.envoy]]\nfile = '{}'", path("web.json")));
    rig.set([0, 100, 100]);
    wait_for_split([0, 100, 0]);
}

#[test]
fn a_file_that_envoy_would_not_follow_is_reported() {
    let folder = TempDir::new().unwrap();
    let (file, link) = (folder.path().join("endpoints.json"), folder.path().join("link.json"));
    fs::write(&file, pasted(&["envoy-eds"])).unwrap();
    std::os::unix::fs::symlink(&file, &link).unwrap();
    let rig = Rig::start(&format!("[[dispatch.envoy]]\nfile = '{}'", link.display()));
    rig.wait_for_warning("is a link");
    fs::write(&file, r#"{"resources": [{}, {}]}"#).unwrap();
    rig.wait_for_error("several clusters");
}
