//! The fields that orders and silences share.

use schemars::JsonSchema;
use serde::Deserialize;

use super::error::ApiError;
use crate::base::text::printable;
use crate::base::time::Span;

const USUAL_LENGTH: Span = Span::seconds(3600);
/// Ten years: any length that is meant, and far from where a time overflows.
const MOST_SECONDS: f64 = 3653.0 * 86_400.0;
const LONGEST_NOTE: usize = 200;

/// A number of seconds, or a text such as "30m".
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a number of seconds, or a text such as \"30m\"")]
pub enum Length {
    Seconds(f64),
    Text(String),
}

pub fn length(written: Option<Length>) -> Result<Span, ApiError> {
    let seconds = match written {
        None => return Ok(USUAL_LENGTH),
        Some(Length::Seconds(seconds)) => seconds,
        Some(Length::Text(text)) => text.parse::<Span>().map(Span::as_seconds).map_err(|_| {
            let text = printable(text.as_bytes(), 40);
            ApiError::bad_input(format!(
                "{text:?} is not a duration: write a number and a unit, such as 90s, 30m, 2h or 3d"
            ))
        })?,
    };
    if !(1.0..=MOST_SECONDS).contains(&seconds) {
        return Err(ApiError::bad_input("the duration must be from a second to ten years"));
    }
    Ok(Span::from_seconds(seconds))
}

pub fn note(text: String) -> Result<String, ApiError> {
    if text.chars().count() > LONGEST_NOTE {
        return Err(ApiError::bad_input(format!("the note must be at most {LONGEST_NOTE} characters")));
    }
    Ok(printable(text.trim().as_bytes(), LONGEST_NOTE))
}
