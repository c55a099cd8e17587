//! Logs and captures as people have them.

use std::fs;
use std::io::Write;

use super::*;
use crate::support::{analyze, repository};

const ONE_NODE: &str = "--nodes 1 --policy round-robin --cache-size 500";

fn sample() -> String {
    log((0..300_u64).map(|second| (format!("/{}", second * second % 17), 100)))
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn encodings_compression_and_disorder_change_nothing() {
    let (text, flags) = (sample(), format!("{ONE_NODE} -"));
    let expected = simulate(&flags, &*text);
    assert_eq!(expected["requests"], 300);
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let forms: [Vec<u8>; 5] = [
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [gzip(&lines[..9].concat()), gzip(&lines[9..].concat())].concat(),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
        lines.chunks(7).flat_map(|chunk| chunk.iter().rev().copied()).collect::<String>().into(),
    ];
    for form in &forms {
        assert_eq!(simulate(&flags, &form[..]), expected);
    }
    assert_ne!(simulate(&format!("{flags} --keep-order"), &forms[4][..])["results"], expected["results"]);
}

#[test]
fn rotated_files_are_one_trace_in_any_order() {
    let (folder, text) = (tempfile::tempdir().unwrap(), sample());
    let (older, newer) = text.split_at(text.match_indices('\n').nth(120).unwrap().0 + 1);
    let [current, rotated] = ["access.log", "access.log.1.gz"].map(|name| folder.path().join(name));
    fs::write(&current, newer).unwrap();
    fs::write(&rotated, gzip(older)).unwrap();
    let report = simulate(&format!("{ONE_NODE} {0} {1} {0}", current.display(), rotated.display()), "");
    assert_eq!(report["results"], simulate(&format!("{ONE_NODE} -"), text)["results"]);
    assert!(report["trace"]["warnings"][0].as_str().unwrap().contains("named twice"));
}

#[test]
fn rejected_lines_are_counted_and_the_first_explained() {
    let text = sample() + &"a - - [01/Mar/2026:00:00:00 +0000] \"GET /\" 200 \x1b[2J?key=secret\n".repeat(9);
    let shown = stdout("simulate -", text);
    assert!(shown.contains("Rejected 9 lines") && shown.contains("standard input, line 305: "), "{shown}");
    assert!(!shown.contains("line 306") && !shown.contains('\x1b') && !shown.contains("secret"), "{shown}");
}

#[test]
fn a_cut_archive_gives_what_it_holds_and_a_warning() {
    let whole = gzip(&log([("/", 9); 6000]));
    let report = simulate(&format!("{ONE_NODE} -"), &whole[..whole.len() / 2]);
    assert!((2990..=3000).contains(&report["requests"].as_u64().unwrap()));
    assert!(report["trace"]["warnings"][0].as_str().unwrap().contains("cut short"));
}

#[test]
fn only_a_get_with_200_and_a_body_is_cacheable_and_the_rest_can_be_load() {
    let good = line(0, "a", "/", 9);
    let others =
        [good.replace("GET", "POST"), good.replace(" 200 ", " 404 "), good.replace(" 9\n", " -\n")].concat();
    for (flag, dispatched) in [("", 2), ("--all-requests", 5)] {
        let report = simulate(&format!("{ONE_NODE} {flag} -"), format!("{good}{others}{good}"));
        assert_eq!((&report["requests"], figures(&report, "hit_ratio")), (&2.into(), [0.5]));
        assert_eq!(report["results"][0]["requests_by_node"][0], dispatched);
    }
    assert!(error("simulate -", others).contains("--all-requests"));
}

#[test]
fn a_host_is_part_of_an_object_however_it_is_spelt() {
    let hosts =
        ["a.example", "A.Example.:443", "b.example"].map(|host| format!("{host} {}", line(0, "c", "/", 9)));
    let report = simulate(&format!("{ONE_NODE} -"), hosts.concat() + &line(0, "c", "http://b.example/", 9));
    assert_eq!((&report["trace"]["sites"], figures(&report, "hit_ratio")), (&2.into(), [0.5]));
}

#[test]
fn input_that_gives_no_trace_names_the_fix() {
    for (arguments, input, fix) in [
        ("simulate -", &b""[..], "give an access log"),
        ("simulate -", b"1 2 3\n", "--log-format"),
        ("simulate -", b"BZh91AY&SY", "bzcat"),
        ("simulate .", b"", "name the files in it"),
        ("simulate no-such.log", b"", "cannot read no-such.log"),
    ] {
        let said = error(arguments, input);
        assert!(said.contains(fix), "{said}");
    }
}

#[test]
fn a_capture_gives_the_requests_that_analyze_finds() {
    let capture = repository("pcaps/demo.pcap.zst");
    let report = simulate(&format!("{ONE_NODE} {}", capture.display()), "");
    assert_eq!(report["requests"], analyze(&capture)["totals"]["status"]["200"]);
    assert_eq!(simulate(&format!("{ONE_NODE} -"), fs::read(&capture).unwrap()), report);
}

#[test]
fn the_exact_zipf_law_gives_each_rank_its_count() {
    let report = simulate("--synthetic top=100,zipf=1 --nodes 1 --policy round-robin", "");
    assert_eq!(report["requests"], (1..=100).map(|rank| 100 / rank).sum::<u64>());
    assert_eq!(report["trace"]["objects"], 100);
}
