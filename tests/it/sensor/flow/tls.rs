//! Exchanges inferred under TLS, for the stacks and habits that the recordings do not have.

use enma::base::time::Span;
use enma::sensor::event::{NoAnswer, Protocol};

use super::script::*;

const CHANGE_CIPHER_SPEC: &[u8] = &[20, 3, 3, 0, 1, 1];
const FINISHED: usize = 36;
const ALERT: usize = 2;

fn prefixed(width: usize, bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes()[4 - width..], bytes].concat()
}

fn hello(kind: u8, ciphers: &[u8], extensions: &[u8]) -> Vec<u8> {
    let body = [&[3, 3][..], &[7; 32], &[0], ciphers, &prefixed(2, extensions)].concat();
    [vec![22, 3, 3], prefixed(2, &[vec![kind], prefixed(3, &body)].concat())].concat()
}

pub fn client_hello(protocol: &str) -> Vec<u8> {
    let name = prefixed(2, &prefixed(2, &[vec![0], prefixed(2, b"shop.example")].concat()));
    let alpn = prefixed(2, &prefixed(2, &prefixed(1, protocol.as_bytes())));
    hello(1, &[0, 2, 0x13, 1, 1, 0], &[&[0, 0], &name[..], &[0, 16], &alpn].concat())
}

/// With EncryptedExtensions of a length that gives nothing away.
pub fn server_flight() -> Vec<u8> {
    [
        hello(2, &[0x13, 1, 0], &[0, 43, 0, 2, 3, 4]),
        CHANGE_CIPHER_SPEC.into(),
        records(&[40, 300, 80, FINISHED]),
    ]
    .concat()
}

pub fn client_finished() -> Vec<u8> {
    [CHANGE_CIPHER_SPEC.into(), records(&[FINISHED])].concat()
}

/// TLS 1.3 records that hold so many bytes each.
pub fn records(sizes: &[usize]) -> Vec<u8> {
    sizes.iter().flat_map(|size| [vec![23, 3, 3], prefixed(2, &vec![0xee; size + 17])].concat()).collect()
}

impl Script {
    fn secure(self, protocol: &str) -> Self {
        self.another()
            .handshake()
            .client(client_hello(protocol))
            .after(2)
            .server(server_flight())
            .client(client_finished())
    }

    fn asks(self, size: usize) -> Self {
        self.client(records(&[size]))
    }

    fn says(self, size: usize) -> Self {
        self.server(records(&[size]))
    }
}

fn http1() -> Script {
    Script::to(443).secure("http/1.1")
}

/// After the opening frames of both sides.
pub fn http2() -> Script {
    Script::to(443).secure("h2").asks(70).server(records(&[250, 250])).says(40).asks(9).says(9)
}

fn blamed(script: Script) -> usize {
    let played = script.after(100_000).fin(CLIENT).play();
    played.seen.exchanges.iter().filter(|exchange| exchange.unanswered.is_some()).count()
}

#[test]
fn the_hello_is_an_exchange_with_the_name_and_the_version() {
    let played = http1().asks(ALERT).close().play();
    let [hello] = &played.seen.exchanges[..] else { panic!("{:?}", played.seen.exchanges) };
    assert_eq!((hello.protocol, hello.request[1].as_str()), (Protocol::Hello, "shop.example"));
    assert_eq!(hello.answered.unwrap().since(hello.sent.unwrap()), Span::millis(2));
    assert_eq!(played.seen.tls, [(0x0304, Some("http/1.1".to_owned()))]);

    let hung = Script::to(443).handshake().client(client_hello("h2")).after(31_000).play();
    assert_eq!(hung.seen.exchanges[0].unanswered, Some(NoAnswer::TimedOut));
}

#[test]
fn tickets_are_no_response_however_many_there_are() {
    for tickets in [&[][..], &[250], &[250, 250], &[120, 120, 120, 120]] {
        let script = tickets.iter().fold(http1().asks(100).after(1), |script, &size| script.says(size));
        assert_eq!(
            script.after(79).says(300).says(ALERT).close().play().exchanges(),
            ["80ms"],
            "{tickets:?}"
        );
    }
    assert_eq!(http1().asks(100).says(250).says(250).after(31_000).play().exchanges(), ["TimedOut"]);
}

#[test]
fn a_short_quick_response_of_a_server_without_tickets_is_not_lost() {
    assert_eq!(http1().asks(100).after(1).says(200).after(40_000).play().exchanges(), ["1ms"]);
    assert_eq!(
        http1().asks(100).after(1).says(200).after(9).asks(100).after(3).says(200).play().exchanges(),
        ["1ms", "3ms"]
    );
}

