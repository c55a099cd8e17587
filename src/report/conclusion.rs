//! Is it the network or the server? The answer in words, where clients are losing time.

use super::Analysis;
use super::analysis::ServerReport;
use crate::base::text::{counted, percent};
use crate::base::time::Span;
use crate::sensor::event::Part;

/// A request that takes less than this from connecting to its last byte has lost no time worth a word.
const NOTICEABLE: Span = Span::millis(200);
/// Any large site has some connections with a closed window or a repeated SYN.
const NOTABLE_SHARE: f64 = 0.02;

/// About the server whose clients lost the most time.
pub fn of(analysis: &Analysis<'_>) -> Option<String> {
    let told = analysis.servers.iter().filter_map(|server| Some((server, sentences(server)?)));
    told.max_by_key(|(server, _)| server.status.totals.waits().total()).map(|(_, text)| text)
}

fn sentences(server: &ServerReport<'_>) -> Option<String> {
    let (totals, label) = (&server.status.totals, server.status.label());
    let (split, requests) =
        (totals.waits(), if totals.requests > 0 { totals.requests } else { totals.opened.max(1) });
    let shares = split.shares()?;
    let part = Part::ALL.into_iter().max_by_key(|&part| split.0[part as usize])?;
    let median = server.timings.response.map(|it| it.p50);
    // Requests that overlap on a connection share its time, and each takes longer than its share.
    let mean = split.total().times(1.0 / requests as f64).max(median.unwrap_or_default());
    // A few long polls raise the mean, and keep nobody waiting.
    let is_usual = part != Part::Server || median.is_none_or(|median| median >= NOTICEABLE);
    let symptoms = symptoms(server);
    if mean < NOTICEABLE || !is_usual {
        return (!symptoms.is_empty()).then(|| format!("At {label}, {}.", symptoms.join("; ")));
    }
    let round_trip = server.timings.handshake.map(|it| format!(" of {}", it.p50)).unwrap_or_default();
    let (verdict, what) = match part {
        Part::Server => ("the server", "its own work and queues".to_owned()),
        Part::Distance => ("the distance", format!("round trips{round_trip} and the speed of the path")),
        Part::Loss => ("the network", "waiting for lost packets".to_owned()),
        Part::Client => ("the clients", "their own slow sending or reading".to_owned()),
    };
    let share = percent(shares[part as usize]);
    let lead = format!("It is {verdict}: a request to {label} takes {mean}, and {share} of that is {what}.");
    Some(symptoms.iter().fold(lead, |text, symptom| format!("{text} {symptom}.")))
}

/// Each starts with a number.
fn symptoms(server: &ServerReport<'_>) -> Vec<String> {
    let totals = &server.status.totals;
    let notable = NOTABLE_SHARE * totals.opened as f64;
    let black_hole = "carried small packets and never a full one, as in an MTU black hole: \
                      let ICMP through, or clamp the MSS at the tunnel or firewall";
    [
        (totals.mtu_black_holes, 0.0, black_hole),
        (totals.closed_windows, notable, "stalled on a closed window, as the client did not read"),
        (totals.repeated_syns, notable, "opened only after the SYN was sent again, a second or more late"),
    ]
    .into_iter()
    .filter(|&(count, least, _)| count as f64 > least)
    .map(|(count, _, what)| format!("{} {what}", counted(count, "connection")))
    .collect()
}
