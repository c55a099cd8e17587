//! A real PostgreSQL that trusts everybody.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::support::network::{Host, Process, wait_until};

pub struct Postgres {
    _process: Process,
    _folder: TempDir,
    address: &'static str,
}

impl Postgres {
    /// `address` is the host's own.
    pub fn start(host: &Host, address: &'static str, schema: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let data = folder.path().join("data");
        let mut initdb = as_nobody(host, "initdb");
        let made =
            initdb.args(["--no-sync", "--no-locale", "--username=postgres"]).arg(&data).output().unwrap();
        assert!(made.status.success(), "initdb: {}", String::from_utf8_lossy(&made.stderr));
        fs::write(data.join("pg_hba.conf"), "host all all all trust\n").unwrap();

        let mut server = as_nobody(host, "postgres");
        // Unlike the default, `mmap` leaves nothing in /dev/shm after a kill.
        server.args(["-h", address, "-k", "", "-F", "--dynamic_shared_memory_type=mmap", "-D"]).arg(&data);
        let postgres = Self { _process: Process::start(&mut server), _folder: folder, address };
        wait_until("PostgreSQL to take the schema", || {
            postgres.psql(host, &[schema]).output().unwrap().status.success()
        });
        postgres
    }

    /// Holds the lock in an idle transaction until the process is dropped.
    pub fn lock(&self, from: &Host, table: &str) -> Process {
        let process =
            Process::start(&mut self.psql(from, &["begin", &format!("lock {table}"), r"\! sleep 180"]));
        wait_until("the lock", || process.output().contains("LOCK TABLE"));
        process
    }

    fn psql(&self, from: &Host, statements: &[&str]) -> Command {
        let mut command = from.command(program("psql"));
        command.args(["--no-psqlrc", "--username=postgres", "--host", self.address]);
        command.args(statements.iter().flat_map(|statement| ["-c", statement]));
        command
    }
}

/// PostgreSQL refuses to run as root, and under `unshare -r` there is no other user to change to. A user
/// namespace gives the same user another number. The IPC namespace takes the shared memory with it.
fn as_nobody(host: &Host, name: &str) -> Command {
    let mut command = host.command("unshare");
    command.args(["--map-user=65534", "--map-group=65534", "--ipc"]).arg(program(name)).current_dir("/");
    command
}

/// Debian keeps the programs off the PATH, in a folder for each version.
fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let folders = versions.map(|version| version.path().join("bin"));
    folders.filter(|folder| folder.join("postgres").exists()).max().unwrap_or_default().join(name)
}
