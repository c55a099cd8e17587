//! A line chart as inline SVG, so that the page needs no script.

use maud::{Markup, Render, html};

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

impl Render for Chart<'_> {
    fn render(&self) -> Markup {
        let largest =
            self.series.iter().flat_map(|(_, values)| values).flatten().copied().fold(1e-9, f64::max);
        let tick = round_step(largest / 5.0);
        let ticks = (largest / tick).ceil();
        let x = |step: usize| LEFT + (RIGHT - LEFT) * step as f64 / (self.steps.len() - 1) as f64;
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (tick * ticks);

        let points = |values: &[Option<f64>]| -> Vec<_> {
            values.iter().enumerate().filter_map(|(step, value)| Some((step, (*value)?))).collect()
        };
        let line = |values| -> Vec<_> {
            points(values).iter().map(|&(step, value)| format!("{:.1},{:.1}", x(step), y(value))).collect()
        };
        let short = |coordinate: f64| format!("{coordinate:.1}");
        let labels = self.steps.iter().enumerate().step_by(self.steps.len().div_ceil(MOST_LABELS));
        html! {
            figure {
                figcaption { (self.title) }
                svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label=(self.title) {
                    @for value in (0..=ticks as u32).map(|count| f64::from(count) * tick) {
                        path.grid d={ "M" (LEFT) " " (short(y(value))) "H" (RIGHT) } {}
                        text x=(LEFT - 8.0) y=(short(y(value) + 4.0)) text-anchor="end" {
                            @if value > 0.0 { ((self.format)(value)) } @else { "0" }
                        }
                    }
                    @for (step, label) in labels {
                        text x=(short(x(step))) y=(HEIGHT - 8.0) text-anchor="middle" { (label) }
                    }
                    @for (place, (name, values)) in self.series.iter().enumerate() {
                        g class=(series_class(place)) {
                            polyline points=(line(values).join(" ")) {}
                            @for (step, value) in points(values) {
                                circle cx=(short(x(step))) cy=(short(y(value))) r="3" {
                                    title { (name) " at " (self.steps[step]) ": " ((self.format)(value)) }
                                }
                            }
                        }
                    }
                }
            }
        }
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
