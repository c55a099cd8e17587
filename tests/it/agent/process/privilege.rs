//! The agent with only the capability that the unit gives it.

use std::process::Command;

use crate::support::ENMA;
use crate::support::agent::Agent;
use crate::support::network::{Host, Nginx, wait_until};

const CAP_NET_RAW: u64 = 1 << 13;

/// `noroot` takes from user 0 all that sets it apart from any other user, and unlike a change of
/// user it also works in a user namespace.
fn watch_as_the_service(interface: &str) -> Agent {
    let only_capture =
        ["--bounding-set=-all,+net_raw", "--inh-caps=-all,+net_raw", "--ambient-caps=+net_raw"];
    let mut command = Command::new("setpriv");
    command.args(["--securebits=+noroot", "--no-new-privs"]).args(only_capture);
    Agent::launch(command.args([ENMA, "watch", "--listen", "127.0.0.1:0", "--interface", interface]))
}

/// One of the capability sets, such as `CapPrm`, of each thread that has anything in it.
fn held(agent: &Agent, set: &str) -> Vec<u64> {
    let threads = std::fs::read_dir(format!("/proc/{}/task", agent.process.id())).unwrap();
    let statuses =
        threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("status")).ok());
    let masks = statuses.map(|status| {
        let mask = status.lines().find_map(|line| line.strip_prefix(set)?.strip_prefix(":\t")).unwrap();
        u64::from_str_radix(mask, 16).unwrap()
    });
    masks.filter(|&mask| mask != 0).collect()
}

fn expect_traffic_to_be_seen(front: &Host, agent: &Agent, address: &str) {
    let server = format!("{address}:80");
    let _nginx = Nginx::serve(&front.attach("pool", address), 80);
    let _load = front.load(&server, "/", 20);
    agent.wait_for_server(&server, |server| server["state"] == "running");
}

#[test]
fn one_thread_keeps_one_capability_and_with_it_reopens_the_interface() {
    let front = Host::new();
    front.add_bridge("pool", "192.0.2.1");
    front.enter();
    let agent = watch_as_the_service("pool");
    expect_traffic_to_be_seen(&front, &agent, "192.0.2.10");
    assert!(front.run("ip -details link show pool").contains("promiscuity 1"));
    assert_eq!(held(&agent, "CapPrm"), [CAP_NET_RAW]);
    assert_eq!(held(&agent, "CapAmb"), [0; 0]);

    front.run("ip link del pool");
    wait_until("the sensor to go blind", || agent.text("/metrics").contains("enma_capture_blind 1"));
    front.add_bridge("pool", "192.0.2.1");
    expect_traffic_to_be_seen(&front, &agent, "192.0.2.11");
}

#[test]
fn root_too_gives_up_control_of_the_network() {
    const CAP_NET_ADMIN: u64 = 1 << 12;
    const CAP_SYS_ADMIN: u64 = 1 << 21;
    Host::new().enter();
    let agent = Agent::start(&["watch", "--interface", "lo"]);
    let with = |wanted: u64| held(&agent, "CapPrm").iter().filter(|&mask| mask & wanted != 0).count();
    wait_until("the capabilities to go", || with(CAP_NET_ADMIN | CAP_SYS_ADMIN) == 0);
    assert_eq!(with(CAP_NET_RAW), 1);
}
