//! `enma analyze`.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use jiff::tz::TimeZone;

use super::alerting::AlertingArgs;
use super::config::Config;
use super::progress::Progress;
use super::source::SourceArgs;
use super::traffic::TrafficArgs;
use crate::agent::alert;
use crate::agent::history::Recording;
use crate::base::output::{Output, Outputs, is_standard};
use crate::base::text::counted;
use crate::base::time::Time;
use crate::engine::{Changes, Engine, Snapshot};
use crate::report::export::{Export, Format};
use crate::report::{Analysis, Chronicle, conclusion, html, json, terminal};
use crate::sensor::{Range, Sensor, Tick};

#[derive(clap::Args)]
pub struct Args {
    /// pcap or pcapng files, plain, gzip or zstd, in any order; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// A healthy capture of the same site: list what has changed since, and judge by it (may be repeated)
    #[arg(long, value_name = "FILE")]
    baseline: Vec<PathBuf>,

    #[command(flatten)]
    range: Range,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    source: SourceArgs,
    /// Read paths and statuses under TLS with the secrets in this file, as SSLKEYLOGFILE writes it
    #[arg(long, value_name = "FILE", help_heading = "Capture")]
    keylog: Option<PathBuf>,

    /// Send the capture's incidents to the alert receivers
    #[arg(long, help_heading = "Alerts")]
    alert: bool,
    #[command(flatten)]
    alerting: AlertingArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct OutputArgs {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,

    /// Also write the dashboard's views as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Also write each server's figures for each second, to a .csv or .jsonl file
    #[arg(long, value_name = "FILE")]
    series: Option<PathBuf>,

    /// Also write each request and its outcome, to a .csv or .jsonl file
    #[arg(long, value_name = "FILE")]
    transactions: Option<PathBuf>,

    /// Also write each server's routes, operations, hosts and clients, to a .csv or .jsonl file
    #[arg(long, value_name = "FILE")]
    rankings: Option<PathBuf>,

    /// The format of --series, --transactions and --rankings, where the name does not tell (- is standard output)
    #[arg(long, value_name = "FORMAT")]
    export_format: Option<Format>,

    /// Print times in UTC and not in local time
    #[arg(long)]
    utc: bool,
}

/// The files that are written beside the report.
struct Extras {
    page: Option<(Recording, Output)>,
    title: String,
    first_tick: Option<Time>,
    series: Option<Export>,
    transactions: Option<Export>,
    rankings: Option<Export>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = Config::load(args.config.as_deref())?;
    args.traffic.apply(&mut config);
    args.source.apply(&mut config);
    config.capture.key_log.clone_from(&args.keylog);
    args.alerting.apply(&mut config);

    let mut extras = Extras::create(&args.output, &args.files, args.baseline.iter().chain(&args.config))?;
    let takes_input = |files: &[PathBuf]| files.iter().any(|path| is_standard(path));
    ensure!(
        !(takes_input(&args.files) && takes_input(&args.baseline)),
        "standard input cannot be both the capture and the baseline: give one of them as a file"
    );
    let sensor = Sensor::files(&args.files, config.sensor())?.within(args.range);
    let sensor = if extras.transactions.is_some() { sensor.with_transactions() } else { sensor };
    let (mut engine, mut chronicle) = (Engine::for_report(config.engine()), Chronicle::default());
    let handle = sensor.handle();
    let mut earlier = Engine::for_report(config.engine());
    let baseline = (!args.baseline.is_empty())
        .then_some(&mut earlier)
        .map(|earlier| learn(&args.baseline, &config, earlier, &mut engine));
    let baseline = baseline.transpose()?;
    read(sensor, |tick| {
        if let Some(export) = &mut extras.transactions {
            tick.transactions.iter().try_for_each(|transaction| {
                export.write_transaction(transaction, config.traffic.client_addresses)
            })?;
        }
        let changes = engine.handle_tick(tick);
        handle.set_at_rest(engine.is_at_rest());
        chronicle.handle_tick(engine.snapshot(), &changes);
        extras.handle_tick(engine.snapshot(), &changes)
    })?;
    let changes = engine.finish();
    chronicle.handle_tick(engine.snapshot(), &changes);
    extras.handle_tick(engine.snapshot(), &changes)?;

