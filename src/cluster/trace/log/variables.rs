//! What the variables in the log formats of nginx, Apache, HAProxy and Envoy mean to a trace.

use super::fields::{Field, Timer};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Meaning {
    Field(Field),
    Timer(Timer),
    #[default]
    Unused,
}

#[derive(Default)]
pub struct Variable<'t> {
    pub meaning: Meaning,
    /// How many spaces its value holds, which therefore do not end it.
    pub spaces: usize,
    /// Whether the server puts quotes around the value.
    pub is_quoted: bool,
    /// In strftime's notation.
    pub time_layout: Option<&'t str>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Nginx,
    Apache,
    Haproxy,
    Envoy,
}

impl Dialect {
    /// Told by the variable for the status, which every usable format has.
    pub fn of(format: &str) -> Self {
        if format.contains("%RESPONSE_CODE%") {
            Self::Envoy
        } else if format.contains("%ST") || format.contains("}ST") {
            Self::Haproxy
        } else if format.contains("status") && format.contains('$') || !format.contains('%') {
            Self::Nginx
        } else {
            Self::Apache
        }
    }

    pub fn sigil(self) -> char {
        if self == Self::Nginx { '$' } else { '%' }
    }

    /// Runs of variables that are read as one.
    pub fn shorthands(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Nginx => &[
                ("$uri$is_args$args", "$uri"),
                ("$uri$is_args$query_string", "$uri"),
                ("$scheme://$host$request_uri", "$uri"),
                ("$scheme://$http_host$request_uri", "$uri"),
                ("$remote_addr:$remote_port", "$remote_addr_and_port"),
            ],
            Self::Apache => &[("%U%q", "%U")],
            // Where no header is captured, these two leave not even their space.
            Self::Haproxy => {
                &[("%ci:%cp", "%cicp"), ("%HP%HQ", "%HU"), ("%HPO%HQ", "%HU"), (" %hr ", " "), (" %hs ", " ")]
            }
            Self::Envoy => &[],
        }
    }

    /// The variable that `text` starts with, after its sigil, and the rest.
    pub fn variable(self, text: &str) -> Result<(Variable<'_>, &str), String> {
        let cut_short = || "the format ends in the middle of a % directive".to_owned();
        match self {
            Self::Nginx => Ok(nginx(text)),
            Self::Apache => apache(text).ok_or_else(cut_short),
            Self::Haproxy => haproxy(text).ok_or_else(cut_short),
            Self::Envoy => envoy(text).ok_or_else(cut_short),
        }
    }
}

fn braced(text: &str) -> Option<(&str, &str)> {
    text.strip_prefix('{')?.split_once('}')
}

fn name_in(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len()))
}

fn nginx(text: &str) -> (Variable<'_>, &str) {
    let (name, rest) = braced(text).unwrap_or_else(|| name_in(text));
    let meaning = match name {
        "time_local" | "time_iso8601" | "msec" => Meaning::Field(Field::Time),
        "remote_addr" | "realip_remote_addr" => Meaning::Field(Field::Client),
        "remote_addr_and_port" => Meaning::Field(Field::ClientAndPort),
        "remote_port" => Meaning::Field(Field::ClientPort),
        "host" | "http_host" | "server_name" => Meaning::Field(Field::Host),
        "request" => Meaning::Field(Field::Request),
        "request_method" => Meaning::Field(Field::Method),
        "request_uri" | "uri" => Meaning::Field(Field::Target),
        "status" => Meaning::Field(Field::Status),
        "body_bytes_sent" | "bytes_sent" => Meaning::Field(Field::Bytes),
        "upstream_response_time" | "upstream_header_time" => Meaning::Timer(Timer::server(Timer::SECONDS)),
        "request_time" => Meaning::Timer(Timer::whole(Timer::SECONDS)),
        _ => Meaning::Unused,
    };
    (Variable { meaning, spaces: usize::from(name == "time_local"), ..Variable::default() }, rest)
}

