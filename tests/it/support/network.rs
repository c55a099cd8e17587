//! Network namespaces and the real servers in them.
//!
//! A namespace has no name and no default route: tests cannot collide, no packet leaves, and the
//! kernel removes it with its last process. Making one needs root, or `unshare -rn`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use rustix::process::Signal;
use rustix::process::{Pid, geteuid, kill_process, kill_process_group};
use tempfile::{NamedTempFile, TempDir};

/// Generous, so that tests hold on a loaded machine.
const PATIENCE: Duration = Duration::from_secs(60);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_LOAD: Duration = Duration::from_secs(180);

/// Polls until `probe` gives a value; `what` completes "gave up waiting for ...".
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(25));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// One network namespace, with its loopback up. Clones share it.
#[derive(Clone)]
pub struct Host {
    namespace: Arc<File>,
}

impl Host {
    pub fn new() -> Self {
        let made = thread::spawn(|| {
            // SAFETY: the call takes no pointer, and moves only this short-lived thread.
            succeeded(unsafe { libc::unshare(libc::CLONE_NEWNET) })?;
            File::open("/proc/thread-self/ns/net")
        });
        let namespace =
            made.join().unwrap().expect("cannot make a network namespace: run as root, or use `make test`");
        let host = Self { namespace: Arc::new(namespace) };
        host.run("ip link set lo up");
        host
    }

    /// Adds a bridge with an address such as `192.0.2.1`, in a /24.
    pub fn add_bridge(&self, bridge: &str, address: &str) {
        self.run(&format!(
            "ip link add {bridge} type bridge && ip addr add {address}/24 dev {bridge} && ip link set {bridge} up"
        ));
    }

    /// A new host on one of this host's bridges. Its own interface is `eth0`.
    pub fn attach(&self, bridge: &str, address: &str) -> Self {
        let other = Self::new();
        let port = format!("port{}", address.rsplit('.').next().unwrap());
        let namespace = format!("/proc/{}/fd/{}", std::process::id(), other.namespace.as_raw_fd());
        self.run(&format!(
            "ip link add {port} type veth peer name eth0 netns {namespace} && ip link set {port} master {bridge} up"
        ));
        other.run(&format!("ip addr add {address}/24 dev eth0 && ip link set eth0 up"));
        wait_until("the bridge to forward", || {
            self.run(&format!("bridge link show dev {port}")).contains("forwarding")
        });
        other
    }

    /// Moves the calling thread here for good, with the threads and processes that it starts later.
    /// Each test has a thread of its own.
    pub fn enter(&self) {
        join(self.namespace.as_raw_fd()).expect("cannot enter the namespace");
    }

    /// Runs `work` on a thread in this host. Sockets that it opens stay here.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let done = thread::scope(|scope| {
            let inside = scope.spawn(|| {
                self.enter();
                work()
            });
            inside.join()
        });
        done.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// A command that will run here. Its `/sys/class/net` still shows the machine's interfaces.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env("PATH", format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default()));
        let namespace = self.namespace.clone();
        // SAFETY: between fork and exec the closure makes one system call and allocates nothing.
        unsafe { command.pre_exec(move || join(namespace.as_raw_fd())) };
        command
    }

    /// Runs a shell script, which must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let done = self.command("sh").args(["-c", script]).output().unwrap();
        assert!(done.status.success(), "{script}: {}", String::from_utf8_lossy(&done.stderr));
        String::from_utf8_lossy(&done.stdout).into_owned()
    }

    /// Waits for a listener without connecting to it, so that a capture sees nothing.
    #[track_caller]
    pub fn wait_for_port(&self, port: u16) {
        wait_until(&format!("a listener on port {port}"), || {
            !self.run(&format!("ss -Hltn sport = :{port}")).is_empty()
        });
    }

    pub fn get(&self, server: &str, path: &str) -> io::Result<Reply> {
        self.within(|| get(server, path))
    }

    /// Requests `path` from `server` at most `rate` times a second, until stopped or dropped.
    pub fn load(&self, server: &str, path: &str, rate: u32) -> Load {
        const CLIENTS: u32 = 4;
        let stop = Arc::new(AtomicBool::new(false));
        let end = Instant::now() + LONGEST_LOAD;
        let gap = Duration::from_secs(1) / rate;
        let client = |place: u32| {
            let (host, stop, server, path) = (self.clone(), stop.clone(), server.to_owned(), path.to_owned());
            thread::spawn(move || {
                host.enter();
                thread::sleep(gap * place);
                let mut statuses = Vec::new();
                while !stop.load(Ordering::Relaxed) && Instant::now() < end {
                    let next = Instant::now() + gap * CLIENTS;
                    statuses.push(get(&server, &path).ok().map(|reply| reply.status));
                    thread::sleep(next.saturating_duration_since(Instant::now()));
                }
                statuses
            })
        };
        Load { clients: (0..CLIENTS).map(client).collect(), stop }
    }
}

