//! Logs on standard error, as text or JSON. Neither a flood of lines nor a reader that has stopped
//! reading can hold up the thread that logs: such lines are discarded and counted.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use tracing::callsite::Identifier;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::{self, MakeWriter};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::rate_limit::RateLimit;
use crate::base::text::counted;

const DISCARD_REPORT_INTERVAL: Duration = Duration::from_secs(10);

static DISCARDED: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Logs")]
pub struct LogArgs {
    /// How much to log
    #[arg(long, env = "ENMA_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: Verbosity,
    /// Log lines for people, or one JSON object a line
    #[arg(long, env = "ENMA_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Verbosity {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn start_logging(args: &LogArgs) {
    let level = match args.log_level {
        Verbosity::Error => Level::ERROR,
        Verbosity::Warn => Level::WARN,
        Verbosity::Info => Level::INFO,
        Verbosity::Debug => Level::DEBUG,
    };
    // Libraries stay at warnings: their debug lines quote URLs and headers, which can hold secrets.
    let targets = Targets::new().with_default(level.min(Level::WARN)).with_target("enma", level);
    let journal = stderr_is_the_journal();
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = fmt::layer().with_writer(Stderr { journal }).with_ansi(colour).log_internal_errors(false);
    let lines = match args.log_format {
        Format::Json => lines.json().flatten_event(true).boxed(),
        Format::Text if journal => lines.with_target(false).with_level(false).without_time().boxed(),
        Format::Text => lines.with_target(false).boxed(),
    };
    // The only error is that logging has already started.
    let _ = tracing_subscriber::registry().with(lines).with(Limiter::new()).with(targets).try_init();
}

/// Lines that the rate limit held back or that standard error could not take.
pub fn discarded_log_lines() -> u64 {
    DISCARDED.load(Ordering::Relaxed)
}

/// Says in the log itself that lines are missing from it. It never returns.
pub async fn report_discards() {
    let mut reported = 0;
    loop {
        tokio::time::sleep(DISCARD_REPORT_INTERVAL).await;
        let discarded = discarded_log_lines();
        if discarded > reported && stderr_has_room() {
            let lines = counted(discarded - reported, "log line");
            tracing::warn!("discarded {lines} that came too fast or that nothing was reading");
            reported = discarded;
        }
    }
}

struct Limiter(Mutex<RateLimit<Identifier>>);

impl Limiter {
    fn new() -> Self {
        Self(Mutex::new(RateLimit::new()))
    }
}

impl<S: Subscriber> Layer<S> for Limiter {
    fn event_enabled(&self, event: &Event<'_>, _context: Context<'_, S>) -> bool {
        let mut limit = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let admitted = limit.admit(event.metadata().callsite(), Instant::now()) && stderr_has_room();
        if !admitted {
            DISCARDED.fetch_add(1, Ordering::Relaxed);
        }
        admitted
    }
}

fn stderr_has_room() -> bool {
    let stderr = io::stderr();
    let mut poll = [PollFd::new(&stderr, PollFlags::OUT)];
    rustix::event::poll(&mut poll, Some(&Timespec::default())) != Ok(0)
}

/// systemd names the journal's stream by device and inode, since children inherit the variable.
fn stderr_is_the_journal() -> bool {
    let (Ok(named), Ok(stderr)) = (std::env::var("JOURNAL_STREAM"), rustix::fs::fstat(io::stderr())) else {
        return false;
    };
    named == format!("{}:{}", stderr.st_dev, stderr.st_ino)
}

struct Stderr {
    journal: bool,
}

/// One line, after the prefix from which the journal takes its priority.
struct Line {
    prefix: &'static str,
}

impl MakeWriter<'_> for Stderr {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line { prefix: "" }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Line {
        let prefix = match *event.level() {
            _ if !self.journal => "",
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            Level::INFO => "<6>",
            _ => "<7>",
        };
        Line { prefix }
    }
}

impl Write for Line {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let prefix = std::mem::take(&mut self.prefix);
        io::stderr().write_all(&[prefix.as_bytes(), text].concat())?;
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::rate_limit::BURST;
    use super::*;

    #[test]
    fn a_repeating_statement_is_cut_off_and_counted() {
        let log = tempfile::NamedTempFile::new().unwrap();
        let lines = fmt::layer().with_writer(log.reopen().unwrap());
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(lines).with(Limiter::new()),
            || {
                (0..10 * BURST).for_each(|_| tracing::warn!("again"));
                tracing::warn!("news");
            },
        );
        let text = std::fs::read_to_string(log.path()).unwrap();
        let written = text.matches("again").count() as u64;
        assert!((BURST.into()..(2 * BURST).into()).contains(&written), "{written} lines");
        assert_eq!(written + discarded_log_lines(), u64::from(10 * BURST));
        assert!(text.contains("news"));
    }
}
