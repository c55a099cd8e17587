//! A hub over real sensors that watch real servers.

mod tiers;

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::agent::alert::peers::{Hook, isolate, make_certificates};
use crate::support::agent::Agent;
use crate::support::enma;
use crate::support::network::{self, Host, Load, Nginx, Signal, wait_until};

const TOKEN: &str = "a-token-for-the-sensors";
const SERVERS: [&str; 3] = ["192.0.2.10:80", "192.0.2.11:80", "192.0.2.12:80"];
const STATUS: &str = "/api/v1/status";

/// Three servers behind the bridge `pool`, with the test on the host that sees their traffic.
struct Site {
    host: Host,
    servers: Vec<Nginx>,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let host = isolate();
        host.add_bridge("pool", "192.0.2.1");
        let start = |server: &str| Nginx::serve(&host.attach("pool", server.trim_end_matches(":80")), 80);
        let site = Self { servers: SERVERS.map(start).into(), host, folder: TempDir::new().unwrap() };
        site.write("token", TOKEN);
        site
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, text: &str) -> String {
        fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    fn load(&self) -> [Load; 3] {
        SERVERS.map(|server| self.host.load(server, "/", 20))
    }

    fn sensor(&self, port: u16, config: &str) -> Agent {
        let (listen, config) = (format!("127.0.0.1:{port}"), self.write(&format!("{port}.toml"), config));
        let token = self.path("token");
        let arguments = [
            "watch",
            "--interface",
            "pool",
            "--listen",
            &listen,
            "--token-file",
            &token,
            "--config",
            &config,
        ];
        Agent::start(&arguments).with_token(TOKEN)
    }

    /// Its sensors are `east` on port 7001 and `west` on 7002.
    fn hub(&self, hook: &Hook) -> Agent {
        let config = self
            .write("hub.toml", "[alerts]\ngroup_wait = '1s'\ngroup_interval = '0s'\nrecover_after = '2s'");
        let sensors = ["--sensor", "east=http://127.0.0.1:7001", "--sensor", "west=127.0.0.1:7002"];
        let token = self.path("token");
        let more = ["--sensor-token-file", &token, "--config", &config, "--webhook", &hook.url];
        let hub = Agent::start(&[&["hub"][..], &sensors, &more].concat());
        hub.wait_for(STATUS, |status| {
            sensors_of(status).all(|sensor| sensor["successes"].as_u64() > Some(0))
        });
        hub
    }
}

fn sensors_of(status: &Value) -> impl Iterator<Item = &Value> {
    status["sensors"].as_array().unwrap().iter()
}

fn states(servers: &Value) -> Vec<&str> {
    servers["servers"].as_array().unwrap().iter().map(|server| server["state"].as_str().unwrap()).collect()
}

/// A sensor that speaks for some server, and the other.
fn speaker_first(hub: &Agent, east: Agent, west: Agent) -> ((&'static str, Agent), (&'static str, Agent)) {
    let status = hub.get(STATUS);
    let is_east = !status["sensors"][0]["detail"].as_str().unwrap().ends_with("speaks for 0");
    if is_east { (("east", east), ("west", west)) } else { (("west", west), ("east", east)) }
}

