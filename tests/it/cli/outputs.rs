//! No output of any command replaces an input, a log or a capture, or leaves a file when it is killed.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::enma;

const LINE: &str = "a.example 192.0.2.1 - - [01/Mar/2026:12:00:00 +0000] \"GET /a HTTP/1.1\" 200 5000\n";
const CAPTURE: &[u8] = include_bytes!("../../../pcaps/states/restart-sparse.pcap.zst");
const OUTPUTS: [&str; 8] = [
    "analyze in.zst --html",
    "analyze in.zst --export-format csv --series",
    "analyze in.zst --export-format jsonl --transactions",
    "simulate in.log --html",
    "plan in.log --output",
    "plan in.log --haproxy-map",
    "plan in.log --nodes a=192.0.2.1 --haproxy-backends",
    "plan in.log --nodes a=192.0.2.1 --dns",
];

fn inputs() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.log"), LINE).unwrap();
    fs::write(folder.path().join("in.zst"), CAPTURE).unwrap();
    folder
}

/// What it says, if it fails.
fn refusal(folder: &Path, arguments: &str) -> Option<String> {
    let done = enma().current_dir(folder).args(arguments.split(' ')).output().unwrap();
    (!done.status.success()).then(|| String::from_utf8_lossy(&done.stderr).into_owned())
}

#[test]
fn a_forgotten_output_name_costs_no_log_or_capture() {
    let folder = inputs();
    let kept = folder.path().join("kept");
    let json = br#"{"time":"2026-03-01T12:00:00Z","client":"a","path":"/","status":200}"#;
    let packed = zstd::encode_all(LINE.as_bytes(), 1).unwrap();
    for contents in [LINE.as_bytes(), json, &packed, &zstd::decode_all(CAPTURE).unwrap()] {
        fs::write(&kept, contents).unwrap();
        for output in OUTPUTS {
            let said = refusal(folder.path(), &format!("{output} kept")).expect(output);
            assert!(said.contains("would overwrite the"), "{said}");
            assert_eq!(fs::read(&kept).unwrap(), contents);
        }
    }
}

#[test]
fn every_output_replaces_its_earlier_self() {
    for output in OUTPUTS {
        let folder = inputs();
        for _ in 0..2 {
            assert_eq!(refusal(folder.path(), &format!("{output} out")), None, "{output}");
        }
    }
}

#[test]
fn an_input_is_known_by_any_name_and_only_a_plan_follows_a_plan() {
    let folder = inputs();
    let refusal = |arguments| refusal(folder.path(), arguments);
    fs::write(folder.path().join("enma.toml"), "").unwrap();
    fs::hard_link(folder.path().join("enma.toml"), folder.path().join("same")).unwrap();
    assert!(refusal("analyze in.zst -c enma.toml --html same").unwrap().contains("is an input"));
    assert!(refusal("simulate in.log -c enma.toml --html same").unwrap().contains("is an input"));
    assert!(refusal("plan in.log -o a --haproxy-map ./a").unwrap().contains("same place"));
    assert_eq!(refusal("plan in.log -o plan.json"), None);
    assert_eq!(refusal("plan in.log --previous plan.json -o plan.json"), None);
    assert!(
        refusal("plan in.log --previous plan.json --haproxy-map plan.json").unwrap().contains("is an input")
    );
}

#[test]
fn a_killed_export_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mut child = Command::new(env!("CARGO_BIN_EXE_enma"))
        .current_dir(&folder)
        .args(["simulate", "--html", "a.html", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // More than a pipe holds, so it has opened its output and is reading.
    child.stdin.as_mut().unwrap().write_all(LINE.repeat(4000).as_bytes()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_plan_or_a_token_without_end_is_refused() {
    let folder = inputs();
    for arguments in ["plan in.log --previous /dev/zero", "replay in.zst --token-file /dev/zero"] {
        assert!(refusal(folder.path(), arguments).unwrap().contains("larger than"), "{arguments}");
    }
}
