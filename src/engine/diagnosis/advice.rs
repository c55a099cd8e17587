//! What to change, fitted to the software that the Server header names.

use super::machine::Resource;
use super::rules::sockets::TurnedAway;
use super::rules::stopped::Manner;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Software {
    Apache,
    Nginx,
    Gunicorn,
    Uvicorn,
    Tomcat,
    Puma,
    Iis,
    Other,
}

impl Software {
    pub fn named(header: Option<&str>) -> Self {
        const NAMES: [(&str, Software); 10] = [
            ("coyote", Software::Tomcat),
            ("tomcat", Software::Tomcat),
            ("apache", Software::Apache),
            ("nginx", Software::Nginx),
            ("openresty", Software::Nginx),
            ("tengine", Software::Nginx),
            ("gunicorn", Software::Gunicorn),
            ("uvicorn", Software::Uvicorn),
            ("puma", Software::Puma),
            ("microsoft-iis", Software::Iis),
        ];
        let header = header.unwrap_or_default().to_ascii_lowercase();
        NAMES
            .into_iter()
            .find(|(name, _)| header.contains(name))
            .map_or(Self::Other, |(_, software)| software)
    }
}

pub fn more_workers(software: Software) -> &'static str {
    match software {
        Software::Apache => "Raise MaxRequestWorkers (and ServerLimit) if memory allows, or add a server.",
        Software::Nginx => {
            "Raise the worker limit of the application behind nginx (pm.max_children for php-fpm) if memory allows, or add a server."
        }
        Software::Gunicorn => "Raise Gunicorn's --workers or --threads if memory allows, or add a server.",
        Software::Uvicorn => {
            "Raise Uvicorn's --workers and look for blocking calls in handlers, or add a server."
        }
        Software::Tomcat => "Raise the connector's maxThreads if memory allows, or add a server.",
        Software::Puma => "Raise Puma's workers or threads if memory allows, or add a server.",
        Software::Iis => "Raise the application pool's worker processes or threads, or add a server.",
        Software::Other => {
            "Raise the number of workers (MaxRequestWorkers, pm.max_children, --workers) if memory allows, or add a server."
        }
    }
}

pub const IDLE_CONNECTIONS: &str = "Idle keep-alive connections may be holding the workers: lower KeepAliveTimeout, or use Apache's event MPM.";
pub const NGINX_ACCEPTS_SLOWLY: &str = "Even files wait, which is also how nginx behaves when out of open files: look for \"Too many open files\" in its error log, and raise worker_rlimit_nofile.";
pub const STUCK_WORKERS: &str = "Find what the workers are waiting for (a database, a lock, another service, the CPU), and restart them if they are frozen.";
pub const ONE_THREAD: &str =
    "If one core is at 100% (top), more threads will not help: run more processes, or make the work cheaper.";
pub const SHORT_BACKLOG: &str = "A longer backlog (somaxconn) would only lengthen the wait.";
pub const MACHINE: [&str; 2] = [
    "Look at the machine's CPU, memory and disk (top, vmstat 1), and stop other work there or add a server.",
    NO_MORE_WORKERS,
];
pub const NO_MORE_WORKERS: &str =
    "Do not add workers: they would share the same machine, and may push it into swap.";
pub const STOLEN_CPU: &str = "The hypervisor gives this machine less CPU than it asks for: check its CPU credits or limit, or move it.";
pub const CONNTRACK: &str = "Raise net.netfilter.nf_conntrack_max, or exempt the web port from tracking.";
pub const FILE_TABLE: &str = "Raise fs.file-max, and look for a program that leaks files.";
pub const SLOWER: &str =
    "If nothing was released, look at what these requests depend on, such as a database.";
pub const ERRORS: &str =
    "Read the server's error log, and check the last release and the services behind it.";
pub const BLIND: &str = "Check the capture. The server itself may be fine.";

pub fn more_of(resource: Resource) -> &'static str {
    match resource {
        Resource::Cpu => "Find what uses the CPU (top), and stop other work there, or add cores or a server.",
        Resource::Memory => "Find what uses the memory (top), and lower the number of workers or add memory.",
        Resource::Disk => {
            "Find what uses the disk (iotop), and stop other work there or move to a faster disk."
        }
    }
}

pub fn more_sockets(software: Software, found: &TurnedAway) -> &'static str {
    match software {
        Software::Nginx if found.dropped >= found.unanswered + found.refused => {
            "Raise worker_connections, and worker_rlimit_nofile to twice that."
        }
        _ if found.dropped >= found.unanswered + found.refused => {
            "Raise the server's limit on connections and on open files (LimitNOFILE, ulimit -n), and look for a leak."
        }
        Software::Nginx => {
            "Raise listen's backlog=, net.core.somaxconn and net.ipv4.tcp_max_syn_backlog, turn on net.ipv4.tcp_syncookies, and check nf_conntrack_max."
        }
        Software::Apache => {
            "Raise ListenBacklog, net.core.somaxconn and net.ipv4.tcp_max_syn_backlog, turn on net.ipv4.tcp_syncookies, and check nf_conntrack_max."
        }
        _ => {
            "Raise the listen backlog, net.core.somaxconn and net.ipv4.tcp_max_syn_backlog, turn on net.ipv4.tcp_syncookies, and check nf_conntrack_max."
        }
    }
}

pub const RESTART: &str =
    "If nobody is restarting it, start the service and read its log. A graceful reload refuses no one.";

pub fn after_crash(manner: Manner) -> &'static str {
    match manner {
        Manner::Refuses => {
            "Start the service, and read its log and the kernel's (dmesg) for why it ended, such as the OOM killer."
        }
        Manner::HostSilent => {
            "Check the machine's power, console and network link, and any new firewall rule."
        }
        Manner::Hung => "Take a stack trace of the server's processes if you can, then restart them.",
    }
}
