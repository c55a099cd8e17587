//! A study for people and for programs.

mod chart;
mod columns;
pub mod html;
pub mod records;
pub mod terminal;

use super::advice::Advice;
use super::run::Pace;
use super::study::{Outcome, Study};
use crate::base::text::{bytes, counted, per_second};
use crate::base::time::Span;
use crate::cluster::trace::Trace;

pub struct Findings<'a> {
    pub sources: &'a [String],
    pub trace: &'a Trace,
    pub study: &'a Study,
    pub outcomes: &'a [Outcome],
    pub advice: &'a Advice,
}

impl Findings<'_> {
    /// The outcomes that share their hardware, each group by rank.
    fn groups(&self) -> Vec<Vec<&Outcome>> {
        let group = |hardware| {
            let mut group: Vec<_> = self.outcomes.iter().filter(|it| it.hardware() == hardware).collect();
            group.sort_by_key(|outcome| outcome.rank);
            group
        };
        distinct(self.outcomes.iter().map(Outcome::hardware)).into_iter().map(group).collect()
    }

    /// The dispatch policy, with whatever else tells this row from its neighbours.
    fn label(&self, outcome: &Outcome) -> String {
        let setup = &outcome.setup;
        let setups = &self.study.setups;
        let parts = [
            (&setup.policy.label, true),
            (&setup.cache_policy.label, setups.iter().any(|it| it.cache_policy != setup.cache_policy)),
            (&setup.cooperation.label, setups.iter().any(|it| it.cooperation != setup.cooperation)),
        ];
        parts
            .iter()
            .filter(|(_, tells)| *tells)
            .map(|(label, _)| label.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn heading(&self, group: &[&Outcome]) -> String {
        let setup = &group[0].setup;
        let mut text =
            format!("{} with {} of cache each", counted(setup.nodes as u64, "node"), bytes(setup.cache_size));
        if group.iter().all(|it| it.setup.cache_policy == setup.cache_policy) {
            text += &format!(", {}", setup.cache_policy.label);
        }
        if group.iter().all(|it| it.setup.cooperation == setup.cooperation) {
            text += &format!(", {}", setup.cooperation.label);
        }
        match self.study.pace {
            Pace::Timed(1.0) => text,
            Pace::Timed(factor) => format!("{text}, at {factor} times the load"),
            Pace::Saturated => text + ", saturated",
        }
    }
}

fn single_cache_sentence(group: &[&Outcome]) -> Option<String> {
    let ratios = group.iter().filter_map(|it| it.single_cache.ratio().zip(it.single_cache.byte_ratio()));
    let (objects, byte_ratio) = ratios.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let size = bytes(group[0].setup.cache_size.saturating_mul(group[0].setup.nodes as u64));
    Some(format!(
        "A single cache of {size} would hit {:.1}% of requests and {:.1}% of bytes.",
        objects * 100.0,
        byte_ratio * 100.0
    ))
}

/// What was read, in a sentence, and then a line for each problem with it.
pub fn describe_trace(trace: &Trace) -> (String, Vec<String>) {
    let tally = &trace.tally;
    let mut summary = format!(
        "{} for {} ({}) over {}, peaking at {}.",
        counted(tally.cacheable, "cacheable request"),
        counted(trace.cacheable_objects().count() as u64, "object"),
        bytes(trace.working_set()),
        Span::from_seconds(trace.seconds),
        per_second(trace.peak_rate),
    );
    if tally.uncacheable > 0 {
        let fate = if trace.length > tally.cacheable { "Taken as load" } else { "Left out" };
        summary += &format!(" {fate}: {}.", counted(tally.uncacheable, "other request"));
    }
    if !tally.formats.is_empty() {
        summary += &format!(" Read as {}.", tally.formats.join(" and "));
    }
    let mut problems = tally.warnings.clone();
    if tally.rejected_lines > 0 {
        let more = if tally.rejected_lines > tally.rejections.len() as u64 { ", beginning with" } else { "" };
        problems.push(format!("Rejected {}{more}:", counted(tally.rejected_lines, "line")));
        problems.extend(tally.rejections.iter().map(|rejection| format!("  {rejection}")));
    }
    (summary, problems)
}

/// In the order of first appearance.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}
