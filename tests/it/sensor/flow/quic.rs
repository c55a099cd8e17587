//! QUIC's handshake and life.

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::sensor::event::Protocol;
use enma::sensor::wire::Datagram;
use rustls::Side;
use rustls::quic::Version;

use super::quic_packets::*;
use super::script::*;
use super::tls::{client_hello, server_flight};

const FIRST_ID: &[u8] = b"first id";

struct Wire {
    player: Player,
    version: Version,
    time: Time,
    ends: [Endpoint; 2],
}

fn crypto(offset: usize, bytes: &[u8]) -> Vec<u8> {
    [&[6][..], &length(offset), &length(bytes.len()), bytes].concat()
}

impl Wire {
    fn new(version: Version) -> Self {
        Self { player: Player::new(""), version, time: START, ends: Script::to(443).ends }
    }

    fn after(mut self, millis: i64) -> Self {
        self.time += Span::millis(millis);
        self.player.advance(self.time);
        self
    }

    fn send(mut self, side: usize, payload: &[u8], is_returned: bool) -> Self {
        let (time, source, destination) = (self.time, self.ends[side], self.ends[1 - side]);
        let datagram =
            Datagram { time, source, destination, length: payload.len() as u32, payload, is_returned };
        self.player.tracker.handle_datagram(&datagram, &mut self.player.seen);
        self
    }

    fn initial(self, side: Side, id: &[u8], frames: &[u8]) -> Self {
        let packet = initial(self.version, side, id, frames);
        self.send(usize::from(side == Side::Server), &packet, false)
    }

    /// From the next port, in two packets whose pieces are shuffled.
    fn hello(mut self, id: &[u8]) -> Self {
        let hello = &client_hello("h3")[5..];
        self.ends[CLIENT].port += u16::from(id == FIRST_ID);
        self.initial(
            Side::Client,
            id,
            &[crypto(62, &hello[62..]), vec![1, 0, 0], crypto(0, &hello[..20])].concat(),
        )
        .initial(
            Side::Client,
            id,
            &[crypto(40, &hello[40..65]), crypto(20, &hello[20..40])].concat(),
        )
    }

    fn handshake_packet(self, side: usize) -> Self {
        let (to, from) = if side == CLIENT { (SERVER_ID, &[][..]) } else { (&[][..], SERVER_ID) };
        let packet = [&header(self.version, HANDSHAKE, to, from)[..], &length(60), &[0xee; 60]].concat();
        self.send(side, &packet, false)
    }

    fn finish_handshake(self) -> Self {
        self.after(3).handshake_packet(SERVER).after(20).handshake_packet(CLIENT).short(SERVER, 280)
    }

    fn connect(self) -> Self {
        self.hello(FIRST_ID).finish_handshake()
    }

    fn short(self, side: usize, length: usize) -> Self {
        self.send(side, &[&[0x41], SERVER_ID, &vec![0xee; length - 5]].concat(), false)
    }

    fn request(self) -> Self {
        self.short(CLIENT, 120).after(25).short(SERVER, 30)
    }

    fn played(self) -> Played {
        self.player.finish()
    }
}

#[test]
fn both_versions_give_the_name_the_handshake_and_the_calls() {
    for version in [Version::V1, Version::V2] {
        let wire = Wire::new(version).connect().request().after(55).short(SERVER, 900);
        let played = wire.after(500).short(CLIENT, 26).after(3000).played();
        let hello = &played.seen.exchanges[0];
        assert_eq!((hello.protocol, hello.request[1].as_str()), (Protocol::Hello, "shop.example"));
        assert_eq!(hello.answered.unwrap().since(hello.sent.unwrap()), Span::millis(3));
        assert_eq!(played.seen.handshakes.last(), Some(&Some(Span::millis(20))));
        assert_eq!(played.exchanges(), ["80ms"]);
        assert_eq!(played.events, "attempt accepted arrived opened processed");
        assert_eq!(played.servers(), ["192.0.2.10:443"]);
    }
}

#[test]
fn a_retry_changes_the_keys_and_is_no_failure() {
    let retry = [header(Version::V1, RETRY, &[], b"second id"), vec![0xee; 40]].concat();
    let wire = Wire::new(Version::V1).hello(FIRST_ID).send(SERVER, &retry, false).after(20);
    let played = wire.hello(b"second id").finish_handshake().after(5000).played();
    assert_eq!(played.events, "attempt accepted arrived opened");
    assert_eq!(played.seen.exchanges[0].request[1], "shop.example");
}

#[test]
fn a_server_that_spoke_quic_can_refuse_or_be_silent() {
    let asked = || Wire::new(Version::V1).connect().hello(FIRST_ID);
    let closed = |code| asked().initial(Side::Server, FIRST_ID, &[0x1c, code, 0, 0]).after(5000).played();
    assert_eq!(
        (closed(2).count("refused"), closed(1).count("refused"), closed(1).count("unanswered")),
        (1, 0, 0)
    );
    assert_eq!(asked().send(CLIENT, &[], true).played().count("refused"), 1);
    assert_eq!(asked().after(3000).played().count("unanswered"), 1);
}

#[test]
fn a_server_that_only_speaks_tcp_is_not_blamed_for_ignoring_quic() {
    let mut wire = Wire::new(Version::V1);
    let secured = Script::to(443).handshake().client(client_hello("h2")).server(server_flight());
    secured.packets.iter().for_each(|packet| wire.player.push(packet, usize::MAX));
    let played = wire.hello(FIRST_ID).after(3000).hello(FIRST_ID).send(CLIENT, &[], true).played();
    assert_eq!(played.events, "attempt accepted arrived opened");
}

#[test]
fn a_client_that_moves_keeps_its_connection_and_its_call() {
    let mut wire = Wire::new(Version::V1).connect().request();
    wire.ends[CLIENT] = Endpoint::v4([203, 0, 113, 5], 50_000);
    let played = wire.short(CLIENT, 28).after(75).short(SERVER, 900).played();
    assert_eq!((played.exchanges(), played.count("opened")), (vec!["100ms".to_owned()], 1));
}

#[test]
fn probes_repeats_and_offloaded_datagrams_are_not_miscounted() {
    let probed = Wire::new(Version::V1).connect().request().short(SERVER, 1350).after(75);
    let offloaded = probed.short(SERVER, 1350 * 10).after(20).short(SERVER, 1350 * 3 + 700).after(200);
    let repeated = offloaded.short(CLIENT, 120).after(200).short(CLIENT, 122).after(10).short(SERVER, 900);
    assert_eq!(repeated.after(40_000).played().exchanges(), ["100ms", "210ms"]);
}

#[test]
fn a_request_that_is_acknowledged_and_never_answered_times_out() {
    let wire = Wire::new(Version::V1).connect().request().after(15_000).short(CLIENT, 26).short(SERVER, 30);
    assert_eq!(wire.after(20_000).played().exchanges(), ["TimedOut"]);
}
