use assert_cmd::Command;
use tempfile::NamedTempFile;

use super::{error, output};
use crate::support::{enma, repository};

const NAMED: &str = "# Straße\n[[server]]\naddress = \"192.0.2.10:80\"\nname = \"web-1\"\npool = \"shop\"\n";

fn with_file<T>(contents: impl AsRef<[u8]>, arguments: &[&str], run: fn(&mut Command) -> T) -> T {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, contents).unwrap();
    run(enma().current_dir(repository("pcaps/states")).args(arguments).arg(file.path()))
}

#[test]
fn names_and_thresholds_reach_the_report() {
    let config = format!("{NAMED}[thresholds]\nrestart_grace = \"3s\"\n");
    let report = with_file(config, &["analyze", "restart-apache.pcap.zst", "--config"], output);
    assert!(report.contains("web-1 (192.0.2.10:80) crashed"), "{report}");
}

#[test]
fn a_file_reads_the_same_however_an_editor_saved_it() {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{NAMED}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let plain =
        [NAMED.into(), NAMED.replace('\n', "\r\n"), format!("\u{feff}{NAMED}")].map(String::into_bytes);
    for bytes in plain.into_iter().chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]) {
        assert!(
            with_file(bytes, &["check-config"], output).ends_with("is valid: 1 named server in 1 pool.\n")
        );
    }
}

#[test]
fn a_mistake_is_named_with_its_line_and_the_fix() {
    let twice = format!("{NAMED}[[server]]\naddress = \"192.0.2.10:80\"");
    for (contents, line, fix) in [
        (&b"[thresholds]\n\nrestart_grase = \"5s\""[..], 3, "restart_grace"),
        (b"[thresholds]\nrestart_grace = 5", 2, "with a unit"),
        (b"[thresholds]\nerror_share = 5.0", 2, "such as 0.05 for 5%"),
        (b"[[server]]\naddress = \"web-1\"", 2, "an IP address and a port"),
        (b"[[server]]\naddress = \"192.0.2.1:80\"\nname = \"a\\u001b[2J\"", 3, "one line"),
        (b"[threshold]", 1, "thresholds"),
        (b"\n# Stra\xdfe", 2, "save the file as UTF-8"),
        (twice.as_bytes(), 7, "listed twice"),
    ] {
        let message = with_file(contents, &["check-config"], error);
        assert!(message.contains(&format!("line {line}: ")) && message.contains(fix), "{message}");
    }
}

#[test]
fn a_secret_written_in_place_is_not_repeated() {
    let message = with_file("[dashboard]\ntoken = \"correct-horse-battery\"", &["check-config"], error);
    assert!(message.contains("line 2") && !message.contains("horse"), "{message}");
}
