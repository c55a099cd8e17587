//! The rule of `weights.rs`, tried on every adapter with random sequences of weights and orders.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use proptest::prelude::*;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixListener;

use super::answers::Answers;
use super::haproxy::Haproxy;
use super::snippets::{self, Backend};
use super::status::Status;
use super::weights::{Weights, Wish};
use super::{Balancer, HaproxySettings, RuntimeSocket, eds, upstream};
use crate::agent::bus::Bus;
use crate::base::endpoint::Endpoint;
use crate::engine::Snapshot;

const SIZE: usize = 3;

fn server(place: usize) -> Endpoint {
    Endpoint::v4([192, 0, 2, place as u8], 80)
}

fn sequences() -> impl Strategy<Value = Vec<Weights>> {
    let percent = prop_oneof![Just(0), Just(100), 0..=100_u8];
    let wish = (percent, 0..3, prop::bool::weighted(0.3)).prop_map(|(percent, source, stopped)| Wish {
        percent,
        ordered: source == 1,
        probing: source == 2 && percent <= 15,
        stopped,
    });
    let table = (prop::array::uniform::<_, SIZE>(wish), 1..=100_u8).prop_map(|(wishes, floor)| Weights {
        wishes: (0..).map(server).zip(wishes).collect(),
        floor,
        ..Weights::default()
    });
    prop::collection::vec(table, 1..12)
}

fn base_weights() -> impl Strategy<Value = u32> {
    prop_oneof![Just(1), Just(2), Just(100)]
}

/// Whether one of the first servers has a weight and, unless all of them have stopped, can serve.
fn is_served(has_weight: &[bool], weights: &Weights) -> bool {
    let runs = |place| !weights.wish(server(place)).stopped;
    let any_runs = (0..has_weight.len()).any(runs);
    has_weight.iter().enumerate().any(|(place, &has_weight)| has_weight && (runs(place) || !any_runs))
}

/// HAProxy's arithmetic, for the first `weights.len()` servers of the pool.
struct Model {
    weights: Vec<u32>,
    base: u32,
    is_static: bool,
    was_ever_empty: bool,
}

impl Model {
    fn new(size: usize, base: u32, is_static: bool) -> Self {
        Self { weights: vec![base; size], base, is_static, was_ever_empty: false }
    }

    fn set(&mut self, place: usize, weight: u32) -> bool {
        let is_taken = !self.is_static || weight == 0 || weight == self.base;
        if is_taken {
            self.weights[place] = weight;
        }
        self.was_ever_empty |= self.weights.iter().all(|&weight| weight == 0);
        is_taken
    }

    fn holds(&self, weights: &Weights) -> bool {
        let has_weight: Vec<_> = self.weights.iter().map(|&weight| weight > 0).collect();
        !self.was_ever_empty && is_served(&has_weight, weights)
    }

    fn answer(&mut self, command: &str) -> String {
        if let Some((place, weight)) =
            command.strip_prefix("set weight web/").and_then(|it| it.split_once(' '))
        {
            let is_taken = self.set(place.parse().unwrap(), weight.parse().unwrap());
            return if is_taken { "" } else { "Backend is using a static LB algorithm" }.into();
        }
        let rows = self.weights.iter().enumerate();
        let rows =
            rows.map(|(n, weight)| format!("web {n} {} 2 4 {weight} {} 80\n", server(n).ip(), self.base));
        "1\n# be_name srv_name srv_addr srv_op_state srv_admin_state srv_uweight srv_iweight srv_port\n"
            .to_owned()
            + &String::from_iter(rows)
    }
}

async fn serve(listener: UnixListener, model: Arc<Mutex<Model>>) {
    while let Ok((mut stream, _)) = listener.accept().await {
        let mut command = String::new();
        BufReader::new(&mut stream).read_line(&mut command).await.unwrap();
        let answer = model.lock().unwrap().answer(command.trim());
        stream.write_all(answer.as_bytes()).await.unwrap();
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(100))]

    #[test]
    fn the_agent_check_leaves_a_server(
        tables in sequences(),
        size in 1..=SIZE,
        base in base_weights(),
        is_static: bool,
        strays in prop::collection::vec(0..SIZE, 12),
    ) {
        let (mut model, mut answers) = (Model::new(size, base, is_static), Answers::default());
        let mut now = Instant::now();
        for (weights, stray) in tables.iter().zip(strays) {
            // Each table first meets a part of a round, and then whole ones.
            for place in (stray.min(size - 1)..size).chain(0..size).chain(0..size) {
                now += Duration::from_millis(80);
                if let Some(percent) = answers.answer(server(place), weights, &Snapshot::default(), now) {
                    model.set(place, base * u32::from(percent) / 100);
                }
            }
            prop_assert!(model.holds(weights), "{:?}", model.weights);
        }
    }

    #[test]
    fn the_runtime_api_leaves_a_server(tables in sequences(), size in 1..=SIZE, base in base_weights(), is_static: bool) {
        let folder = tempfile::TempDir::new().unwrap();
        let path = folder.path().join("admin.sock");
        let model = Arc::new(Mutex::new(Model::new(size, base, is_static)));
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            tokio::spawn(serve(UnixListener::bind(&path).unwrap(), model.clone()));
            let settings = HaproxySettings { socket: RuntimeSocket::Unix(path), backends: Vec::new() };
            let mut haproxy = Haproxy::new(settings, None).await;
            let mut report = Status::new(&Bus::new().0, "haproxy", String::new(), false);
            for weights in &tables {
                haproxy.reconcile(weights, &mut report).await.unwrap();
                assert!(model.lock().unwrap().holds(weights));
            }
        });
    }

    #[test]
    fn nginx_keeps_a_server(tables in sequences(), size in 1..=SIZE, base in base_weights(), is_hashed: bool) {
        let lines: String = (0..size).map(|place| format!("server {} weight={base};\n", server(place))).collect();
        let mut text = format!("upstream web {{\n{}{lines}}}\n", if is_hashed { "ip_hash;\n" } else { "" });
        for weights in &tables {
            text = upstream::rewrite(&text, weights).text;
            let lines: Vec<_> = text.lines().filter(|line| line.starts_with("server")).collect();
            let has_weight: Vec<_> = lines.iter().map(|line| !line.contains(" down;")).collect();
            prop_assert!(is_served(&has_weight, weights) && !text.contains("weight=0"), "{text}");
            let is_whole = |line: &&str| line.split([' ', ';']).nth(2) == Some(&format!("weight={base}"));
            prop_assert!(!is_hashed || lines.iter().all(is_whole), "{text}");
        }
    }

    #[test]
    fn envoy_keeps_a_server(tables in sequences(), size in 1..=SIZE) {
        let mut text = snippets::envoy_endpoints(&Backend::new("web", (0..size).map(|place| (None, server(place)))));
        for weights in &tables {
            text = eds::rewrite(&text, weights).unwrap().text;
            let file: Value = serde_json::from_str(&text).unwrap();
            let endpoints = file["resources"][0]["endpoints"][0]["lb_endpoints"].as_array().unwrap();
            let has_weight: Vec<_> = endpoints.iter().map(|endpoint| endpoint["health_status"].is_null()).collect();
            prop_assert!(is_served(&has_weight, weights), "{text}");
            prop_assert!(endpoints.iter().all(|endpoint| endpoint["load_balancing_weight"] != 0), "{text}");
        }
    }
}
