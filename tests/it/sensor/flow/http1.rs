//! HTTP/1 framing and pairing.

use enma::sensor::event::Protocol;

use super::script::*;

fn get(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\n\r\n")
}

fn status(code: u16) -> String {
    format!("HTTP/1.1 {code} X\r\nContent-Length: 0\r\n\r\n")
}

#[test]
fn a_pipelined_request_waits_from_the_end_of_the_response_before_it() {
    let played = Script::connected()
        .client(get("/1") + &get("/2") + &get("/3"))
        .after(10)
        .server(OK)
        .after(20)
        .server(status(404) + &status(500))
        .play();
    assert_eq!(played.exchanges(), ["/1 200 10ms", "/2 404 20ms", "/3 500 0ms"]);
    assert_eq!(
        played.seen.exchanges.iter().map(|exchange| exchange.is_first).collect::<Vec<_>>(),
        [true, false, false]
    );
    let hung = Script::connected().client(get("/1") + &get("/2")).after(40_000).play();
    assert_eq!(hung.exchanges(), ["/1 TimedOut", "/2 TimedOut"]);
}

#[test]
fn every_framing_ends_where_it_should() {
    let inner = "HTTP/1.1 500 X\r\n\r\n";
    let cases = [
        (
            "GET",
            format!(
                "200 OK\r\nTransfer-Encoding: gzip, Chunked\r\n\r\n12;a=b\r\n{inner}\r\n0\r\nX: y\r\n\r\n"
            ),
            18,
        ),
        ("GET", format!("200 OK\nCONTENT-LENGTH:18\n\n{inner}"), 18),
        ("HEAD", "200 OK\r\nContent-Length: 900\r\n\r\n".into(), 0),
        ("GET", "204 No Content\r\n\r\n".into(), 0),
        ("GET", "304 Not Modified\r\nContent-Length: 900\r\n\r\n".into(), 0),
    ];
    for (method, response, bytes) in cases {
        let played = Script::connected()
            .client(format!("{method} / HTTP/1.1\r\n\r\n"))
            .server(format!("HTTP/1.1 {response}"))
            .client(GET)
            .server(OK)
            .play();
        assert_eq!((played.bodies(), played.totals.responses), (vec![Some(bytes), Some(2)], 2), "{response}");
    }
    let unframed = Script::connected().client(GET).server("HTTP/1.0 200 OK\r\n\r\nabc").server("de");
    assert_eq!(unframed.clone().close().play().bodies(), [Some(5)]);
    assert_eq!(unframed.reset(SERVER).play().bodies(), [None]);
}

