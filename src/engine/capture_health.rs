//! Whether the capture can be believed. A fault of the capture is never blamed on a server.

use std::collections::VecDeque;

use super::CaptureStatus;
use crate::base::text::{counted, percent};
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::Thresholds;
use crate::sensor::Tick;

/// The packet rate is taken over this long.
const WINDOW: Span = Span::seconds(10);
/// Loss and one-way traffic are judged over the latest ticks that hold this many ACKs, packets or
/// conversations, or over `WINDOW` if it holds a quarter as many.
const ENOUGH_ACKS: u64 = 200;
const ENOUGH_PACKETS: u64 = 400;
/// This share of conversations seen in one direction only is worth a warning.
const ONE_WAY_SHARE: f64 = 0.2;
/// With this share of the ACKs in such conversations, the mirror itself is one-way.
const ALL_ONE_WAY: f64 = 0.9;
/// Verdicts resume this long after a fault, so that the capture's state does not flap.
const RECOVERY: Span = Span::seconds(2);
/// A capture counts as busy from this many packets a second, if half the ticks of `WINDOW` have some.
const BUSY_RATE: f64 = 10.0;
const BUSY_TICKS: usize = (WINDOW.0 / TICK.0 / 2) as usize;
/// Smaller shares of loss or of QUIC are not worth a warning.
const NOTABLE_SHARE: f64 = 0.001;
/// A live agent shows a problem of the past for this long.
const WARNING_MEMORY: Span = Span::seconds(600);
const MAX_REMEMBERED: usize = 50;
/// For the limits that a setting moves.
const REMEDIES: [(&str, &str); 3] = [
    (
        "max_servers",
        "There were more servers than are followed: name yours in `servers`, or raise `max_servers`, in [traffic].",
    ),
    (
        "max_connections",
        "There were more connections than are followed: narrow --filter, or raise `max_connections` in [traffic].",
    ),
    (
        "max_buffered",
        "The memory for open calls and split messages ran out: raise `max_buffered` in [traffic].",
    ),
];

#[derive(Clone, Copy, Default)]
struct Reading {
    end: Time,
    packets: u64,
    dropped: u64,
    /// Those of connections that are seen in both directions.
    acks: u64,
    acks_of_unseen: u64,
    acks_one_way: u64,
}

#[derive(Default)]
pub(super) struct CaptureHealth {
    readings: VecDeque<Reading>,
    started: Option<Time>,
    /// When the last packet came.
    was_busy: bool,
    last_fault: Time,
    /// Problems that happened once, each with its last time.
    remembered: VecDeque<(Time, String)>,
    unremembered: u64,
}

impl CaptureHealth {
    /// `silence_is_explained` says that a server has stopped, which may be why no packets come.
    pub fn handle_tick(
        &mut self,
        tick: &Tick,
        thresholds: &Thresholds,
        silence_is_explained: bool,
        status: &mut CaptureStatus,
    ) {
        let now = tick.end;
        self.count(tick, status);
        for warning in &tick.warnings {
            self.remember(now, warning.clone());
        }
        let step = tick.clock_step.map(|seconds| {
            let way = if seconds < 0.0 { "back" } else { "forward" };
            format!(
                "The capture's clock jumped {way} by {}; requests open at that moment were left out.",
                Span::from_seconds(seconds.abs())
            )
        });
        let silent_for = now.since(status.last_packet.unwrap_or(now));
        let has_lost_mirror =
            silent_for >= thresholds.capture_silence && self.is_busy() && !silence_is_explained;
        let fault = (tick.blind.as_deref().map(sentence))
            .or(step)
            .or_else(|| {
                has_lost_mirror.then(|| {
                    format!(
                        "A busy capture went silent for over {}: check the mirror.",
                        thresholds.capture_silence
                    )
                })
            })
            .or_else(|| {
                let is_heavy = status.loss.is_some_and(|loss| loss >= thresholds.max_capture_loss);
                is_heavy.then(|| self.heavy_loss(status, thresholds))
            });
        if let Some(fault) = fault {
            self.remember(now, fault.clone());
            (status.fault, self.last_fault) = (Some(fault), now);
        } else if now.since(self.last_fault) >= RECOVERY {
            status.fault = None;
        }
    }

