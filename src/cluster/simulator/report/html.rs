//! The study as one page that needs nothing else: no script, and no other file.

use maud::{Markup, PreEscaped, html};

use super::chart::{Chart, series_class};
use super::columns::{Column, columns};
use super::{Findings, describe_trace, distinct, single_cache_sentence};

use crate::base::text::{bytes, counted};
use crate::cluster::simulator::recipe::deployment;
use crate::cluster::simulator::study::Outcome;

const STYLE: &str = concat!(include_str!("../../../../web/styles/tokens.css"), include_str!("page.css"));

pub fn page(report: &Findings<'_>) -> String {
    let sources = report.sources.join(", ");
    let (summary, problems) = describe_trace(report.trace);
    let columns = columns(report.outcomes);
    let (nodes, cache_size) = report.outcomes[0].hardware();
    let by_nodes = format!("By number of nodes, with {} of cache each", bytes(cache_size));
    let by_cache = format!("By cache size, with {}", counted(nodes as u64, "node"));
    let body = html! {
        main {
            header {
                h1 { "Simulation of " (sources) }
                p { (summary) }
                @if !problems.is_empty() { pre.problems { (problems.join("\n")) } }
            }
            (advice(report))
            (sweep(report, &by_nodes, |it| (it.1 == cache_size).then_some(it.0 as u64), |n| n.to_string()))
            (sweep(report, &by_cache, |it| (it.0 == nodes).then_some(it.1), bytes))
            @for group in report.groups() { (ranking(report, &group, &columns)) }
            dl { @for column in &columns { dt { (column.title) } dd { (column.meaning) } } }
        }
    };
    let head = html! { style { (PreEscaped(STYLE)) } };
    crate::base::html::page(&format!("enma simulate: {sources}"), "style-src 'unsafe-inline'", &head, &body)
}

fn advice(report: &Findings<'_>) -> Markup {
    let advice = report.advice;
    let sentences = advice.reasons.iter().chain(&advice.what_ifs).chain(&advice.caveats);
    html! {
        section.advice {
            h2 { (advice.headline) }
            ul { @for sentence in sentences { li { (sentence) } } }
            @for (policy, recipe) in &advice.recipes {
                div.figures {
                    @for (balancer, lines) in [("HAProxy", &recipe.haproxy), ("nginx", &recipe.nginx)] {
                        @if !lines.is_empty() {
                            figure { figcaption { (policy) " in " (balancer) } pre { (lines.join("\n")) } }
                        }
                    }
                }
                @if let Some(note) = &recipe.note { p { (note) } }
            }
        }
    }
}

/// `step` gives the swept value of the hardware that belongs to this sweep.
fn sweep(
    report: &Findings<'_>,
    heading: &str,
    step: impl Fn((usize, u64)) -> Option<u64>,
    name_step: fn(u64) -> String,
) -> Markup {
    let mut steps = distinct(report.outcomes.iter().filter_map(|it| step(it.hardware())));
    if steps.len() < 2 {
        return html! {};
    }
    steps.sort_unstable();
    let names = distinct(report.outcomes.iter().map(|it| report.label(it)));
    let find = |name: &str, at| {
        report.outcomes.iter().find(|it| step(it.hardware()) == Some(at) && report.label(it) == name)
    };
    let labels: Vec<_> = steps.iter().copied().map(name_step).collect();
    let chart = |column: &Column| {
        let values = |name| steps.iter().map(|&at| find(name, at).and_then(column.value)).collect();
        let series = names.iter().map(|name| (name.as_str(), values(name))).collect();
        Chart { title: column.title.into(), steps: &labels, series, format: column.format }
    };
    html! {
        section {
            h2 { (heading) }
            ul.legend {
                @for (place, name) in names.iter().enumerate() {
                    li {
                        svg viewBox="0 0 24 8" aria-hidden="true" {
                            g class=(series_class(place)) { polyline points="0,4 24,4" {} }
                        }
                        (name)
                    }
                }
            }
            p { "Equal lines hide each other; the tables have every value." }
            div.figures {
                @for column in columns(report.outcomes).iter().filter(|it| it.is_charted) { (chart(column)) }
            }
        }
    }
}

fn ranking(report: &Findings<'_>, group: &[&Outcome], columns: &[Column]) -> Markup {
    let bar = |column: &Column, outcome| {
        let largest = group.iter().filter_map(|it| (column.value)(it)).fold(1e-12, f64::max);
        let value = (column.value)(outcome).filter(|_| column.is_charted)?;
        Some(format!("width:{:.0}%", 100.0 * value / largest))
    };
    let runs_on =
        |it: &Outcome| deployment(&it.setup.policy, it.setup.nodes, &report.study.conditions).runs_on();
    html! {
        section {
            h2 { (report.heading(group)) }
            div.scroll tabindex="0" {
                table {
                    thead {
                        tr {
                            th { "Rank" }
                            th.text { "Policy" }
                            @for column in columns { th title=(column.meaning) { (column.title) } }
                            th.text { "Runs on" }
                        }
                    }
                    tbody {
                        @for &outcome in group {
                            tr.advised[outcome.setup.policy.label == report.advice.policy] {
                                td { (outcome.rank) }
                                td.text { (report.label(outcome)) }
                                @for column in columns {
                                    td {
                                        (column.text(outcome))
                                        @if let Some(width) = bar(column, outcome) {
                                            span.bar { span style=(width) {} }
                                        }
                                    }
                                }
                                td.text { (runs_on(outcome)) }
                            }
                        }
                    }
                }
            }
            @if let Some(sentence) = single_cache_sentence(group) { p { (sentence) } }
        }
    }
}
