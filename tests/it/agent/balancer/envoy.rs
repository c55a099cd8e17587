//! The EDS file, against a real Envoy.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use super::rig::{Rig, enter_site, pasted, wait_for_split};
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
