//! The Runtime API, against a real HAProxy.

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

use enma::agent::bus::Standing;
use enma::cli::config::Config;
use tempfile::TempDir;

use super::rig::{FRONT, Rig, SERVERS, enter_site, pasted, wait_for_split};
use crate::support::network::{Host, Process, wait_until};

pub struct Haproxy {
    process: Option<Process>,
    host: Host,
    folder: TempDir,
}

impl Haproxy {
    /// `lines` hold a backend named `web`.
    pub fn start(host: &Host, lines: &str) -> Self {
        let mut haproxy = Self { process: None, host: host.clone(), folder: TempDir::new().unwrap() };
        let text = format!(
            "global\n nbthread 1\n maxconn 100\n stats socket {} level admin\n\
             defaults\n mode http\n timeout connect 10s\n timeout client 10s\n timeout server 10s\n\
             frontend front\n bind {FRONT}\n default_backend web\n{lines}",
            haproxy.socket().display()
        );
        std::fs::write(haproxy.folder.path().join("haproxy.cfg"), text).unwrap();
        haproxy.restart();
        haproxy
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("test.sock")
    }

    fn restart(&mut self) {
        self.process = None;
        let config = self.folder.path().join("haproxy.cfg");
        self.process = Some(Process::start(self.host.command("haproxy").args(["-db", "-f"]).arg(config)));
        wait_until("HAProxy to start", || UnixStream::connect(self.socket()).is_ok());
    }