fn join(namespace: RawFd) -> io::Result<()> {
    // SAFETY: the call takes no pointer, and the caller keeps the descriptor open.
    succeeded(unsafe { libc::setns(namespace, libc::CLONE_NEWNET) })
}

fn succeeded(code: libc::c_int) -> io::Result<()> {
    if code == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
}

/// Connects from the calling thread's namespace.
pub fn connect(server: &str) -> io::Result<TcpStream> {
    let address: SocketAddr = server.parse().expect("a server is an address and a port");
    let stream = TcpStream::connect_timeout(&address, REQUEST_TIMEOUT)?;
    stream.set_read_timeout(Some(REQUEST_TIMEOUT))?;
    Ok(stream)
}

/// One request on a connection of its own, from the calling thread's namespace. The body is as
/// sent, so a chunked one keeps its framing.
pub fn get(server: &str, path: &str) -> io::Result<Reply> {
    let mut stream = connect(server)?;
    stream.write_all(
        format!("GET {path} HTTP/1.1\r\nHost: {server}\r\nConnection: close\r\n\r\n").as_bytes(),
    )?;
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let (head, body) = text.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    let status = head.get(9..12).and_then(|code| code.parse().ok()).ok_or(io::ErrorKind::InvalidData)?;
    Ok(Reply { status, body: body.to_owned() })
}

pub struct Load {
    clients: Vec<JoinHandle<Vec<Option<u16>>>>,
    stop: Arc<AtomicBool>,
}

impl Load {
    /// Each request's status, or `None` where it got no response.
    pub fn stop(mut self) -> Vec<Option<u16>> {
        self.stop.store(true, Ordering::Relaxed);
        self.clients.drain(..).flat_map(|client| client.join().unwrap()).collect()
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

/// A program in the background. A drop kills it and its children; a failing test shows its output.
pub struct Process {
    child: Child,
    log: NamedTempFile,
    ended: bool,
}

impl Process {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || File::options().append(true).open(log.path()).unwrap();
        command.stdin(Stdio::null()).stdout(output()).stderr(output()).process_group(0);
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { child, log, ended: false }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Signals the program alone, as an administrator would.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Standard output and standard error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        let status = wait_for("the program to end", || self.child.try_wait().unwrap());
        self.ended = true;
        status
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once it has been waited for, its id may be somebody else's.
        if !self.ended {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            let _ = self.child.wait();
        }
        if thread::panicking() {
            eprintln!("output of process {}:\n{}", self.id(), self.output());
        }
    }
}

/// A whole configuration around the inside of an `http` block, which writes only to `folder`.
pub fn nginx_config(folder: &Path, http: &str) -> String {
    let root = folder.display();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {root}/{kind};"))
        .join(" ");
    // Under `unshare -r`, root is the only user that there is. Anyone else gets a warning for naming one.
    let user = if geteuid().is_root() { "user root;" } else { "" };
    format!(
        "daemon off; {user} pid {root}/nginx.pid; error_log stderr warn;
        events {{ worker_connections 512; }}
        http {{ access_log off; {temporary}\n{http}\n}}\n"
    )
}

/// A real nginx with one worker and a folder of its own.
pub struct Nginx {
    process: Option<Process>,
    host: Host,
    port: u16,
    folder: TempDir,
}

impl Nginx {
    /// Answers `/error` with 500, and any other path with 200 and the address that was asked.
    pub fn serve(host: &Host, port: u16) -> Self {
        let site = format!(
            "server {{ listen {port}; location / {{ return 200 $server_addr:$server_port; }}
                location /error {{ return 500; }} }}"
        );
        Self::with_config(host, port, &site)
    }

    /// `http` is the inside of the `http` block, and must listen on `port`.
    pub fn with_config(host: &Host, port: u16, http: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let mut nginx = Self { process: None, host: host.clone(), port, folder };
        fs::write(nginx.config(), nginx_config(nginx.folder(), http)).unwrap();
        nginx.start();
        nginx
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config(&self) -> PathBuf {
        self.folder().join("nginx.conf")
    }

    pub fn start(&mut self) {
        let mut command = self.host.command("nginx");
        self.process = Some(Process::start(command.args(["-e", "stderr", "-c"]).arg(self.config())));
        self.host.wait_for_port(self.port);
    }

    /// Kills it, so that its port refuses connections.
    pub fn stop(&mut self) {
        self.process = None;
    }
}

#[test]
fn a_server_in_a_namespace_answers_until_it_is_stopped() {
    let front = Host::new();
    front.add_bridge("pool", "192.0.2.1");
    let mut nginx = Nginx::serve(&front.attach("pool", "192.0.2.10"), 80);
    assert_eq!(front.get("192.0.2.10:80", "/").unwrap().body, "192.0.2.10:80");

    nginx.stop();
    wait_until("a refusal", || {
        front.get("192.0.2.10:80", "/").is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    });
    nginx.start();
    assert_eq!(front.get("192.0.2.10:80", "/error").unwrap().status, 500);
}
