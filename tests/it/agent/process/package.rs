//! The Debian package, built around the program under test and unpacked away from the checkout.

use std::process::Command;

use super::run;
use crate::support::{ENMA, repository};

#[test]
fn the_package_holds_all_its_parts_and_its_program_diagnoses_its_demo() {
    let folder = tempfile::tempdir().unwrap();
    run(Command::new(repository("systemd/debian/build")).arg(ENMA).arg(folder.path()));
    let package = std::fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
    let fields = run(Command::new("dpkg-deb").arg("--field").arg(&package));
    assert!(fields.contains(concat!("Version: ", env!("CARGO_PKG_VERSION"))), "{fields}");
    assert!(fields.contains("libpcap0.8"), "{fields}");

    let root = folder.path().join("root");
    run(Command::new("dpkg-deb").arg("--extract").arg(&package).arg(&root));
    for part in [
        "etc/enma/enma.toml",
        "lib/systemd/system/enma.service",
        "usr/share/man/man1/enma.1.gz",
        "usr/share/bash-completion/completions/enma",
        "usr/share/zsh/vendor-completions/_enma",
        "usr/share/fish/vendor_completions.d/enma.fish",
        "usr/share/doc/enma-agent/copyright",
        "usr/share/doc/enma-agent/docs/monitoring/rules.yml",
    ] {
        assert!(root.join(part).metadata().is_ok_and(|file| file.len() > 0), "no {part}");
    }
    let mut enma = Command::new(root.join("usr/bin/enma"));
    let report = run(enma.current_dir(&root).args(["analyze", "usr/share/enma/demo.pcap.zst"]));
    assert!(report.contains("192.0.2.13:80") && report.contains("process shortage"), "{report}");
}
