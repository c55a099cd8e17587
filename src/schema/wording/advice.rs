//! What to change, in the settings of the software at fault.

use std::fmt;

use crate::engine::diagnosis::Software::{self, Any};
use crate::engine::diagnosis::{Advice, Blocker, KernelTable, Manner, Resource};
use crate::sensor::event::ServiceKind::{
    Ajp, Dns, Fastcgi, Memcached, Mongodb, Mysql, Postgresql, Redis, Unknown, Uwsgi,
};

impl fmt::Display for Advice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Sentence(sentence) => sentence,
            Self::CheckMirror => "Check the capture. The server itself may be fine.",
            Self::MayBeRestarting => "If nobody is restarting it, start the service and read its log. A graceful reload refuses no one.",
            Self::AfterCrash(manner, software) => after_crash(*manner, *software),
            Self::AskItsOwner => "This host is outside your network: check its owner's status page and your own way out to it.",
            Self::MoreConnections(software) => more_connections(*software),
            Self::LongerBacklog(software) => {
                let backlog = match software {
                    Software::Nginx => "listen's backlog=",
                    Software::Apache | Software::ApacheOnWindows => "ListenBacklog",
                    _ => "the listen backlog",
                };
                return write!(out, "Raise {backlog}, net.core.somaxconn and net.ipv4.tcp_max_syn_backlog, turn on net.ipv4.tcp_syncookies, and check nf_conntrack_max.");
            }
            Self::MoreWorkers(software) => more_workers(*software),
            Self::IdleConnections => "Idle keep-alive connections may be holding the workers: lower KeepAliveTimeout, or use Apache's event MPM.",
            Self::NginxOpenFiles => {
                "Even files wait, which is also how nginx behaves when out of open files: look for \"Too many open files\" in its error log, and raise worker_rlimit_nofile."
            }
            Self::StuckWorkers => {
                "Find what the workers are waiting for (a database, a lock, another service, the CPU): nothing in this capture explains it. Restart them if they are frozen."
            }
            Self::OneThread => "If one core is at 100% (top), more threads will not help: run more processes, or make the work cheaper.",
            Self::NoLongerBacklog => "A longer backlog (somaxconn) would only lengthen the wait.",
            Self::LookAtMachine => "Look at the machine's CPU, memory and disk (top, vmstat 1), and stop other work there or add a server.",
            Self::NoMoreWorkers => "Do not add workers: they would share the same machine, and may push it into swap.",
            Self::OrSomethingBehind => "If the machine has room, its workers are waiting for something that this capture does not show, such as a database.",
            Self::MoreOf(Resource::Cpu) => "Find what uses the CPU (top), and stop other work there, or add cores or a server.",
            Self::MoreOf(Resource::Memory) => "Find what uses the memory (top), and lower the number of workers or add memory.",
            Self::MoreOf(Resource::Disk) => "Find what uses the disk (iotop), and stop other work there or move to a faster disk.",
            Self::StolenCpu => "The hypervisor gives this machine less CPU than it asks for: check its CPU credits or limit, or move it.",
            Self::LargerTable(KernelTable::Connections) => "Raise net.netfilter.nf_conntrack_max, or exempt the web port from tracking.",
            Self::LargerTable(KernelTable::Files) => "Raise fs.file-max, and look for a program that leaks files.",
            Self::LimitClient(client) => return write!(out, "Find out what {client} is doing, and limit it if it should not."),
            Self::WhySlow(software) => why_slow(*software),
            Self::EndBlocker(blocker, software) => return end_blocker(blocker, *software, out),
            Self::CheckPath => "Check the network between it and its callers: the errors and drops of each interface and switch port, and any new firewall rule.",
            Self::ReadErrorLog => "Read the server's error log, and check the last release and the services behind it.",
            Self::CheckRateLimit => "Check the rate limit: behind a proxy, it may be counting all visitors as one client.",
            Self::MendRoot(root) => return write!(out, "Mend {root}. Nothing is wrong with this server, and it will recover by itself."),
        })
    }
}