    pub fn ask(&self, command: &str) -> String {
        let mut stream = UnixStream::connect(self.socket()).unwrap();
        stream.write_all(format!("{command}\n").as_bytes()).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    pub fn weights(&self) -> [u32; 3] {
        [1, 2, 3]
            .map(|n| self.ask(&format!("get weight web/web{n}")).split(' ').next().unwrap().parse().unwrap())
    }

    #[track_caller]
    pub fn wait_for_weights(&self, wanted: [u32; 3]) {
        wait_until(&format!("the weights {wanted:?}"), || self.weights() == wanted);
    }
}

const CONFIG: &str = "[[dispatch.haproxy]]\nsocket = '127.0.0.1:9999'";

fn lines() -> String {
    pasted(&["haproxy-runtime", "--haproxy-socket", "127.0.0.1:9999"])
}

#[test]
fn weights_are_set_by_address_again_after_a_restart_and_undone_at_the_end() {
    let (host, _servers) = enter_site();
    let mut haproxy = Haproxy::start(&host, &lines().replace("weight 100", "weight 200"));
    let rig = Rig::start(CONFIG);
    rig.set([25, 100, 0]);
    haproxy.wait_for_weights([50, 200, 0]);
    wait_for_split([20, 80, 0]);

    haproxy.process = None;
    rig.wait_for_error("cannot reach HAProxy");
    haproxy.restart();
    haproxy.wait_for_weights([50, 200, 0]);
    let status = rig.wait_for_status("the error to clear", |status| status.error.is_none());
    assert_eq!(status.warnings, [""; 0]);

    rig.stop();
    assert_eq!(haproxy.weights(), [200; 3]);
}

#[test]
fn an_operators_maintenance_and_weights_are_left_alone() {
    let (host, _servers) = enter_site();
    let haproxy = Haproxy::start(&host, &lines());
    haproxy.ask("set server web/web1 state maint; set weight web/web2 0");
    let rig = Rig::start(CONFIG);
    // The third is the only server that HAProxy can use, so it keeps the floor.
    rig.set([50, 50, 0]);
    haproxy.wait_for_weights([50, 0, 20]);
    rig.wait_for_warning("web/web2 has a weight of 0 that enma did not set");

    rig.stop();
    assert_eq!(haproxy.weights(), [100, 0, 100]);
    wait_for_split([0, 0, 100]);
}

#[test]
fn servers_that_were_once_disabled_count_as_in_use() {
    let (host, _servers) = enter_site();
    let haproxy = Haproxy::start(&host, &lines().replace(":8080\n", ":8080 disabled\n"));
    haproxy.ask("enable server web/web1; enable server web/web2; enable server web/web3");
    let rig = Rig::start(CONFIG);
    rig.set([0; 3]);
    haproxy.wait_for_weights([20; 3]);
}

#[test]
fn maintenance_drain_and_deletion_reach_the_agent_and_enmas_own_zero_is_none_of_them() {
    use Standing::{InUse, Maintenance, Removed};
    let (host, _servers) = enter_site();
    let haproxy = Haproxy::start(&host, &lines());
    let rig = Rig::start(CONFIG);
    let wait_for_standings = |wanted: [Standing; 3]| {
        let standing = |server: &str| rig.bus.rosters.borrow().standing(server.parse().unwrap());
        wait_until(&format!("{wanted:?}"), || SERVERS.map(standing) == wanted.map(Some));
    };
    rig.set([0, 100, 100]);
    haproxy.wait_for_weights([0, 100, 100]);
    haproxy.ask("set server web/web2 state drain");
    wait_for_standings([InUse, Maintenance, InUse]);
    haproxy.ask("set weight web/web3 0; set server web/web2 state maint; del server web/web2");
    wait_for_standings([InUse, Removed, Maintenance]);
}

#[test]
fn servers_that_cannot_be_steered_are_named() {
    let (host, _servers) = enter_site();
    let backends = "backend web\n server bare 127.0.0.11\n server offset 127.0.0.12:+8000\n server less 127.0.0.13:-1\n\
        resolvers dns\n nameserver none 127.0.0.1:53\n\
        backend pods\n server-template pod 1 _http._tcp.pods.example resolvers dns init-addr none\n";
    let _haproxy =
        Haproxy::start(&host, &format!("global\n stats socket 127.0.0.1:9999 level admin\n{backends}"));
    let rig = Rig::start(CONFIG);
    rig.wait_for_warning("web/bare has no port of its own");
    rig.wait_for_warning(
        "web/offset is listed as 127.0.0.12:8000, but the capture shows only 127.0.0.12:8080",
    );
    rig.wait_for_warning("pods comes from a DNS SRV record");
}

#[test]
fn the_master_socket_is_named_as_such() {
    let (host, _servers) = enter_site();
    let folder = TempDir::new().unwrap();
    let config = folder.path().join("haproxy.cfg");
    std::fs::write(&config, format!("global\n maxconn 10\nlisten web\n bind {FRONT}\n")).unwrap();
    let _haproxy =
        Process::start(host.command("haproxy").args(["-W", "-S", "127.0.0.1:9999", "-f"]).arg(config));
    Rig::start(CONFIG).wait_for_error("master socket");
}

#[test]
fn the_next_run_takes_back_the_weights_of_one_that_was_killed() {
    let (host, _servers) = enter_site();
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("admin.sock").display().to_string();
    let haproxy = Haproxy::start(&host, &pasted(&["haproxy-runtime", "--haproxy-socket", &socket]));
    let mut config = Config::parse(&format!("[[dispatch.haproxy]]\nsocket = '{socket}'")).unwrap();
    config.dispatch.state_dir = Some(folder.path().into());

    let killed = Rig::try_start(config.clone()).unwrap();
    killed.set([0, 100, 100]);
    haproxy.wait_for_weights([0, 100, 100]);
    drop(killed);
    assert_eq!(haproxy.weights(), [0, 100, 100]);

    let _next = Rig::try_start(config).unwrap();
    haproxy.wait_for_weights([100; 3]);
}

#[test]
fn a_base_weight_of_one_is_reported_and_never_rounded_to_nothing() {
    let (host, _servers) = enter_site();
    let haproxy = Haproxy::start(&host, &lines().replace("weight 100", ""));
    let rig = Rig::start(CONFIG);
    rig.set([10, 0, 100]);
    rig.wait_for_warning("base weight of 1");
    haproxy.wait_for_weights([1, 0, 1]);
}

#[test]
fn a_static_algorithm_is_reported_and_steered_in_or_out() {
    for algorithm in ["static-rr", "source"] {
        let (host, _servers) = enter_site();
        let haproxy = Haproxy::start(&host, &lines().replace("roundrobin", algorithm));
        let rig = Rig::start(CONFIG);
        rig.wait_for_warning("static algorithm");
        rig.set([0, 100, 100]);
        haproxy.wait_for_weights([0, 100, 100]);
        rig.set([50, 0, 100]);
        haproxy.wait_for_weights([100, 0, 100]);
        rig.wait_for_warning("takes a server only in or out");
    }
}

#[test]
fn a_socket_that_refuses_names_the_level_that_it_needs() {
    let (host, _servers) = enter_site();
    let _haproxy = Haproxy::start(&host, &lines().replace("level admin", "level user"));
    let rig = Rig::start(CONFIG);
    rig.set([50, 100, 100]);
    rig.wait_for_error("level admin");
}

#[test]
fn a_socket_that_never_answers_is_given_up_on() {
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("mute.sock");
    let _mute = UnixListener::bind(&socket).unwrap();
    Rig::start(&format!("[[dispatch.haproxy]]\nsocket = '{}'", socket.display())).wait_for_error("timed out");
}

#[test]
fn a_dry_run_and_other_backends_are_not_steered() {
    let (host, _servers) = enter_site();
    let haproxy = Haproxy::start(&host, &lines());
    let rig = Rig::start(&format!("dispatch.dry_run = true\n{CONFIG}"));
    rig.set([30, 100, 100]);
    rig.wait_for_status("the plan", |status| status.detail == "dry run: would set web/web1 to weight 30");
    assert_eq!(haproxy.weights(), [100; 3]);

    rig.reload(CONFIG);
    haproxy.wait_for_weights([30, 100, 100]);
    rig.reload(&format!("{CONFIG}\nbackends = ['api']"));
    rig.wait_for_warning("no backend api");
    assert_eq!(haproxy.weights(), [100; 3]);
}
