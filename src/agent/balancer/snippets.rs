//! The lines that connect each load balancer to enma.

use std::fmt::Write;
use std::net::SocketAddr;
use std::path::Path;

use serde_json::json;

use super::RuntimeSocket;
use crate::base::endpoint::Endpoint;

/// A pool, under names that every balancer accepts.
pub struct Backend {
    name: String,
    servers: Vec<(String, Endpoint)>,
}

impl Backend {
    pub fn new<'a>(name: &str, servers: impl IntoIterator<Item = (Option<&'a str>, Endpoint)>) -> Self {
        let mut backend = Self { name: identifier(name), servers: Vec::new() };
        for (place, (given, server)) in servers.into_iter().enumerate() {
            let mut name = given.map_or_else(|| format!("{}{}", backend.name, place + 1), identifier);
            while backend.servers.iter().any(|(taken, _)| *taken == name) {
                name.push('_');
            }
            backend.servers.push((name, server));
        }
        backend
    }
}

/// A name as every balancer accepts it.
pub fn identifier(name: &str) -> String {
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c), "_");
    if plain.is_empty() { "_".into() } else { plain }
}

pub fn haproxy_agent(backends: &[Backend], agent: SocketAddr) -> String {
    let check =
        format!("agent-check agent-addr {} agent-port {} agent-inter 250ms", agent.ip(), agent.port());
    format!("# For haproxy.cfg. Then run: enma watch --interface NAME --agent-check {agent}\n")
        + &haproxy_backends(backends, &format!(" {check}"), |server| format!(" agent-send \"{server}\\n\""))
}

pub fn haproxy_runtime(backends: &[Backend], socket: &RuntimeSocket) -> String {
    let access = if matches!(socket, RuntimeSocket::Unix(_)) { " mode 660" } else { "" };
    format!(
        "# For haproxy.cfg. Then run, as a user who may use the socket:\n\
         #   enma watch --interface NAME --haproxy-socket {socket}\n\
         global\n    stats socket {socket}{access} level admin\n"
    ) + &haproxy_backends(backends, "", |_| String::new())
}

fn haproxy_backends(backends: &[Backend], defaults: &str, extra: impl Fn(Endpoint) -> String) -> String {
    let mut text = String::new();
    for Backend { name, servers } in backends {
        let _ = writeln!(
            text,
            "\nbackend {name}\n    balance roundrobin\n    default-server weight 100 check{defaults}"
        );
        for (name, server) in servers {
            let _ = writeln!(text, "    server {name} {server}{}", extra(*server));
        }
    }
    text
}

pub fn nginx_upstreams(backends: &[Backend], file: &Path) -> String {
    let file = file.display();
    let mut text = format!(
        "# Save this as {file}, include it in the http block, and proxy_pass to it by name.\n\
         # Then run: enma watch --interface NAME --nginx-upstream {file}\n"
    );
    for Backend { name, servers } in backends {
        let _ = writeln!(text, "\nupstream {name} {{");
        for (_, server) in servers {
            let _ = writeln!(text, "    server {server} weight=100;");
        }
        text += "}\n";
    }
    text
}

/// An EDS file may hold only one cluster, so several get a file each, beside `file`. Envoy's panic mode
/// is turned off, since it would send traffic to servers that have stopped.
pub fn envoy_clusters(backends: &[Backend], file: &Path) -> String {
    let file_of = |name: &str| match backends {
        [_] => file.to_owned(),
        _ => file.with_file_name(format!("{name}.json")),
    };
    let mut text = String::from(
        "# For static_resources in Envoy's bootstrap file, which also needs a node id and cluster.\n\
         # Before Envoy starts, write each cluster's file, from the same servers or --config:\n",
    );
    let mut flags = String::new();
    for Backend { name, .. } in backends {
        let path = file_of(name).display().to_string();
        let _ = writeln!(text, "#   enma balancer-config envoy-eds --pool {name} > {path}");
        let _ = write!(flags, " --envoy-eds {path}");
    }
    let _ = writeln!(text, "# Then run: enma watch --interface NAME{flags}\n  clusters:");
    for Backend { name, .. } in backends {
        let quoted = json!(file_of(name).to_string_lossy());
        let _ = writeln!(
            text,
            "  - name: \"{name}\"
    type: EDS
    lb_policy: ROUND_ROBIN
    common_lb_config:
      healthy_panic_threshold: {{value: 0}}
    eds_cluster_config:
      eds_config:
        path_config_source: {{path: {quoted}}}"
        );
    }
    text
}

pub fn envoy_endpoints(backend: &Backend) -> String {
    let endpoint = |(_, server): &(String, Endpoint)| {
        let socket = json!({"address": server.ip(), "port_value": server.port});
        json!({"endpoint": {"address": {"socket_address": socket}}, "load_balancing_weight": 100})
    };
    let assignment = json!({
        "@type": "type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment",
        "cluster_name": backend.name,
        "endpoints": [{"lb_endpoints": backend.servers.iter().map(endpoint).collect::<Vec<_>>()}],
    });
    format!("{:#}\n", json!({"resources": [assignment]}))
}
