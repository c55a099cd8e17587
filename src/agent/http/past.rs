//! The routes for questions about a range of time: rankings, comparisons, markers and notes.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Context;
use super::error::{ApiError, Body, Parameters};
use super::names::Server;
use super::routes::Agent;
use crate::base::text::printable;
use crate::base::time::{Span, Time};
use crate::schema::Note;
use crate::schema::json::{
    MarkerJson, MarkersJson, RangeComparisonJson, RangeQuery, RangeRankingsJson, Unix,
};

const LONGEST_NOTE: usize = 200;
/// The clock of whoever posts a note may be ahead by this much.
const CLOCK_SLACK: Span = Span::seconds(300);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PeriodQuery {
    from: Option<f64>,
    to: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ComparisonQuery {
    from: Option<f64>,
    to: Option<f64>,
    /// The range to compare with. It is as long by default, and ends where the other starts.
    baseline_from: Option<f64>,
    baseline_to: Option<f64>,
}

fn period(context: &Context, from: Option<f64>, to: Option<f64>) -> Result<(Time, Time), ApiError> {
    let range = RangeQuery { from, to, points: None }.for_series(context.now());
    range.map(|range| (range.from, range.to)).map_err(ApiError::bad_input)
}

pub async fn rankings(
    State(context): Agent,
    Server(server): Server,
    Parameters(query): Parameters<PeriodQuery>,
) -> Result<Json<RangeRankingsJson>, ApiError> {
    let range = period(&context, query.from, query.to)?;
    context.read(move |history| RangeRankingsJson::read(history, server, range)).await.map(Json)
}

pub async fn comparison(
    State(context): Agent,
    Server(server): Server,
    Parameters(query): Parameters<ComparisonQuery>,
) -> Result<Json<RangeComparisonJson>, ApiError> {
    let after = period(&context, query.from, query.to)?;
    let length = after.1.since(after.0).as_seconds();
    let to = query.baseline_to.or(query.baseline_from.filter(|&from| from >= 0.0).map(|from| from + length));
    let to = to.unwrap_or(after.0.as_seconds());
    let before = period(&context, Some(query.baseline_from.unwrap_or((to - length).max(0.0))), Some(to))?;
    context.read(move |history| RangeComparisonJson::read(history, server, [before, after])).await.map(Json)
}

pub async fn markers(
    State(context): Agent,
    Parameters(query): Parameters<PeriodQuery>,
) -> Result<Json<MarkersJson>, ApiError> {
    let range = period(&context, query.from, query.to)?;
    context.read(move |history| MarkersJson::read(history, range)).await.map(Json)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoteForm {
    text: String,
    /// The present by default.
    time: Option<Unix>,
    /// A name or an address. Without one, it shows on every chart.
    server: Option<String>,
}

pub async fn add_note(
    State(context): Agent,
    Body(form): Body<NoteForm>,
) -> Result<Json<MarkerJson>, ApiError> {
    if !(1..=LONGEST_NOTE).contains(&form.text.trim().chars().count()) {
        return Err(ApiError::bad_input(format!("`text` must have from 1 to {LONGEST_NOTE} characters")));
    }
    let now = context.now();
    let time = form.time.map_or(now, |time| time.0);
    if time <= Time::default() || time > now + CLOCK_SLACK {
        return Err(ApiError::bad_input(
            "`time` must be in Unix seconds and not in the future; leave it out for now",
        ));
    }
    let server = form.server.map(|text| context.resolve(&text)).transpose()?;
    let note = Note { time, server, text: printable(form.text.trim().as_bytes(), LONGEST_NOTE) };
    context.history.add(|batch| batch.add_note(note.clone()));
    context.history.write_soon();
    Ok(Json(note.into()))
}
