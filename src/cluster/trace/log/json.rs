//! JSON lines, with the keys that nginx, Apache, Caddy, Traefik, Envoy and Elastic's schema use.

use std::str::FromStr;

use serde_json::Value;

use super::fields::{Field, Fields, Timer};

/// Each field's name in `--log-format json:NAME=KEY`, and its usual keys, the likeliest meaning first.
const USUAL: [(Field, &str, &str); 9] = [
    (
        Field::Time,
        "time",
        "msec ts time_iso8601 time_local start_time StartUTC timestamp @timestamp time datetime date",
    ),
    (
        Field::Client,
        "client",
        "remote_addr client_ip remote_ip remoteIP request.client_ip request.remote_ip ClientHost client.ip \
         source.ip clientip downstream_remote_address client ip",
    ),
    (Field::ClientPort, "client-port", "remote_port request.remote_port ClientPort"),
    (Field::Host, "host", "vhost http_host request.host RequestHost authority url.domain host server_name"),
    (Field::Request, "request", "request request_line"),
    (Field::Method, "method", "request_method method request.method RequestMethod http.request.method verb"),
    (Field::Target, "target", "request_uri request.uri RequestPath url.original url uri path target request"),
    (
        Field::Status,
        "status",
        "status status_code response_code response_status DownstreamStatus http.response.status_code response",
    ),
    (
        Field::Bytes,
        "bytes",
        "body_bytes_sent size DownstreamContentSize http.response.body.bytes bytes bytes_sent response_size",
    ),
];

/// Keys whose unit is beyond doubt. Caddy's `duration` is in seconds and Envoy's in milliseconds.
const TIMERS: [(&str, Timer); 9] = [
    ("upstream_response_time", Timer::server(Timer::SECONDS)),
    ("upstream_service_time", Timer::server(Timer::MILLIS)),
    ("OriginDuration", Timer::server(Timer::NANOS)),
    ("request_time", Timer::whole(Timer::SECONDS)),
    ("duration_s", Timer::whole(Timer::SECONDS)),
    ("duration_ms", Timer::whole(Timer::MILLIS)),
    ("duration_us", Timer::whole(Timer::MICROS)),
    ("Duration", Timer::whole(Timer::NANOS)),
    ("event.duration", Timer::whole(Timer::NANOS)),
];

/// The names of a duration in `--log-format json:NAME=KEY`.
const UNITS: [(&str, f32); 4] =
    [("seconds", Timer::SECONDS), ("ms", Timer::MILLIS), ("us", Timer::MICROS), ("ns", Timer::NANOS)];

/// The text of each field of one line, kept between lines for its allocations.
pub type Values = [String; USUAL.len()];

/// The keys to try for each of [`USUAL`].
#[derive(Clone, Debug)]
pub struct Keys {
    fields: Vec<Vec<String>>,
    timer: Option<(String, Timer)>,
}

impl Default for Keys {
    fn default() -> Self {
        let fields = USUAL.iter().map(|(_, _, keys)| keys.split(' ').map(str::to_owned).collect());
        Self { fields: fields.collect(), timer: None }
    }
}

impl FromStr for Keys {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut keys = Self::default();
        for setting in text.split(',') {
            let (name, key) = setting.split_once('=').unwrap_or_default();
            if let Some(&(_, unit)) = UNITS.iter().find(|(known, _)| *known == name.trim()) {
                keys.timer = Some((key.trim().to_owned(), Timer::server(unit)));
                continue;
            }
            let place = USUAL.iter().position(|(_, known, _)| *known == name.trim()).ok_or_else(|| {
                format!(
                    "write {setting:?} as NAME=KEY, with one of {}, {}",
                    USUAL.map(|(_, name, _)| name).join(", "),
                    UNITS.map(|(name, _)| name).join(", ")
                )
            })?;
            keys.fields[place] = vec![key.trim().to_owned()];
        }
        Ok(keys)
    }
}

impl Keys {
    pub fn split<'a>(&self, line: &[u8], values: &'a mut Values) -> Result<Fields<'a>, String> {
        let line = line.strip_suffix(b",").unwrap_or(line);
        let record: Value = serde_json::from_slice(line)
            .or_else(|_| serde_json::from_str(&repair(line)))
            .map_err(|error| format!("the JSON is broken at column {}", error.column()))?;
        let mut fields = Fields::default();
        for (((field, name, _), keys), value) in USUAL.iter().zip(&self.fields).zip(values) {
            if let Some(text) = keys.iter().find_map(|key| scalar(look_up(&record, key)?)) {
                *value = text;
                fields.set(*field, value.as_bytes());
            } else if matches!(field, Field::Time | Field::Status | Field::Bytes) {
                return Err(format!("no key gives the {name}: name it with --log-format json:{name}=KEY"));
            }
        }
        let is = |key| record.get(key).is_some();
        let unit = is("response_code").then_some(Timer::MILLIS).or(is("ts").then_some(Timer::SECONDS));
        let named = self.timer.as_ref().map(|(key, timer)| (key.as_str(), *timer));
        let usual = TIMERS.into_iter().chain(unit.map(|unit| ("duration", Timer::whole(unit))));
        for (key, timer) in named.into_iter().chain(usual) {
            if let Some(text) = look_up(&record, key).and_then(scalar) {
                fields.time(timer, text.as_bytes());
            }
        }
        Ok(fields)
    }
}

/// A dot is part of the key, or leads into an object.
fn look_up<'v>(record: &'v Value, key: &str) -> Option<&'v Value> {
    record.get(key).or_else(|| {
        let (outer, inner) = key.split_once('.')?;
        look_up(record.get(outer)?, inner)
    })
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string().trim_end_matches(".0").to_owned()),
        Value::Null => Some(String::new()),
        _ => None,
    }
}

/// Latin-1, the `\x22` of Apache's and nginx's own escaping, and a bare `-` for no bytes are not JSON.
fn repair(line: &[u8]) -> String {
    let text = String::from_utf8(line.to_vec())
        .unwrap_or_else(|_| line.iter().map(|&byte| char::from(byte)).collect());
    let mended =
        [("\\x", "\\u00"), ("\":-,", "\":0,"), ("\": -,", "\":0,"), ("\":-}", "\":0}"), ("\": -}", "\":0}")];
    mended.iter().fold(text, |text, (broken, whole)| text.replace(broken, whole))
}
