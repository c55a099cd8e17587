//! What a server's own exporter says of its machine. It settles what the wire leaves
//! open, and never makes a verdict by itself.

use super::statistics::MovingAverage;
use crate::base::time::{Span, Time};

/// The CPU is used up when it is this busy, or tasks wait for it this share of the time. The second
/// also catches a server that is confined to a part of its machine.
const CPU_BUSY: f64 = 0.9;
const CPU_PRESSURE: f64 = 0.5;
/// Tasks wait this share of the time for memory, or all of them for the disk.
const MEMORY_PRESSURE: f64 = 0.1;
const DISK_PRESSURE: f64 = 0.25;
/// Without pressure figures: memory is used up below this share available.
const MEMORY_LEFT: f64 = 0.03;
/// The machine has room while the CPU is no busier than this, and each pressure is below this share of
/// its limit.
const CPU_AT_EASE: f64 = 0.7;
const PRESSURE_AT_EASE: f64 = 0.4;
/// The hypervisor's share of the CPU is worth telling from here.
pub const STOLEN: f64 = 0.1;
/// A table this full refuses entries in a burst.
const TABLE_FULL: f64 = 0.95;
/// A resource that was used up for this share of the healthy time is always so, and explains no change.
const HABIT: f64 = 0.5;
/// In seconds.
const HABIT_MEMORY: f64 = 600.0;
/// A kill is told of for this long.
const KILL_MEMORY: Span = Span::seconds(300);

/// A machine between two readings of its exporter. Shares run from 0 to 1, and what the exporter does
/// not give is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Machine {
    /// The time between the readings.
    pub span: Span,
    pub cores: u32,
    /// Not counting niced work, which gives way.
    pub cpu_busy: Option<f64>,
    /// The part of that which the hypervisor took.
    pub cpu_stolen: Option<f64>,
    pub memory_available: Option<f64>,
    pub cpu_pressure: Option<f64>,
    pub memory_pressure: Option<f64>,
    pub disk_pressure: Option<f64>,
    pub listen_overflows: Option<u64>,
    pub out_of_memory_kills: Option<u64>,
    pub conntrack_used: Option<f64>,
    pub files_used: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    Memory,
    Disk,
    Cpu,
}

impl Resource {
    /// Swapping keeps the disk and the CPU busy too, so memory comes first.
    const ALL: [Self; 3] = [Self::Memory, Self::Disk, Self::Cpu];
}

impl Machine {
    fn lacks(&self, resource: Resource) -> bool {
        match resource {
            Resource::Memory => match self.memory_pressure {
                Some(pressure) => pressure >= MEMORY_PRESSURE,
                None => self.memory_available.is_some_and(|left| left < MEMORY_LEFT),
            },
            Resource::Disk => self.disk_pressure >= Some(DISK_PRESSURE),
            Resource::Cpu => self.cpu_busy >= Some(CPU_BUSY) || self.cpu_pressure >= Some(CPU_PRESSURE),
        }
    }

    pub fn has_room(&self) -> bool {
        let is_low = |pressure: Option<f64>, limit: f64| pressure < Some(limit * PRESSURE_AT_EASE);
        self.cpu_busy.is_some_and(|busy| busy <= CPU_AT_EASE)
            && !self.lacks(Resource::Memory)
            && is_low(self.cpu_pressure, CPU_PRESSURE)
            && is_low(self.memory_pressure, MEMORY_PRESSURE)
            && is_low(self.disk_pressure, DISK_PRESSURE)
    }

    /// Whether all its work together is less than one busy thread's.
    pub fn has_no_busy_thread(&self) -> bool {
        self.cpu_busy.is_some_and(|busy| busy * f64::from(self.cores) <= CPU_AT_EASE)
    }

    pub fn full_conntrack(&self) -> Option<f64> {
        self.conntrack_used.filter(|&used| used >= TABLE_FULL)
    }

    pub fn full_file_table(&self) -> Option<f64> {
        self.files_used.filter(|&used| used >= TABLE_FULL)
    }
}

/// What is known of one server's machine.
#[derive(Default)]
pub struct MachineReadings {
    /// `None` without an exporter, or while it is down.
    pub machine: Option<Machine>,
    /// When the time that `machine` covers began.
    from: Time,
    last_kill: Option<Time>,
    /// For each of [`Resource::ALL`], the share of the healthy time in which it was used up.
    habits: [MovingAverage; 3],
}

impl MachineReadings {
    /// `is_healthy` says that the wire shows nothing unusual.
    pub fn observe(&mut self, now: Time, machine: Option<Machine>, is_healthy: bool) {
        if machine == self.machine {
            return;
        }
        // A reading is learnt when the next one comes, by when the wire has shown what it led to.
        if let Some(last) = self.machine.filter(|_| is_healthy) {
            let seconds = last.span.as_seconds();
            for (habit, resource) in self.habits.iter_mut().zip(Resource::ALL) {
                let lacked = if last.lacks(resource) { seconds } else { 0.0 };
                habit.add(lacked, seconds, (-seconds / HABIT_MEMORY).exp());
            }
        }
        self.machine = machine;
        if let Some(machine) = machine {
            self.from = now - machine.span;
            self.last_kill = (machine.out_of_memory_kills > Some(0)).then_some(now).or(self.last_kill);
        }
    }

    /// What the machine has run out of, and usually has.
    pub fn shortage(&self) -> Option<Resource> {
        let machine = self.machine?;
        let mut resources = Resource::ALL.into_iter().zip(self.habits);
        resources.find(|(resource, habit)| machine.lacks(*resource) && habit.ratio() < HABIT).map(|it| it.0)
    }

    /// A machine that `was_short` is so until it has room, so that the state does not flap.
    pub fn is_short(&self, was_short: bool) -> bool {
        self.shortage().is_some() || was_short && self.machine.is_some() && !self.has_room()
    }

    pub fn has_room(&self) -> bool {
        self.machine.is_some_and(|machine| machine.has_room())
    }

    /// Whether the machine is to blame for a trouble that began at `since`; `None` where it cannot say.
    pub fn is_to_blame(&self, since: Time) -> Option<bool> {
        match self.shortage() {
            Some(_) => Some(true),
            None => (self.has_room() && self.from >= since).then_some(false),
        }
    }

    /// How long ago the kernel ended a process for want of memory, if that was lately.
    pub fn killed_ago(&self, now: Time) -> Option<Span> {
        self.last_kill.map(|time| now.since(time)).filter(|&ago| ago <= KILL_MEMORY)
    }
}
