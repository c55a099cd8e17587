//! The latest packets, and the files that are still being filled from them.

use std::collections::VecDeque;
use std::fs::File;
use std::io;

use super::folder::{Folder, second_of};
use crate::base::time::{Span, Time};
use crate::sensor::Chunk;
use crate::sensor::capture::LinkType;

/// Around the moment at which an incident is raised. The trouble began earlier, by up to a timeout.
const BEFORE: Span = Span::seconds(40);
const AFTER: Span = Span::seconds(20);
/// With time to spare for an engine that is behind.
const LONGEST_KEPT: Span = Span::seconds(60);

pub struct Ring {
    folder: Folder,
    size: u64,
    used: u64,
    chunks: VecDeque<Chunk>,
    filling: Vec<Filling>,
}

struct Filling {
    file: File,
    until: Time,
    /// Bytes that it may still take.
    room: u64,
    link: Option<LinkType>,
}

impl Filling {
    /// Says whether it takes more.
    fn take(&mut self, chunk: &Chunk, folder: &Folder) -> io::Result<bool> {
        let room = self.room.checked_sub(chunk.blocks.len() as u64).filter(|_| chunk.time <= self.until);
        let Some(room) = room else { return Ok(false) };
        if self.link.replace(chunk.link) != Some(chunk.link) {
            folder.append(&self.file, &chunk.preamble())?;
        }
        self.room = room;
        folder.append(&self.file, &chunk.blocks).map(|()| true)
    }
}

impl Ring {
    pub fn new(folder: Folder, size: u64) -> Self {
        Self { folder, size, used: 0, chunks: VecDeque::new(), filling: Vec::new() }
    }

    pub fn push(&mut self, chunk: Chunk) -> io::Result<()> {
        let mut outcome = Ok(());
        self.filling.retain_mut(|filling| {
            filling.take(&chunk, &self.folder).unwrap_or_else(|error| {
                outcome = Err(error);
                false
            })
        });
        self.used += chunk.blocks.len() as u64;
        self.chunks.push_back(chunk);
        self.drop_while(|used, size, _| used > size);
        outcome
    }

    pub fn expire(&mut self, now: Time) {
        self.drop_while(|_, _, time| now.since(time) > LONGEST_KEPT);
        self.filling.retain(|filling| now.since(filling.until) < AFTER);
    }

    fn drop_while(&mut self, is_due: impl Fn(u64, u64, Time) -> bool) {
        while let Some(oldest) = self.chunks.pop_front_if(|chunk| is_due(self.used, self.size, chunk.time)) {
            self.used -= oldest.blocks.len() as u64;
        }
    }

    /// Whether it holds packets from around the incident, and no file does yet.
    pub fn wants(&self, incident: u64) -> bool {
        let second = second_of(incident);
        let until = Time::from_seconds(second as f64) + AFTER;
        self.chunks.front().is_some_and(|oldest| oldest.time <= until) && self.folder.find(second).is_none()
    }

    /// Writes what came before at once, since a busy link would soon push that out of the ring.
    pub fn save(&mut self, incident: u64) -> io::Result<()> {
        let second = second_of(incident);
        let raised = Time::from_seconds(second as f64);
        let file = self.folder.create(second)?;
        let mut filling = Filling { file, until: raised + AFTER, room: 2 * self.size, link: None };
        for chunk in self.chunks.iter().filter(|chunk| chunk.time >= raised - BEFORE) {
            if !filling.take(chunk, &self.folder)? {
                return Ok(());
            }
        }
        self.filling.push(filling);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    const START: i64 = 1_800_000_000;

    fn id(second: i64) -> u64 {
        (START + second).cast_unsigned() * 1_000_000
    }

    fn time(second: i64) -> Time {
        Time::from_seconds((START + second) as f64)
    }

    /// The seconds that are saved of a byte in each, where an incident of 100 is heard of at 105.
    fn saved(size: u64) -> Vec<u8> {
        let state = tempfile::tempdir().unwrap();
        let folder = Folder::within(state.path());
        let mut ring = Ring::new(folder.clone(), size);
        let chunk =
            |second: u8| Chunk { time: time(second.into()), link: LinkType::ETHERNET, blocks: vec![second] };
        for second in 0..200 {
            ring.push(chunk(second)).unwrap();
            ring.expire(time(second.into()));
            assert!(ring.used <= size);
            if second == 105 {
                assert!(ring.wants(id(100)));
                ring.save(id(100)).unwrap();
                assert!(!ring.wants(id(103)));
            }
        }
        let mut bytes = Vec::new();
        folder.open(id(103)).unwrap().0.read_to_end(&mut bytes).unwrap();
        bytes.split_off(chunk(0).preamble().len())
    }

    #[test]
    fn a_file_holds_the_minute_around_an_incident_or_as_much_as_fits() {
        assert_eq!(saved(1000), Vec::from_iter(60..=120));
        assert_eq!(saved(10), Vec::from_iter(96..116));
    }

    #[test]
    fn files_go_by_age_and_by_count_and_no_other_is_touched() {
        let state = tempfile::tempdir().unwrap();
        let folder = Folder::within(state.path());
        (0..25).for_each(|place| drop(folder.create(START + 100 * place).unwrap()));
        std::fs::write(folder.path().join("mine.pcapng"), "").unwrap();
        let left_after = |keep| {
            folder.prune(time(2400), Span::seconds(keep)).unwrap();
            folder.path().read_dir().unwrap().count() - 1
        };
        assert_eq!([left_after(9000), left_after(250)], [20, 3]);
    }
}
