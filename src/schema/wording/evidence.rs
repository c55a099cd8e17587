//! What was measured, beside what is usual.

use std::fmt::{self, Display};

use crate::base::text::{counted, grouped, per_second, percent, sentence_case};
use crate::engine::diagnosis::{
    Blocker, Calls, Culprit, Evidence, KernelTable, Machine, Manner, Missing, Pile, Resource, STOLEN,
};

impl Display for Evidence {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Sentence(sentence) => sentence.clone(),
            Self::OneWay(Missing::Server) => "The capture holds what its clients send, but not what it answers.".into(),
            Self::OneWay(Missing::Clients) => "The capture holds what it sends, but not what its clients do.".into(),
            Self::NoBaseline => "The trouble was there from the start of the capture, so there is nothing healthy to compare with.".into(),

            Self::Stopped { manner: Manner::Refuses, lasted, count } => {
                format!("The port has refused {} in {lasted} and accepted none.", counted(*count, "connection"))
            }
            Self::Stopped { manner: Manner::HostSilent, lasted, count } => {
                format!("Nothing has come from the host for {lasted}, while {} went unanswered.", counted(*count, "attempt"))
            }
            Self::Stopped { manner: Manner::Hung, lasted, count } => {
                format!("Nothing has been answered for {lasted}, with {} overdue.", counted(*count, "request"))
            }
            Self::PastGrace(grace) => format!("A restart takes no more than {grace}."),
            Self::WasDrained => "Its traffic had been taken away before it stopped, and only health checks have come since.".into(),
            Self::KernelAnswers => "Its kernel still acknowledges them, so the machine is up and the program is stuck.".into(),
            Self::HadServed { rate, median } => format!("It had been answering {} in {median}.", per_second(*rate)),

            Self::TurnedAway { share, usual, unanswered, closed, refused, told, span } => {
                let ways = [(unanswered, "unanswered"), (closed, "closed with no response"), (refused, "refused"), (told, "told that there are too many")];
                let ways: Vec<_> = ways.iter().filter(|way| *way.0 > 0).map(|(count, way)| format!("{} {way}", grouped(**count))).collect();
                format!("{} of new connections are turned away{} ({} in {span}).", percent(*share), usually(usual.map(percent)), ways.join(" and "))
            }
            Self::AdmittedAreServed(median) => format!("The requests that get in take their usual time, about {median}."),
            Self::HoldsAtMost(count) => format!("It holds at most {}.", counted(*count, "open connection")),

            Self::Late { calls, wait, usual, is_answered, behind } => {
                let (usual, behind) = (usually(*usual), behind.as_ref().map(since).unwrap_or_default());
                match (calls, is_answered) {
                    (Calls::Operation(kind, _), false) => format!("{} has kept {} waiting for {wait}{usual}{behind}.", title(*kind), subject(calls)),
                    (Calls::Operation(kind, _), true) => format!("{} takes {wait} over {}{usual}{behind}.", title(*kind), subject(calls)),
                    (_, false) => format!("{} have gone unanswered for {wait}{usual}.", sentence_case(&subject(calls))),
                    (_, true) => format!("{} take {wait}{usual}.", sentence_case(&subject(calls))),
                }
            }
            Self::Pile(pile) => match pile {
                Pile::WaitsDepend => "Each takes the longer, the more are ahead of it, so they are waiting for each other.",
                Pile::HellosWait => "New connections wait to be accepted.",
                Pile::Overflow => "More come than its backlog can hold.",
                Pile::Grows => "The number in flight keeps growing, and the throughput does not.",
                Pile::GivenUp => "Clients give up before they are answered.",
                Pile::FixedCrowd => "Each of its callers' connections has a request waiting.",
                Pile::Machine => "They slowed down when the machine ran short.",
            }
            .into(),
            Self::NoQueue { settle_time } => format!(
                "Their time does not depend on how many are in flight, so no shortage is shown. If this lasts, it is the new normal within {settle_time}."
            ),
            Self::Stretched(at_once) => format!(
                "At least {at_once} are being served at once, far more than the throughput needs, so the work itself has stretched."
            ),
            Self::Throughput { rate, fallen_from, waiting, workers } => {
                let (rate, waiting) = (per_second(*rate), grouped(*waiting));
                let fits = workers.map(|workers| format!(", which fits about {}", counted(workers.round().max(1.0) as u64, "worker")));
                match fallen_from.map(per_second) {
                    Some(usual) => format!("Throughput has fallen from {usual} to {rate} with {waiting} waiting, so more traffic is not the cause."),
                    None => format!("Throughput is flat at {rate} with {waiting} waiting{}.", fits.unwrap_or_default()),
                }
            }
            Self::NewRoute { route, rate, usual } => {
                format!("The added load is on {route}, at {}{}.", per_second(*rate), usually(Some(per_second(*usual))))
            }
            Self::Brought { culprit, of_connections } => brought(culprit, *of_connections),
            Self::Resent { share, usual } => {
                format!("{} of the packets to and from it are sent again{}, so the path loses them.", percent(*share), usually(Some(percent(*usual))))
            }

