//! Cleartext HTTP/2.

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
        &[0, 0, 0, 7, 0, 0, 0, 0],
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
fn an_upgrade_is_one_request_and_later_streams_are_read() {
    let script = Script::connected().client("GET /up HTTP/1.1\r\nUpgrade: h2c\r\n\r\n");
    let switch =
        [b"HTTP/1.1 101 Switching\r\nUpgrade: h2c\r\n\r\n".to_vec(), frame(4, 0, 0, &[]), ok(1, b"x")]
            .concat();
    let played = script.server(switch).client(PREFACE).client(get(3, "/a")).server(ok(3, b"")).play();
    assert_eq!(
        (played.exchanges(), played.totals.responses),
        (vec!["/up 101 0ms".to_owned(), "/a 200 0ms".to_owned()], 2)
    );
}
