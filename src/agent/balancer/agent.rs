//! Answers HAProxy's agent check: it sends `ADDRESS:PORT`, and reads a percentage.
//!
//! The answer is never a state such as `ready` or `up`, which would undo an operator's maintenance.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, interval, sleep, timeout};

use super::RETRY;
use super::answers::Answers;
use super::feed::WeightFeed;
use super::status::Status;
use super::weights::Weights;
use crate::base::text::printable;
use crate::engine::NEUTRAL;

/// The longest IPv6 address with a port is 53 bytes.
const LONGEST_QUESTION: u64 = 128;
const QUESTION_TIMEOUT: Duration = Duration::from_secs(1);
/// Beyond this many silent connections the oldest is closed, so that they cannot crowd HAProxy out.
const MOST_CONNECTIONS: usize = 256;
/// A server that nobody has asked about for this long has left the balancer.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(30);
/// HAProxy keeps the last answer for good, so a stopping agent waits this long at most to be asked
/// about the servers that it has lowered.
const FAREWELL: Duration = Duration::from_millis(900);

pub async fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| {
        format!(
            "cannot listen for agent checks on {address} (--agent-check needs a free port on this machine)"
        )
    })
}

pub async fn serve(
    address: SocketAddr,
    mut listener: Option<TcpListener>,
    mut feed: WeightFeed,
    mut report: Status,
) {
    while !feed.weights().is_last {
        if let Some(listener) = listener {
            let agent = Agent {
                weights: feed.weights(),
                feed,
                report,
                answers: Answers::default(),
                last_misfit: None,
                started: Instant::now(),
            };
            return agent.run(listener).await;
        }
        match bind(address).await {
            Ok(bound) => listener = Some(bound),
            Err(error) => {
                report.conclude(Err(error));
                sleep(RETRY / 2).await;
            }
        }
    }
}

struct Agent {
    feed: WeightFeed,
    weights: Weights,
    report: Status,
    answers: Answers,
    /// The last question that named no server.
    last_misfit: Option<(Instant, String)>,
    started: Instant,
}

impl Agent {
    async fn run(mut self, listener: TcpListener) {
        let mut questions = JoinSet::<(TcpStream, Vec<u8>)>::new();
        let mut waiting = VecDeque::<AbortHandle>::new();
        let mut review = interval(RETRY / 4);
        let mut leave_at = None;
        while leave_at.is_none_or(|time| Instant::now() < time && self.has_lowered_any()) {
            tokio::select! {
                biased;
                () = self.feed.changed() => self.weights = self.feed.weights(),
                _ = review.tick() => self.review(),
                () = sleep(FAREWELL / 20), if leave_at.is_some() => {}
                Some(heard) = questions.join_next() => match heard {
                    Ok((stream, question)) => self.answer(&stream, &question),
                    Err(_) => self.report.count_discard(),
                },
                accepted = listener.accept() => match accepted {
                    Ok((stream, _)) => {
                        waiting.retain(|task| !task.is_finished());
                        waiting.push_back(questions.spawn(listen(stream)));
                        waiting.drain(..waiting.len().saturating_sub(MOST_CONNECTIONS)).for_each(|task| task.abort());
                    }
                    // Out of descriptors, most likely: trying again at once would only spin.
                    Err(_) => sleep(RETRY / 20).await,
                },
            }
            if self.weights.is_last {
                leave_at.get_or_insert_with(|| Instant::now() + FAREWELL);
            }
        }
        if self.has_lowered_any() {
            tracing::warn!(
                "HAProxy did not ask again in time, and keeps some lowered weights: reload it to clear them"
            );
        }
    }

    fn has_lowered_any(&self) -> bool {
        !self.report.is_dry_run() && self.answers.servers().any(|server| self.answers.last(server) != NEUTRAL)
    }

    fn answer(&mut self, stream: &TcpStream, question: &[u8]) {
        let Some(server) = str::from_utf8(question).ok().and_then(|text| text.parse().ok()) else {
            // Without an answer HAProxy changes nothing.
            self.last_misfit = Some((Instant::now(), printable(question.trim_ascii(), 60)));
            return self.report.count(false);
        };
        let before = self.answers.last(server);
        let (view, now) = (self.feed.snapshot(), Instant::now().into_std());
        let Some(percent) = self.answers.answer(server, &self.weights, &view, now) else { return };
        if percent != before {
            self.report.changed(&[format!("{server} to {percent}%")]);
        }
        let sent = if self.report.is_dry_run() { NEUTRAL } else { percent };
        // A few bytes always fit a new connection's buffer.
        self.report.count(stream.try_write(format!("{sent}%\n").as_bytes()).is_ok());
    }

    fn review(&mut self) {
        self.weights = self.feed.weights();
        self.answers.forget_older_than(FORGOTTEN_AFTER);
        self.last_misfit.take_if(|(at, _)| at.elapsed() >= FORGOTTEN_AFTER);

        let mut warnings = Vec::new();
        if let Some((_, question)) = &self.last_misfit {
            warnings.push(format!(
                "A check sent \"{question}\", which names no server: write agent-send \"ADDRESS:PORT\\n\"."
            ));
        }
        let snapshot = self.feed.snapshot();
        if !self.report.is_dry_run() {
            warnings.extend(self.answers.starved(&snapshot).iter().map(|server| {
                format!(
                    "{server} gets no requests at less than 100%: write `weight 100` on its backend's servers, and `hash-type consistent` if it balances by a hash."
                )
            }));
        }
        if self.started.elapsed() >= FORGOTTEN_AFTER {
            let unseen = self.answers.servers().find(|server| !self.weights.wishes.contains_key(server));
            warnings.extend(unseen.map(|server| {
                format!("HAProxy asks about {server}, which the capture has not shown; it stays at 100%.")
            }));
        }
        let is_forsaken =
            self.answers.servers().next().is_none() && self.started.elapsed() >= FORGOTTEN_AFTER;
        self.report.warn(warnings, self.weights.is_stale);
        self.report.show(is_forsaken.then(|| {
            "HAProxy has not asked for 30 s: check that it runs, with the lines of `enma balancer-config haproxy`"
                .to_owned()
        }));
    }
}

/// Reads one line, or as much of it as comes within the bounds.
async fn listen(mut stream: TcpStream) -> (TcpStream, Vec<u8>) {
    let mut question = Vec::new();
    let mut reader =
        BufReader::with_capacity(LONGEST_QUESTION as usize, (&mut stream).take(LONGEST_QUESTION));
    let _ = timeout(QUESTION_TIMEOUT, reader.read_until(b'\n', &mut question)).await;
    (stream, question)
}