fn more_workers(software: Software) -> &'static str {
    match software {
        Software::Apache => "Raise MaxRequestWorkers (and ServerLimit) if memory allows, or add a server.",
        Software::ApacheOnWindows => {
            "Raise ThreadsPerChild (and ThreadLimit) if memory allows, or add a server."
        }
        Software::Nginx => {
            "Raise the worker limit of the application behind nginx (pm.max_children for php-fpm) if memory allows, or add a server."
        }
        Software::Gunicorn => "Raise Gunicorn's --workers or --threads if memory allows, or add a server.",
        Software::Uvicorn => {
            "Raise Uvicorn's --workers and look for blocking calls in handlers, or add a server."
        }
        Software::Tomcat | Any(Ajp) => "Raise the connector's maxThreads if memory allows, or add a server.",
        Software::Puma => "Raise Puma's workers or threads if memory allows, or add a server.",
        Software::Iis => "Raise the application pool's worker processes or threads, or add a server.",
        Any(Fastcgi) => "Raise pm.max_children if memory allows, or add a server.",
        Any(Uwsgi) => "Raise uWSGI's processes or threads if memory allows, or add a server.",
        Any(Postgresql) => {
            "If this is a pooler, raise its pool (default_pool_size in PgBouncer). Otherwise make the busiest statements cheaper."
        }
        Any(Mysql | Mongodb) => "Make the busiest statements cheaper, or move reads to a replica.",
        Any(Redis | Memcached | Dns | Unknown) => "Send it less, or spread its calls over more instances.",
        Any(_) => {
            "Raise the number of workers (MaxRequestWorkers, pm.max_children, --workers) if memory allows, or add a server."
        }
    }
}

fn more_connections(software: Software) -> &'static str {
    match software {
        Software::Nginx => "Raise worker_connections, and worker_rlimit_nofile to twice that.",
        Any(Postgresql) => {
            "End the sessions that are not needed (pg_stat_activity), then raise max_connections or put a pooler in front."
        }
        Any(Mysql) => "End the sessions that are not needed (SHOW PROCESSLIST), then raise max_connections.",
        Any(Redis) => "Look for a leak (CLIENT LIST), then raise maxclients.",
        Any(Memcached) => "Look for a leak (stats conns), then raise memcached's -c.",
        _ => {
            "Raise the server's limit on connections and on open files (LimitNOFILE, ulimit -n), and look for a leak."
        }
    }
}

fn why_slow(software: Software) -> &'static str {
    match software {
        Any(Postgresql) => {
            "Look at what runs and what it waits for (pg_stat_activity), at the statement's plan (EXPLAIN), and at the disk."
        }
        Any(Mysql) => {
            "Look at what runs and what it waits for (SHOW PROCESSLIST), at the statement's plan (EXPLAIN), and at the disk."
        }
        Any(Redis) => "Look for a slow command (SLOWLOG GET), a snapshot being saved, or swapping.",
        Any(Mongodb) => "Look at what runs (db.currentOp()), and at the disk.",
        Any(Dns) => "Check the resolver and those that it forwards to.",
        Any(Memcached | Unknown) => "Look at the service's log and at its machine's CPU, memory and disk.",
        _ => "If nothing was released, look at what these requests depend on, such as a database.",
    }
}

fn after_crash(manner: Manner, software: Software) -> &'static str {
    match (manner, software) {
        (Manner::Refuses, _) => {
            "Start the service, and read its log and the kernel's (dmesg) for why it ended, such as the OOM killer."
        }
        (Manner::HostSilent, _) => {
            "Check the machine's power, console and network link, and any new firewall rule."
        }
        (Manner::Hung, Any(Dns)) => {
            "Check the resolver and the way to it, or list another one first in resolv.conf."
        }
        (Manner::Hung, Any(Postgresql | Mysql | Mongodb | Unknown)) => {
            "Look for a lock that everything waits behind, and at its disk. Restart it only if you cannot log in."
        }
        (Manner::Hung, _) => "Take a stack trace of the server's processes if you can, then restart them.",
    }
}

fn end_blocker(blocker: &Blocker, software: Software, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    let how = match software {
        Any(Postgresql) => " (pg_blocking_pids, pg_terminate_backend)",
        Any(Mysql) => " (SHOW PROCESSLIST, KILL)",
        _ => "",
    };
    let what = if blocker.holds_locks { "End that transaction" } else { "End that call or wait for it" };
    write!(out, "{what}{how}; restarting the application will not help.")
}
