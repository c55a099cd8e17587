//! The series of node_exporter that the diagnosis uses, and what two readings of them say.

use std::collections::HashMap;

use crate::base::time::Span;
use crate::engine::diagnosis::Machine;

/// The collectors that give them. Asking for no others spares a busy machine.
pub const COLLECTORS: [&str; 7] = ["cpu", "meminfo", "pressure", "netstat", "conntrack", "filefd", "vmstat"];

#[derive(Clone, Debug, Default)]
pub struct Counters {
    cores: u32,
    /// Seconds, summed over the cores.
    cpu_all: f64,
    cpu_busy: f64,
    cpu_stolen: f64,
    /// Every series of the node that has no labels, without its `node_`.
    plain: HashMap<String, f64>,
}

impl Counters {
    /// Reads Prometheus' text format. `None` if it holds neither CPU nor memory.
    pub fn parse(text: &str) -> Option<Self> {
        let mut counters = Self::default();
        for (name, labels, value) in text.lines().filter_map(series) {
            if name == "cpu_seconds_total" {
                counters.add_cpu(labels, value);
            } else if labels.is_empty() {
                counters.plain.insert(name.to_owned(), value);
            }
        }
        let has_memory = counters.share("memory_MemAvailable_bytes", "memory_MemTotal_bytes").is_some();
        (counters.cores > 0 || has_memory).then_some(counters)
    }

    fn add_cpu(&mut self, labels: &str, seconds: f64) {
        let is = |mode: &str| labels.contains(&format!("mode=\"{mode}\""));
        self.cores += u32::from(is("idle"));
        self.cpu_all += seconds;
        self.cpu_busy += if is("idle") || is("iowait") || is("nice") { 0.0 } else { seconds };
        self.cpu_stolen += if is("steal") { seconds } else { 0.0 };
    }

    /// The machine over the `span` since `earlier`. A counter that went back, as after a reboot, is unknown.
    pub fn since(&self, earlier: &Self, span: Span) -> Machine {
        let growth =
            |name: &str| Some(self.plain.get(name)? - earlier.plain.get(name)?).filter(|&by| by >= 0.0);
        let pressure = |name| Some((growth(name)? / span.as_seconds()).min(1.0));
        let cpu_all =
            Some(self.cpu_all - earlier.cpu_all).filter(|&all| all > 0.0 && self.cores == earlier.cores);
        let of_cpu = |seconds: f64| Some((seconds / cpu_all?).clamp(0.0, 1.0));
        Machine {
            span,
            cores: self.cores,
            cpu_busy: of_cpu(self.cpu_busy - earlier.cpu_busy),
            cpu_stolen: of_cpu(self.cpu_stolen - earlier.cpu_stolen),
            memory_available: self.share("memory_MemAvailable_bytes", "memory_MemTotal_bytes"),
            cpu_pressure: pressure("pressure_cpu_waiting_seconds_total"),
            memory_pressure: pressure("pressure_memory_waiting_seconds_total"),
            disk_pressure: pressure("pressure_io_stalled_seconds_total"),
            listen_overflows: growth("netstat_TcpExt_ListenOverflows").map(|count| count as u64),
            out_of_memory_kills: growth("vmstat_oom_kill").map(|count| count as u64),
            conntrack_used: self.share("nf_conntrack_entries", "nf_conntrack_entries_limit"),
            files_used: self.share("filefd_allocated", "filefd_maximum"),
        }
    }

    fn share(&self, part: &str, whole: &str) -> Option<f64> {
        let whole = self.plain.get(whole).filter(|&&whole| whole > 0.0)?;
        Some((self.plain.get(part)? / whole).clamp(0.0, 1.0))
    }
}

/// A line's name without its `node_`, its labels and its value.
fn series(line: &str) -> Option<(&str, &str, f64)> {
    let line = line.trim().strip_prefix("node_")?;
    let (name, rest) = line.split_at(line.find(['{', ' ', '\t'])?);
    let (labels, rest) = rest.rsplit_once('}').unwrap_or(("", rest));
    let value: f64 = rest.split_whitespace().next()?.parse().ok()?;
    value.is_finite().then_some((name, labels, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reading(seconds: f64) -> Counters {
        let cpu = [("idle", 0.1), ("nice", 0.1), ("steal", 0.2), ("user", 0.6)].map(|(mode, share)| {
            let line = |core| {
                format!("node_cpu_seconds_total{{cpu=\"{core}\",mode=\"{mode}\"}} {}\r\n", seconds * share)
            };
            line(0) + &line(1)
        });
        let rest = format!(
            "# HELP node_memory_MemTotal_bytes 5\nnode_memory_MemTotal_bytes 4e+09\n\
             node_memory_MemAvailable_bytes 1e+09 1700000000000\nnode_filefd_allocated NaN\nnode_filefd_maximum 9\n\
             node_pressure_cpu_waiting_seconds_total {}\nnode_netstat_TcpExt_ListenOverflows {seconds}\n",
            seconds / 2.0
        );
        Counters::parse(&(cpu.concat() + &rest)).unwrap()
    }

    #[test]
    fn two_readings_give_shares_and_leave_out_what_is_missing() {
        let machine = reading(110.0).since(&reading(100.0), Span::seconds(10));
        let hundredths = |share: Option<f64>| share.map(|share| (share * 100.0).round() as u32);
        let shares = [machine.cpu_busy, machine.cpu_stolen, machine.memory_available, machine.cpu_pressure];
        assert_eq!(shares.map(hundredths), [80, 20, 25, 50].map(Some));
        assert_eq!((machine.cores, machine.listen_overflows), (2, Some(10)));
        assert_eq!((machine.files_used, machine.conntrack_used, machine.disk_pressure), (None, None, None));
    }

    #[test]
    fn a_reboot_gives_no_rates() {
        let machine = reading(5.0).since(&reading(100.0), Span::seconds(2));
        assert_eq!((machine.cpu_busy, machine.cpu_pressure, machine.listen_overflows), (None, None, None));
    }

    #[test]
    fn another_page_is_no_reading() {
        assert!(Counters::parse("<html>node_ {</html>\ngo_goroutines 8\nnode_load1 2").is_none());
    }
}