    /// Whether a silence from now on would be the mirror's fault.
    pub fn is_busy(&self) -> bool {
        self.was_busy
    }

    fn count(&mut self, tick: &Tick, status: &mut CaptureStatus) {
        let now = tick.end;
        status.packets.add(&tick.packets);
        status.totals.add(&tick.totals);
        status.tracked_connections = tick.tracked_connections;
        let (packets, dropped) = (tick.packets.packets, tick.packets.dropped);
        self.readings.push_back(Reading {
            end: now,
            packets,
            dropped,
            acks: tick.totals.acks - tick.totals.acks_one_way,
            acks_of_unseen: tick.totals.acks_of_unseen - tick.totals.acks_one_way,
            acks_one_way: tick.totals.acks_one_way,
        });
        while self.readings.pop_front_if(|reading| now.since(reading.end) >= WINDOW).is_some() {}

        let covered = now.since(*self.started.get_or_insert(now)).clamp(Span::seconds(1), WINDOW);
        status.packet_rate =
            self.readings.iter().map(|reading| reading.packets).sum::<u64>() as f64 / covered.as_seconds();
        if packets > 0 {
            status.last_packet = tick.last_packet.or(Some(now - TICK));
            // Over the whole window and spread through it, so that one page view is no busy capture.
            let active = self.readings.iter().filter(|reading| reading.packets > 0).count();
            self.was_busy = active >= BUSY_TICKS
                && status.packet_rate * covered.as_seconds() >= BUSY_RATE * WINDOW.as_seconds();
        }
        // An address that is seen one way says nothing of the others, unless there are none.
        let one_way =
            self.share(ENOUGH_ACKS, |reading| (reading.acks_one_way, reading.acks_one_way + reading.acks));
        let by_acks = (one_way.filter(|&share| share >= ALL_ONE_WAY))
            .or_else(|| self.share(ENOUGH_ACKS, |reading| (reading.acks_of_unseen, reading.acks)));
        let by_kernel =
            self.share(ENOUGH_PACKETS, |reading| (reading.dropped, reading.dropped + reading.packets));
        // Whatever the kernel dropped shows in the ACKs too, so the two are not added.
        status.loss = by_acks.into_iter().chain(by_kernel.filter(|&share| share > 0.0)).reduce(f64::max);
    }

    fn share(&self, enough: u64, counts: impl Fn(&Reading) -> (u64, u64)) -> Option<f64> {
        let (mut part, mut whole) = (0, 0);
        for (ticks, reading) in self.readings.iter().rev().enumerate() {
            if whole >= enough && ticks >= 4 {
                break;
            }
            let (more_part, more_whole) = counts(reading);
            (part, whole) = (part + more_part, whole + more_whole);
        }
        (whole >= enough / 4).then(|| (part as f64 / whole as f64).min(1.0))
    }

    fn heavy_loss(&self, status: &CaptureStatus, thresholds: &Thresholds) -> String {
        if let Some(kinds) = unread_behind(status, status.loss.unwrap_or(0.0)) {
            return format!(
                "Too much of the traffic for a verdict is in frames that enma cannot read: {kinds}."
            );
        }
        let fix = if self.readings.iter().any(|reading| reading.dropped > 0) {
            "raise --buffer-size or --threads, or narrow --filter"
        } else if is_one_way(status) {
            "mirror both directions"
        } else {
            "the mirror is overloaded or carries one direction only"
        };
        format!(
            "Over {} of the traffic is missing from the capture, too much for a verdict: {fix}.",
            percent(thresholds.max_capture_loss)
        )
    }

    fn remember(&mut self, now: Time, warning: String) {
        if let Some((time, _)) = self.remembered.iter_mut().find(|(_, known)| *known == warning) {
            *time = now;
            return;
        }
        if self.remembered.len() == MAX_REMEMBERED {
            self.remembered.pop_front();
            self.unremembered += 1;
        }
        self.remembered.push_back((now, warning));
    }

    /// The problems of the last minutes.
    pub fn present_warnings(&self, now: Time, status: &CaptureStatus) -> Vec<String> {
        let recent = self.remembered.iter().filter(|(time, _)| now.since(*time) < WARNING_MEMORY);
        recent.map(|(_, warning)| warning.clone()).chain(standing_warnings(status, status.loss)).collect()
    }

