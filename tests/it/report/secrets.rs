//! Every login, key and value in `pcaps/services` holds one word, and nothing that enma writes may.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};

use enma::sensor::capture::read_all;
use enma::sensor::wire::{Decoder, Segment};

use crate::support::agent::Agent;
use crate::support::{enma, repository};

const CASES: [&str; 8] =
    ["postgresql", "postgresql-prepared", "mysql", "redis", "memcached", "fastcgi", "uwsgi", "dns"];

fn assert_clean(name: &str, bytes: &[u8]) {
    assert!(!String::from_utf8_lossy(bytes).to_lowercase().contains("hunter2"), "{name} holds a secret");
}

fn assert_files_clean(folder: &Path, least: usize) {
    let files: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= least, "{files:?}");
    files.iter().for_each(|file| assert_clean(&file.display().to_string(), &std::fs::read(file).unwrap()));
}

fn capture(name: &str) -> PathBuf {
    repository(&format!("pcaps/services/{name}.pcap.zst"))
}

/// Says again what was said on each recorded connection, on a new one to `listener`.
fn reenact(name: &str, listener: &TcpListener) {
    let packets = zstd::decode_all(std::fs::File::open(capture(name)).unwrap()).unwrap();
    assert!(String::from_utf8_lossy(&packets).contains("hunter2"));
    let (mut decoder, mut connections) = (Decoder::default(), HashMap::new());
    let mut say = |segment: &Segment<'_>| {
        let side = usize::from(segment.source.port == 17_001);
        let ends = connections.entry([segment.source, segment.destination][side]).or_insert_with(|| {
            let ends =
                [TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0];
            ends.iter().for_each(|end| end.set_nodelay(true).unwrap());
            ends
        });
        ends[side].write_all(segment.payload).unwrap();
        ends[1 - side].read_exact(&mut vec![0; segment.payload.len()]).unwrap();
    };
    read_all(&packets, |frame| decoder.decode(&frame, &mut say)).unwrap();
}

#[test]
fn no_report_or_export_holds_a_planted_secret() {
    for name in CASES {
        let folder = tempfile::tempdir().unwrap();
        let exports = "--json --html a.html --series b.csv --transactions c.csv --rankings d.csv";
        for flags in ["--utc", exports] {
            let done = enma()
                .current_dir(&folder)
                .arg("analyze")
                .arg(capture(name))
                .args(flags.split(' '))
                .ok()
                .unwrap();
            assert!(
                String::from_utf8_lossy(&done.stdout).contains("127.0.0.1:17001"),
                "{name} is not reported"
            );
            assert_clean(name, &[done.stdout, done.stderr].concat());
        }
        assert_files_clean(folder.path(), 4);
    }
}

#[test]
fn no_route_or_stored_file_holds_a_planted_secret() {
    let listeners = CASES.map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
    let filter = addresses.map(|address| format!("port {}", address.port())).join(" or ");
    let state = tempfile::tempdir().unwrap();
    let agent = Agent::start(&[
        "watch",
        "-i",
        "lo",
        "--filter",
        &filter,
        "--state-dir",
        state.path().to_str().unwrap(),
    ]);
    CASES.iter().zip(&listeners).for_each(|(name, listener)| reenact(name, listener));

    let rankings = addresses.map(|address| format!("/api/v1/servers/{address}/rankings"));
    agent.wait_for("/api/v1/services", |list| {
        addresses.iter().all(|one| list.to_string().contains(&one.to_string()))
    });
    agent.wait_for(&rankings[0], |ranked| ranked.to_string().contains("lock products"));
    let pages = addresses.map(|address| format!("/api/v1/servers/{address}"));
    let lists = ["/api/v1/services", "/api/v1/map", "/api/v1/overview", "/api/v1/incidents", "/metrics"];
    for route in rankings.iter().chain(&pages).map(String::as_str).chain(lists) {
        assert_clean(route, agent.text(route).as_bytes());
    }
    agent.stop();
    assert_files_clean(state.path(), 1);
}
