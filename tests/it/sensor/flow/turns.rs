//! Services that hang, refuse or cannot be read, and traffic that only looks like one.

use enma::base::time::Span;
use enma::sensor::event::{NoAnswer, Protocol, ServiceKind};
use enma::sensor::wire::Datagram;

use super::script::*;
use super::tls;

const QUERY: &[u8] = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x04shop\0\0\x01\0\x01";
const GREETING: &[u8] = b"\x07\0\0\0\x0a8.0.1\0";

fn chat(script: Script, turns: usize, question: &[u8], answer: &[u8]) -> Script {
    (0..turns).fold(script, |script, _| script.after(300).client(question).after(4).server(answer))
}

#[test]
fn whatever_takes_turns_is_timed() {
    let record = tls::records(&[90]);
    let mongodb = b"\x15\0\0\0\x01\0\0\0\0\0\0\0\xdd\x07\0\0\0\0\0\0\0";
    for (script, question, answer, kind) in [
        (Script::to(7000).handshake(), &b"\x00ask"[..], &b"\x00tell"[..], ServiceKind::Unknown),
        (Script::to(7000).handshake(), b"reserve 1\r\n", b"done\r\n", ServiceKind::Unknown),
        (Script::to(7000), &record, &record, ServiceKind::Unknown),
        (Script::to(5432), &record, &record, ServiceKind::Postgresql),
        (Script::to(7000), mongodb, mongodb, ServiceKind::Mongodb),
        (Script::to(7000), b"\x12\x34\0\x02\x02\x02", b"AB\0\x02\x05\x01", ServiceKind::Ajp),
    ] {
        let played = chat(script, 10, question, answer).client(question).ack(SERVER).after(2000).play();
        assert!(played.exchanges().ends_with(&["4ms".into(), "waiting".into()]), "{:?}", played.exchanges());
        assert_eq!((played.seen.kinds, played.totals.inferred), (vec![kind], 0));
    }
}

#[test]
fn streams_and_shells_do_not_wait() {
    let known = || chat(Script::to(7000).handshake(), 10, b"\0ask", b"\0tell").another().handshake();
    let repeat = |script, pause, size| {
        (0..90).fold(script, |script: Script, _| script.after(pause).client(vec![0; size]).ack(SERVER))
    };
    let shell = chat(Script::to(2222).handshake().server("SSH-2.0-x\r\n"), 20, b"\0key", b"\0echo");
    for script in [repeat(known(), 1000, 50), repeat(known(), 1, 60_000), shell.client("\0").ack(SERVER)] {
        let exchanges = script.after(60_000).play().exchanges();
        assert!(exchanges.iter().all(|exchange| exchange == "4ms" || exchange == "lost"), "{exchanges:?}");
    }
}

#[test]
fn a_command_that_blocks_or_gets_no_reply_is_no_wait() {
    let redis = chat(Script::to(7000), 1, b"*1\r\n$4\r\nPING\r\n", b"+PONG\r\n");
    let played = redis.client("*3\r\n$5\r\nbrpop\r\n$1\r\nq\r\n$1\r\n0\r\n").ack(SERVER).play();
    assert_eq!(played.seen.exchanges.iter().map(|call| call.blocks).collect::<Vec<_>>(), [false, true]);

    let mysql = chat(Script::to(7000), 1, b"\x07\0\0\0\x03commit", b"\x07\0\0\x01\0\0\0\x02\0\0\0");
    assert_eq!(
        mysql.client(b"\x05\0\0\0\x19\x01\0\0\0").ack(SERVER).after(60_000).play().exchanges(),
        ["commit 4ms"]
    );
}

