//! JSON Schema for the types that are written by hand. Every other document derives its own, and
//! the OpenAPI document follows from them.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::server::StateJson;
use super::{CountsJson, Seconds, Unix};
use crate::base::endpoint::{Endpoint, Host};
use crate::engine::diagnosis::State;
use crate::sensor::window::Counts;

macro_rules! define {
    ($($type:ty as $name:literal => $schema:tt)*) => {$(
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                $name.into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    )*};
}

define! {
    Unix as "Time" => {"type": "number", "description": "Unix seconds."}
    Seconds as "Seconds" => {"type": "number", "description": "A duration in seconds."}
    Endpoint as "Address" => {"type": "string", "examples": ["192.0.2.10:80", "[2001:db8::1]:443"]}
    Host as "Host" => {"type": "string", "examples": ["192.0.2.10", "2001:db8::1"]}
    StateJson as "State" => {"type": "string", "enum": State::ALL.map(State::name)}
    CountsJson as "Counts" => {"type": "object", "properties": counts()}
}

fn counts() -> serde_json::Map<String, serde_json::Value> {
    let describe = |meaning| serde_json::json!({"type": "integer", "description": meaning});
    Counts::default().named().map(|(name, meaning, _)| (name.to_owned(), describe(meaning))).collect()
}
