//! Failures as sentences in JSON, and the extractors that fail that way.

use axum::Json;
use axum::extract::rejection::JsonRejection;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::text::printable;

pub type Answer<T> = Result<Json<T>, ApiError>;

#[derive(Serialize, JsonSchema)]
pub struct ErrorJson {
    error: String,
}

pub struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad_input(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found(message: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    pub fn conflict(message: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, message)
    }

    pub fn busy(message: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(ErrorJson { error: self.message })).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// A JSON body. Its content type is required, which no form on another site can send.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        Json::from_request(request, state).await.map(|Json(value)| Self(value)).map_err(|why| {
            ApiError::bad_input(match why {
                JsonRejection::JsonDataError(why) => in_plain_words(&why.body_text()),
                JsonRejection::JsonSyntaxError(why) => {
                    let text = why.body_text();
                    format!("the body is not valid JSON: {}", text.rsplit(": ").next().unwrap_or(&text))
                }
                JsonRejection::MissingJsonContentType(_) => {
                    "the body must be JSON, sent with `Content-Type: application/json`".to_owned()
                }
                _ => "the body is too large, or was cut off".to_owned(),
            })
        })
    }
}

/// The query string.
pub struct Parameters<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let Query(value) = Query::try_from_uri(&parts.uri)
            .map_err(|why| ApiError::bad_input(in_plain_words(&why.body_text())))?;
        Ok(Self(value))
    }
}

/// The variable part of the path.
pub struct Named<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Named<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let found = Path::from_request_parts(parts, state).await;
        found.map(|Path(value)| Self(value)).map_err(|_| {
            let path = printable(parts.uri.path().as_bytes(), 200);
            ApiError::bad_input(format!("{path} names nothing: an id is a whole number, and a name is text"))
        })
    }
}

/// axum's `Failed to ...: FIELD: serde's reason at line 1 column 9`, for someone who knows no Rust.
fn in_plain_words(message: &str) -> String {
    let reason = message.split_once(": ").map_or(message, |(_, reason)| reason);
    let reason = reason.rsplit_once(" at line ").map_or(reason, |(reason, _)| reason);
    let (subject, reason) = match reason.split_once(": ") {
        Some((field, reason)) if !field.contains(' ') => (format!("`{field}`"), reason),
        _ => ("the body".to_owned(), reason),
    };
    let wanted = reason.rsplit_once(", expected ").map_or(reason, |(_, wanted)| wanted);
    let must_be = |kind: &str| format!("{subject} must be {kind}");
    let sentence = match wanted {
        _ if reason.starts_with("must ") => format!("{subject} {reason}"),
        _ if reason.starts_with("unknown field") => format!("{subject} is not known here: use {wanted}"),
        _ if reason.starts_with("missing field ") => reason.replace("missing field ", "") + " is required",
        _ if reason.starts_with("duplicate field ") => {
            reason.replace("duplicate field ", "") + " is given twice"
        }
        _ if reason.starts_with("unknown variant") => must_be(wanted),
        "f64" => must_be("a number"),
        "a string" => must_be("a text"),
        "a sequence" => must_be("a list"),
        _ if wanted.starts_with("struct ") => must_be("an object"),
        _ if wanted == "a boolean" || wanted.contains("`true`") => must_be("true or false"),
        _ if wanted.contains("float") => must_be("a number"),
        _ if ["digit", "integer", "too large"].iter().any(|word| wanted.contains(word)) => {
            must_be("a whole number")
        }
        _ => format!("{subject} cannot be read: {reason}"),
    };
    printable(sentence.as_bytes(), 400)
}
