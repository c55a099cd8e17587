//! Rewrites the endpoints of an Envoy EDS file in JSON.
//!
//! An endpoint that enma has changed keeps its own values under `metadata.filter_metadata.enma`.
//! That mark is the way back, for a later run or for a person.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::file::Rewrite;
use super::haproxy::COARSE_WEIGHT;
use super::weights::{Weights, Wish};
use crate::agent::bus::Standing;
use crate::base::endpoint::Endpoint;
use crate::engine::NEUTRAL;

const WEIGHT: &str = "load_balancing_weight";
const HEALTH: &str = "health_status";
/// A weight is at least 1, so this status stands for 0.
const OUT_OF_USE: &str = "UNHEALTHY";

#[derive(Serialize, Deserialize)]
struct Mark {
    percent: u8,
    configured_weight: Option<u32>,
    configured_health: Option<String>,
}

pub fn rewrite(text: &str, weights: &Weights) -> anyhow::Result<Rewrite> {
    let mut document: Value = serde_json::from_str(text)
        .context("the file is not JSON (`enma balancer-config envoy` prints what to put in it)")?;
    ensure!(
        list(&mut document, "resources").count() <= 1,
        "the file holds several clusters, and Envoy rejects it: give each a file of its own, as `enma balancer-config envoy` shows"
    );
    let mut result = Rewrite::default();
    let mut count = 0;
    for cluster in list(&mut document, "resources") {
        let endpoints: Vec<_> =
            list(cluster, "endpoints").flat_map(|locality| list(locality, "lb_endpoints")).collect();
        count += endpoints.len();
        steer_cluster(endpoints, weights, &mut result);
    }
    if count == 0 {
        result.warnings.push("The file has no resources[].endpoints[].lb_endpoints[] to steer.".into());
    }
    result.text = serde_json::to_string_pretty(&document)? + "\n";
    Ok(result)
}

fn list<'a>(parent: &'a mut Value, key: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    parent.get_mut(key).and_then(Value::as_array_mut).into_iter().flatten().filter(|item| item.is_object())
}

fn steer_cluster(mut endpoints: Vec<&mut Value>, weights: &Weights, result: &mut Rewrite) {
    let before: Vec<_> = endpoints.iter_mut().map(|endpoint| restore(endpoint)).collect();
    let usable = endpoints.iter().filter(|endpoint| is_usable(endpoint));
    let mut wishes = weights.for_backend(usable.map(|endpoint| address(endpoint))).into_iter();
    for (endpoint, before) in endpoints.into_iter().zip(before) {
        let wish = if is_usable(endpoint) { wishes.next() } else { None }.unwrap_or(Wish::NEUTRAL);
        let Some(server) = address(endpoint) else {
            result
                .warnings
                .push("An endpoint has no IP address and port_value, so it is not steered.".into());
            continue;
        };
        result
            .servers
            .push((server, if is_usable(endpoint) { Standing::InUse } else { Standing::Maintenance }));
        let configured = weight(endpoint).unwrap_or(1);
        if configured < COARSE_WEIGHT {
            result.warnings.push(format!(
                "{server} has a base weight of {configured}, too coarse to lower by degrees: set {WEIGHT} to 100 on the cluster's endpoints."
            ));
        }
        apply(endpoint, wish);
        if wish.percent != before {
            result.changes.push(format!("{server} to weight {}", wish.of(configured)));
        }
    }
}

fn address(endpoint: &Value) -> Option<Endpoint> {
    let socket = endpoint.pointer("/endpoint/address/socket_address")?;
    let ip: IpAddr = socket["address"].as_str()?.parse().ok()?;
    Some(SocketAddr::new(ip, socket["port_value"].as_u64()?.try_into().ok()?).into())
}

fn weight(endpoint: &Value) -> Option<u32> {
    endpoint[WEIGHT].as_u64()?.try_into().ok()
}

/// Any other status is the operator's own maintenance.
fn is_usable(endpoint: &Value) -> bool {
    endpoint[HEALTH].is_null() || matches!(endpoint[HEALTH].as_str(), Some("HEALTHY" | "UNKNOWN"))
}