    let mut analysis = chronicle.close(&engine);
    if let Some(baseline) = &baseline {
        analysis.compare_with(baseline);
    }
    if let Some(export) = &mut extras.rankings {
        export.write_rankings(&analysis)?;
    }
    extras.finish(&analysis, engine.snapshot())?;
    args.output.print(&analysis)?;
    if args.alert {
        let sent = alert::send_incidents(&config.alerts, &analysis.incidents, engine.snapshot())?;
        writeln!(io::stderr(), "Sent {}.", counted(sent as u64, "message"))?;
    }
    Ok(())
}

/// Runs `earlier` over the baseline's files, and hands what it has learnt to `engine`.
fn learn<'a>(
    files: &[PathBuf],
    config: &Config,
    earlier: &'a mut Engine,
    engine: &mut Engine,
) -> anyhow::Result<Analysis<'a>> {
    let mut chronicle = Chronicle::default();
    read(Sensor::files(files, config.sensor())?, |tick| {
        let changes = earlier.handle_tick(tick);
        chronicle.handle_tick(earlier.snapshot(), &changes);
        Ok(())
    })?;
    let changes = earlier.finish();
    chronicle.handle_tick(earlier.snapshot(), &changes);
    for (server, baseline) in earlier.baselines() {
        engine.restore_baseline(server, baseline);
    }
    let analysis = chronicle.close(earlier);
    ensure!(
        analysis.servers_and_services().next().is_some(),
        "the baseline holds no server: `enma analyze {}` says what it holds instead",
        files[0].display()
    );
    Ok(analysis)
}

fn read(sensor: Sensor, mut take: impl FnMut(Tick) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let progress = Progress::show(sensor.handle());
    let mut outcome = Ok(());
    sensor.run(|tick| {
        outcome = take(tick);
        if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    drop(progress);
    outcome
}

impl OutputArgs {
    fn files(&self) -> impl Iterator<Item = &Path> {
        [&self.html, &self.series, &self.transactions, &self.rankings]
            .into_iter()
            .filter_map(Option::as_deref)
    }

    fn takes_standard_output(&self) -> bool {
        self.files().any(is_standard)
    }

    fn print(&self, analysis: &Analysis<'_>) -> io::Result<()> {
        if self.takes_standard_output() {
            return analysis
                .capture
                .warnings
                .iter()
                .try_for_each(|warning| writeln!(io::stderr(), "enma: {warning}"));
        }
        if self.json {
            let mut out = BufWriter::new(io::stdout().lock());
            return json::write(analysis, &mut out).and_then(|()| out.flush());
        }
        let zone = if self.utc { TimeZone::UTC } else { TimeZone::system() };
        terminal::write(analysis, &zone, &mut anstream::stdout().lock())
    }
}

impl Extras {
    fn create<'a>(
        args: &OutputArgs,
        captures: &'a [PathBuf],
        other_inputs: impl Iterator<Item = &'a PathBuf>,
    ) -> anyhow::Result<Self> {
        let mut outputs = Outputs::default();
        outputs.protect(captures.iter().chain(other_inputs));
        if args.json {
            outputs.reserve(Path::new("-"))?;
        }
        let page = |path| anyhow::Ok((Recording::new()?, outputs.create("--html", path)?));
        Ok(Self {
            page: args.html.as_deref().map(page).transpose()?,
            title: title(captures),
            first_tick: None,
            series: args
                .series
                .as_deref()
                .map(|path| Export::series(&mut outputs, path, args.export_format))
                .transpose()?,
            rankings: args
                .rankings
                .as_deref()
                .map(|path| Export::rankings(&mut outputs, path, args.export_format))
                .transpose()?,
            transactions: args
                .transactions
                .as_deref()
                .map(|path| Export::transactions(&mut outputs, path, args.export_format))
                .transpose()?,
        })
    }

    fn handle_tick(&mut self, snapshot: &Snapshot, changes: &Changes) -> anyhow::Result<()> {
        self.first_tick.get_or_insert(snapshot.time);
        if let Some((recording, _)) = &mut self.page {
            recording.record(snapshot, changes)?;
        }
        match &mut self.series {
            Some(series) if changes.ends_second => series.write_second(snapshot),
            _ => Ok(()),
        }
    }

    fn finish(self, analysis: &Analysis<'_>, last: &Snapshot) -> anyhow::Result<()> {
        if let Some((recording, mut output)) = self.page {
            let past = &mut recording.finish()?;
            let last = &Snapshot { capture: analysis.capture.clone(), ..last.clone() };
            let (source, first_tick, conclusion) = (&self.title, self.first_tick, conclusion::of(analysis));
            html::write(html::Capture { source, first_tick, conclusion, last, past }, &mut output)?;
            output.finish()?;
        }
        self.series.into_iter().chain(self.transactions).chain(self.rankings).try_for_each(Export::finish)
    }
}

/// The page is passed on, so it names the files and not their folders.
fn title(captures: &[PathBuf]) -> String {
    let first = captures.first().and_then(|path| path.file_name()).unwrap_or_default().to_string_lossy();
    let first = if first == "-" { "standard input" } else { &first };
    match captures.len() {
        ..=1 => first.to_owned(),
        count => format!("{first} and {}", counted(count as u64 - 1, "more file")),
    }
}
