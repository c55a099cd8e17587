//! A study with a progress bar, for `simulate` and `plan`.

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};

use crate::cluster::simulator::study::{Outcome, Study};
use crate::cluster::trace::Trace;

/// With a progress bar, where standard error is a terminal.
pub fn conduct(study: &Study, trace: &Trace) -> anyhow::Result<Vec<Outcome>> {
    let bar =
        ProgressBar::no_length().with_style(ProgressStyle::with_template("simulating {bar:30} {pos}/{len}")?);
    let outcomes = study.conduct(trace, |done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    outcomes.context("cannot read the requests back from the temporary file")
}
