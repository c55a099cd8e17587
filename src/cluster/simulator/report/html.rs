//! The study as one page that needs nothing else: no script, and no other file.

use std::fmt::{self, Write};

use super::chart::{Chart, series_class};
use super::columns::{Column, columns};
use super::{Findings, describe_trace, distinct, single_cache_sentence};

use crate::base::text::{bytes, counted};
use crate::cluster::simulator::recipe::deployment;
use crate::cluster::simulator::study::Outcome;

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn page(report: &Findings<'_>) -> Result<String, fmt::Error> {
    let sources = escaped(&report.sources.join(", "));
    let mut out = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>enma simulate: {sources}</title>\n<style>\n{}{}</style>\n<main>\n",
        include_str!("../../../../web/styles/tokens.css"),
        include_str!("page.css"),
    );
    let (summary, problems) = describe_trace(report.trace);
    writeln!(out, "<header><h1>Simulation of {sources}</h1><p>{}</p>", escaped(&summary))?;
    if !problems.is_empty() {
        writeln!(out, "<pre class=\"problems\">{}</pre>", escaped(&problems.join("\n")))?;
    }
    out.push_str("</header>\n");
    write_advice(report, &mut out)?;
    let columns = columns(report.outcomes);
    let (nodes, cache_size) = report.outcomes[0].hardware();
    let by_nodes = format!("By number of nodes, with {} of cache each", bytes(cache_size));
    let by_cache = format!("By cache size, with {}", counted(nodes as u64, "node"));
    write_sweep(
        report,
        &by_nodes,
        |it| (it.1 == cache_size).then_some(it.0 as u64),
        |n| n.to_string(),
        &mut out,
    )?;
    write_sweep(report, &by_cache, |it| (it.0 == nodes).then_some(it.1), bytes, &mut out)?;
    report.groups().iter().try_for_each(|group| write_ranking(report, group, &columns, &mut out))?;
    out.push_str("<dl>");
    columns.iter().try_for_each(|it| write!(out, "<dt>{}</dt><dd>{}</dd>", it.title, it.meaning))?;
    Ok(out + "</dl>\n</main>\n</html>\n")
}

fn write_advice(report: &Findings<'_>, out: &mut String) -> fmt::Result {
    let advice = report.advice;
    write!(out, "<section class=\"advice\"><h2>{}</h2><ul>", escaped(&advice.headline))?;
    for sentence in advice.reasons.iter().chain(&advice.what_ifs).chain(&advice.caveats) {
        write!(out, "<li>{}</li>", escaped(sentence))?;
    }
    out.push_str("</ul>");
    for (policy, recipe) in &advice.recipes {
        out.push_str("<div class=\"figures\">");
        for (balancer, lines) in [("HAProxy", &recipe.haproxy), ("nginx", &recipe.nginx)] {
            if !lines.is_empty() {
                let (policy, lines) = (escaped(policy), escaped(&lines.join("\n")));
                write!(
                    out,
                    "<figure><figcaption>{policy} in {balancer}</figcaption><pre>{lines}</pre></figure>"
                )?;
            }
        }
        out.push_str("</div>");
        recipe.note.iter().try_for_each(|note| write!(out, "<p>{}</p>", escaped(note)))?;
    }
    writeln!(out, "</section>")
}

/// `step` gives the swept value of the hardware that belongs to this sweep.
fn write_sweep(
    report: &Findings<'_>,
    heading: &str,
    step: impl Fn((usize, u64)) -> Option<u64>,
    name_step: fn(u64) -> String,
    out: &mut String,
) -> fmt::Result {
    let mut steps = distinct(report.outcomes.iter().filter_map(|it| step(it.hardware())));
    if steps.len() < 2 {
        return Ok(());
    }
    steps.sort_unstable();
    let names = distinct(report.outcomes.iter().map(|it| report.label(it)));
    write!(out, "<section><h2>{heading}</h2><ul class=\"legend\">")?;
    for (place, name) in names.iter().enumerate() {
        let sample = format!("<g class=\"{}\"><polyline points=\"0,4 24,4\"/></g>", series_class(place));
        write!(
            out,
            "<li><svg viewBox=\"0 0 24 8\" aria-hidden=\"true\">{sample}</svg>{}</li>",
            escaped(name)
        )?;
    }
    out.push_str(
        "</ul><p>Equal lines hide each other; the tables have every value.</p><div class=\"figures\">",
    );
    let find = |name: &str, at| {
        report.outcomes.iter().find(|it| step(it.hardware()) == Some(at) && report.label(it) == name)
    };
    let labels: Vec<_> = steps.iter().copied().map(name_step).collect();
    for column in columns(report.outcomes).iter().filter(|column| column.is_charted) {
        let values = |name| steps.iter().map(|&at| find(name, at).and_then(column.value)).collect();
        let series = names.iter().map(|name| (name.as_str(), values(name))).collect();
        Chart { title: column.title.into(), steps: &labels, series, format: column.format }.write(out)?;
    }
    writeln!(out, "</div></section>")
}

fn write_ranking(
    report: &Findings<'_>,
    group: &[&Outcome],
    columns: &[Column],
    out: &mut String,
) -> fmt::Result {
    write!(out, "<section><h2>{}</h2>", escaped(&report.heading(group)))?;
    out.push_str("<div class=\"scroll\" tabindex=\"0\"><table><thead><tr><th>Rank<th class=\"text\">Policy");
    columns.iter().try_for_each(|it| write!(out, "<th title=\"{}\">{}", it.meaning, it.title))?;
    out.push_str("<th class=\"text\">Runs on<tbody>\n");
    for outcome in group {
        let is_advised = outcome.setup.policy.label == report.advice.policy;
        let class = if is_advised { " class=\"advised\"" } else { "" };
        write!(out, "<tr{class}><td>{}<td class=\"text\">{}", outcome.rank, escaped(&report.label(outcome)))?;
        for column in columns {
            write!(out, "<td>{}", column.text(outcome))?;
            let largest = group.iter().filter_map(|it| (column.value)(it)).fold(1e-12, f64::max);
            if let Some(value) = (column.value)(outcome).filter(|_| column.is_charted) {
                write!(
                    out,
                    "<span class=\"bar\"><span style=\"width:{:.0}%\"></span></span>",
                    100.0 * value / largest
                )?;
            }
        }
        let runs_on =
            deployment(&outcome.setup.policy, outcome.setup.nodes, &report.study.conditions).runs_on();
        writeln!(out, "<td class=\"text\">{runs_on}")?;
    }
    writeln!(out, "</table></div><p>{}</p></section>", single_cache_sentence(group).unwrap_or_default())
}