#[test]
fn each_command_of_a_pipeline_has_its_own_wait_and_outcome() {
    let get = |key: &str| format!("*2\r\n$3\r\nGET\r\n${}\r\n{key}\r\n", key.len());
    let pipeline = ["a", "bb", "c", "d", "e"].map(get).concat() + "*1\r\n$4\r\nPING\r\n";
    let played = chat(Script::to(7000), 1, b"*1\r\n$4\r\nPING\r\n", b"+PONG\r\n")
        .client(pipeline)
        .after(10)
        .server("$1\r\nx\r\n$-1\r\n-OOM no room\r\n")
        .after(30)
        .server("$2\r\nyy\r\n$1\r\nz\r\n+PONG\r\n")
        .play();
    let calls = &played.seen.exchanges[1..];
    let millis =
        |call: &super::recorder::Exchange| Some(call.answered?.since(call.sent?).0 / 10_000_000 * 10);
    assert_eq!(calls.iter().map(millis).collect::<Vec<_>>(), [10, 0, 0, 30, 0, 0].map(Some));
    assert_eq!(calls.iter().position(|call| call.failure.is_some()), Some(2));
    assert_eq!(
        calls.iter().map(|call| &*call.request[2]).collect::<Vec<_>>(),
        ["GET", "GET", "GET", "GET", "GET", "PING"]
    );
}

#[test]
fn a_known_service_stays_one_when_it_hangs_or_refuses() {
    let known = Script::to(7000).handshake().server(GREETING).fin(CLIENT).fin(SERVER).ack(CLIENT);
    let played = known.another().syn().refusal().another().handshake().after(31_000).play();
    assert_eq!((played.count("refused"), &played.seen.kinds[..]), (1, &[ServiceKind::Mysql][..]));
    let waits: Vec<_> = played.seen.exchanges.iter().map(|wait| (wait.protocol, wait.unanswered)).collect();
    assert_eq!(waits, [(Protocol::Hello, Some(NoAnswer::TimedOut))]);
}

#[test]
fn a_scanner_does_not_make_a_service_of_a_web_server() {
    for probe in ["*1\r\n$4\r\nINFO\r\n", "get a\r\n", "\x12\x34\0\x01\x0a", "\0\x09\0\0\x04\0PATH\x01\0/"] {
        let played =
            Script::connected().client(probe).server("HTTP/1.1 400 Bad Request\r\n\r\n").close().play();
        assert_eq!((played.exchanges().len(), played.totals.responses), (0, 1), "{probe:?}");
        assert_eq!(played.seen.kinds, [ServiceKind::Web], "{probe:?}");
    }
}

#[test]
fn a_query_that_is_repeated_or_ignored_goes_unanswered_and_a_closed_port_refuses() {
    let (mut player, ends) = (Player::new(""), Script::to(53).ends);
    let response = [b"\0\x01\x81", &QUERY[3..]].concat();
    for (millis, side, payload, is_returned) in [
        (0, CLIENT, QUERY, false),
        (3, SERVER, &response, false),
        (1000, CLIENT, QUERY, false),
        (2000, CLIENT, QUERY, false),
        (20_000, CLIENT, QUERY, false),
        (20_001, CLIENT, QUERY, true),
    ] {
        let (time, length) = (START + Span::millis(millis), payload.len() as u32);
        player.advance(time);
        let datagram =
            Datagram { time, source: ends[side], destination: ends[1 - side], length, payload, is_returned };
        player.tracker.handle_datagram(&datagram, &mut player.seen);
    }
    let played = player.finish();
    assert_eq!(played.exchanges(), ["A 3ms", "A ClientLeft", "A TimedOut", "A lost"]);
    assert_eq!(played.events, "attempt refused");
}

#[test]
fn a_proxy_names_its_client() {
    let request = "GET / HTTP/1.1\r\nX-Forwarded-For: 10.0.0.1, 203.0.113.5\r\n\r\n";
    let version_2 = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xcb\0\x71\x07\xc0\0\x02\x0a\0\x01\0\x50";
    for (header, client) in [
        (&b""[..], "203.0.113.5"),
        (b"PROXY TCP6 2001:db8::6 2001:db8::1 1 80\r\n", "2001:db8::6"),
        (version_2, "203.0.113.7"),
    ] {
        let played = Script::connected().client([header, request.as_bytes()].concat()).play();
        assert_eq!(played.seen.exchanges[0].forwarded_for.unwrap().to_string(), client);
    }
}
