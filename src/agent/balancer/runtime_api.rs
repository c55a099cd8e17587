//! HAProxy's Runtime API: one command on each connection, and the reading of its answers.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;

use super::RuntimeSocket;
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;

const TIMEOUT: Duration = Duration::from_secs(2);
/// Room for the state of some 100,000 servers.
const LONGEST_ANSWER: u64 = 16 << 20;
/// `srv_op_state` of a server that is down, and of one whose own health check asks to be drained.
const STOPPED: u32 = 0;
const STOPPING: u32 = 3;
/// Bits of `srv_admin_state`: maintenance or drain, set or inherited; and a name that does not resolve.
/// The others (0x04 once `disabled`, 0x40 a changed name) stay set on servers that are serving.
const HELD_OUT: u32 = 0x1b;
const UNRESOLVED: u32 = 0x20;

/// One line of `show servers state`.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub backend: String,
    pub name: String,
    pub address: Option<IpAddr>,
    /// `None` without an address or a port of its own.
    pub endpoint: Option<Endpoint>,
    pub weight: u32,
    pub configured: u32,
    /// Neither down nor in maintenance or drain.
    pub is_up: bool,
    /// Somebody has put it in maintenance or drain.
    pub is_held_out: bool,
    pub is_unresolved: bool,
    pub is_from_srv_record: bool,
}

pub async fn ask(socket: &RuntimeSocket, command: &str) -> anyhow::Result<String> {
    let answer = async {
        match socket {
            RuntimeSocket::Unix(path) => exchange(UnixStream::connect(path).await?, command).await,
            RuntimeSocket::Tcp(address) => exchange(TcpStream::connect(address).await?, command).await,
        }
    };
    let answer = timeout(TIMEOUT, answer).await.unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()));
    answer.map_err(|error| {
        anyhow::anyhow!(
            "cannot reach HAProxy: {error}; check that it runs and that enma's user may use its stats socket"
        )
    })
}

async fn exchange(mut stream: impl AsyncRead + AsyncWrite + Unpin, command: &str) -> std::io::Result<String> {
    stream.write_all(format!("{command}\n").as_bytes()).await?;
    // The master socket would otherwise wait for more.
    stream.shutdown().await?;
    let mut answer = Vec::new();
    stream.take(LONGEST_ANSWER).read_to_end(&mut answer).await?;
    Ok(String::from_utf8_lossy(&answer).into_owned())
}

pub async fn servers(socket: &RuntimeSocket) -> anyhow::Result<Vec<Server>> {
    parse_servers(&ask(socket, "show servers state").await?)
}

fn parse_servers(answer: &str) -> anyhow::Result<Vec<Server>> {
    // Its help is all that tells the master's socket from a worker's.
    ensure!(
        !(answer.starts_with("Unknown command") && answer.contains("show proc")),
        "this is HAProxy's master socket, which sets no weights: use a `stats socket` with `level admin`"
    );
    let mut lines = answer.lines();
    let (Some("1"), Some(header)) = (lines.next(), lines.next().and_then(|line| line.strip_prefix("# ")))
    else {
        bail!(
            "the socket answered \"{}\" in place of a list of servers: it must be HAProxy's stats socket, with `level admin`",
            printable(answer.trim().as_bytes(), 80)
        );
    };
    let columns: Vec<_> = header.split(' ').collect();
    let servers = lines.filter(|line| !line.is_empty()).map(|line| {
        parse_server(&columns, line)
            .with_context(|| format!("cannot read HAProxy's server \"{}\"", printable(line.as_bytes(), 80)))
    });
    servers.collect()
}

fn parse_server(columns: &[&str], line: &str) -> Option<Server> {
    let field = |wanted| {
        columns.iter().zip(line.split(' ')).find_map(|(&name, text)| (name == wanted).then_some(text))
    };
    let number = |wanted| field(wanted)?.parse::<u32>().ok();
    let name = |wanted| field(wanted).filter(|name| is_plain(name)).map(str::to_owned);
    let address = field("srv_addr")?.parse::<IpAddr>().ok();
    // An offset stands here in place of the port, and may be negative.
    let port = field("srv_port")?.parse::<u16>().ok().filter(|&port| port != 0);
    let (operation, administration) = (number("srv_op_state")?, number("srv_admin_state")?);
    let is_held_out = administration & HELD_OUT != 0 || operation == STOPPING;
    let is_unresolved = administration & UNRESOLVED != 0;
    Some(Server {
        backend: name("be_name")?,
        name: name("srv_name")?,
        address,
        endpoint: address.zip(port).map(|socket| SocketAddr::from(socket).into()),
        weight: number("srv_uweight")?,
        configured: number("srv_iweight")?,
        is_up: operation != STOPPED && !is_held_out && !is_unresolved,
        is_held_out,
        is_unresolved,
        is_from_srv_record: field("srvrecord").is_some_and(|record| record != "-"),
    })
}

/// The characters that HAProxy allows in a name. Any other, `;` above all, could start a command.
fn is_plain(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
}

/// Each backend's name and balancing algorithm, from `show stat`.
pub async fn algorithms(socket: &RuntimeSocket) -> anyhow::Result<Vec<(String, String)>> {
    let answer = ask(socket, "show stat -1 2 -1").await?;
    let mut rows = answer.lines().map(|line| line.split(','));
    let Some(column) = rows.next().and_then(|mut header| header.position(|name| name == "algo")) else {
        return Ok(Vec::new());
    };
    Ok(rows
        .filter_map(|mut row| Some((row.clone().next()?.to_owned(), row.nth(column)?.to_owned())))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &str =
        "1\n# be_name srv_name srv_addr srv_op_state srv_admin_state srv_uweight srv_iweight srv_port\n";

    #[test]
    fn servers_are_read_by_the_names_of_the_columns() {
        let servers =
            parse_servers(&format!("{HEADER}web a 2001:db8::1 2 0 40 100 443\nweb b - 0 1 1 1 0\n\n"))
                .unwrap();
        assert_eq!(servers[0].endpoint, "[2001:db8::1]:443".parse().ok());
        assert_eq!((servers[0].weight, servers[0].configured, servers[0].is_up), (40, 100, true));
        assert_eq!((servers[1].endpoint, servers[1].is_up), (None, false));
    }

    #[test]
    fn a_name_that_could_carry_a_command_is_refused() {
        assert!(parse_servers(&format!("{HEADER}web a;help 192.0.2.1 2 0 1 1 80\n")).is_err());
    }

    #[test]
    fn another_program_is_named_as_the_cause() {
        let error = parse_servers("HTTP/1.1 400 Bad Request\r\n").unwrap_err().to_string();
        assert!(error.contains("400 Bad Request") && error.contains("stats socket"), "{error}");
    }
}