#[test]
fn killing_one_sensor_changes_nothing_and_with_none_left_weights_go_neutral() {
    let (mut site, hook) = (Site::new(), Hook::start(&[]));
    let quick = "[thresholds]\nrestart_grace = '2s'";
    let (east, west) = (site.sensor(7001, quick), site.sensor(7002, quick));
    let hub = site.hub(&hook);
    let _load = site.load();
    hub.wait_for_server(SERVERS[0], |server| server["totals"]["responses"].as_u64() > Some(40));
    site.servers[0].stop();
    for agent in [&east, &west, &hub] {
        agent.wait_for("/api/v1/servers", |servers| states(servers) == ["crash", "running", "running"]);
    }
    let has_crashed = |title: &String| title == "CRITICAL: 192.0.2.10:80 has crashed";
    wait_until("the crash's alert", || hook.titles().last().is_some_and(has_crashed));
    let alerts_before = hook.titles().len();

    let ((name, first), (_, second)) = speaker_first(&hub, east, west);
    first.process.signal(Signal::KILL);
    wait_until("the sensor's alert", || {
        let servers = hub.get("/api/v1/servers");
        assert_eq!(states(&servers), ["crash", "running", "running"]);
        let [crashed, healthy @ ..] = &servers["servers"].as_array().unwrap()[..] else { unreachable!() };
        assert!(crashed["weight"] == 0 || crashed["probing"] == true, "{crashed}");
        assert!(healthy.iter().all(|server| server["weight"] == 100), "{servers}");
        hook.titles().len() > alerts_before
    });
    let alert = hook.posts().pop().unwrap().json;
    assert_eq!(alert["alerts"].as_array().unwrap().len(), 1);
    assert_eq!((&alert["alerts"][0]["sensor"], &alert["severity"]), (&json!(name), &json!("warning")));

    assert!(alert["text"].as_str().unwrap().contains("No known server has lost its verdict"), "{alert}");

    second.process.signal(Signal::KILL);
    hub.wait_for("/api/v1/servers", |servers| {
        states(servers) == ["unknown"; 3]
            && servers["servers"].as_array().unwrap().iter().all(|server| server["weight"] == 100)
    });
    assert_eq!(hub.call("GET", "/health", &[], "").status, 503);
    wait_until("the last alert", || {
        hook.titles().last().unwrap().starts_with("CRITICAL: the capture is blind")
    });
    let alerts_before = hook.titles().len();

    site.servers[0].start();
    let _back = (site.sensor(7001, ""), site.sensor(7002, ""));
    hub.wait_for("/api/v1/servers", |servers| states(servers) == ["running"; 3]);
    wait_until("four recoveries", || {
        let posts = hook.posts();
        let later = posts[alerts_before..].iter().flat_map(|post| post.json["alerts"].as_array().unwrap());
        later.inspect(|alert| assert_eq!(alert["condition"], "recovered")).count() == 4
    });
    assert!(!hub.process.output().contains(TOKEN) && !hub.text(STATUS).contains(TOKEN));
    hub.stop();
}

#[test]
fn two_sensors_on_one_server_are_counted_once() {
    let (site, hook) = (Site::new(), Hook::start(&[]));
    let named = "[[server]]\naddress = '192.0.2.10:80'\nname = 'web-1'\npool = 'shop'";
    let sensors = [site.sensor(7001, named), site.sensor(7002, named)];
    let hub = site.hub(&hook);
    for _ in 0..50 {
        network::get(SERVERS[0], "/cart").unwrap();
    }
    for agent in sensors.iter().chain([&hub]) {
        agent.wait_for_server(SERVERS[0], |server| server["totals"]["responses"] == 50);
    }
    let server =
        hub.wait_for_server(SERVERS[0], |server| server["rankings"]["busiest_routes"][0]["responses"] == 50);
    assert_eq!(
        (&server["name"], &server["pool"], &server["totals"]["requests"]),
        (&json!("web-1"), &json!("shop"), &json!(50))
    );
    let status = hub.get(STATUS);
    assert_eq!((&status["mode"], &status["capture"]["totals"]["requests"]), (&json!("hub"), &json!(50)));
    assert!(hook.posts().is_empty());
}