            Self::Errors { share, usual, count, of, span, limited, name } => {
                let what = match name {
                    Some(name) => format!("calls fail, mostly with {name}"),
                    None if *limited => "requests are turned away with 429, whoever asks".into(),
                    None => "responses have a 5xx status or never come".into(),
                };
                format!("{} of {what}{} ({} of {} in {span}).", percent(*share), usually(usual.map(percent)), grouped(*count), grouped(*of))
            }
            Self::DisguisedErrors { size } => format!(
                "Its answers have turned instant, small and uniform ({size} bytes), and the ordinary ones have vanished. Under TLS that is how a proxy's error page looks."
            ),

            Self::Machine { figures, lacks } => {
                let finding = match lacks {
                    Some(Resource::Cpu) => "The machine is out of CPU",
                    Some(Resource::Memory) => "The machine is out of memory",
                    Some(Resource::Disk) => "The machine is waiting for its disk",
                    None if figures.has_room() => "The machine has room",
                    None => "On the machine",
                };
                format!("{finding}: {}.", machine_figures(figures))
            }
            Self::KilledForMemory { ago } => format!("The kernel ended a process for want of memory {ago} ago."),
            Self::FullTable { table, used } => {
                let table = if *table == KernelTable::Files { "open files" } else { "tracked connections" };
                format!("The machine's table of {table} is {} full.", percent(*used))
            }
            Self::ListenOverflows { count, span } => format!("The kernel counts {} in {span}.", counted(*count, "listen overflow")),

            Self::WaitsFor { service, root, stuck, failing } => {
                let further = root.as_ref().map(|root| format!(" That in turn waits for {root}.")).unwrap_or_default();
                if stuck >= failing {
                    let calls = counted(stuck.ceil() as u64, "overdue call");
                    format!("It waits for {service}, where it has about {calls}.{further}")
                } else {
                    format!("Its calls to {service} fail, at {}.{further}", per_second(*failing))
                }
            }
            Self::Victims { servers, front, harmed, are_held } => {
                let whom = match &servers[..] {
                    [one] => one.clone(),
                    [one, other] => format!("{one} and {other}"),
                    many => counted(many.len() as u64, "server"),
                };
                let effect = if *are_held { "holds every worker of" } else { "troubles" };
                format!("It {effect} {whom}, and {} to {front} {} harmed.", counted(*harmed, "request"), if *harmed == 1 { "was" } else { "were" })
            }
        })
    }
}

fn title(kind: crate::sensor::event::ServiceKind) -> String {
    if kind.name().is_some() { kind.title().into() } else { sentence_case(kind.title()) }
}

fn subject(calls: &Calls) -> String {
    match calls {
        Calls::Requests(Some(route)) => format!("requests to {route}"),
        Calls::Requests(None) => "requests".into(),
        Calls::FirstRequests => "the first requests of new connections".into(),
        Calls::Handshakes => "TLS handshakes".into(),
        Calls::Operation(_, Some(operation)) => format!("`{operation}`"),
        Calls::Operation(_, None) => "calls".into(),
    }
}

fn since(Blocker { host, statement, .. }: &Blocker) -> String {
    match statement {
        Some(statement) => format!(", since {host} sent `{statement}`"),
        None => format!(", since {host} made a call that is still open"),
    }
}

fn brought(Culprit { client, proxy, share, route }: &Culprit, of_connections: bool) -> String {
    let claim = proxy.map(|proxy| format!(", by the word of the proxy {proxy},")).unwrap_or_default();
    let route = route.as_ref().map(|route| format!(", mostly for {route}")).unwrap_or_default();
    let what = if of_connections { "holds" } else { "makes" };
    let whole = if of_connections { "its connections" } else { "the requests" };
    format!("The client {client}{claim} {what} {} of {whole}{route}, and did not before.", percent(*share))
}

fn usually(value: Option<impl Display>) -> String {
    value.map(|value| format!(", usually {value}")).unwrap_or_default()
}

/// `8 cores 97% busy, 61% of memory available, tasks wait for CPU 80% of the time`.
pub fn machine_figures(machine: &Machine) -> String {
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
