//! The packets around an incident.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use super::file_with;
use super::site::{FIRST, Site};
use crate::cli::error;
use crate::support::agent::Agent;
use crate::support::network::{Host, wait_for};
use crate::support::{analyze, enma};

#[test]
fn an_incidents_packets_are_private_and_open_in_enma_and_tshark() {
    let mut site = Site::enter();
    let watch = |configuration: &str| {
        let (state, (_file, path)) = (tempfile::tempdir().unwrap(), file_with(configuration));
        let folder = state.path().to_str().unwrap();
        (Agent::start(&["watch", "--interface", "pool", "--state-dir", folder, "--config", &path]), state)
    };
    let (plain, _state) = watch("");
    let rings =
        ["", "ring_payload = true"].map(|more| watch(&format!("[capture]\nring_size = '4MiB'\n{more}")));
    let _load = site.load();
    rings[1].0.wait_for_server(FIRST, |server| server["totals"]["responses"].as_u64() > Some(100));
    site.first.stop();
    let route = |agent: &Agent| {
        let list = agent.wait_for("/api/v1/incidents", |list| list["incidents"][0].is_object());
        format!("/api/v1/incidents/{}", list["incidents"][0]["id"])
    };

    for ((agent, state), has_payload) in rings.iter().zip([false, true]) {
        let (route, download) = (route(agent), state.path().join("download"));
        agent.wait_for(&route, |incident| incident["packet_bytes"].is_number());
        // The file grows, and the refusals may be in its next piece.
        wait_for("refusals in the download", || {
            let mut answer = ureq::get(agent.url(&format!("{route}/packets"))).call().unwrap();
            std::fs::write(&download, answer.body_mut().read_to_vec().unwrap()).unwrap();
            analyze(&download)["incidents"]
                .as_array()
                .unwrap()
                .iter()
                .find(|it| it["server"] == FIRST)
                .cloned()
        });
        let bytes = std::fs::read(&download).unwrap();
        assert_eq!(bytes.windows(5).any(|text| text == b"HTTP/"), has_payload);
        let read = Command::new("tshark").arg("-nr").arg(&download).output().unwrap();
        assert!(read.status.success(), "{}", String::from_utf8_lossy(&read.stderr));
        assert_eq!(
            analyze(&download)["capture"]["packets"],
            String::from_utf8_lossy(&read.stdout).lines().count()
        );

        let folder = state.path().join("packets");
        let file = folder.read_dir().unwrap().next().unwrap().unwrap().path();
        assert_eq!(
            [folder, file].map(|path| path.metadata().unwrap().permissions().mode() & 0o777),
            [0o700, 0o600]
        );
    }
    let answer = plain.call("GET", &format!("{}/packets", route(&plain)), &[], "");
    assert_eq!(answer.status, 404);
    assert!(answer.json()["error"].as_str().unwrap().contains("ring_size"));
}

#[test]
fn a_ring_needs_a_folder() {
    Host::new().enter();
    assert!(
        error(enma().args(["watch", "--interface", "lo", "--ring-size", "4MiB"])).contains("--state-dir")
    );
}
