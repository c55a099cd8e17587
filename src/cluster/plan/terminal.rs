//! A plan, its moves and its gain, as plain text.

use std::io::{self, Write};

use super::document::{Document, Figures, Move, Simulation};
use crate::base::text::{bytes, counted, grouped, per_second};
use crate::cluster::simulator::advice::WORTHWHILE_GAIN;
use crate::cluster::simulator::report::terminal::{table, wrapped};

const SITES_SHOWN: usize = 15;
const MOVES_SHOWN: usize = 50;

pub fn write(document: &Document, out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "\n{} on {} with {} of cache each, by the {} method. An even share is 100%.",
        counted(document.sites.len() as u64, "site"),
        counted(document.servers.len() as u64, "server"),
        bytes(document.cache_size_bytes),
        document.method,
    )?;
    writeln!(out, "{}\n\n{}", servers(document), sites(document))?;
    write_rest(document.sites.len(), SITES_SHOWN, out)?;
    document.moves.iter().try_for_each(|moves| write_moves(moves, out))?;
    document.simulation.iter().try_for_each(|simulation| write_gain(simulation, out))
}

fn servers(document: &Document) -> String {
    let rows = document.servers.iter().map(|share| {
        let sites = document.sites.iter().filter(|it| it.site.servers.contains(&share.server.name)).count();
        let (memory, load) = (share.working_set_percent, share.access_rate_percent);
        vec![share.server.name.clone(), grouped(sites as u64), format!("{memory:.0}%"), format!("{load:.0}%")]
    });
    table(["Server", "Sites", "Working set", "Access rate"], rows, 1..4)
}

fn sites(document: &Document) -> String {
    let rows = document.sites.iter().take(SITES_SHOWN).map(|it| {
        let (host, servers) = (shown(&it.site.host).to_owned(), it.site.servers.join(", "));
        vec![host, grouped(it.requests), bytes(it.working_set_bytes), bytes(it.transferred_bytes), servers]
    });
    table(["Site", "Requests", "Working set", "Sent", "Servers"], rows, 1..4)
}

fn write_moves(moves: &[Move], out: &mut impl Write) -> io::Result<()> {
    if moves.is_empty() {
        return writeln!(out, "\nNo site moves from the previous plan.");
    }
    let rows = moves.iter().take(MOVES_SHOWN).map(|it| {
        let from = if it.from.is_empty() { "(new)".into() } else { it.from.join(", ") };
        vec![shown(&it.host).to_owned(), from, it.to.join(", ")]
    });
    let count = counted(moves.len() as u64, "change");
    writeln!(out, "\n{count} from the previous plan:\n{}", table(["Site", "From", "To"], rows, 0..0))?;
    write_rest(moves.len(), MOVES_SHOWN, out)
}

fn write_gain(simulation: &Simulation, out: &mut impl Write) -> io::Result<()> {
    let misses = |hits: Option<f64>| hits.map_or("-".into(), |hits| format!("{:.1}%", 100.0 * (1.0 - hits)));
    let row = |name: &str, it: &Figures| {
        vec![name.into(), misses(it.hit_ratio), it.throughput.map_or("-".into(), per_second)]
    };
    let bound = vec!["one big cache".into(), misses(simulation.single_cache_hit_ratio), "-".into()];
    let rows = [row("round robin", &simulation.round_robin), row("this plan", &simulation.plan), bound];
    writeln!(out, "\n{}", table(["Simulated", "Misses", "Throughput"], rows.into_iter(), 1..3))?;
    let verdict = match simulation
        .plan
        .throughput
        .zip(simulation.round_robin.throughput)
        .map(|(new, old)| new / old - 1.0)
    {
        None => "The trace is too short to measure throughput.".into(),
        Some(gain @ WORTHWHILE_GAIN..) => {
            format!(
                "The plan serves {:.0}% more than round robin, on the trace that it was made from.",
                gain * 100.0
            )
        }
        Some(gain) if gain <= -WORTHWHILE_GAIN => {
            format!("The plan serves {:.0}% less than round robin: do not use it.", gain * -100.0)
        }
        Some(_) => "The plan is within 10% of round robin's throughput, which is not worth a change.".into(),
    };
    writeln!(out, "\n{}", wrapped("", &verdict))
}

fn write_rest(count: usize, shown: usize, out: &mut impl Write) -> io::Result<()> {
    if count > shown {
        writeln!(out, "  and {} more; --json lists all", grouped((count - shown) as u64))
    } else {
        Ok(())
    }
}

fn shown(host: &str) -> &str {
    if host.is_empty() { "(no host)" } else { host }
}
