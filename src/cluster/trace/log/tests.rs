use proptest::prelude::*;

use super::*;
use crate::cluster::trace::scan_log;

/// Each line read as `SECONDS CLIENT HOST METHOD TARGET STATUS BYTES`, then each rejection's reason.
fn lines(format: &str, log: &[u8]) -> Vec<String> {
    let mut found = Vec::new();
    let describe = |it: Transaction<'_>| {
        let [client, host, method, target] =
            [it.client, it.host, it.method, it.target].map(<[u8]>::escape_ascii);
        found.push(format!(
            "{} {client} {host} {method} {target} {} {}",
            it.time.as_seconds(),
            it.status,
            it.bytes
        ));
        Ok(())
    };
    let problems = read(log, &format.parse().unwrap(), describe).unwrap();
    found.into_iter().chain(problems.first.into_iter().map(|(_, why)| why)).collect()
}

#[test]
fn every_format_gives_the_same_transaction() {
    let time = "[09/Sep/2001:03:46:40 +0200]";
    let tail = r#""GET /a?b HTTP/1.1" 200 512"#;
    for (format, line) in [
        ("auto", format!("w.example 192.0.2.1 - - {time} {tail}")),
        ("auto", format!("\u{feff}w.example 192.0.2.1 - Ann Lee {time} {tail} \"-\" \"cut off\r\n")),
        ("auto", format!("Sep  9 03:46:40 web nginx[7]: w.example 192.0.2.1 - - {time}\t{tail}")),
        ("auto", r#"{"time_iso8601":"2001-09-09T03:46:40+02:00","remote_addr":"192.0.2.1","host":"w.example","request":"GET /a?b HTTP/2.0","status":"200","body_bytes_sent":"512","agent":"\x22"}"#.into()),
        ("auto", r#"{"ts":1000000000.0,"request":{"remote_ip":"192.0.2.1","host":"w.example","method":"GET","uri":"/a?b"},"status":200,"size":512}"#.into()),
        ("json:time=at.ms,bytes=n", r#"{"at":{"ms":1000000000000},"ip":"192.0.2.1","vhost":"w.example","url":"/a?b","status":200,"n":512}"#.into()),
        (r#"%v:%p %h %l %u %t \"%r\" %>s %O \"%{Referer}i\""#, format!("w.example:80 192.0.2.1 - - {time} {tail} \"-\"")),
        (r#"%{%Y-%m-%d %H:%M:%S}t %a "%{User-Agent}i" %{Host}i %m %U%q %s %B 100%%"#, r#"2001-09-09 01:46:40 192.0.2.1 "a \" b" w.example GET /a?b 200 512 100%"#.into()),
        ("$time_local $remote_addr|$request_method|$host$request_uri|${status}|$body_bytes_sent", "09/Sep/2001:03:46:40 +0200 192.0.2.1|GET|w.example/a?b|200|512".into()),
        ("$msec $remote_addr $host $request $status $bytes_sent", "1000000000.000 192.0.2.1 w.example GET /a?b HTTP/1.1 200 512".into()),
    ] {
        assert_eq!(lines(format, line.as_bytes()), ["1000000000 192.0.2.1 w.example GET /a?b 200 512"], "{line}");
    }
}

#[test]
fn old_and_odd_lines_are_read() {
    for (line, expected) in [
        (
            &b"a [01:00:00:05] \"GET /caf\xe9 x.html   HTTP/V1.0\" 304 -"[..],
            r"86405 a  GET /caf\xe9 x.html 304 0",
        ),
        (b"a - - [01/Jan/1970:00:00:05] \"GET /say\"hi\"\" 200 7", r#"5 a  GET /say\"hi\" 200 7"#),
        (b"\0\0a, b - - [01/Jan/1970:00:00:05 +0000] \"HEAD /\" 200 0", "5 a,  HEAD / 200 0"),
        (b"{\"ts\":5,\"uri\":\"/\xe9\",\"status\":304,\"size\":-}", r"5   GET /\xc3\xa9 304 0"),
    ] {
        assert_eq!(lines("auto", line), [expected]);
    }
}

#[test]
fn a_rejection_names_its_cause() {
    for (line, cause) in [
        ("hello", "expected [TIME]"),
        (
            "a - - [32/Jan/2020:00:00:05 +0000] \"GET /\" 200 1",
            "\"32/Jan/2020:00:00:05 +0000\" is not a time",
        ),
        ("a - - [01/Jan/2020:00:00:05 +0000] \"GET /\" 404", "no size"),
        ("a - - [01/Jan/2020:00:00:05 +0000] \"GET /\" 200 1,024", "\"1,024\" is not a size"),
        ("a - - [01/Jan/2020:00:00:05 +0000] \"-\" 408 -", "METHOD TARGET"),
        ("a - - [01/Jan/2020:00:00:05 +0000] \"GET /ind", "ends inside the request"),
        ("{\"ts\":5,\"uri\":\"/\",\"size\":1}", "json:status=KEY"),
        (&"x".repeat(300_000), "longer than"),
    ] {
        let found = lines("auto", line.as_bytes());
        assert!(found.len() == 1 && found[0].contains(cause), "{found:?}");
    }
}

#[test]
fn a_format_that_cannot_work_is_refused() {
    assert!("%h %t %r %s".parse::<Format>().unwrap_err().contains("the size"));
    assert!("%t %r %s%b".parse::<Format>().unwrap_err().contains("nothing between"));
    assert!("json:colour=x".parse::<Format>().unwrap_err().contains("NAME=KEY"));
}

proptest! {
    #[test]
    fn each_line_is_counted_once_whatever_it_holds(
        line in r#"[a\[{]([\]\["\\ é:/-]|GET |200|5|\] "){0,24}"#,
        format in prop::option::of(r#"%t %r %s "%b([%${}é" ]|t|U|host){0,6}"#),
    ) {
        if let Some(tally) = scan_log(line.as_bytes(), format.as_deref()) {
            prop_assert_eq!(tally.cacheable + tally.uncacheable + tally.rejected_lines, 1);
        }
    }
}