#[test]
fn interim_responses_are_no_answer() {
    let script =
        Script::connected().client("POST /up HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
    let played = script
        .server("HTTP/1.1 100 Continue\r\n\r\n")
        .after(500)
        .client("data")
        .after(1)
        .server("HTTP/1.1 103 Early Hints\r\n\r\n")
        .after(9)
        .server(OK)
        .play();
    assert_eq!((played.exchanges(), played.totals.responses), (vec!["/up 200 10ms".to_owned()], 1));
}

#[test]
fn an_answer_may_come_before_the_upload_ends_or_starts() {
    let refused =
        || Script::connected().client("PUT /big HTTP/1.1\r\nContent-Length: 9\r\n\r\n").server(status(413));
    for script in [refused().client("123456789"), refused()] {
        assert_eq!(
            script.client(GET).after(3).server(OK).play().exchanges(),
            ["/big 413 untimed", "/a 200 3ms"]
        );
    }
}

#[test]
fn tunnels_and_websockets_are_one_request() {
    for (request, response) in [("CONNECT a:443", "200 OK"), ("GET /ws", "101 Switching Protocols")] {
        let script = Script::connected()
            .client(format!("{request} HTTP/1.1\r\n\r\n"))
            .server(format!("HTTP/1.1 {response}\r\n\r\n"));
        let played = script.client(GET).after(60_000).server(OK).play();
        assert_eq!((played.totals.requests, played.totals.responses, played.bodies()), (1, 1, vec![Some(0)]));
    }
}

#[test]
fn a_proxy_header_is_looked_past() {
    let second = |command: u8| [b"\r\n\r\n\0\r\nQUIT\n", &[command, 0x11, 0, 12][..], &[7; 12]].concat();
    for header in [b"PROXY TCP4 198.51.100.1 192.0.2.10 5555 80\r\n".to_vec(), second(0x21)] {
        let played =
            Script::to(9000).handshake().client([&header, GET.as_bytes()].concat()).server(OK).play();
        assert_eq!(played.exchanges(), ["/a 200 0ms"]);
        assert_eq!(
            Script::connected().client(header).reset(CLIENT).play().events,
            "attempt accepted checked"
        );
    }
    assert!(Script::connected().client(second(0x20)).client(GET).play().seen.exchanges[0].is_health_check);
}

#[test]
fn a_missed_response_ends_its_exchange_at_once() {
    let missed = Script::connected().client(get("/1")).server(OK).missed().ack(CLIENT).after(300);
    assert_eq!(missed.play().exchanges(), ["/1 lost"]);
    let played = missed.client(get("/2")).after(5).server(status(404)).ack(CLIENT).play();
    assert_eq!(played.exchanges(), ["/1 lost", "/2 404 5ms"]);
    assert_eq!((played.seen.gaps, played.totals.acks_of_unseen), (1, 1));
}

#[test]
fn the_response_to_a_missed_request_is_paired_with_no_other() {
    let script = Script::connected().client(get("/0")).server(OK).client("HEAD /1 HTTP/1.1\r\n\r\n").missed();
    let played = script
        .server("HTTP/1.1 500 X\r\nContent-Length: 900\r\n\r\n")
        .after(100)
        .client(get("/2"))
        .after(5)
        .server(OK)
        .play();
    assert_eq!(
        (played.exchanges(), played.totals.responses),
        (vec!["/0 200 0ms".to_owned(), "/2 200 5ms".to_owned()], 3)
    );

    let script = Script::connected()
        .client(get("/0"))
        .server(OK)
        .client(get("/1"))
        .missed()
        .client(get("/2"))
        .ack(SERVER)
        .after(100);
    let played = script
        .server(status(501))
        .client(get("/3"))
        .server(status(502) + &status(503))
        .after(2000)
        .client(get("/4"))
        .server(OK)
        .play();
    assert_eq!(played.exchanges(), ["/0 200 0ms", "/2 lost", "/3 lost", "/4 200 0ms"]);
}

#[test]
fn pipelined_responses_are_not_paired_across_a_gap() {
    let script = Script::connected()
        .client(get("/1") + &get("/2") + &get("/3"))
        .server(status(401))
        .missed()
        .server(status(402));
    let played = script
        .client(get("/4"))
        .after(100)
        .server(status(403) + &status(404))
        .client(get("/5"))
        .server(status(405))
        .play();
    assert_eq!(played.exchanges(), ["/1 lost", "/2 lost", "/3 lost", "/4 lost", "/5 405 0ms"]);
    assert_eq!(played.totals.responses, 4);
}

#[test]
fn a_gap_in_a_body_costs_nothing_or_only_that_body() {
    let body = "x".repeat(50);
    let sized = Script::connected()
        .client(GET)
        .server("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n")
        .server(&body)
        .missed()
        .server(&body);
    let chunked = Script::connected()
        .client(GET)
        .server("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
        .server("2\r\nab\r\n")
        .missed()
        .server("0\r\n\r\n");
    for (script, first) in [(sized, Some(100)), (chunked, None)] {
        let played = script.client(GET).after(100).server(OK).play();
        assert_eq!((played.exchanges()[1].as_str(), played.bodies()), ("/a 200 100ms", vec![first, Some(2)]));
    }
}

#[test]
fn a_short_snap_length_keeps_the_turns_and_what_is_visible() {
    let long =
        format!("HTTP/1.1 503 Busy\r\nServer: nginx\r\nContent-Length: 3000\r\n\r\n{}", "x".repeat(1000));
    let visit =
        |script: Script, _| script.client(GET).after(20).server(&long).server("x".repeat(2000)).after(100);
    let script = (0..2).fold(Script::connected(), visit).close();
    let played = script.play_with("", 30);
    assert_eq!(played.exchanges(), ["/a 503 20ms"; 2]);
    assert_eq!(
        (played.seen.exchanges[0].protocol, played.seen.exchanges[0].request[0].as_str()),
        (Protocol::Inferred, "GET")
    );
    assert_eq!(script.play_with("", 45).exchanges(), ["/a 503 20ms"; 2], "only the response is cut");
    assert_eq!(script.play_with("", 100).bodies(), [Some(3000); 2], "only the body is cut");
    let blind = script.play_with("", 0);
    assert_eq!(
        (blind.exchanges(), blind.totals.requests, blind.totals.inferred),
        (vec!["20ms".to_owned(); 2], 0, 2)
    );
}

#[test]
fn an_answer_that_is_not_http_leaves_nothing_waiting() {
    assert_eq!(
        Script::connected().client(GET).server("<html>").after(40_000).play().exchanges(),
        ["/a lost"]
    );
}
