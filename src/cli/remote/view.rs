//! The API's documents in words. They are read loosely, since the agent may be of another version,
//! and every text in them passes through [`text`].

use comfy_table::{Table, presets};
use serde_json::Value;

use crate::base::text::{counted, grouped, per_second, printable, sentence_case};
use crate::base::time::{Span, Time};

/// In a larger fleet the servers that are well and at full weight are only counted.
const MOST_ROWS: usize = 30;
const MOST_EXPLAINED: usize = 3;
const PEERS: [(&str, &str); 4] =
    [("sensors", "Sensor"), ("adapters", "Balancer"), ("receivers", "Receiver"), ("storage", "History")];

pub fn text(value: &Value) -> String {
    printable(value.as_str().unwrap_or_default().as_bytes(), 600)
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// In the terminal's time zone.
pub fn moment(value: &Value) -> String {
    let local = |time: Time| time.timestamp().to_zoned_datetime(jiff::tz::TimeZone::system());
    let zoned = local(Time::from_seconds(number(value)));
    let is_this_year = zoned.year() == local(Time::now()).year();
    zoned.strftime(if is_this_year { "%-d %b %H:%M:%S %Z" } else { "%-d %b %Y %H:%M:%S %Z" }).to_string()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_default()
}

fn words(name: &Value) -> String {
    text(name).replace('_', " ")
}

fn table(head: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(head).add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt() + "\n"
}

/// `drained until 21 Dec 05:05:10 UTC`.
pub fn order(order: &Value) -> String {
    let what = if order["action"] == "drain" {
        "drained".to_owned()
    } else {
        format!("pinned at {}", number(&order["weight"]))
    };
    format!("{what} until {}", moment(&order["until"]))
}

pub fn silence(silence: &Value) -> String {
    let mut line = format!("Silenced: {}", text(&silence["label"]));
    let causes: Vec<_> = items(&silence["causes"]).iter().map(words).collect();
    if !causes.is_empty() {
        line += &format!(", for {}", causes.join(", "));
    }
    for limit in ["from", "until"].into_iter().filter(|&limit| !silence[limit].is_null()) {
        line += &format!(", {limit} {}", moment(&silence[limit]));
    }
    line + if silence["id"].is_null() { ", by the configuration" } else { "" } + &note(silence)
}

fn note(of: &Value) -> String {
    Some(text(&of["note"]))
        .filter(|note| !note.is_empty())
        .map_or_else(String::new, |note| format!(" ({note})"))
}

pub fn overview(status: &Value) -> String {
    let (servers, open) = (items(&status["servers"]), items(&status["incidents"]));
    // A victim whose root has ended is still in trouble.
    let is_root = |incident: &&Value| open.iter().all(|other| other["id"] != incident["caused_by"]);
    let roots: Vec<_> = open.iter().filter(is_root).collect();
    let mut blocks = vec![headline(status, servers.len(), roots.len())];
    for (place, root) in roots.iter().enumerate() {
        let victims = open.iter().filter(|other| other["caused_by"] == root["id"]);
        let victims: Vec<_> = victims.map(|victim| text(&victim["label"])).collect();
        let mut block = title(root);
        if place < MOST_EXPLAINED {
            block += &explanation(&root["explanation"]);
        }
        if !victims.is_empty() {
            block += &format!("  Affected through it: {}\n", victims.join(", "));
        }
        blocks.push(block);
    }
    if !servers.is_empty() {
        blocks.push(server_table(servers));
    }
    let orders = items(&status["overrides"]).iter();
    let orders = orders.map(|it| format!("{} is {}{}", text(&it["label"]), order(it), note(it)));
    let lines = orders.chain(items(&status["silences"]).iter().map(silence)).chain(problems(status));
    blocks.push(lines.map(|line| line + "\n").collect());
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n")
}

fn headline(status: &Value, servers: usize, roots: usize) -> String {
    let verdict = match () {
        () if status["stale"] == true => "Not live: the capture has stalled".to_owned(),
        () if status["capture"]["fault"].is_string() => {
            format!("Blind: {}", text(&status["capture"]["fault"]))
        }
        () if roots > 0 => counted(roots as u64, "open incident"),
        () if servers == 0 => "No server has been seen yet".to_owned(),
        () => format!("No incident among {}", counted(servers as u64, "server")),
    };
    let time =
        if status["time"].is_null() { String::new() } else { format!(", {}", moment(&status["time"])) };
    format!(
        "{}. (enma {} on {}{time})\n",
        verdict.trim_end_matches('.'),
        text(&status["mode"]),
        text(&status["source"])
    )
}

fn problems(status: &Value) -> Vec<String> {
    let mut lines: Vec<_> =
        items(&status["capture"]["warnings"]).iter().map(|it| format!("Capture: {}", text(it))).collect();
    for (key, noun) in PEERS {
        for peer in items(&status[key]) {
            let said =
                [&peer["error"]].into_iter().chain(items(&peer["warnings"])).filter(|it| it.is_string());
            lines.extend(said.map(|it| format!("{noun} {}: {}", text(&peer["name"]), text(it))));
        }
    }
    lines
}

fn label(server: &Value) -> String {
    match server["name"].is_string() {
        true => format!("{} ({})", text(&server["name"]), text(&server["server"])),
        false => text(&server["server"]),
    }
}

fn state(server: &Value) -> String {
    match () {
        () if server["state"] != "running" => words(&server["state"]),
        () if server["degradation"].is_string() => words(&server["degradation"]),
        () if !server["error_burst"].is_null() => "error burst".to_owned(),
        () => "running".to_owned(),
    }
}

fn server_table(servers: &[Value]) -> String {
    let is_plain = |server: &&Value| state(server) == "running" && server["weight"] == 100;
    let (plain, mut shown): (Vec<_>, Vec<_>) = servers.iter().partition(is_plain);
    let is_folded = servers.len() > MOST_ROWS && !plain.is_empty();
    shown.extend(plain.iter().filter(|_| !is_folded));
    let row = |server: &&Value| {
        let recent = &server["recent"];
        vec![
            label(server),
            text(&server["pool"]),
            state(server),
            per_second(number(&recent["counts"]["requests"]) / number(&recent["span"]).max(1.0)),
            recent["response"]["p95"]
                .as_f64()
                .map_or("-".to_owned(), |p95| Span::from_seconds(p95).to_string()),
            number(&server["weight"]).to_string(),
        ]
    };
    let head = ["SERVER", "POOL", "STATE", "REQUESTS", "P95", "WEIGHT"];
    let rows = if shown.is_empty() { String::new() } else { table(&head, shown.iter().map(row)) };
    if is_folded {
        format!("{rows}Running at full weight: {}.\n", counted(plain.len() as u64, "server"))
    } else {
        rows
    }
}

pub fn server(server: &Value) -> String {
    let mut all = server_table(std::slice::from_ref(server));
    all += &format!("\n{} since {}.\n", sentence_case(&words(&server["state"])), moment(&server["since"]));
    all += &(explanation(&server["explanation"]) + &explanation(&server["error_burst"]));
    all += &format!("Weight: {}.\n", text(&server["weight_reason"]));
    if let order_given @ Value::Object(_) = &server["override"] {
        all += &format!("It is {}{}.\n", order(order_given), note(order_given));
    }
    all
}

fn explanation(explanation: &Value) -> String {
    let mut all = String::new();
    for (key, title) in [("evidence", "Evidence"), ("routes", "Route"), ("advice", "Advice")] {
        all.extend(items(&explanation[key]).iter().map(|it| format!("  {title}: {}\n", text(it))));
    }
    all
}

fn length(incident: &Value) -> String {
    let to = incident["to"].as_f64();
    to.map_or("ongoing".to_owned(), |to| Span::from_seconds(to - number(&incident["from"])).to_string())
}

fn title(incident: &Value) -> String {
    let when =
        if incident["to"].is_null() { "since".to_owned() } else { format!("for {} from", length(incident)) };
    let harmed = grouped(number(&incident["harmed"]) as u64);
    format!(
        "{}: {} {when} {}, {harmed} harmed\n",
        text(&incident["label"]),
        words(&incident["cause"]),
        moment(&incident["from"])
    )
}

pub fn incident(incident: &Value) -> String {
    let mut all = title(incident) + &explanation(&incident["explanation"]);
    if let Some(root) = incident["caused_by"].as_u64() {
        all += &format!("  Caused by incident {root}.\n");
    }
    for change in items(&incident["weights"]) {
        all += &format!(
            "  {}  weight {}: {}\n",
            moment(&change["time"]),
            number(&change["weight"]),
            text(&change["reason"])
        );
    }
    for alert in items(&incident["alerts"]) {
        let [receiver, kind, outcome] = ["receiver", "kind", "outcome"].map(|key| text(&alert[key]));
        all += &format!("  {}  alert to {receiver}: {kind}, {outcome}\n", moment(&alert["time"]));
    }
    all
}

pub fn incidents(list: &Value) -> String {
    let row = |incident: &Value| {
        let role = if incident["caused_by"].is_null() { "" } else { " (victim)" };
        vec![
            moment(&incident["from"]),
            length(incident),
            text(&incident["label"]),
            words(&incident["cause"]) + role,
            grouped(number(&incident["harmed"]) as u64),
            incident["id"].as_u64().unwrap_or_default().to_string(),
        ]
    };
    match items(&list["incidents"]) {
        [] => "No incidents.\n".to_owned(),
        found => {
            let more = if list["more"] == true { "There are older ones: raise --limit.\n" } else { "" };
            table(&["STARTED", "LENGTH", "SUBJECT", "CAUSE", "HARMED", "ID"], found.iter().map(row)) + more
        }
    }
}
