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
    let notes = read(log, &format.parse().unwrap(), describe).unwrap();
    found.into_iter().chain(notes.first.into_iter().map(|(_, why)| why)).collect()
}

type Wrap<'a> = &'a dyn Fn(&str) -> String;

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

const COMBINED: &str =
    r#"192.0.2.1 - - [09/Sep/2001:01:46:40 +0000] "GET /a?b HTTP/1.1" 200 512 "-" "a 0.500""#;
const HAPROXY: &str = r#"192.0.2.1:4000 [09/Sep/2001:01:46:40.000] www~ pool/web1 0/3/1/20/25 200 512 - - ---- 3/3/1/1/0 0/0 {a b} "GET /a?b HTTP/1.1""#;
const ENVOY: &str = r#"[2001-09-09T01:46:40.000Z] "GET /a?b HTTP/2" 200 - 0 512 25 20 "192.0.2.1, 192.0.2.9" "a b" "id" "-" "192.0.2.10:80""#;

/// The name of the format, and the duration in milliseconds, of a log that holds the one usual request.
fn recognised(format: &str, log: &str) -> (String, Option<u32>) {
    let mut found = Vec::new();
    let check = |it: Transaction<'_>| {
        let (time, target) = (it.time.as_seconds(), it.target.rsplit(|&byte| byte == b'/').next().unwrap());
        assert_eq!((time, it.client, target, it.status), (1e9, &b"192.0.2.1"[..], &b"a?b"[..], 200), "{log}");
        assert!(it.bytes == 512 && matches!(it.host, b"" | b"-" | b"w.example"), "{log}");
        found.push(it.seconds.map(|seconds| (seconds * 1e3).round() as u32));
        Ok(())
    };
    let mut tally = Tally::default();
    read(log.as_bytes(), &format.parse().expect(format), check).unwrap().add_to(&mut tally, "log");
    assert_eq!((found.len(), tally.rejections), (1, vec![]), "{format}\n{log}");
    (tally.formats.concat(), found[0])
}

