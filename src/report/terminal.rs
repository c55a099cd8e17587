//! The report for a terminal: incidents first, then the servers, then the capture's own problems.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use jiff::tz::TimeZone;

use super::Analysis;
use super::analysis::ServerReport;
use super::tables::{self, HEADING, MAX_SERVERS};
use crate::base::text::{counted, grouped, per_second, percent, sentence_case};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Confidence, State};
use crate::engine::{Cause, Impact, Incident, Subject};
use crate::schema::wording::sentences;
use crate::sensor::window::Basis;

const WIDTH: usize = 100;
/// Past these, a report is for a program or a browser.
const MAX_INCIDENTS: usize = 50;
const MAX_VICTIMS: usize = 8;
const MAX_NEWS: usize = 3;

const ALARM: Style = AnsiColor::Red.on_default().bold();
const CALM: Style = AnsiColor::Green.on_default().bold();
const CAUTION: Style = AnsiColor::Yellow.on_default().bold();

/// It is written with colours: give it an `anstream` stream, which drops them where they are unwanted.
pub fn write(analysis: &Analysis<'_>, zone: &TimeZone, out: &mut impl Write) -> io::Result<()> {
    let Some((start, end)) = analysis.period.filter(|_| analysis.servers_and_services().next().is_some())
    else {
        return analysis.capture.warnings.iter().try_for_each(|warning| paragraph(out, "", warning));
    };
    let clock = Clock { zone, start, end };
    let outages = analysis.outages();
    // Where there are incidents, they say more of what went wrong than a mean over the capture can.
    let conclusion = super::conclusion::of(analysis);
    if let Some(conclusion) = conclusion.as_ref().filter(|_| outages.is_empty()) {
        paragraph(out, "", conclusion)?;
    }
    summary(analysis, &clock, out)?;
    for (root, victims) in outages.iter().take(MAX_INCIDENTS) {
        writeln!(out)?;
        incident(analysis, root, victims, &clock, out)?;
    }
    more(outages.len(), MAX_INCIDENTS, "incident", out)?;
    if let Some(changes) = &analysis.changes {
        super::baseline::write(changes, out)?;
    }
    for (reports, table, noun) in [
        (&analysis.servers, tables::servers(&analysis.servers), "server"),
        (&analysis.services, tables::services(&analysis.services), "service"),
    ] {
        if !reports.is_empty() {
            writeln!(out, "\n{table}")?;
            more(reports.len(), MAX_SERVERS, noun, out)?;
        }
    }
    if let Some(conclusion) = conclusion.filter(|_| !outages.is_empty()) {
        writeln!(out)?;
        paragraph(out, "", &conclusion)?;
    }
    notes(analysis, out)?;
    tables::rankings(analysis).iter().try_for_each(|table| writeln!(out, "\n{table}"))?;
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
    let servers = match (analysis.servers.len() as u64, analysis.services.len() as u64) {
        (servers, 0) => counted(servers, "server"),
        (0, services) => counted(services, "service"),
        (servers, services) => format!("{} and {}", counted(servers, "server"), counted(services, "service")),
    };
    let is_judged =
        |server: &ServerReport<'_>| server.stretches.last().is_some_and(|last| last.state != State::Unknown);
    match analysis.outages().len() as u64 {
        0 if analysis.servers_and_services().any(is_judged) => {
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

fn incident(
    analysis: &Analysis<'_>,
    incident: &Incident,
    victims: &[&Incident],
    clock: &Clock<'_>,
    out: &mut impl Write,
) -> io::Result<()> {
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
    let label = if incident.subject.endpoint().is_some() {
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
        (Confidence::High, Some(other)) => format!(" It may yet prove a {other}."),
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
        let is_service = matches!(incident.subject, Subject::Service(_));
        let calls = counted(incident.harmed, if is_service { "call" } else { "request" });
        let clients = analysis.impacts.get(&incident.id).map_or(0, |impact| impact.harmed_clients);
        let clients = (clients > 0 && !is_service).then(|| format!(" from {}", counted(clients, "client")));
        let clients = clients.unwrap_or_default();
        paragraph(
            out,
            "  Harm    ",
            &format!("About {calls}{clients} failed or waited far too long{routes}."),
        )?;
    }
    if let Some(impact) = analysis.impacts.get(&incident.id) {
        news(impact, out)?;
    }
    self::victims(victims, out)?;
    paragraph(out, "  Do      ", &sentences(&explanation.advice).join(" "))?;
    let is_weighed =
        |it: &ServerReport<'_>| it.is_weighed && Some(it.status.server) == incident.subject.endpoint();
    let lowest = incident.weights.iter().min_by_key(|change| change.weight);
    if let Some(lowest) = lowest.filter(|_| analysis.servers.iter().any(is_weighed)) {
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

/// The routes and clients that came with an incident.
fn news(impact: &Impact, out: &mut impl Write) -> io::Result<()> {
    let all = impact.new.routes.iter().take(MAX_NEWS).chain(impact.new.clients.iter().take(MAX_NEWS));
    let sentences: Vec<_> = all
        .map(|it| {
            let before = if it.before > 0.0 { percent(it.before) } else { "none".into() };
            format!("{} had {} of the calls, and {before} before.", it.name.name, percent(it.after))
        })
        .collect();
    if sentences.is_empty() { Ok(()) } else { paragraph(out, "  New     ", &sentences.join(" ")) }
}

/// One line for each server, however many incidents it had. Their own causes are only symptoms.
fn victims(victims: &[&Incident], out: &mut impl Write) -> io::Result<()> {
    let mut harm: Vec<(&Incident, u64)> = Vec::new();
    for &victim in victims.iter().filter(|victim| victim.subject.endpoint().is_some()) {
        match harm.iter_mut().find(|(earlier, _)| earlier.subject == victim.subject) {
            Some((earlier, harmed)) => {
                // A fault and an error burst at the same time count the same requests.
                let overlaps = earlier.to.is_none_or(|to| to > victim.from);
                *harmed += victim.harmed.saturating_sub(if overlaps { earlier.harmed } else { 0 });
                *earlier = victim;
            }
            None => harm.push((victim, victim.harmed)),
        }
    }
    harm.sort_by_key(|&(_, harmed)| std::cmp::Reverse(harmed));
    for (place, &(Incident { label, .. }, harmed)) in harm.iter().take(MAX_VICTIMS).enumerate() {
        let harmed =
            if harmed > 0 { format!(": about {} harmed", counted(harmed, "request")) } else { String::new() };
        paragraph(out, if place == 0 { "  Victims " } else { "          " }, &format!("{label}{harmed}"))?;
    }
    match harm.len().saturating_sub(MAX_VICTIMS) {
        0 => Ok(()),
        left => paragraph(out, "          ", &format!("and {left} more")),
    }
}

fn notes(analysis: &Analysis<'_>, out: &mut impl Write) -> io::Result<()> {
    let has_inferred = analysis.servers.iter().any(|server| server.status.totals.inferred > 0);
    let inferred =
        if has_inferred { " ~ marks what is estimated from encrypted or cut traffic." } else { "" };
    let has_unpaired = analysis.servers.iter().any(|server| server.timings.response_basis == Basis::Unpaired);
    let unpaired = if has_unpaired {
        " Times are left out where too many encrypted answers could not be matched to their requests; --keylog gives them."
    } else {
        ""
    };
    writeln!(out)?;
    paragraph(
        out,
        "",
        &format!(
            "Network is the median round trip; p50 to p99 are the server's response times.{inferred}{unpaired}"
        ),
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

pub(super) fn more(count: usize, shown: usize, noun: &str, out: &mut impl Write) -> io::Result<()> {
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
