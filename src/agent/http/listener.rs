//! A listener that bounds its connections in number, in idle time and in answers that nobody reads.
//! At a bound it closes the connection that has been useless for longest, and never makes a new one wait.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::serve::Listener;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::time::{Instant, Sleep, sleep};

/// Well under the usual limit of 1,024 open files, which the adapters and history also need.
const MOST_CONNECTIONS: usize = 256;
/// A connection ends when nothing could be sent on it for this long, however much it sends itself.
const LONGEST_SILENCE: Duration = Duration::from_secs(25);
/// A new connection counts as this old, so that a crowd of them goes before any stream, which is
/// written to every second.
const HEAD_START: Duration = Duration::from_secs(2);
/// For all connections together: several scrapes of a thousand servers.
const MOST_UNSENT: usize = 32 << 20;
/// The kernel would grow each to megabytes.
const SEND_BUFFER: usize = 256 << 10;

struct Entry {
    last_sent: Instant,
    unsent: usize,
    /// Dropping it closes the connection.
    _open: oneshot::Sender<()>,
}

#[derive(Clone, Default)]
struct Table(Arc<Mutex<HashMap<u64, Entry>>>);

impl Table {
    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn admit(&self, id: u64) -> oneshot::Receiver<()> {
        let mut entries = self.lock();
        if entries.len() >= MOST_CONNECTIONS {
            close_stalest(&mut entries, |_, _| true);
        }
        let (_open, closed) = oneshot::channel();
        let last_sent = Instant::now().checked_sub(HEAD_START).unwrap_or_else(Instant::now);
        entries.insert(id, Entry { last_sent, unsent: 0, _open });
        closed
    }

    fn record_write(&self, id: u64, sent: usize, unsent: usize) {
        let mut entries = self.lock();
        let Some(entry) = entries.get_mut(&id) else { return };
        entry.unsent = unsent;
        if sent > 0 {
            entry.last_sent = Instant::now();
        }
        while unsent > 0
            && entries.values().map(|entry| entry.unsent).sum::<usize>() > MOST_UNSENT
            && close_stalest(&mut entries, |other, entry| other != id && entry.unsent > 0)
        {}
    }
}

/// Whether there was one to close.
fn close_stalest(entries: &mut HashMap<u64, Entry>, may_close: impl Fn(u64, &Entry) -> bool) -> bool {
    let candidates = entries.iter().filter(|&(&id, entry)| may_close(id, entry));
    let stalest = candidates.min_by_key(|(_, entry)| entry.last_sent).map(|(&id, _)| id);
    stalest.and_then(|id| entries.remove(&id)).is_some()
}

pub struct Bounded {
    socket: TcpListener,
    table: Table,
    last_id: u64,
}

impl Bounded {
    pub fn new(socket: std::net::TcpListener) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // Connections inherit it.
        rustix::net::sockopt::set_socket_send_buffer_size(&socket, SEND_BUFFER)?;
        Ok(Self { socket: TcpListener::from_std(socket)?, table: Table::default(), last_id: 0 })
    }
}

impl Listener for Bounded {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let (stream, peer) = Listener::accept(&mut self.socket).await;
        let _ = stream.set_nodelay(true);
        self.last_id += 1;
        let (id, table) = (self.last_id, self.table.clone());
        let closed = Some(table.admit(id));
        (Connection { stream, deadline: Box::pin(sleep(LONGEST_SILENCE)), closed, table, id }, peer)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}

pub struct Connection {
    stream: TcpStream,
    deadline: Pin<Box<Sleep>>,
    /// `None` once it has resolved.
    closed: Option<oneshot::Receiver<()>>,
    table: Table,
    id: u64,
}

impl Connection {
    fn check_life(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        self.closed.take_if(|closed| Pin::new(closed).poll(context).is_ready());
        if self.closed.is_none() || self.deadline.as_mut().poll(context).is_ready() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.table.lock().remove(&self.id);
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.check_life(context)?;
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    /// The server offers all that it holds for the connection, so what is not taken is its backlog.
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let offered: usize = slices.iter().map(|slice| slice.len()).sum();
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices)?;
        if written.is_pending() {
            self.table.record_write(self.id, 0, offered);
            self.check_life(context)?;
        }
        let sent = ready!(written);
        self.table.record_write(self.id, sent, offered - sent);
        self.deadline.as_mut().reset(Instant::now() + LONGEST_SILENCE);
        Poll::Ready(Ok(sent))
    }

    /// Without this the server copies each answer into a buffer that the connection then keeps.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