#[test]
fn each_default_log_is_recognised_in_each_envelope() {
    let aws = r#"2001-09-09T01:46:40.000000Z app/a/1 192.0.2.1:4000 192.0.2.10:80 0.001 0.020 0.000 200 200 90 512 "GET https://w.example:443/a?b HTTP/1.1" "a b" - -"#;
    for (name, millis, log) in [
        ("Combined", None, COMBINED.to_owned()),
        ("Combined", None, COMBINED.replace("192.0.2.1", "192.0.2.1:4000")),
        ("Combined", Some(20), format!("{COMBINED} 90 0.020 [web-80] [] 192.0.2.10:80 512 0.019 200 id")),
        ("Combined", Some(20), format!(r#"{COMBINED} rt=0.025 uct="0.001" urt="0.020""#)),
        ("Combined", Some(20), format!(r#"{COMBINED} 7 "web@docker" "http://192.0.2.10" 20ms"#)),
        ("HAProxy", Some(20), HAPROXY.to_owned()),
        ("Envoy", Some(20), ENVOY.to_owned()),
        ("Envoy", Some(20), ENVOY.replace("200 - ", r#"200 - via_upstream - "-" "#)),
        ("AWS", Some(20), format!("h2 {aws}")),
        ("W3C", Some(20), "#Fields: date time cs-method cs-uri-stem cs-uri-query c-ip sc-status sc-bytes time-taken\n2001-09-09 01:46:40 GET /a b 192.0.2.1 200 512 20".into()),
        ("W3C", Some(20), "#Fields: date time sc-bytes c-ip cs(Host) cs-uri-stem sc-status cs-uri-query x-host-header time-taken\n2001-09-09\t01:46:40\t512\t192.0.2.1\tcdn.example\t/a\t200\tb\tw.example\t0.020".into()),
        ("JSON", Some(20), r#"{"ts":1e9,"request":{"remote_ip":"192.0.2.1","uri":"/a?b"},"duration":0.02,"status":200,"size":512}"#.into()),
        ("JSON", Some(20), r#"{"start_time":"2001-09-09T01:46:40Z","downstream_remote_address":"192.0.2.1:4000","path":"/a?b","duration":20,"response_code":200,"bytes_sent":512}"#.into()),
    ] {
        let stamp = "2026-03-01T12:00:00.120000000Z";
        let envelopes: [(&str, Wrap<'_>); 8] = [
            ("", &|line| line.into()),
            ("Docker", &|line| serde_json::json!({ "log": format!("{line}\n"), "stream": "stdout" }).to_string()),
            ("Kubernetes", &|line| format!("{stamp} stderr F an error\n{stamp} stdout F {line}")),
            ("Kubernetes", &|line| format!("{stamp} stdout P {}\n{stamp} stdout F {}", &line[..10], &line[10..])),
            ("", &|line| format!("[pod/web-1/web] {stamp} {line}")),
            ("", &|line| format!("web-1  | {line}")),
            ("", &|line| format!("Mar  1 12:00:00 lb1 web[900]: {line}")),
            ("", &|line| format!("{stamp} lb1 web[900]: {line}")),
        ];
        for (runtime, wrap) in envelopes {
            let (said, duration) = recognised("auto", &log.lines().map(|line| wrap(line) + "\n").collect::<String>());
            assert!(said.contains(name) && said.contains(runtime) && duration == millis, "{said} {duration:?}: {log}");
        }
    }
    assert!(recognised("auto", aws).0.contains("AWS"));
}

#[test]
fn a_format_is_taken_as_it_is_pasted() {
    let nginx = r#"'$remote_addr - $remote_user [$time_local] "$request" '
        '$status $body_bytes_sent "$http_referer" "$http_user_agent" $upstream_addr $request_time'"#;
    let apache = r#""%h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-Agent}i\" %^FB %D""#;
    let haproxy = "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc %ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r";
    let envoy = r#"[%START_TIME%] \"%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%\" %RESPONSE_CODE% %RESPONSE_FLAGS% %BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% \"%REQ(X-FORWARDED-FOR)%\"\n"#;
    let (retried, timed) =
        (format!("{COMBINED} 192.0.2.10:80, 192.0.2.11:80 0.020"), format!("{COMBINED} 7 20000"));
    for (format, line) in [
        (format!("log_format  main escape=json {nginx};"), retried.as_str()),
        (nginx.into(), &retried),
        (format!("LogFormat {apache} timed"), &timed),
        (format!("CustomLog \"${{APACHE_LOG_DIR}}/access.log\" {apache} env=!quiet"), &timed),
        (apache.into(), &timed),
        (format!("log-format \"{haproxy}\""), HAPROXY),
        (format!("log-format {}", haproxy.replace(' ', "\\ ")), HAPROXY),
        (format!("inline_string: \"{envoy}\""), ENVOY),
        (r#""$time_iso8601" "$remote_addr" "$request" "$status" "$bytes_sent" "$request_time""#.into(), r#""2001-09-09T01:46:40Z" "192.0.2.1" "GET /a?b" "200" "512" "0.020""#),
        ("$time_iso8601 $remote_addr $uri $status $bytes_sent $request_time".into(), "2001-09-09T01:46:40Z 192.0.2.1 /a?b 200 512 0.020"),
        (r#"log_format j escape=json '{"t":$msec,"c":"$remote_addr",' '"u":"$request_uri","s":$status,"n":$bytes_sent,"d":$request_time}';"#.into(), r#"{"t":1000000000.000,"c":"192.0.2.1","u":"/a?b","s":200,"n":512,"d":0.020}"#),
        ("json:us=took".into(), r#"{"ts":1e9,"ip":"192.0.2.1","uri":"/a?b","status":200,"size":512,"took":20000}"#),
    ] {
        assert_eq!(recognised(&format, line).1, Some(20), "{format}");
    }
}

#[test]
fn a_duration_in_another_unit_than_the_formats_is_rejected_with_the_fix() {
    let (apache, nginx) = ("%{sec}t %U %s %b %D", "$msec $uri $status $bytes_sent $upstream_response_time");
    assert!(lines(apache, b"5 /a 200 7 0.040")[0].contains("seconds are nginx's $request_time"));
    assert!(lines(nginx, b"5 /a 200 7 40000")[0].contains("microseconds are Apache's %D"));
    assert_eq!(lines(nginx, b"5 /a 200 7 0\n5 /a 200 7 -"), ["5   GET /a 200 7"; 2]);
}

#[test]
fn haproxys_own_names_are_known_and_an_empty_format_is_refused() {
    assert_eq!(recognised(r#"log-format "${HAPROXY_HTTP_LOG_FMT}""#, HAPROXY).1, Some(20));
    assert!("".parse::<Format>().unwrap_err().contains("empty"));
}

#[test]
fn a_clients_port_is_no_part_of_it() {
    for (line, client) in [
        (HAPROXY.replace("192.0.2.1", "2001:db8::1"), "2001:db8::1"),
        (COMBINED.replace("192.0.2.1", "[2001:db8::1]:4000"), "2001:db8::1"),
        (COMBINED.replace("192.0.2.1", "2001:db8::1:4000"), "2001:db8::1:4000"),
    ] {
        assert_eq!(lines("auto", line.as_bytes()), [format!("1000000000 {client}  GET /a?b 200 512")]);
    }
}

#[test]
fn the_default_log_of_iis_has_no_sizes_and_says_so() {
    let log = b"#Fields: date time cs-uri-stem sc-status\n2001-09-09 01:46:40 /a 200\n";
    let tally = scan_log(log, None).unwrap();
    assert!(tally.cacheable == 1 && tally.warnings[0].contains("Bytes Sent"));
}

#[test]
fn old_and_odd_lines_are_read() {
    for (line, expected) in [
        (
            &b"a [01:00:00:05] \"GET /caf\xe9 x.html   HTTP/V1.0\" 304 -"[..],
            r"86405 a  GET /caf\xe9 x.html 304 0",
        ),
        (b"a - - [01/Jan/1970:00:00:05] \"GET /say\"hi\"\" 200 7", r#"5 a  GET /say\"hi\" 200 7"#),
        (b"\0\0a, b - - [01/Jan/1970:00:00:05 +0000] \"HEAD /\" 200 0", "5 a  HEAD / 200 0"),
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
