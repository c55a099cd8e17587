//! A line chart as inline SVG, so that the page needs no script.

use std::fmt::{self, Write};

use super::html::escaped;

const WIDTH: f64 = 380.0;
const HEIGHT: f64 = 230.0;
const LEFT: f64 = 72.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = HEIGHT - 28.0;
const MOST_LABELS: usize = 6;

pub struct Chart<'a> {
    pub title: String,
    /// Evenly spaced, since a sweep usually doubles.
    pub steps: &'a [String],
    /// Each has a name, and a value at each step.
    pub series: Vec<(&'a str, Vec<Option<f64>>)>,
    pub format: fn(f64) -> String,
}

/// Six colours, then the same six dashed, then dotted.
pub fn series_class(place: usize) -> String {
    format!("series colour-{} dash-{}", place % 6, place / 6 % 3)
}

impl Chart<'_> {
    pub fn write(&self, out: &mut String) -> fmt::Result {
        let largest =
            self.series.iter().flat_map(|(_, values)| values).flatten().copied().fold(1e-9, f64::max);
        let tick = round_step(largest / 5.0);
        let ticks = (largest / tick).ceil();
        let x = |step: usize| LEFT + (RIGHT - LEFT) * step as f64 / (self.steps.len() - 1) as f64;
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (tick * ticks);

        let title = escaped(&self.title);
        write!(out, r#"<figure><figcaption>{title}</figcaption>"#)?;
        write!(out, r#"<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">"#)?;
        for value in (0..=ticks as u32).map(|count| f64::from(count) * tick) {
            let (y, label) = (y(value), if value > 0.0 { (self.format)(value) } else { "0".into() });
            write!(out, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#)?;
            write!(out, r#"<text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#, LEFT - 8.0, y + 4.0)?;
        }
        for (step, label) in self.steps.iter().enumerate().step_by(self.steps.len().div_ceil(MOST_LABELS)) {
            write!(
                out,
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                x(step),
                HEIGHT - 8.0
            )?;
        }
        for (place, (name, values)) in self.series.iter().enumerate() {
            let points = || values.iter().enumerate().filter_map(|(step, value)| Some((step, (*value)?)));
            let line: Vec<_> =
                points().map(|(step, value)| format!("{:.1},{:.1}", x(step), y(value))).collect();
            write!(out, r#"<g class="{}"><polyline points="{}"/>"#, series_class(place), line.join(" "))?;
            for (step, value) in points() {
                let hint = escaped(&format!("{name} at {}: {}", self.steps[step], (self.format)(value)));
                write!(
                    out,
                    r#"<circle cx="{:.1}" cy="{:.1}" r="3"><title>{hint}</title></circle>"#,
                    x(step),
                    y(value)
                )?;
            }
            out.push_str("</g>");
        }
        writeln!(out, "</svg></figure>")
    }
}

/// The least of 1, 2 or 5 times a power of ten that is at least `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10_f64.powf(rough.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power)
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * power)
}
