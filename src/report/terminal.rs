//! The report for a terminal: incidents first, then the servers, then the capture's own problems.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use comfy_table::{CellAlignment, Table, presets};
use jiff::tz::TimeZone;

use super::Analysis;
use super::analysis::ServerReport;
use crate::base::text::{counted, grouped, per_second, percent, sentence_case};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Confidence, State};
use crate::engine::{Cause, Incident, Subject};
use crate::schema::wording::sentences;
use crate::sensor::window::Percentiles;

const WIDTH: usize = 100;
/// Past these, a report is for a program or a browser.
const MAX_INCIDENTS: usize = 50;
const MAX_SERVERS: usize = 50;

const HEADING: Style = Style::new().bold();
const ALARM: Style = AnsiColor::Red.on_default().bold();
const CALM: Style = AnsiColor::Green.on_default().bold();
const CAUTION: Style = AnsiColor::Yellow.on_default().bold();

/// It is written with colours: give it an `anstream` stream, which drops them where they are unwanted.
pub fn write(analysis: &Analysis<'_>, zone: &TimeZone, out: &mut impl Write) -> io::Result<()> {
    let Some((start, end)) = analysis.period.filter(|_| !analysis.servers.is_empty()) else {
        return analysis.capture.warnings.iter().try_for_each(|warning| paragraph(out, "", warning));
    };
    let clock = Clock { zone, start, end };
    summary(analysis, &clock, out)?;
    for incident in analysis.incidents.iter().take(MAX_INCIDENTS) {
        writeln!(out)?;
        self::incident(incident, &clock, out)?;
    }
    more(analysis.incidents.len(), MAX_INCIDENTS, "incident", out)?;
    writeln!(out, "\n{}", table(&analysis.servers))?;
    more(analysis.servers.len(), MAX_SERVERS, "server", out)?;
    notes(analysis, out)?;
    if !analysis.capture.warnings.is_empty() {
        writeln!(out, "\n{CAUTION}Problems with the capture{CAUTION:#}")?;
    }
    analysis.capture.warnings.iter().try_for_each(|warning| paragraph(out, "  - ", warning))
}

struct Clock<'a> {
    zone: &'a TimeZone,
    start: Time,
    end: Time,
}

impl Clock<'_> {
    fn show(&self, time: Time, format: &str) -> String {
        time.timestamp().to_zoned_datetime(self.zone.clone()).strftime(format).to_string()
    }

    /// The time of day, with the date where it is not the capture's first.
    fn moment(&self, time: Time) -> String {
        self.show(time, if self.show(time, "%F") == self.show(self.start, "%F") { "%T" } else { "%F %T" })
    }

    fn offset(&self, time: Time) -> Span {
        time.since(self.start)
    }
}

fn summary(analysis: &Analysis<'_>, clock: &Clock<'_>, out: &mut impl Write) -> io::Result<()> {
    let totals = &analysis.capture.totals;
    let servers = counted(analysis.servers.len() as u64, "server");
    let is_judged =
        |server: &ServerReport<'_>| server.stretches.last().is_some_and(|last| last.state != State::Unknown);
    match analysis.incidents.len() as u64 {
        0 if analysis.servers.iter().any(is_judged) => {
            writeln!(out, "{CALM}No incident{CALM:#} on {servers}.")?
        }
        0 => {
            writeln!(out, "{CAUTION}No verdict{CAUTION:#} on {servers}: see the problems with the capture.")?
        }
        count => writeln!(out, "{ALARM}{}{ALARM:#} on {servers}.", counted(count, "incident"))?,
    }
    let inferred = (totals.inferred > 0).then(|| format!(" and {} inferred", grouped(totals.inferred)));
    writeln!(
        out,
        "{} from {}: {}, {}, {}{}.",
        clock.offset(clock.end),
        clock.show(clock.start, "%F %T %Z"),
        counted(analysis.capture.packets.packets, "packet"),
        counted(totals.connections, "connection"),
        counted(totals.responses, "response"),
        inferred.unwrap_or_default(),
    )
}

