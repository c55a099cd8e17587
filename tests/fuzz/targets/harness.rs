//! Drives a tracker as the sensor does, with an observer that checks the order of the events.

#[path = "../../it/sensor/flow/recorder.rs"]
#[allow(dead_code)]
mod recorder;

use enma::base::setting::ByteSize;
use enma::base::time::{TICK, Time};
use enma::sensor::event::{Directory, Settings, Transaction, Transactions};
use enma::sensor::flow::Tracker;
use enma::sensor::wire::{Datagram, Segment};

pub struct Harness {
    tracker: Tracker,
    directory: Directory,
    observer: Transactions<recorder::Recorder, fn(Transaction)>,
    tick: Time,
}

impl Harness {
    /// `is_cramped` makes the limits small enough for a short input to reach.
    pub fn new(is_cramped: bool) -> Self {
        let cramped = Settings {
            max_connections: 2,
            max_servers: 1,
            max_buffered: ByteSize(600),
            ..Settings::default()
        };
        let settings = if is_cramped { cramped } else { Settings::default() };
        let (tracker, directory) = (Tracker::new(&settings, &[]), Directory::new(&settings, &[]));
        Self {
            tracker,
            directory,
            observer: Transactions::new(Default::default(), drop),
            tick: Time::default(),
        }
    }

    fn advance(&mut self, time: Time) {
        if time.floor(TICK) > self.tick {
            self.tick = time.floor(TICK);
            self.tracker.handle_tick(self.tick, &mut self.observer);
            let ruling = self.directory.rule(self.tracker.take_news(), self.tick);
            self.tracker.obey(&ruling, self.tick, &mut self.observer);
        }
    }

    #[allow(dead_code)]
    pub fn push(&mut self, segment: &Segment<'_>) {
        self.advance(segment.time);
        self.tracker.handle_segment(segment, &mut self.observer);
    }

    #[allow(dead_code)]
    pub fn push_datagram(&mut self, datagram: &Datagram<'_>) {
        self.advance(datagram.time);
        self.tracker.handle_datagram(datagram, &mut self.observer);
    }

    pub fn finish(mut self) {
        self.tracker.handle_break(self.tick + TICK, &mut self.observer);
        self.observer.inner.assert_all_ended();
        assert_eq!((self.tracker.connections(), self.tracker.buffered()), (0, 0));
    }
}
