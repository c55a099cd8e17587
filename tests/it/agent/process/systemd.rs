//! The unit, and the agent's side of `Type=notify`.

use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use super::{read, run};
use crate::support::ENMA;
use crate::support::agent::Agent;
use crate::support::network::Host;

/// The unit, pointed at the program under test.
fn analyze_unit(arguments: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let unit = folder.path().join("enma.service");
    std::fs::write(&unit, read("systemd/enma.service").replace("/usr/bin/enma", ENMA)).unwrap();
    run(Command::new("systemd-analyze").args(arguments).arg(unit))
}

#[test]
fn systemd_finds_nothing_wrong_with_the_unit() {
    let said = analyze_unit(&["verify", "--man=no"]);
    assert!(!said.contains("enma"), "{said}");
}

#[test]
fn the_unit_stays_hardened() {
    analyze_unit(&["security", "--offline=true", "--threshold=20"]);
}

/// The socket on which systemd listens to a service.
struct Manager {
    socket: UnixDatagram,
    folder: TempDir,
}

impl Manager {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { socket: UnixDatagram::bind(folder.path().join("notify")).unwrap(), folder }
    }

    fn service(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(ENMA);
        command.env("NOTIFY_SOCKET", self.folder.path().join("notify")).env("WATCHDOG_USEC", "1000000");
        command.args(arguments).args(["--listen", "127.0.0.1:0"]);
        command
    }

    fn hear_within(&self, patience: Duration) -> Option<String> {
        let mut message = [0; 1024];
        self.socket.set_read_timeout(Some(patience)).unwrap();
        let length = self.socket.recv(&mut message).ok()?;
        Some(String::from_utf8_lossy(&message[..length]).into_owned())
    }

    fn hear(&self) -> String {
        self.hear_within(Duration::from_secs(60)).expect("a notification")
    }
}

#[test]
fn an_idle_link_still_feeds_the_watchdog() {
    let host = Host::new();
    host.run("ip link add mirror type veth peer name far && ip link set mirror up && ip link set far up");
    host.enter();
    let manager = Manager::new();
    let agent = Agent::launch(&mut manager.service(&["watch", "--interface", "mirror"]));
    assert_eq!(manager.hear(), "READY=1\n");
    for _ in 0..3 {
        assert!(manager.hear().starts_with("WATCHDOG=1\nSTATUS="));
    }
    agent.stop();
    while manager.hear() != "STOPPING=1\n" {}
}

#[test]
fn an_engine_that_does_not_tick_starves_the_watchdog() {
    let manager = Manager::new();
    let mut command = manager.service(&["replay", "-"]);
    let mut waiting =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let heard = (manager.hear(), manager.hear_within(Duration::from_secs(2)));
    waiting.kill().unwrap();
    waiting.wait().unwrap();
    assert_eq!(heard, ("READY=1\n".to_owned(), None));
}