    /// The problems of the whole capture.
    pub fn all_warnings(&self, status: &CaptureStatus) -> Vec<String> {
        let loss = share(status.totals.acks_of_unseen, status.totals.acks);
        let more = (self.unremembered > 0)
            .then(|| format!("{} came before these.", counted(self.unremembered, "more warning")));
        self.remembered
            .iter()
            .map(|(_, warning)| warning.clone())
            .chain(more)
            .chain(standing_warnings(status, Some(loss)))
            .collect()
    }
}

fn standing_warnings(status: &CaptureStatus, loss: Option<f64>) -> Vec<String> {
    let (packets, totals) = (&status.packets, &status.totals);
    let mut warnings = Vec::new();
    if let Some(kinds) = packets.unread_kinds(NOTABLE_SHARE) {
        let count = counted(packets.unread.values().sum(), "packet");
        warnings.push(format!("enma cannot read {kinds}, and left out {count}: capture where the traffic is plain Ethernet or IP."));
    }
    let missing = if is_one_way(status) { ONE_WAY_SHARE } else { loss.unwrap_or(0.0) };
    if missing >= NOTABLE_SHARE && unread_behind(status, missing).is_some() {
        // The mirror delivered it.
    } else if is_one_way(status) {
        let one_way = percent(share(totals.one_way, totals.conversations));
        warnings.push(format!(
            "{one_way} of connections were seen in one direction only: mirror both directions."
        ));
    } else if let Some(loss) = loss.filter(|&loss| loss >= NOTABLE_SHARE) {
        warnings.push(format!(
            "About {} of the traffic is missing from the capture, to judge by ACKs for data never seen.",
            percent(loss)
        ));
    }
    if packets.dropped > 0 {
        let dropped = counted(packets.dropped, "packet");
        warnings.push(format!(
            "The capture dropped {dropped} before they could be read: raise --buffer-size or --threads."
        ));
    }
    if share(packets.truncated, packets.packets) >= NOTABLE_SHARE {
        let cut = percent(share(packets.truncated, packets.packets));
        warnings.push(format!("{cut} of packets were cut short, so some requests may be inferred and not read: capture whole packets (tcpdump -s 0, or enma's ring_payload)."));
    }
    if totals.not_decrypted > 0 {
        let all = counted(totals.decrypted + totals.not_decrypted, "TLS connection");
        warnings.push(format!(
            "The keys did not open {} of {all}, so their requests are estimated. A connection needs its secrets in the key log, its handshake and whole packets in the capture, and an AEAD cipher.",
            crate::base::text::grouped(totals.not_decrypted)
        ));
    }
    let is_named = |reason: &str| packets.unread.keys().any(|kind| kind.reason() == reason);
    let discards = packets.discards.iter().chain(&totals.discards);
    let discards = discards.filter(|&(reason, &count)| count > 0 && !is_named(reason));
    let discards: Vec<_> = discards
        .map(|(reason, &count)| {
            format!("{} ({})", reason.replace('_', " "), crate::base::text::grouped(count))
        })
        .collect();
    if !discards.is_empty() {
        warnings
            .push(format!("Some traffic could not be read or was past a limit: {}.", discards.join(", ")));
    }
    let passed =
        REMEDIES.iter().filter(|(limit, _)| totals.discards.get(limit).is_some_and(|&count| count > 0));
    warnings.extend(passed.map(|(_, remedy)| (*remedy).to_owned()));
    warnings
}

/// The kinds of frame that enma cannot open, if there are enough to be why `missing` of the traffic is.
/// Loss is a share of ACKs for data, and only some packets carry data.
fn unread_behind(status: &CaptureStatus, missing: f64) -> Option<String> {
    status.packets.unread_kinds((missing / 4.0).max(NOTABLE_SHARE))
}

fn is_one_way(status: &CaptureStatus) -> bool {
    share(status.totals.one_way, status.totals.conversations) >= ONE_WAY_SHARE
}

fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}

/// A clause may begin with the name of an interface, whose case matters.
fn sentence(clause: &str) -> String {
    let clause =
        if clause.starts_with("the ") { crate::base::text::sentence_case(clause) } else { clause.into() };
    if clause.ends_with('.') { clause } else { format!("{clause}.") }
}
