//! The commands that talk to a running agent.

use std::io::{Read, Write};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::agent::alert::peers::Hook;
use crate::agent::http::site::{FIRST, SECOND, Site};
use crate::agent::http::{TOKEN, file_with, finished_replay};
use crate::support::agent::Agent;
use crate::support::network::{Host, Process, connect, wait_until};
use crate::support::{ENMA, enma};

const AGENT_CHECK: &str = "127.0.0.1:7671";

/// Whether `enma WORDS` succeeded, and all that it printed.
fn try_run(words: &str) -> (bool, String) {
    let mut command = enma();
    command.env_remove("ENMA_URL").env_remove("ENMA_TOKEN").env("TZ", "UTC");
    let done = command.args(words.split(' ')).output().unwrap();
    (done.status.success(), String::from_utf8([done.stdout, done.stderr].concat()).unwrap())
}

#[track_caller]
fn run(words: &str, wanted: &[&str]) -> String {
    let (succeeded, output) = try_run(words);
    assert!(succeeded && wanted.iter().all(|part| output.contains(part)), "enma {words}: {output}");
    output
}

#[track_caller]
fn fails(words: &str, wanted: &str) {
    let (succeeded, output) = try_run(words);
    assert!(!succeeded && output.contains(wanted), "enma {words}: {output}");
}

fn agent_check() -> [String; 2] {
    [FIRST, SECOND].map(|server| {
        let (mut stream, mut answer) = (connect(AGENT_CHECK).unwrap(), String::new());
        writeln!(stream, "{server}").and_then(|()| stream.read_to_string(&mut answer)).unwrap();
        answer
    })
}

#[test]
fn a_drain_and_a_silence_hold_over_a_restart_for_a_server_that_is_switched_off() {
    let (mut site, hook, state) = (Site::enter(), Hook::start(&[]), TempDir::new().unwrap());
    let (_file, config) = file_with(&format!(
        "alerts.group_wait = '0s'\nserver = [{{ address = '{FIRST}', name = 'web one' }}, {{ address = '{SECOND}', name = 'web-2' }}]"
    ));
    let watch = || {
        let flags = format!(
            "watch -i pool --listen 7670 --agent-check {AGENT_CHECK} -c {config} --webhook {}",
            hook.url
        );
        Agent::launch(Command::new(ENMA).args(flags.split(' ')).arg("--state-dir").arg(state.path()))
    };
    let agent = watch();
    let load = site.load();
    agent.wait_for("/api/v1/servers", |list| list["servers"][1].is_object());
    run("pin web-2 35 --for 90s", &["web-2 (192.0.2.11:80) is pinned at 35 until"]);
    wait_until("the pin", || agent_check() == ["100%\n", "35%\n"]);
    run("release web-2", &["follows its state"]);
    run(
        "drain 192.0.2.10 --for 45d --note kernel",
        &["web one (192.0.2.10:80) is drained", "While enma is stopped"],
    );
    run("silence web-2 --for 30m", &["Silenced: web-2 (192.0.2.11:80), until"]);
    drop(load);
    site.first.stop();
    agent.stop();

    let agent = watch();
    assert_eq!(agent_check(), ["", "100%\n"], "HAProxy keeps what it has until a peer is known");
    assert_eq!(agent_check(), ["0%\n", "100%\n"]);
    run("status", &["web one (192.0.2.10:80) is drained until", "(kernel)", "Silenced: web-2"]);
    let _load = site.load();
    agent.wait_for("/api/v1/incidents?server=web%20one", |list| {
        list["incidents"][0]["alerts"][0]["outcome"] == "silenced"
    });
    run("status", &["1 open incident", "Evidence: ", "SERVER "]);
    assert!(hook.posts().is_empty());

    let until = |output: String| {
        serde_json::from_str::<Value>(&output).unwrap()["silences"][0]["until"].as_f64().unwrap()
    };
    let before = until(run("silence --json", &[]));
    run("silence web-2 --for 2h", &[]);
    assert!(until(run("silence --json", &[])) > before + 5000.0);
    run("silence web-2 --lift", &["is lifted"]);
    run("silence", &["Nothing is silenced."]);
    run("forget 192.0.2.10", &["is forgotten"]);
    wait_until("the list", || run("status", &[]).contains("No incident among 1 server."));
}

#[test]
fn an_order_says_what_keeps_it_from_holding_and_bad_input_its_fix() {
    Host::new().enter();
    fails("status", "cannot reach the agent at http://127.0.0.1:7670/");
    let (_file, token) = file_with(TOKEN);
    let flags =
        format!("watch -i lo --listen 7000 --agent-check {AGENT_CHECK} --dry-run --token-file {token}");
    let _agent = Agent::launch(Command::new(ENMA).args(flags.split(' ')));
    fails("status --url http://127.0.0.1:7000", "give --token-file or ENMA_TOKEN");

    let to = format!("--url http://127.0.0.1:7000 --token-file {token}");
    run(
        &format!("drain {FIRST} {to}"),
        &["has not been seen", "dry run, so no traffic moves", "a restart forgets"],
    );
    for (words, fix) in [
        ("drain web-9", "no server is called \"web-9\""),
        ("drain 192.0.2.99", "no server has been seen at 192.0.2.99"),
        ("drain 192.0.2.10:80 --for 10", "such as 90s"),
        ("pin 192.0.2.10:80 101", "0..=100"),
        ("silence --pool shpo", "no pool is called"),
        ("silence --all --cause boredom", "choose from socket_shortage"),
        ("silence --for 10m", "SERVER"),
        ("silence 192.0.2.10:80 --lift", "no such silence"),
    ] {
        fails(&format!("{words} {to}"), fix);
    }
}

#[test]
fn incidents_are_listed_and_shown_and_the_status_is_watched() {
    let agent = finished_replay();
    let to = format!("--url {}", agent.url("/"));
    let list: Value = serde_json::from_str(&run(&format!("incidents --json {to}"), &[])).unwrap();
    assert_eq!(list, agent.get("/api/v1/incidents"));
    let first = &list["incidents"][0];
    let label = first["label"].as_str().unwrap();
    run(&format!("incidents {to}"), &[label, &first["id"].to_string()]);
    run(&format!("incidents --id {} {to}", first["id"]), &[label, "Evidence: ", "Advice: "]);

    let watch = Process::start(Command::new(ENMA).args(["status", "--watch"]).args(to.split(' ')));
    wait_until("two frames", || watch.output().matches("WEIGHT").count() >= 2);
    drop(agent);
    wait_until("the loss to show", || watch.output().contains("Not live: cannot reach"));
}