fn apache(text: &str) -> Option<(Variable<'_>, &str)> {
    let is_modifier = |c: char| c.is_ascii_digit() || "<>!,".contains(c);
    let text = text.trim_start_matches(is_modifier);
    let (argument, text) = braced(text).unwrap_or(("", text));
    let mut rest = text.trim_start_matches(is_modifier).chars();
    let mut variable = Variable::default();
    variable.meaning = match (rest.next()?, argument) {
        // Two letters follow, as in `%^FB`.
        ('^', _) => rest.nth(1).map(|_| Meaning::Unused)?,
        ('t', "msec_frac" | "usec_frac") => Meaning::Unused,
        ('t', _) => {
            let layout = argument.trim_start_matches("begin:").trim_start_matches("end:");
            variable.spaces = if layout.is_empty() { 1 } else { layout.matches(' ').count() };
            variable.time_layout = layout.contains('%').then_some(layout);
            Meaning::Field(Field::Time)
        }
        ('h' | 'a', _) => Meaning::Field(Field::Client),
        ('p', "remote") => Meaning::Field(Field::ClientPort),
        ('v' | 'V', _) => Meaning::Field(Field::Host),
        ('i', header) if header.eq_ignore_ascii_case("host") => Meaning::Field(Field::Host),
        ('r', _) => Meaning::Field(Field::Request),
        ('m', _) => Meaning::Field(Field::Method),
        ('U', _) => Meaning::Field(Field::Target),
        ('s', _) => Meaning::Field(Field::Status),
        ('b' | 'B' | 'O', _) => Meaning::Field(Field::Bytes),
        // A plain `%T` is in whole seconds, which is too coarse.
        ('D', _) | ('T', "us") => Meaning::Timer(Timer::whole(Timer::MICROS)),
        ('T', "ms") => Meaning::Timer(Timer::whole(Timer::MILLIS)),
        _ => Meaning::Unused,
    };
    Some((variable, rest.as_str()))
}

fn haproxy(text: &str) -> Option<(Variable<'_>, &str)> {
    let (flags, text) = braced(text).unwrap_or(("", text));
    let (name, rest) = match text.strip_prefix('[') {
        Some(expression) => expression.split_once(']')?,
        None => name_in(text),
    };
    let meaning = match name {
        "t" | "tr" | "T" | "Tl" | "trg" | "trl" | "Ts" => Meaning::Field(Field::Time),
        "ci" | "src" => Meaning::Field(Field::Client),
        "cicp" => Meaning::Field(Field::ClientAndPort),
        "cp" => Meaning::Field(Field::ClientPort),
        "r" => Meaning::Field(Field::Request),
        "HM" => Meaning::Field(Field::Method),
        "HU" | "HP" | "HPO" => Meaning::Field(Field::Target),
        "ST" => Meaning::Field(Field::Status),
        "B" => Meaning::Field(Field::Bytes),
        "Tr" => Meaning::Timer(Timer::server(Timer::MILLIS)),
        "Ta" => Meaning::Timer(Timer::whole(Timer::MILLIS)),
        _ if name.to_ascii_lowercase().contains("host)") => Meaning::Field(Field::Host),
        _ => Meaning::Unused,
    };
    let spaces = usize::from(matches!(name, "T" | "Tl" | "trg" | "trl"));
    // Numbers are never quoted.
    let is_text =
        matches!(meaning, Meaning::Field(Field::Request | Field::Method | Field::Target | Field::Host));
    Some((Variable { meaning, spaces, is_quoted: is_text && flags.contains("+Q"), time_layout: None }, rest))
}

fn envoy(text: &str) -> Option<(Variable<'_>, &str)> {
    let (name, text) = name_in(text);
    let (argument, text) = text.strip_prefix('(').and_then(|text| text.split_once(')')).unwrap_or(("", text));
    let header = argument.to_ascii_uppercase();
    let meaning = match name {
        "START_TIME" => Meaning::Field(Field::Time),
        "DOWNSTREAM_REMOTE_ADDRESS" | "DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT" => {
            Meaning::Field(Field::Client)
        }
        "RESPONSE_CODE" => Meaning::Field(Field::Status),
        "BYTES_SENT" => Meaning::Field(Field::Bytes),
        "DURATION" => Meaning::Timer(Timer::whole(Timer::MILLIS)),
        "PATH" => Meaning::Field(Field::Target),
        _ if header.ends_with(":PATH") => Meaning::Field(Field::Target),
        _ => match header.as_str() {
            ":METHOD" => Meaning::Field(Field::Method),
            ":AUTHORITY" | "HOST" => Meaning::Field(Field::Host),
            "X-FORWARDED-FOR" => Meaning::Field(Field::Client),
            "X-ENVOY-UPSTREAM-SERVICE-TIME" => Meaning::Timer(Timer::server(Timer::MILLIS)),
            _ => Meaning::Unused,
        },
    };
    let spaces = argument.matches(' ').count();
    Some((Variable { meaning, spaces, ..Variable::default() }, text.split_once('%')?.1))
}
