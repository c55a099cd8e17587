//! The ranked tables and the recommendation, as plain text.

use std::io::{self, Write};
use std::ops::Range;

use comfy_table::{CellAlignment, Table, presets};

use super::columns::columns;
use super::{Findings, describe_trace, single_cache_sentence};
use crate::cluster::simulator::recipe::{Recipe, deployment};
use crate::cluster::simulator::study::Outcome;
use crate::cluster::simulator::{cooperation, dispatch, replacement};
use crate::cluster::spec::{Entry, Parameter};
use crate::cluster::trace::{Trace, synthetic};

const WIDTH: usize = 100;

pub fn write(report: &Findings<'_>, out: &mut impl Write) -> io::Result<()> {
    write_trace(report.trace, out)?;
    for group in report.groups() {
        writeln!(out, "\n{}\n{}", report.heading(&group), ranking(report, &group))?;
        single_cache_sentence(&group).iter().try_for_each(|sentence| writeln!(out, "  {sentence}"))?;
    }
    let advice = report.advice;
    writeln!(out, "\n{}", advice.headline)?;
    for sentence in advice.reasons.iter().chain(&advice.what_ifs).chain(&advice.caveats) {
        writeln!(out, "{}", wrapped("  - ", sentence))?;
    }
    advice.recipes.iter().try_for_each(|(policy, recipe)| write_recipe(policy, recipe, out))
}

pub fn write_trace(trace: &Trace, out: &mut impl Write) -> io::Result<()> {
    let (summary, problems) = describe_trace(trace);
    writeln!(out, "{}", wrapped("", &summary))?;
    problems.iter().try_for_each(|problem| writeln!(out, "{problem}"))
}

fn ranking(report: &Findings<'_>, group: &[&Outcome]) -> String {
    let columns = columns(report.outcomes);
    let titles = ["Policy"].into_iter().chain(columns.iter().map(|column| column.title)).chain(["Runs on"]);
    let row = |outcome: &&Outcome| {
        let runs_on =
            deployment(&outcome.setup.policy, outcome.setup.nodes, &report.study.conditions).runs_on();
        let name = format!("{:>2}. {}", outcome.rank, report.label(outcome));
        [name]
            .into_iter()
            .chain(columns.iter().map(|column| column.text(outcome)))
            .chain([runs_on.into()])
            .collect()
    };
    table(titles, group.iter().map(row), 1..columns.len() + 1)
}

/// With the columns in `numbers` aligned to the right.
pub fn table<'a>(
    titles: impl IntoIterator<Item = &'a str>,
    rows: impl Iterator<Item = Vec<String>>,
    numbers: Range<usize>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(titles.into_iter().collect::<Vec<_>>()).add_rows(rows);
    for (place, column) in table.column_iter_mut().enumerate() {
        column.set_padding((2, 0));
        column.set_cell_alignment(if numbers.contains(&place) {
            CellAlignment::Right
        } else {
            CellAlignment::Left
        });
    }
    table.trim_fmt()
}

fn write_recipe(policy: &str, recipe: &Recipe, out: &mut impl Write) -> io::Result<()> {
    for (balancer, lines) in [("HAProxy", &recipe.haproxy), ("nginx", &recipe.nginx)] {
        if !lines.is_empty() {
            writeln!(out, "\n{policy} in {balancer}:\n    {}", lines.join("\n    "))?;
        }
    }
    recipe.note.iter().try_for_each(|note| writeln!(out, "{}", wrapped("  ", note)))
}

/// Broken at spaces, with later lines indented as far as `lead` is long.
pub fn wrapped(lead: &str, text: &str) -> String {
    let mut lines = vec![lead.to_owned()];
    for word in text.split(' ') {
        let last = lines.len() - 1;
        match lines[last].chars().count() {
            length if length == lead.len() => lines[last] += word,
            length if length + word.chars().count() < WIDTH => lines[last] += &format!(" {word}"),
            _ => lines.push(" ".repeat(lead.len()) + word),
        }
    }
    lines.join("\n")
}

/// Every policy and parameter, for `--list`.
pub fn write_catalogue(out: &mut impl Write) -> io::Result<()> {
    write_registry("--policy", dispatch::POLICIES, out)?;
    write_registry("--cache-policy", replacement::POLICIES, out)?;
    write_registry("--cooperation", cooperation::SCHEMES, out)?;
    writeln!(out, "--synthetic KEY=VALUE,...")?;
    write_parameters(synthetic::PARAMETERS, out)
}

fn write_registry<Build>(flag: &str, registry: &[Entry<Build>], out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{flag} NAME[:KEY=VALUE]...")?;
    for entry in registry {
        writeln!(out, "{}", wrapped(&format!("  {:24}", entry.name), entry.summary))?;
        write_parameters(entry.parameters, out)?;
    }
    writeln!(out)
}

fn write_parameters(parameters: &[Parameter], out: &mut impl Write) -> io::Result<()> {
    parameters.iter().try_for_each(|parameter| {
        let setting = format!("{}={}", parameter.name, parameter.default);
        writeln!(out, "{}", wrapped(&format!("      {setting:22}"), parameter.help))
    })
}