#[test]
fn a_sensor_is_reached_over_tls_with_its_token_and_a_reload_mends_the_rest() {
    let site = Site::new();
    make_certificates(&site.host, site.folder.path());
    let _sensor = site.sensor(7001, "");
    let proxy = format!(
        "server {{ listen 127.0.0.1:8443 ssl; ssl_certificate {}; ssl_certificate_key {};
            location /enma/ {{ proxy_pass http://127.0.0.1:7001/; proxy_http_version 1.1;
                proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; }} }}",
        site.path("server.pem"),
        site.path("server.key")
    );
    let _nginx = Nginx::with_config(&site.host, 8443, &proxy);
    let _load = site.load();
    let (trust, token) = (
        format!("ca_file = '{}'\n", site.path("ca.pem")),
        format!("token = {{ file = '{}' }}\n", site.path("token")),
    );
    let sensor = |name: &str, more: &str| {
        format!("[[hub.sensor]]\nname = '{name}'\nurl = 'https://127.0.0.1:8443/enma/'\n{more}")
    };
    let good = sensor("good", &format!("{trust}{token}"));
    let config = site
        .write("hub.toml", &format!("{good}{}{}", sensor("untrusted", &token), sensor("no-token", &trust)));

    let hub = Agent::start(&["hub", "--config", &config]);
    hub.wait_for("/api/v1/servers", |servers| states(servers) == ["running"; 3]);
    let status = hub.wait_for(STATUS, |status| {
        sensors_of(status).filter(|sensor| sensor["error"].is_string()).count() == 2
    });
    assert!(status["sensors"][1]["error"].as_str().unwrap().contains("`ca_file`"), "{status}");
    assert!(status["sensors"][2]["error"].as_str().unwrap().contains("401"), "{status}");

    site.write("hub.toml", &format!("{good}{}", sensor("no-token", &format!("{trust}{token}"))));
    hub.process.signal(Signal::HUP);
    let status = hub.wait_for(STATUS, |status| {
        sensors_of(status).count() == 2
            && sensors_of(status).all(|sensor| sensor["error"].is_null() && sensor["successes"] != 0)
    });
    assert_eq!(status["sensors"][0]["failures"], 0);
}

#[test]
fn a_hub_that_cannot_work_says_why() {
    let _host = isolate();
    for (arguments, expected) in [
        (&[][..], "give --sensor URL"),
        (&["--sensor", "127.0.0.1:7001", "--sensor", "ws://127.0.0.1:7001/"], "two sensors are called"),
        (&["--sensor", "ftp://127.0.0.1"], "the address of the sensor's dashboard"),
        (&["--sensor", "127.0.0.1:7001", "--sensor-token-file", "/nonexistent"], "cannot read a secret"),
        (&["--sensor", "https://127.0.0.1", "--sensor-ca-file", "/dev/null"], "holds no certificate"),
    ] {
        let done = enma().arg("hub").args(arguments).assert().failure();
        let error = String::from_utf8_lossy(&done.get_output().stderr).into_owned();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_file_that_hangs_holds_up_neither_haproxy_nor_the_api() {
    use std::io::{Read, Write};
    let (host, folder) = (isolate(), TempDir::new().unwrap());
    let token = folder.path().join("token").display().to_string();
    fs::write(&token, TOKEN).unwrap();
    let sensors = ["--sensor", "127.0.0.1:7001", "--sensor", "127.0.0.1:7002", "--sensor-token-file", &token];
    let hub = Agent::start(&[&["hub", "--agent-check", "127.0.0.1:7671"][..], &sensors].concat());
    hub.wait_for(STATUS, |status| status["sensors"][1]["failures"].as_u64() > Some(0));

    // Each attempt to reconnect reads the token, and now never gets to its end.
    host.run(&format!("mkfifo {token}.pipe && mv {token}.pipe {token}"));
    let _writer = fs::OpenOptions::new().write(true).open(&token).unwrap();
    let since = hub.get(STATUS)["time"].as_f64().unwrap_or_default();
    hub.wait_for(STATUS, |status| status["time"].as_f64() > Some(since + 2.0));
    let (mut check, mut answer) = (network::connect("127.0.0.1:7671").unwrap(), String::new());
    writeln!(check, "{}", SERVERS[0]).and_then(|()| check.read_to_string(&mut answer)).unwrap();
    assert_eq!(answer, "100%\n");
}

#[test]
fn a_hub_forgets_a_server_that_its_sensors_still_report() {
    let (mut site, hook) = (Site::new(), Hook::start(&[]));
    let (_east, hub, _load) = (site.sensor(7001, ""), site.hub(&hook), site.load());
    hub.wait_for_server(SERVERS[0], |server| server["totals"]["responses"].as_u64() > Some(20));
    site.servers[0].stop();
    hub.wait_for_server(SERVERS[0], |server| server["state"] == "restart");
    hub.send("DELETE", &format!("/api/v1/servers/{}", SERVERS[0]), Value::Null);
    hub.wait_for("/api/v1/servers", |list| list["servers"][0]["server"] == SERVERS[1]);
    site.servers[0].start();
    hub.wait_for_server(SERVERS[0], |server| server["state"] == "running");
}
