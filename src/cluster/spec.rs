//! A name with parameters, as in `load-affinity:epsilon=20`. Each policy declares its own.

use crate::base::setting::ByteSize;
use crate::base::time::Span;

/// One row of a registry of policies. `build` makes the policy from its parameters.
pub struct Entry<Build> {
    pub name: &'static str,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub build: Build,
}

pub struct Parameter {
    pub name: &'static str,
    pub kind: Kind,
    /// As a user would write it.
    pub default: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// Within these bounds, both included.
    Number(f64, f64),
    Switch,
    /// Above zero.
    Duration,
    Size,
    OneOf(&'static [&'static str]),
}

impl Parameter {
    pub const fn new(name: &'static str, kind: Kind, default: &'static str, help: &'static str) -> Self {
        Self { name, kind, default, help }
    }

    fn parse(&self, text: &str) -> Result<f64, String> {
        let place_among = |words: &[&str]| {
            let place = words.iter().position(|word| word.eq_ignore_ascii_case(text));
            place
                .map(|place| place as f64)
                .ok_or_else(|| format!("{text:?} is not one of {}", words.join(", ")))
        };
        match self.kind {
            Kind::Number(least, most) => number_within(text, least, most),
            Kind::Switch => place_among(&["off", "on"]),
            Kind::Duration => positive_seconds(text),
            Kind::Size => text.parse().map(|ByteSize(bytes)| bytes as f64),
            Kind::OneOf(words) => place_among(words),
        }
        .map_err(|why| format!("{}: {why}", self.name))
    }
}

pub fn number_within(text: &str, least: f64, most: f64) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("{text:?} is not a number from {least} to {most}"))
}

pub fn seconds(text: &str) -> Result<f64, String> {
    text.parse().map(Span::as_seconds)
}

pub fn positive_seconds(text: &str) -> Result<f64, String> {
    Some(seconds(text)?)
        .filter(|&seconds| seconds > 0.0)
        .ok_or_else(|| format!("{text:?} must be above zero"))
}

/// A value for every declared parameter: seconds for a duration, bytes for a size, a word's place.
#[derive(Clone, Debug, PartialEq)]
pub struct Values(Vec<(&'static str, f64)>);

impl Values {
    /// Reads `KEY=VALUE` settings over the defaults.
    pub fn parse<'a>(
        parameters: &[Parameter],
        settings: impl Iterator<Item = &'a str>,
    ) -> Result<Self, String> {
        let defaults = parameters.iter().map(|each| Ok((each.name, each.parse(each.default)?)));
        let mut values = defaults.collect::<Result<Vec<_>, String>>()?;
        for setting in settings.filter(|setting| !setting.is_empty()) {
            let (key, text) =
                setting.split_once('=').ok_or_else(|| format!("write {setting:?} as KEY=VALUE"))?;
            let Some(place) = parameters.iter().position(|each| each.name == key.trim()) else {
                let known: Vec<_> = parameters.iter().map(|each| each.name).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                return Err(format!("there is no parameter {key:?}; it takes {known}"));
            };
            values[place].1 = parameters[place].parse(text.trim())?;
        }
        Ok(Self(values))
    }

    pub fn number(&self, name: &str) -> f64 {
        self.0.iter().find(|(key, _)| *key == name).expect("a policy reads only what it declares").1
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.number(name) > 0.0
    }
}

/// An entry as the user chose it.
pub struct Spec<Build: 'static> {
    pub entry: &'static Entry<Build>,
    pub values: Values,
    /// The name, and the parameters that were given.
    pub label: String,
}

impl<Build> Spec<Build> {
    pub fn parse(registry: &'static [Entry<Build>], text: &str) -> Result<Self, String> {
        let label = text.trim().to_ascii_lowercase();
        let mut parts = label.split(':');
        let name = parts.next().unwrap_or_default();
        let entry = registry.iter().find(|entry| entry.name == name).ok_or_else(|| {
            let names: Vec<_> = registry.iter().map(|entry| entry.name).collect();
            format!("choose from {}", names.join(", "))
        })?;
        let values = Values::parse(entry.parameters, parts).map_err(|why| format!("{name}: {why}"))?;
        Ok(Self { entry, values, label })
    }
}

impl<Build> Clone for Spec<Build> {
    fn clone(&self) -> Self {
        Self { entry: self.entry, values: self.values.clone(), label: self.label.clone() }
    }
}

impl<Build> PartialEq for Spec<Build> {
    fn eq(&self, other: &Self) -> bool {
        self.label == other.label
    }
}
