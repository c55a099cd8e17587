//! A router that writes its own OpenAPI document, from the types that each handler takes and gives.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::handler::Handler;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{NoContent, Response};
use axum::routing::{MethodFilter, get, on};
use axum::{Extension, Json, Router};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use super::Context;
use super::error::{ApiError, Body, ErrorJson, Named, Parameters};
use super::names::Server;

const ROUTE: &str = "/api/v1/openapi.json";

pub struct Api {
    router: Router<Arc<Context>>,
    paths: Value,
    /// The operation that is being described.
    operation: Value,
    /// A field that is optional in a request is there, as `null`, in an answer.
    requests: SchemaGenerator,
    answers: SchemaGenerator,
}

macro_rules! methods {
    ($($name:ident $filter:ident),*) => {$(
        pub fn $name<H, T: 'static, A>(mut self, path: &str, summary: &str, handler: H) -> Self
        where
            H: Handler<T, Arc<Context>> + Described<A>,
        {
            self.begin(path, summary);
            H::describe(&mut self);
            self.paths[path][stringify!($name)] = self.operation.take();
            Self { router: self.router.route(path, on(MethodFilter::$filter, handler)), ..self }
        }
    )*};
}

impl Api {
    pub fn new() -> Self {
        let settings =
            SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
        Self {
            router: Router::new(),
            paths: json!({}),
            operation: Value::Null,
            requests: settings.clone().for_deserialize().into_generator(),
            answers: settings.for_serialize().into_generator(),
        }
    }

    methods!(get GET, put PUT, post POST, delete DELETE);

    fn begin(&mut self, path: &str, summary: &str) {
        let variables = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let parameter =
            |name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}});
        self.operation = json!({"summary": summary, "parameters": Vec::from_iter(variables.map(parameter))});
        self.answer::<ErrorJson>("default", "What went wrong, and the fix");
        if !super::access::is_guarded(path) {
            self.operation["security"] = json!([]);
        }
    }

    fn answer<T: JsonSchema>(&mut self, status: &str, description: &str) {
        let content = json!({"application/json": {"schema": self.answers.subschema_for::<T>()}});
        self.operation["responses"][status] = json!({"description": description, "content": content});
    }

    /// The routes, and one more that serves their description.
    pub fn finish(mut self) -> Router<Arc<Context>> {
        let mut schemas = self.requests.take_definitions(true);
        schemas.extend(self.answers.take_definitions(true));
        let document = json!({
            "openapi": "3.1.0",
            "info": {"title": "enma", "version": env!("CARGO_PKG_VERSION")},
            // Relative to the document, so that it holds behind a proxy's prefix.
            "servers": [{"url": "../.."}],
            "security": [{"token": []}],
            "paths": self.paths,
            "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        });
        // The suffix only tells a document's type from the engine's.
        let text = document.to_string().replace("Json\"", "\"");
        self.router.route(ROUTE, get(([(header::CONTENT_TYPE, "application/json")], text)))
    }
}

/// A handler whose arguments and result are all known to the document.
pub trait Described<Arguments> {
    fn describe(api: &mut Api);
}

macro_rules! described {
    ($(($($argument:ident)*))*) => {$(
        impl<F: FnOnce($($argument),*) -> R, R: Future<Output: Part>, $($argument: Part),*> Described<($($argument,)*)> for F {
            fn describe(api: &mut Api) {
                $($argument::describe(api);)*
                R::Output::describe(api);
            }
        }
    )*};
}

described! { (A) (A B) (A B C) (A B C D) (A B C D E) }

/// What one argument or result adds to its operation.
pub trait Part {
    fn describe(_: &mut Api) {}
}

impl<T> Part for State<T> {}
impl<T> Part for Extension<T> {}
impl<T> Part for Named<T> {}
impl Part for Server {}
impl Part for HeaderMap {}
impl Part for Result<WebSocketUpgrade, WebSocketUpgradeRejection> {}

impl<T: JsonSchema> Part for Parameters<T> {
    fn describe(api: &mut Api) {
        let schema = T::json_schema(&mut api.requests).to_value();
        let is_required =
            |name: &str| schema["required"].as_array().is_some_and(|all| all.contains(&name.into()));
        let parameters = schema["properties"].as_object().into_iter().flatten();
        let parameters = parameters
            .map(|(name, field)| json!({"name": name, "in": "query", "required": is_required(name), "schema": field}));
        if let Some(listed) = api.operation["parameters"].as_array_mut() {
            listed.extend(parameters);
        }
    }
}

impl<T: JsonSchema> Part for Body<T> {
    fn describe(api: &mut Api) {
        let content = json!({"application/json": {"schema": api.requests.subschema_for::<T>()}});
        api.operation["requestBody"] = json!({"required": true, "content": content});
    }
}

impl<T: JsonSchema> Part for Json<T> {
    fn describe(api: &mut Api) {
        api.answer::<T>("200", "The document");
    }
}

impl<T: JsonSchema> Part for (StatusCode, Json<T>) {
    fn describe(api: &mut Api) {
        api.answer::<T>("200", "All is well");
        api.answer::<T>("503", "It is not");
    }
}

impl Part for NoContent {
    fn describe(api: &mut Api) {
        api.operation["responses"]["204"] = json!({"description": "Done"});
    }
}

impl Part for Response {
    fn describe(api: &mut Api) {
        api.operation["responses"]["2XX"] = json!({"description": "As the summary says; not JSON"});
    }
}

impl<T: Part> Part for Result<T, ApiError> {
    fn describe(api: &mut Api) {
        T::describe(api);
    }
}
