//! What has changed since an earlier capture of the same site.

use std::io::{self, Write};

use serde::Serialize;

use super::Analysis;
use super::analysis::ServerReport;
use super::tables::{self, HEADING, LONGEST_NAME};
use crate::base::endpoint::Endpoint;
use crate::base::text::{counted, percent, printable};
use crate::base::time::Span;
use crate::engine::{Aspect, Comparison, Difference};
use crate::schema::json::ComparisonJson;
use crate::sensor::window::Detail;

const MAX_ROWS: usize = 30;

/// One server or service against the baseline.
pub struct Change {
    server: Endpoint,
    label: String,
    /// Whom it was compared with. Empty where the baseline has nothing like it.
    earlier: Vec<Endpoint>,
    comparison: Comparison,
}

#[derive(Serialize)]
pub struct ChangeJson {
    server: Endpoint,
    compared_with: Vec<Endpoint>,
    #[serde(flatten)]
    changes: ComparisonJson,
}

impl From<&Change> for ChangeJson {
    fn from(change: &Change) -> Self {
        Self {
            server: change.server,
            compared_with: change.earlier.clone(),
            changes: (&change.comparison).into(),
        }
    }
}

impl Analysis<'_> {
    pub fn compare_with(&mut self, baseline: &Analysis<'_>) {
        self.changes =
            Some(self.servers_and_services().map(|report| self.change(report, baseline)).collect());
        let incidents = baseline.outages().len() as u64;
        if incidents > 0 {
            self.capture.warnings.push(format!(
                "The baseline has {} of its own, so what is taken for usual may not be. Choose a healthy capture.",
                counted(incidents, "incident")
            ));
        }
    }

    /// A release may replace containers, so a new address is compared with those that have gone from its port.
    fn change(&self, report: &ServerReport<'_>, baseline: &Analysis<'_>) -> Change {
        let status = report.status;
        let has_gone = |server| self.servers_and_services().all(|it| it.status.server != server);
        let alike = || baseline.servers_and_services().filter(|it| it.status.kind == status.kind);
        let earlier: Vec<_> = match alike().find(|it| it.status.server == status.server) {
            Some(same) => vec![same],
            None => alike()
                .filter(|it| it.status.server.port == status.server.port && has_gone(it.status.server))
                .collect(),
        };
        let mut before = Detail::default();
        earlier.iter().for_each(|it| before.add(&it.detail));
        Change {
            server: status.server,
            label: status.name.as_deref().map_or_else(|| status.server.to_string(), Into::into),
            earlier: earlier.iter().map(|it| it.status.server).collect(),
            comparison: Comparison::between(&before, &report.detail),
        }
    }
}

pub fn write(changes: &[Change], out: &mut impl Write) -> io::Result<()> {
    let mut rows = Vec::new();
    for change in changes {
        let Comparison { routes, clients } = &change.comparison;
        let differences = routes.iter().chain(clients).enumerate();
        rows.extend(differences.map(|(rank, difference)| (rank, row(&change.label, difference))));
    }
    // Every server's largest change comes before any server's second.
    rows.sort_by_key(|&(rank, _)| rank);
    let (found, strangers) = (rows.len(), changes.iter().filter(|change| change.earlier.is_empty()).count());
    if found > 0 {
        let header = ["Changed since the baseline", "On", "Change", "Before", "Now"].map(String::from).into();
        let shown = rows.into_iter().take(MAX_ROWS).map(|(_, row)| row);
        writeln!(out, "\n{}", tables::draw([header].into_iter().chain(shown).collect(), 3))?;
        super::terminal::more(found, MAX_ROWS, "change", out)?;
    } else if strangers < changes.len() {
        writeln!(
            out,
            "\n{HEADING}No route or operation differs from the baseline{HEADING:#} beyond chance."
        )?;
    }
    match changes.iter().find(|change| change.earlier.is_empty()) {
        Some(Change { label, .. }) if strangers == 1 => {
            writeln!(out, "\nThe baseline has nothing to compare {label} with.")
        }
        Some(Change { label, .. }) => {
            writeln!(out, "\nThe baseline has nothing to compare {label} and {} more with.", strangers - 1)
        }
        None => Ok(()),
    }
}

fn row(label: &str, difference: &Difference) -> Vec<String> {
    let show = |value: f64| match difference.aspect {
        Aspect::Time => Span::from_seconds(value).to_string(),
        Aspect::Errors => format!("{} failed", percent(value)),
        Aspect::Calls => format!("{} of calls", percent(value)),
    };
    vec![
        printable(difference.name.name.as_bytes(), LONGEST_NAME),
        label.to_owned(),
        difference.change().replace('_', " "),
        show(difference.before),
        show(difference.after),
    ]
}
