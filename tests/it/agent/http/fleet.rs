//! The stream of an agent with 500 servers, whose ticks the test makes itself.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use enma::agent::alert;
use enma::agent::bus::{Bus, Delivery};
use enma::agent::history::{Handle, Place, Saved};
use enma::agent::http::{self, Access, Context, Sessions, Settings};
use enma::agent::source::Feed;
use enma::base::time::TICK;
use enma::engine::diagnosis::State;
use enma::engine::{Changes, Snapshot};
use enma::schema::Mode;
use serde_json::json;
use tokio::runtime::Runtime;
use tokio::sync::watch;

use crate::agent::alert::rig::setup;
use crate::agent::history::rig::{at, busy, incident, server};
use crate::support::agent::Stream;
use crate::support::network::{connect, wait_until};

struct Fleet {
    feed: Feed,
    snapshot: Snapshot,
    history: Handle,
    address: String,
    _runtime: Runtime,
}

fn fixed<T: Default>() -> watch::Receiver<T> {
    watch::channel(T::default()).1
}

impl Fleet {
    fn start() -> Self {
        let runtime = Runtime::new().unwrap();
        let (bus, commands) = Bus::new();
        let history = Handle::start(Place::Memory, bus.clone(), fixed()).unwrap();
        let (feed, _) = Feed::new(bus.clone(), commands, fixed(), fixed(), history.clone(), Saved::default());
        let (_, access) = watch::channel(Arc::new(Access::new(&Settings::default()).unwrap()));
        let (alerts, _) = runtime
            .block_on(alert::start(bus.clone(), watch::channel(setup("")).1, history.clone(), None))
            .unwrap();
        let context = Context {
            packets: None,
            bus,
            mode: Mode::Watch,
            source: "test".into(),
            history: history.clone(),
            alerts,
            sessions: Sessions::open(None),
            player: None,
            access,
            engine: fixed(),
        };
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap().to_string();
        runtime.block_on(async { http::start(socket, context) }).unwrap();

        let servers = (0..500).map(|number| busy(number, 850, 40)).collect();
        let snapshot = Snapshot { time: at(0), servers, ..Snapshot::default() };
        let mut fleet = Self { feed, snapshot, history, address, _runtime: runtime };
        fleet.tick(Changes::default());
        fleet
    }

    fn tick(&mut self, changes: Changes) {
        self.snapshot.time += TICK;
        self.feed.publish(self.snapshot.clone(), changes);
    }

    fn stream(&self, view: &str) -> Stream {
        let url = format!("ws://{}/api/v1/stream?view={view}", self.address);
        Stream::over(connect(&self.address).unwrap(), &url, &[]).unwrap()
    }
}

#[test]
fn after_the_first_update_only_changes_are_sent() {
    let mut fleet = Fleet::start();
    let mut stream = fleet.stream("dashboard");
    assert_eq!(stream.wait_for(|_| true)["servers"].as_array().unwrap().len(), 500);

    fleet.snapshot.servers[7].verdict.state = State::Crash;
    fleet.snapshot.servers.pop();
    fleet.snapshot.time = at(1) - TICK;
    fleet.tick(Changes::default());
    let update = stream.wait_for(|update| update["second"].is_object());
    assert_eq!(update["servers"].as_array().unwrap().len(), 1);
    assert_eq!(
        (&update["servers"][0]["state"], &update["removed"]),
        (&json!("crash"), &json!([server(499)]))
    );
    assert_eq!(update["second"]["servers"][server(0).to_string()], json!([850.0, 0.04, 0.0, 0]));
    assert!(update.to_string().len() < 25_000);
}

#[test]
fn a_delivered_alert_joins_its_incident() {
    let mut fleet = Fleet::start();
    let mut stream = fleet.stream("dashboard");
    stream.wait_for(|_| true);
    let began = incident(0, 0, None);
    fleet.tick(Changes { incidents: vec![began.clone()], ..Changes::default() });
    assert_eq!(stream.wait_for(|message| message["type"] == "incident")["incident"]["alerts"], json!([]));

    let delivery = Delivery {
        incident: began.id,
        time: at(1),
        receiver: "on-call".into(),
        kind: "firing",
        outcome: "sent",
    };
    fleet.history.add(|batch| batch.add_alert(began.id, delivery.clone().into()));
    fleet.feed.bus().deliveries.send(delivery).unwrap();
    let revised = stream.wait_for(|message| message["type"] == "incident");
    assert_eq!(revised["incident"]["alerts"][0]["receiver"], "on-call");
}

#[test]
fn a_client_that_stops_reading_is_dropped_while_the_others_go_on() {
    let mut fleet = Fleet::start();
    let (mut stuck, mut reading) = (fleet.stream("sensor"), fleet.stream("dashboard"));
    stuck.wait_for(|_| true);
    reading.wait_for(|_| true);
    wait_until("the stuck client to be dropped", || {
        fleet.snapshot.time = fleet.snapshot.time + TICK + TICK + TICK;
        fleet.tick(Changes::default());
        reading.wait_for(|update| update["status"]["time"] == fleet.snapshot.time.as_seconds());
        fleet.feed.bus().snapshot.receiver_count() == 1
    });
}

#[test]
fn scrapes_that_are_never_read_are_not_all_kept() {
    let fleet = Fleet::start();
    let scrape = || {
        let mut stream = connect(&fleet.address).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
        stream.set_read_timeout(None).and_then(|()| stream.peek(&mut [0])).unwrap();
        stream
    };
    let read = |mut stream: std::net::TcpStream| {
        let mut answer = Vec::new();
        let _ = stream.read_to_end(&mut answer);
        answer
    };
    let size = read(scrape()).len();
    assert!(size > 1 << 20);
    let mut unread: Vec<_> = (0..(48 << 20) / size).map(|_| scrape()).collect();
    assert!(read(unread.pop().unwrap()).len() > size * 9 / 10, "the newest is served");
    assert!(read(unread.remove(0)).len() < size / 2, "the oldest was dropped");
}
