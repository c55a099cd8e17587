//! Cleartext HTTP/2.

use enma::sensor::event::Blame;

use super::script::*;

pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// A GET whose path is added to the compression table.
pub fn get(stream: u32, path: &str) -> Vec<u8> {
    frame(1, END_HEADERS | END_STREAM, stream, &[&[0x82, 0x44, path.len() as u8], path.as_bytes()].concat())
}

pub fn ok(stream: u32, body: &[u8]) -> Vec<u8> {
    [frame(1, END_HEADERS, stream, &[0x88]), frame(0, END_STREAM, stream, body)].concat()
}

fn started() -> Script {
    Script::to(50_051).handshake().client(PREFACE).server(frame(4, 0, 0, &[]))
}

#[test]
fn streams_are_paired_in_any_order_and_pings_are_no_requests() {
    let script =
        started().client([get(1, "/slow"), get(3, "/quick")].concat()).after(5).server(ok(3, b"abc"));
    let played = script.after(95).server(ok(1, b"")).client(frame(6, 0, 0, &[0; 8])).after(40_000).play();
    assert_eq!(played.exchanges(), ["/slow 200 100ms", "/quick 200 5ms"]);
    assert_eq!((played.bodies(), played.totals.requests), (vec![Some(0), Some(3)], 2));
}

#[test]
fn a_grpc_call_waits_from_its_message_and_ends_with_its_trailers() {
    let script = started()
        .client(frame(1, END_HEADERS, 1, b"\x83\x04\x08/svc/Get"))
        .after(50)
        .client(frame(0, END_STREAM, 1, &[0; 5]));
    let trailers = frame(1, END_HEADERS | END_STREAM, 1, b"\x40\x0bgrpc-status\x010");
    let played = script
        .after(7)
        .server([frame(1, END_HEADERS, 1, &[0x88]), frame(0, 0, 1, &[0; 9]), trailers].concat())
        .play();
    assert_eq!((played.exchanges(), played.bodies()), (vec!["/svc/Get 200 7ms".to_owned()], vec![Some(9)]));
    assert_eq!(played.totals.responses, 1);
}

#[test]
fn padding_priority_continuation_and_the_table_are_understood() {
    let first = frame(1, 0x08 | 0x20 | END_STREAM, 3, b"\x02\0\0\0\0\x10\x82\x01\x01a\0\0");
    let script = started()
        .client(get(1, "/kept"))
        .server(ok(1, b""))
        .client([first, frame(9, END_HEADERS, 3, &[0x80 + 62])].concat());
    assert_eq!(script.play().seen.exchanges[1].request, ["GET", "a", "/kept"]);
}

#[test]
fn resets_and_goaway_say_who_gave_up() {
    let asked = started()
        .client(get(1, "/0"))
        .server(ok(1, b""))
        .client([3, 5, 7, 9].map(|stream| get(stream, "/a")).concat());
    let script = asked.client(frame(3, 0, 3, &[0; 4])).server(frame(3, 0, 5, &[0; 4])).server(frame(
        7,
        0,
        0,
        &[0, 0, 0, 7, 0, 0, 0, 2],
    ));
    assert_eq!(
        script.after(31_000).play().exchanges()[1..],
        ["/a ClientLeft", "/a ServerClosed", "/a TimedOut", "/a ServerClosed"]
    );
}

#[test]
fn a_connection_is_picked_up_mid_stream_and_after_a_gap() {
    let unknown_path = frame(1, END_HEADERS | END_STREAM, 101, &[0x82, 0x80 + 70]);
    let script = Script::to(8080)
        .client(unknown_path)
        .after(3)
        .server(ok(101, b""))
        .client(get(103, "/a"))
        .server(ok(103, b""))
        .missed();
    let played = script.client(get(105, "/b")).after(100).server(ok(105, b"")).after(40_000).play();
    assert_eq!(played.exchanges(), ["200 3ms", "/a lost", "/b 200 100ms"]);
}

#[test]
fn an_upgrade_gets_its_answer_on_stream_1_and_later_streams_are_read() {
    let script = Script::connected().client("GET /up HTTP/1.1\r\nUpgrade: h2c\r\n\r\n");
    let switch =
        [b"HTTP/1.1 101 Switching\r\nUpgrade: h2c\r\n\r\n".to_vec(), frame(4, 0, 0, &[]), ok(1, b"x")]
            .concat();
    let played = script.server(switch).client(PREFACE).client(get(3, "/a")).server(ok(3, b"")).play();
    assert_eq!(
        (played.exchanges(), played.totals.responses),
        (vec!["/up 200 0ms".to_owned(), "/a 200 0ms".to_owned()], 2)
    );
}

#[test]
fn streams_past_a_graceful_goaway_are_no_failure() {
    let asked =
        started().client(get(1, "/0")).server(ok(1, b"")).client([get(3, "/a"), get(5, "/b")].concat());
    let script =
        asked.server(frame(7, 0, 0, &[0, 0, 0, 3, 0, 0, 0, 0])).client(get(7, "/c")).server(ok(3, b""));
    assert_eq!(script.fin(SERVER).play().exchanges()[1..], ["/a 200 0ms", "/b lost"]);
}

fn field(name: &str, value: &str) -> Vec<u8> {
    [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
}

fn call(stream: u32, method: &str) -> Vec<u8> {
    let fields = [field(":path", method), field("content-type", "application/grpc+proto")];
    let head = [&[0x83][..], &fields.concat(), &field("x-forwarded-for", "10.1.1.1, 203.0.113.9")].concat();
    [frame(1, END_HEADERS, stream, &head), frame(0, END_STREAM, stream, &[0; 5])].concat()
}

#[test]
fn a_grpc_status_is_read_from_trailers_and_from_an_answer_that_is_only_trailers() {
    let end = |stream, head: &[u8], code| {
        frame(1, END_HEADERS | END_STREAM, stream, &[head, &field("grpc-status", code)].concat())
    };
    let script = started()
        .client([1, 3, 5, 7].map(|stream| call(stream, "/shop.Items/Get")).concat())
        .server([frame(1, END_HEADERS, 1, &[0x88]), end(1, &[], "13")].concat())
        .server([end(3, &[0x88], "8"), end(5, &[0x88], "5"), end(7, &[0x88], "0")].concat());
    let seen = script.play().seen.exchanges;
    let failures: Vec<_> = seen.iter().map(|call| call.failure.map(|it| (it.name, it.blame))).collect();
    let faults =
        [("INTERNAL", Blame::Service), ("RESOURCE_EXHAUSTED", Blame::Service), ("NOT_FOUND", Blame::Caller)];
    assert_eq!(failures, [&faults.map(Some)[..], &[None]].concat());
    assert_eq!(seen[0].forwarded_for.map(|host| host.ip().to_string()).as_deref(), Some("203.0.113.9"));
}

#[test]
fn a_grpc_method_that_is_quiet_by_name_or_by_habit_is_no_wait() {
    let script = started()
        .client([call(1, "/a.B/Changes"), call(3, "/a.B/Watch")].concat())
        .server([frame(1, END_HEADERS, 1, &[0x88]), frame(0, 0, 1, &[0; 9])].concat())
        .after(5000)
        .server(frame(0, 0, 1, &[0; 9]))
        .client([call(5, "/a.B/Changes"), call(7, "/a.B/Get")].concat());
    let blocks: Vec<_> = script.play().seen.exchanges.iter().map(|call| call.blocks).collect();
    assert_eq!(blocks, [false, true, true, false]);
}
