//! The agent check, against a real HAProxy and against clients that misbehave.

use std::io::{Read, Write};
use std::net::TcpListener;

use enma::cli::config::Config;

use super::haproxy::Haproxy;
use super::rig::{FRONT, Rig, SERVERS, drained, enter_site, measured, pasted, wait_for_split};
use crate::support::network::{Host, connect, wait_until};

const AGENT: &str = "127.0.0.1:7671";
const CONFIG: &str = "[dispatch]\nagent_check = '127.0.0.1:7671'";

fn ask(question: &[u8]) -> String {
    let mut stream = connect(AGENT).unwrap();
    let mut answer = String::new();
    // A question that is too long is cut off by a reset.
    let _ = stream.write_all(question).and_then(|()| stream.read_to_string(&mut answer));
    answer
}

fn ask_about(server: &str) -> String {
    ask(format!("{server}\n").as_bytes())
}

#[test]
fn haproxy_follows_the_table_keeps_its_maintenance_and_is_left_neutral() {
    let (host, _servers) = enter_site();
    let rig = Rig::start(CONFIG);
    let haproxy = Haproxy::start(&host, &pasted(&["haproxy"]));
    rig.set([25, 100, 0]);
    haproxy.wait_for_weights([25, 100, 0]);
    wait_for_split([20, 80, 0]);

    haproxy.ask("set server web/web2 state maint");
    rig.set([25, 100, 75]);
    haproxy.wait_for_weights([25, 100, 75]);
    wait_for_split([25, 0, 75]);

    rig.stop();
    haproxy.wait_for_weights([100; 3]);
    wait_for_split([50, 0, 50]);
}

#[test]
fn no_base_weight_and_no_algorithm_leaves_haproxy_without_a_server() {
    for (line, replacement, whole) in
        [("weight 100", "", 1), ("roundrobin", "source", 100), ("roundrobin", "static-rr", 100)]
    {
        let (host, _servers) = enter_site();
        let rig = Rig::start(CONFIG);
        let haproxy = Haproxy::start(&host, &pasted(&["haproxy"]).replace(line, replacement));
        let load = host.load(FRONT, "/", 200);
        for (table, weights) in
            [([100, 0, 0], [whole, 0, 0]), ([0, 0, 40], [0, 0, whole]), ([90; 3], [whole; 3])]
        {
            rig.set(table);
            haproxy.wait_for_weights(weights);
        }
        let statuses = load.stop();
        assert!(statuses.len() > 10 && statuses.iter().all(|&status| status == Some(200)), "{statuses:?}");
        rig.set([50, 100, 100]);
        rig.wait_for_warning("127.0.0.11:8080 gets no requests at less than 100%");
    }
}

#[test]
fn a_stale_table_is_neutral_but_for_an_operators_order() {
    Host::new().enter();
    let rig = Rig::start(&format!("{CONFIG}\nstale_after = '1s'"));
    rig.set_weights([measured(10), drained(), measured(100)]);
    wait_until("the table", || SERVERS.map(ask_about)[0] == "10%\n");
    rig.hang();
    rig.wait_for_warning("stopped moving");
    assert_eq!(SERVERS.map(ask_about), ["100%\n", "0%\n", "100%\n"]);

    rig.set([10, 100, 100]);
    wait_until("the table again", || SERVERS.map(ask_about)[0] == "10%\n");
}

#[test]
fn a_backend_that_is_part_of_a_pool_is_never_all_zeros() {
    Host::new().enter();
    let rig = Rig::start(CONFIG);
    rig.set([0, 100, 100]);
    wait_until("the first to go", || [SERVERS[0], SERVERS[1]].map(ask_about) == ["0%\n", "100%\n"]);
    rig.set([0, 0, 100]);
    wait_until("both", || [SERVERS[0], SERVERS[1]].map(ask_about) == ["100%\n"; 2]);
}

#[test]
fn a_dry_run_answers_neutral_and_shows_the_rest() {
    Host::new().enter();
    let rig = Rig::start(&format!("{CONFIG}\ndry_run = true"));
    rig.set([30, 100, 100]);
    wait_until("the plan", || {
        assert_eq!(SERVERS.map(ask_about), ["100%\n"; 3]);
        rig.wait_for_status("the agent", |_| true).detail == "dry run: would set 127.0.0.11:8080 to 30%"
    });
}

#[test]
fn bad_questions_get_no_answer_and_silent_clients_crowd_nobody_out() {
    Host::new().enter();
    let rig = Rig::start(CONFIG);
    assert_eq!(ask_about("[2001:db8::1]:443"), "100%\n");
    assert_eq!(ask(&[b'x'; 100_000]), "");
    assert_eq!(ask(b"web1\x1b[2J\n"), "");
    rig.wait_for_warning("\"web1\u{fffd}[2J\", which names no server");

    let mut silent: Vec<_> = (0..300).map(|_| connect(AGENT).unwrap()).collect();
    assert_eq!(ask_about(SERVERS[0]), "100%\n");
    for stream in &mut silent {
        assert_eq!(stream.read(&mut [0]).unwrap(), 0, "the agent hangs up");
    }
}

#[test]
fn the_port_is_open_only_where_and_while_it_is_configured() {
    let host = Host::new();
    host.enter();
    let listeners = || host.run("ss -Hltn | awk '{print $4}'");
    let rig = Rig::start("");
    assert_eq!(listeners(), "");
    rig.reload(CONFIG);
    wait_until("the port to open", || listeners() == format!("{AGENT}\n"));
    rig.reload("");
    wait_until("the port to close", || listeners().is_empty());

    let taken = TcpListener::bind(AGENT).unwrap();
    let error = Rig::try_start(Config::parse(CONFIG).unwrap()).err().unwrap();
    assert!(error.to_string().contains("cannot listen for agent checks on 127.0.0.1:7671"), "{error}");
    rig.reload(CONFIG);
    rig.wait_for_error("cannot listen");
    drop(taken);
    rig.wait_for_status("the error to clear", |status| status.error.is_none());
    assert_eq!(ask_about(SERVERS[0]), "100%\n");
}
