//! Adds the machine's figures to a verdict's words.

use super::machine::{Machine, Resource};
use super::rules::View;
use super::rules::stopped::Manner;
use super::{Confidence, Explanation, State, advice};
use crate::base::text::{counted, percent};

/// The hypervisor's share of the CPU is worth telling from here.
const STOLEN: f64 = 0.1;

/// `manner` is that of a server which has stopped.
pub fn add(view: &View<'_>, manner: Option<Manner>, explanation: &mut Explanation) {
    let Some(machine) = view.inside.machine else { return };
    match (view.state, manner) {
        (_, Some(manner)) => stop(view, &machine, manner, explanation),
        (State::SocketShortage, _) => sockets(&machine, explanation),
        (State::ProcessShortage | State::SystemShortage, _) => queue(view, &machine, explanation),
        _ if !explanation.evidence.is_empty() => explanation.evidence.push(load(view, &machine).into()),
        _ => {}
    }
}

fn queue(view: &View<'_>, machine: &Machine, explanation: &mut Explanation) {
    explanation.evidence.push(load(view, machine).into());
    explanation.evidence.extend(overflows(machine).map(Into::into));
    let is_settled = match view.inside.shortage() {
        Some(resource) if view.state == State::SystemShortage => {
            let is_stolen = resource == Resource::Cpu && machine.cpu_stolen >= Some(STOLEN);
            let cure = if is_stolen { advice::STOLEN_CPU } else { advice::more_of(resource) };
            explanation.advice = vec![cure.into(), advice::NO_MORE_WORKERS.into()];
            true
        }
        None if view.state == State::ProcessShortage && machine.has_room() => {
            if machine.has_no_busy_thread() {
                explanation.advice.retain(|advice| *advice != advice::ONE_THREAD.into());
            }
            !explanation.advice.iter().any(|advice| *advice == advice::ONE_THREAD.into())
        }
        _ => false,
    };
    if is_settled {
        settle(explanation);
    }
}

fn sockets(machine: &Machine, explanation: &mut Explanation) {
    if add_full_tables(machine, explanation) {
        settle(explanation);
    }
    explanation.evidence.extend(overflows(machine).map(Into::into));
}

fn stop(view: &View<'_>, machine: &Machine, manner: Manner, explanation: &mut Explanation) {
    if let Some(ago) = view.inside.killed_ago(view.now) {
        explanation.evidence.push(format!("The kernel ended a process for want of memory {ago} ago.").into());
        explanation.advice.push(advice::more_of(Resource::Memory).into());
    }
    add_full_tables(machine, explanation);
    // A silent host's last reading may be from before it went down.
    if manner == Manner::Hung {
        explanation.evidence.push(load(view, machine).into());
    }
}

/// Says whether a table of the kernel is full.
fn add_full_tables(machine: &Machine, explanation: &mut Explanation) -> bool {
    let tables = [
        (machine.full_file_table(), "open files", advice::FILE_TABLE),
        (machine.full_conntrack(), "tracked connections", advice::CONNTRACK),
    ];
    for (used, table, cure) in tables {
        if let Some(used) = used {
            explanation
                .evidence
                .push(format!("The machine's table of {table} is {} full.", percent(used)).into());
            explanation.advice.insert(0, cure.into());
        }
    }
    tables.iter().any(|(used, ..)| used.is_some())
}

/// Two independent witnesses agree.
fn settle(explanation: &mut Explanation) {
    explanation.alternative = None;
    explanation.confidence =
        if explanation.confidence == Confidence::Low { Confidence::Medium } else { Confidence::High };
}

fn overflows(machine: &Machine) -> Option<String> {
    let count = machine.listen_overflows.filter(|&count| count > 0)?;
    Some(format!("The kernel counts {} in {}.", counted(count, "listen overflow"), machine.span))
}

fn load(view: &View<'_>, machine: &Machine) -> String {
    let finding = match view.inside.shortage() {
        Some(Resource::Cpu) => "The machine is out of CPU",
        Some(Resource::Memory) => "The machine is out of memory",
        Some(Resource::Disk) => "The machine is waiting for its disk",
        None if machine.has_room() => "The machine has room",
        None => "On the machine",
    };
    format!("{finding}: {}.", figures(machine))
}

/// `8 cores 97% busy, 61% of memory available, tasks wait for CPU 80% of the time`.
pub fn figures(machine: &Machine) -> String {
    let notable = |share: Option<f64>, least: f64| share.filter(|&share| share >= least).map(percent);
    let waits = |pressure, resource: &str| {
        notable(pressure, 0.05).map(|share| format!("tasks wait for {resource} {share} of the time"))
    };
    let cores = counted(machine.cores.into(), "core");
    let parts = [
        machine.cpu_busy.map(|busy| format!("{cores} {} busy", percent(busy))),
        notable(machine.cpu_stolen, STOLEN).map(|share| format!("{share} of CPU taken by the hypervisor")),
        machine.memory_available.map(|left| format!("{} of memory available", percent(left))),
        waits(machine.cpu_pressure, "CPU"),
        waits(machine.memory_pressure, "memory"),
        waits(machine.disk_pressure, "the disk"),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