#[test]
fn a_lone_ticket_is_known_from_the_servers_earlier_ones() {
    let visit = |script: Script, _| script.secure("http/1.1").asks(100).says(250).says(250).says(900).close();
    let resumed = (0..2).fold(Script::to(443), visit).secure("http/1.1").asks(100).after(50).says(266);
    assert_eq!(resumed.after(2950).says(200).play().exchanges()[2], "3000ms");
}

#[test]
fn a_client_certificate_is_no_request() {
    for flight in [&[900, 80, FINISHED][..], &[8, FINISHED]] {
        let script = Script::to(443)
            .handshake()
            .client(client_hello("http/1.1"))
            .server(server_flight())
            .client(records(flight));
        assert_eq!(blamed(script.clone()), 0);
        assert_eq!(script.asks(100).after(30).says(2000).play().exchanges().last().unwrap(), "30ms");
    }
}

#[test]
fn a_close_notify_shows_that_the_client_left_first() {
    assert_eq!(http1().asks(100).after(3000).asks(ALERT).close().play().exchanges(), ["ClientLeft"]);
    assert_eq!(http1().asks(100).after(3000).says(ALERT).close().play().exchanges(), ["ServerClosed"]);
}

#[test]
fn an_upload_waits_from_its_last_record() {
    let script =
        http1().asks(200).says(25).after(300).asks(16_000).after(300).asks(9000).after(12).says(2000);
    assert_eq!(script.play().exchanges(), ["12ms"]);
}

#[test]
fn a_pooled_connection_is_picked_up_mid_stream() {
    let script = Script::to(9443)
        .server([0xee; 700])
        .after(50)
        .asks(300)
        .after(20)
        .says(5000)
        .after(50)
        .asks(300)
        .after(31_000);
    assert_eq!(script.play().exchanges(), ["20ms", "TimedOut"]);
    assert_eq!(Script::to(993).asks(300).says(500).play().servers(), [""; 0], "IMAP is no web server");
}

#[test]
fn a_short_snap_length_or_a_gap_leaves_nothing_waiting() {
    let script = http1()
        .asks(100)
        .server(records(&[250, 250]))
        .after(40)
        .says(3000)
        .asks(100)
        .after(7)
        .says(3000)
        .says(ALERT);
    assert_eq!(script.close().play_with("", 30).exchanges(), ["40ms", "7ms"]);
    let missed = http1().asks(100).says(3000).missed().asks(100).after(70).says(3000).after(40_000);
    assert_eq!(missed.play().exchanges(), ["lost", "70ms"]);
}

#[test]
fn http2_housekeeping_is_never_left_waiting() {
    for sizes in [&[13][..], &[17], &[26], &[39], &[14], &[18], &[28], &[13, 17, 9]] {
        let served =
            |script: Script| script.asks(120).after(10).says(4000).after(2000).client(records(sizes));
        assert_eq!(blamed(served(http2())), 0, "{sizes:?}");
        assert_eq!(blamed(served(Script::to(443))), 0, "{sizes:?} mid-stream");
    }
    assert_eq!(blamed(http2()), 0);
    assert_eq!(blamed(Script::to(443).secure("h2").asks(70).says(250).says(250).says(49)), 0);
    assert_eq!(
        blamed(http2().asks(120).asks(45).asks(45).after(10).says(4000)),
        0,
        "one record, three responses"
    );
    assert_eq!(blamed(http2().asks(120).after(300).asks(13)), 0, "a cancelled request");
    assert_eq!(blamed(http2().asks(120).says(900).asks(45).says(13)), 0, "a tiny response");
    assert_eq!(
        http2().asks(41).fin(CLIENT).fin(SERVER).play().exchanges().last().unwrap(),
        "lost",
        "a GOAWAY"
    );
}

#[test]
fn a_hung_http2_server_has_waiting_requests() {
    let script =
        http2().asks(120).after(10).says(4000).asks(45).after(500).asks(47).after(500).asks(17).says(17);
    let exchanges = script.after(5000).play().exchanges();
    assert_eq!(exchanges[exchanges.len() - 3..], ["10ms", "waiting", "waiting"]);
}

#[test]
fn a_websocket_is_no_stream_of_unanswered_requests() {
    let opened = || http1().says(250).says(250).asks(520).after(5).says(160);
    for size in [8, 40, 200, 900] {
        for pause in [400, 5000] {
            assert_eq!(
                blamed((0..20).fold(opened(), |script, _| script.after(pause).asks(size))),
                0,
                "{size} {pause}"
            );
        }
    }
    assert_eq!(blamed(opened().after(100).asks(60)), 0);
}
