//! Frames in, ticks out. Its callers vouch for the times that they pass, which are by the capture's
//! clock; the engine's clock is that plus an offset, and never runs back.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::ring::Copier;
use super::shard::{Control, Follower};
use super::{Settings, Tick};
use crate::base::time::{Span, TICK, Time};
use crate::sensor::capture::Frame;
use crate::sensor::event::Directory;
use crate::sensor::wire::{Carried, Decoder, Mark};

/// Into a silence every tick is given for this long, which covers the usual timeouts. After that
/// ticks are an eighth of the silence apart, so a year without packets costs a few hundred.
const DENSE_SILENCE: Span = Span::seconds(60);
/// While the reader of the ticks is at rest, only this long, and then each is twice as far into the silence.
const DENSE_AT_REST: Span = Span::seconds(2);
/// In 2250, with room to count on. Later times are taken for this one.
const END_OF_TIME: Time = Time(8_835_955_200_000_000_000);
const MAX_WARNINGS_PER_TICK: usize = 100;

pub struct Pipeline<'a> {
    pub copier: Option<Copier>,
    decoder: Decoder,
    follower: Box<dyn Follower + 'a>,
    directory: Directory,
    on_tick: &'a mut dyn FnMut(Tick) -> ControlFlow<()>,
    pub is_at_rest: Arc<AtomicBool>,
    is_cancelled: bool,
    /// Added to the capture's clock, after that has stepped back.
    offset: Span,
    /// The end of the open tick; zero before the first.
    tick_end: Time,
    /// The time of the last frame.
    latest: Time,
    blind: Option<String>,
    clock_step: Option<f64>,
    dropped: u64,
    warnings: Vec<String>,
}

impl<'a> Pipeline<'a> {
    pub fn new(
        settings: &Settings,
        follower: Box<dyn Follower + 'a>,
        on_tick: &'a mut dyn FnMut(Tick) -> ControlFlow<()>,
    ) -> Self {
        Self {
            copier: None,
            decoder: Decoder::default(),
            follower,
            directory: Directory::new(&settings.traffic, &settings.named),
            on_tick,
            is_at_rest: Arc::default(),
            is_cancelled: false,
            offset: Span::ZERO,
            tick_end: Time::default(),
            latest: Time::default(),
            blind: None,
            clock_step: None,
            dropped: 0,
            warnings: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, frame: &Frame<'_>, mut on_mark: impl FnMut(Mark)) {
        let time = self.engine_time(frame.time);
        if time >= self.tick_end {
            self.advance(frame.time);
        }
        self.latest = time;
        if let Some(copier) = &mut self.copier {
            copier.push(&Frame { time, ..*frame });
        }
        self.decoder.decode_all(
            &Frame { time, ..*frame },
            #[inline(always)]
            |carried| match carried {
                Carried::Segment(segment, mark) => {
                    on_mark(mark);
                    self.follower.handle_segment(segment);
                }
                Carried::Datagram(datagram) => self.follower.handle_datagram(datagram),
                Carried::Superseded(ends) => self.follower.supersede(ends),
            },
        );
    }

    /// Closes every tick that ends by `time`.
    #[cold]
    pub fn advance(&mut self, time: Time) {
        let time = self.engine_time(time);
        let last_end = time.floor(TICK) + TICK;
        if !self.has_started() {
            (self.tick_end, self.latest) = (last_end, time);
        }
        while self.tick_end < last_end {
            self.close_tick();
            let silence = self.tick_end.since(self.latest);
            let stride = match silence {
                _ if silence >= DENSE_AT_REST && self.is_at_rest.load(Ordering::Relaxed) => silence,
                _ if silence > DENSE_SILENCE => Span(silence.0 / 8),
                _ => TICK,
            };
            // The tick that holds the next frame is of the usual length.
            self.tick_end =
                (self.tick_end + stride).floor(TICK).min(last_end - TICK).max(self.tick_end + TICK);
        }
    }

    /// How long the open tick still has at `time`.
    pub fn time_left(&self, time: Time) -> Span {
        self.tick_end.since(self.engine_time(time))
    }

    /// The capture's clock has jumped by `seconds`, to `time`.
    pub fn step(&mut self, time: Time, seconds: f64) {
        if self.has_started() {
            self.give_up();
            self.close_tick();
            self.offset = self.tick_end.since(time);
            self.latest = self.engine_time(time);
            self.tick_end = self.latest.max(self.tick_end).floor(TICK) + TICK;
            self.clock_step = Some(seconds);
        }
    }

    /// Nothing was captured from the last frame until `time`, though there may have been traffic.
    pub fn skip_hole(&mut self, time: Time, why: String) {
        if self.has_started() {
            let before = self.blind.clone();
            self.set_blind(Some(why));
            self.advance(time);
            self.blind = before;
        }
    }

    /// Says why the source delivers nothing from now on, or that it does again.
    pub fn set_blind(&mut self, why: Option<String>) {
        if why.is_some() && self.blind.is_none() {
            self.give_up();
        }
        self.blind = why;
    }

    pub fn count_dropped(&mut self, packets: u64) {
        self.dropped += packets;
    }

    pub fn warn(&mut self, sentence: String) {
        if self.warnings.len() < MAX_WARNINGS_PER_TICK {
            self.warnings.push(sentence);
        }
    }

    pub fn reconfigure(&mut self, settings: &Arc<Settings>) {
        self.directory.reconfigure(&settings.traffic, &settings.named);
        self.follower.control(&Control::Reconfigure(Arc::clone(settings)));
    }

    /// Whether `on_tick` has asked for the end.
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled
    }

    pub fn has_started(&self) -> bool {
        self.tick_end > Time::default()
    }

    pub fn finish(mut self) {
        self.tick_end = self.tick_end.max(Time::default() + TICK);
        self.give_up();
        self.close_tick();
    }

    #[inline]
    fn engine_time(&self, time: Time) -> Time {
        (time + self.offset).clamp(Time::default(), END_OF_TIME)
    }

    /// Ends every wait before a timer can blame a server for it.
    pub fn give_up(&mut self) {
        self.decoder.forget_fragments();
        self.follower.control(&Control::Break(self.latest.max(self.tick_end - TICK)));
    }

    fn close_tick(&mut self) {
        if self.is_cancelled {
            return;
        }
        let (mut tick, news) = self.follower.close_tick(self.tick_end);
        let ruling = self.directory.rule(news, self.tick_end);
        if !ruling.learnt.is_empty() || !ruling.forgotten.is_empty() {
            tick.forgotten.clone_from(&ruling.forgotten);
            self.follower.control(&Control::Rule(Arc::new(ruling), self.tick_end));
        }
        tick.packets = self.decoder.take_counts(self.tick_end);
        tick.packets.dropped = std::mem::take(&mut self.dropped);
        tick.last_packet = (tick.packets.packets > 0).then_some(self.latest.min(self.tick_end));
        if let Some(chunks @ 1..) = self.copier.as_mut().map(Copier::close_tick) {
            tick.totals.discards.insert("ring_backlog", chunks);
        }
        tick.blind = self.blind.clone();
        tick.clock_step = self.clock_step.take();
        tick.warnings = std::mem::take(&mut self.warnings);
        self.is_cancelled = (self.on_tick)(tick).is_break();
    }
}