fn incident(incident: &Incident, clock: &Clock<'_>, out: &mut impl Write) -> io::Result<()> {
    let what = match incident.cause {
        Cause::State(State::Restart) => "began a restart".into(),
        Cause::State(State::Crash) => "crashed".into(),
        Cause::State(state) => format!("ran into a {state}"),
        Cause::Slow => "became slow".into(),
        Cause::PacketLoss => "began to lose packets".into(),
        Cause::ErrorBurst => "began an error burst".into(),
        Cause::PoolTrouble => "got into trouble as a whole".into(),
        Cause::BlindSensor => "went blind".into(),
    };
    let start = format!("at {} ({} in)", clock.moment(incident.from), clock.offset(incident.from));
    let end = match incident.to {
        Some(to) => {
            format!("for {}, until {} ({} in)", to.since(incident.from), clock.moment(to), clock.offset(to))
        }
        None => format!("and stayed so for the last {}", clock.end.since(incident.from)),
    };
    let style = if matches!(incident.subject, Subject::Sensor(_)) { CAUTION } else { ALARM };
    let label = if matches!(incident.subject, Subject::Server(_)) {
        incident.label.clone()
    } else {
        sentence_case(&incident.label)
    };
    writeln!(out, "{HEADING}{label}{HEADING:#} {style}{what}{style:#} {start}, {end}.")?;

    let explanation = &incident.explanation;
    let doubt = explanation
        .alternative
        .filter(|_| incident.cause != Cause::State(State::Restart) || incident.to.is_none());
    let confidence = match (explanation.confidence, doubt) {
        (Confidence::High, None) => String::new(),
        (confidence, None) => format!(" Confidence is {}.", confidence.name()),
        (confidence, Some(other)) => format!(" Confidence is {}: it may be a {other}.", confidence.name()),
    };
    paragraph(out, "  Why     ", &(sentences(&explanation.evidence).join(" ") + &confidence))?;
    if incident.harmed > 0 {
        let routes = if explanation.routes.is_empty() {
            String::new()
        } else {
            format!(", on {}", explanation.routes.join(", "))
        };
        paragraph(
            out,
            "  Harm    ",
            &format!("About {} failed or waited far too long{routes}.", counted(incident.harmed, "request")),
        )?;
    }
    paragraph(out, "  Do      ", &sentences(&explanation.advice).join(" "))?;
    if let Some(lowest) = incident.weights.iter().min_by_key(|change| change.weight) {
        let back = incident
            .weights
            .last()
            .filter(|last| last.weight == 100)
            .map(|last| format!(", and back at 100 by {}", clock.moment(last.time)));
        paragraph(
            out,
            "  Weight  ",
            &format!(
                "It would have been {} at {}{}.",
                lowest.weight,
                clock.moment(lowest.time),
                back.unwrap_or_default()
            ),
        )?;
    }
    Ok(())
}

fn table(servers: &[ServerReport<'_>]) -> String {
    // A troubled server is never cut off, however quiet.
    let mut shown: Vec<_> = servers.iter().collect();
    shown.sort_by_key(|server| !server.worst_state().is_fault());
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.set_header([
        "Server",
        "Worst state",
        "Weight",
        "Connections",
        "Responses",
        "5xx",
        "Failed",
        "Network",
        "p50",
        "p95",
        "p99",
    ]);
    table.add_rows(shown.into_iter().take(MAX_SERVERS).map(row));
    for (place, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if place < 2 { CellAlignment::Left } else { CellAlignment::Right });
    }
    let text = table.trim_fmt();
    let (header, rows) = text.split_once('\n').unwrap_or_default();
    format!("{HEADING}{header}{HEADING:#}\n{rows}")
}

fn row(server: &ServerReport<'_>) -> [String; 11] {
    let (totals, timings) = (&server.status.totals, &server.timings);
    let time = |timing: Option<Percentiles>, pick: fn(Percentiles) -> Span| {
        timing.map_or("-".into(), |timing| pick(timing).to_string())
    };
    let has_status = totals.responses > totals.inferred || totals.status_5xx > 0;
    [
        server.status.label(),
        server.worst_state().to_string(),
        match server.lowest_weight() {
            100 => "100".into(),
            lowest => format!("{lowest}-100"),
        },
        grouped(server.connections()),
        format!("{}{}", if totals.inferred > 0 { "~" } else { "" }, grouped(totals.responses)),
        if has_status { grouped(totals.status_5xx) } else { "-".into() },
        grouped(totals.failures() - totals.status_5xx),
        time(timings.handshake, |timing| timing.p50),
        time(timings.response, |timing| timing.p50),
        time(timings.response, |timing| timing.p95),
        time(timings.response, |timing| timing.p99),
    ]
}

fn notes(analysis: &Analysis<'_>, out: &mut impl Write) -> io::Result<()> {
    let has_inferred = analysis.servers.iter().any(|server| server.status.totals.inferred > 0);
    let inferred =
        if has_inferred { " ~ marks responses inferred from encrypted or cut traffic." } else { "" };
    writeln!(out)?;
    paragraph(
        out,
        "",
        &format!("Network is the median round trip; p50 to p99 are the server's response times.{inferred}"),
    )?;
    for server in analysis.servers.iter().take(MAX_SERVERS) {
        let (label, verdict) = (server.status.label(), &server.status.verdict);
        if let Some(capacity) = verdict.capacity {
            let headroom = verdict
                .headroom
                .filter(|_| !verdict.state.is_fault())
                .map(|share| format!(", and ended with {} of that to spare", percent(share)));
            paragraph(
                out,
                "",
                &format!(
                    "{label} saturated at {}{}.",
                    per_second(capacity.rate),
                    headroom.unwrap_or_default()
                ),
            )?;
        }
        if verdict.state == State::Running && !verdict.explanation.evidence.is_empty() {
            paragraph(
                out,
                "",
                &format!(
                    "{label} ended slower than usual. {}",
                    sentences(&verdict.explanation.evidence).join(" ")
                ),
            )?;
        }
    }
    Ok(())
}

fn more(count: usize, shown: usize, noun: &str, out: &mut impl Write) -> io::Result<()> {
    match count.saturating_sub(shown) as u64 {
        0 => Ok(()),
        left => writeln!(out, "... and {}: see --json or --html.", counted(left, &format!("more {noun}"))),
    }
}

/// Wraps `text` beside `label`, with a hanging indent.
fn paragraph(out: &mut impl Write, label: &str, text: &str) -> io::Result<()> {
    let indent = " ".repeat(label.len());
    let options =
        textwrap::Options::new(WIDTH).initial_indent(label).subsequent_indent(&indent).break_words(false);
    writeln!(out, "{}", textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation)))
}
