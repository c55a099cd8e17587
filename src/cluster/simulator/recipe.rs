//! The lines that make HAProxy or nginx follow a policy, or the nearest policy that they can follow.

use super::conditions::Conditions;
use super::dispatch::Policy;
use crate::cluster::placement::use_backend;

/// HAProxy's lines go in a `backend` and nginx's in an `upstream`. A balancer that cannot follow the
/// policy has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recipe {
    pub haproxy: Vec<String>,
    pub nginx: Vec<String>,
    pub note: Option<String>,
}

pub enum Deployment {
    Real(Recipe),
    SimulatedOnly { nearest: &'static str },
}

pub fn deployment(policy: &Policy, nodes: usize, conditions: &Conditions) -> Deployment {
    let lines = |lines: &[&str]| lines.iter().map(|&line| line.to_owned()).collect();
    let both = |haproxy, nginx| Recipe { haproxy: lines(haproxy), nginx: lines(nginx), note: None };
    let noted = |note: &str, recipe| Recipe { note: Some(note.to_owned()), ..recipe };
    Deployment::Real(match policy.entry.name {
        "round-robin" => both(&["balance roundrobin"], &["# round robin is the default: name no method"]),
        "least-load" => both(&["balance leastconn"], &["zone web 1m;", "least_conn;"]),
        "random" => both(&["balance random(1)"], &["random;"]),
        "client-hash" => {
            both(&["balance source", "hash-type consistent"], &["hash $remote_addr consistent;"])
        }
        "url-hash" => {
            both(&["balance uri whole", "hash-type consistent"], &["hash $host$request_uri consistent;"])
        }
        "bounded-hash" => {
            let bound = format!("hash-balance-factor {:.0}", policy.values.number("factor"));
            let recipe = Recipe {
                haproxy: lines(&["balance uri whole", "hash-type consistent", &bound]),
                ..Recipe::default()
            };
            noted(
                "nginx has no bound on the load. Its nearest is url-hash: `hash $host$request_uri consistent;`",
                recipe,
            )
        }
        "weighted-round-robin" if policy.values.is_on("adaptive") => {
            return Deployment::SimulatedOnly { nearest: "least-load" };
        }
        "weighted-round-robin" => weights(nodes, &conditions.model.speeds),
        "enma" => noted(
            "`enma balancer-config haproxy` or `enma balancer-config nginx` prints the rest.",
            both(&["balance roundrobin"], &["# round robin, with the weights that enma writes"]),
        ),
        "flex" => noted(
            "That line goes in the frontend. `enma plan --haproxy-map FILE --haproxy-backends FILE` writes the rest.",
            Recipe { haproxy: vec![use_backend("/etc/haproxy/sites.map")], ..Recipe::default() },
        ),
        "cap" => return Deployment::SimulatedOnly { nearest: "least-load" },
        "round-robin-affinity" | "hacc" => return Deployment::SimulatedOnly { nearest: "url-hash" },
        _ => return Deployment::SimulatedOnly { nearest: "bounded-hash" },
    })
}

fn weights(nodes: usize, speeds: &[f64]) -> Recipe {
    let speeds: Vec<f64> = (0..nodes).map(|node| speeds.get(node).copied().unwrap_or(1.0)).collect();
    let fastest = speeds.iter().copied().fold(0.0, f64::max);
    let mut recipe = Recipe {
        haproxy: vec!["balance roundrobin".into()],
        nginx: Vec::new(),
        note: Some("Put your servers' addresses in place of 192.0.2.x.".into()),
    };
    for (place, speed) in speeds.iter().enumerate() {
        let (host, weight) = (place % 254 + 1, (100.0 * speed / fastest).round().max(1.0));
        recipe.haproxy.push(format!("server node{} 192.0.2.{host}:80 weight {weight}", place + 1));
        recipe.nginx.push(format!("server 192.0.2.{host}:80 weight={weight};"));
    }
    recipe
}

impl Deployment {
    pub fn recipe(&self) -> Option<&Recipe> {
        match self {
            Self::Real(recipe) => Some(recipe),
            Self::SimulatedOnly { .. } => None,
        }
    }

    /// For a table's column.
    pub fn runs_on(&self) -> &'static str {
        match self.recipe() {
            Some(recipe) if recipe.nginx.is_empty() => "HAProxy",
            Some(_) => "HAProxy, nginx",
            None => "simulated only",
        }
    }
}