fn apply(endpoint: &mut Value, wish: Wish) {
    if wish.percent == NEUTRAL {
        return;
    }
    let mark = Mark {
        percent: wish.percent,
        configured_weight: weight(endpoint),
        configured_health: endpoint[HEALTH].as_str().map(str::to_owned),
    };
    if wish.percent == 0 {
        endpoint[HEALTH] = json!(OUT_OF_USE);
    } else {
        endpoint[WEIGHT] = json!(wish.of(mark.configured_weight.unwrap_or(1)));
    }
    let filters = ["metadata", "filter_metadata"].into_iter().fold(endpoint, |parent, key| {
        if !parent[key].is_object() {
            parent[key] = json!({});
        }
        &mut parent[key]
    });
    filters["enma"] = json!(mark);
}

/// Undoes `apply` but for what the operator has changed since, and returns the percentage it had.
fn restore(endpoint: &mut Value) -> u8 {
    let Some(mark) = take_mark(endpoint) else { return NEUTRAL };
    let written = Wish { percent: mark.percent, ..Wish::NEUTRAL }.of(mark.configured_weight.unwrap_or(1));
    if mark.percent == 0 && endpoint[HEALTH] == OUT_OF_USE {
        set(endpoint, HEALTH, mark.configured_health.map(Value::from));
    } else if mark.percent > 0 && weight(endpoint) == Some(written) {
        set(endpoint, WEIGHT, mark.configured_weight.map(Value::from));
    }
    mark.percent
}

fn take_mark(endpoint: &mut Value) -> Option<Mark> {
    let mark = endpoint.pointer_mut("/metadata/filter_metadata")?.as_object_mut()?.remove("enma")?;
    if endpoint["metadata"]["filter_metadata"] == json!({}) {
        set(&mut endpoint["metadata"], "filter_metadata", None);
    }
    if endpoint["metadata"] == json!({}) {
        set(endpoint, "metadata", None);
    }
    serde_json::from_value(mark).ok()
}

fn set(object: &mut Value, key: &str, value: Option<Value>) {
    if let Some(object) = object.as_object_mut() {
        match value {
            Some(value) => object.insert(key.to_owned(), value),
            None => object.remove(key),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(extras: [Value; 3]) -> Value {
        let endpoints = extras.into_iter().zip(1..).map(|(mut endpoint, n)| {
            endpoint["endpoint"] =
                json!({"address": {"socket_address": {"address": format!("192.0.2.{n}"), "port_value": 80}}});
            endpoint
        });
        json!({"resources": [{"endpoints": [{"lb_endpoints": endpoints.collect::<Vec<_>>()}]}]})
    }

    #[test]
    fn the_marks_lead_back_to_the_operators_file() {
        let original = file([
            json!({WEIGHT: 200, "metadata": {"filter_metadata": {"envoy.lb": {"canary": true}}}}),
            json!({HEALTH: "HEALTHY"}),
            json!({WEIGHT: 100, HEALTH: "DRAINING"}),
        ]);
        let weights = Weights::of(&[
            ("192.0.2.1:80", 35, false),
            ("192.0.2.2:80", 0, false),
            ("192.0.2.3:80", 5, false),
        ]);
        let steered = rewrite(&original.to_string(), &weights).unwrap();
        assert_eq!(steered.changes, ["192.0.2.1:80 to weight 70", "192.0.2.2:80 to weight 0"]);
        assert!(rewrite(&steered.text, &weights).unwrap().changes.is_empty());

        let restored = rewrite(&steered.text, &Weights::of(&[])).unwrap().text;
        assert_eq!(serde_json::from_str::<Value>(&restored).unwrap(), original);
    }

    #[test]
    fn a_file_of_another_shape_is_left_alone() {
        let weights = Weights::of(&[("192.0.2.1:80", 35, false)]);
        assert!(rewrite("resources: []", &weights).unwrap_err().to_string().contains("not JSON"));
        for text in ["[]", r#"{"resources": [{"endpoints": [{"lb_endpoints": [7, {"metadata": 1}]}]}]}"#] {
            let result = rewrite(text, &weights).unwrap();
            assert!(result.changes.is_empty() && !result.warnings.is_empty(), "{text}");
        }
    }
}
