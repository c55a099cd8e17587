//! A live capture that outlasts its interface going down, away and coming back.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use pcap::{Active, Capture, Device, Precision};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::filter::reason;
use super::link_state::{ANY, LinkProbe, LinkState};
use super::{Filter, Frame, LinkType, Origin, Settings};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};

/// The longest that the kernel keeps a packet before handing over its block of the buffer. A shorter
/// delay would use up the blocks sooner while the reader is held up, however little they hold.
pub const DELIVERY_DELAY: Span = Span::millis(DELIVERY_MILLIS as i64);
const DELIVERY_MILLIS: i32 = 60;

const REOPEN_INTERVAL: Duration = Duration::from_secs(1);

pub struct Interface {
    name: String,
    settings: Settings,
    probe: LinkProbe,
    socket: Option<Socket>,
    /// When and why the socket was lost or could not be opened.
    failure: Option<(Instant, String)>,
}

struct Socket {
    capture: Capture<Active>,
    link: LinkType,
    index: u32,
    /// libpcap's running count, which wraps.
    dropped: u32,
}

impl Interface {
    /// An interface that exists but is down is no error: it may come up after the service does.
    pub fn open(name: &str, settings: &Settings) -> anyhow::Result<Self> {
        let probe = LinkProbe::new(name).context("cannot ask the kernel about interfaces")?;
        let socket = match probe.state() {
            LinkState::Missing => bail!("there is no interface {name:?}. {}", choices()),
            LinkState::Up { index } => Some(Socket::open(name, index, settings)?),
            LinkState::Down | LinkState::NoCarrier if may_capture() => None,
            LinkState::Down | LinkState::NoCarrier => return Err(no_privilege(name)),
        };
        Ok(Self { name: name.to_owned(), settings: settings.clone(), probe, socket, failure: None })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Hands over some of the frames that are waiting, and says how many. It never blocks.
    pub fn read(&mut self, mut on_frame: impl FnMut(Frame<'_>)) -> usize {
        let Some(Socket { capture, link, .. }) = &mut self.socket else { return 0 };
        let read = capture.dispatch(None, |packet| {
            // At nanosecond precision the field for microseconds holds nanoseconds.
            let stamp = Duration::new(packet.header.ts.tv_sec as u64, packet.header.ts.tv_usec as u32);
            let time = Time::default() + stamp.into();
            let length = packet.header.len;
            on_frame(Frame { time, link: *link, origin: Origin::default(), length, data: packet.data });
        });
        read.unwrap_or_else(|error| {
            self.socket = None;
            self.failure = Some((Instant::now(), format!("cannot read {}: {}", self.name, reason(error))));
            0
        })
    }

    /// Sleeps until frames are waiting, for `limit` at most.
    pub fn wait(&self, limit: Span) {
        let limit = Duration::from(limit);
        let is_woken_properly = self.socket.as_ref().is_some_and(|socket| {
            let mut watched = [PollFd::new(&socket.capture, PollFlags::IN)];
            // An interrupted wait is only a short one.
            let _ = poll(&mut watched, Timespec::try_from(limit).ok().as_ref());
            (watched[0].revents() - PollFlags::IN).is_empty()
        });
        if !is_woken_properly {
            std::thread::sleep(limit);
        }
    }

    /// How many packets the kernel and the card have lost since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        let Some(socket) = &mut self.socket else { return 0 };
        let Ok(counts) = socket.capture.stats() else { return 0 };
        let total = counts.dropped.wrapping_add(counts.if_dropped);
        let more = total.wrapping_sub(std::mem::replace(&mut socket.dropped, total));
        // Some drivers reset their counters with the link, which is no loss of billions.
        if more > u32::MAX / 2 { 0 } else { more.into() }
    }

    /// Opens the interface again if it has come back, or says why nothing can be captured now.
    pub fn check(&mut self) -> Result<(), String> {
        let name = &self.name;
        match self.probe.state() {
            LinkState::Missing => Err(format!("{name} no longer exists")),
            LinkState::Down => Err(format!("{name} is down")),
            LinkState::NoCarrier => Err(format!("{name} has no link")),
            LinkState::Up { index } if self.socket.as_ref().is_some_and(|open| open.index == index) => Ok(()),
            LinkState::Up { index } => self.reopen(index),
        }
    }

    fn reopen(&mut self, index: u32) -> Result<(), String> {
        if self.socket.take().is_some() {
            // It was replaced between two checks, and the caller must still learn of the break.
            return Err(format!("{} was replaced", self.name));
        }
        if let Some((_, why)) = self.failure.as_ref().filter(|(when, _)| when.elapsed() < REOPEN_INTERVAL) {
            return Err(why.clone());
        }
        let opened = Socket::open(&self.name, index, &self.settings).map_err(|error| format!("{error:#}"));
        self.failure = opened.as_ref().err().map(|why| (Instant::now(), why.clone()));
        self.socket = Some(opened?);
        Ok(())
    }

    /// A filter that the interface refuses leaves the old one in force.
    pub fn set_filter(&mut self, filter: Option<&Filter>) -> anyhow::Result<()> {
        if self.settings.filter.as_ref() != filter {
            if let Some(socket) = &mut self.socket {
                socket.set_filter(&self.name, filter)?;
            }
            self.settings.filter = filter.cloned();
        }
        Ok(())
    }
}

impl Socket {
    fn open(name: &str, index: u32, settings: &Settings) -> anyhow::Result<Self> {
        let activate = || {
            Capture::from_device(name)?
                .promisc(settings.promiscuous && name != ANY)
                .snaplen(settings.snap_length.0)
                .buffer_size(settings.buffer_size.0)
                .timeout(DELIVERY_MILLIS)
                .precision(Precision::Nano)
                .open()?
                .setnonblock()
        };
        let capture = activate().map_err(|error| match may_capture() {
            true => anyhow!("cannot capture on {name}: {}", reason(error)),
            false => no_privilege(name),
        })?;
        let link = LinkType(capture.get_datalink().0 as u16);
        let mut socket = Self { capture, link, index, dropped: 0 };
        if settings.filter.is_some() {
            socket.set_filter(name, settings.filter.as_ref())?;
        }
        Ok(socket)
    }

    fn set_filter(&mut self, name: &str, filter: Option<&Filter>) -> anyhow::Result<()> {
        let text = filter.map_or("", Filter::as_str);
        let outcome = self.capture.filter(text, true);
        outcome.map_err(|error| anyhow!("the filter {text:?} does not fit {name}: {}", reason(error)))
    }
}

/// Trying is the only sure test: a capability of another user namespace counts for nothing here.
fn may_capture() -> bool {
    use rustix::io::Errno;
    use rustix::net::{AddressFamily, SocketType, socket};
    !matches!(socket(AddressFamily::PACKET, SocketType::RAW, None), Err(Errno::PERM | Errno::ACCESS))
}

fn no_privilege(name: &str) -> anyhow::Error {
    let program = std::env::current_exe().unwrap_or_else(|_| "enma".into());
    anyhow!(
        "capturing on {name} needs the CAP_NET_RAW privilege. Run enma with sudo, or grant it once: \
         sudo setcap cap_net_raw+ep {}",
        program.display()
    )
}

/// Where a capture on the interface sees a socket of this process that listens on `address`.
pub fn own_endpoints(interface: &str, address: SocketAddr) -> Vec<Endpoint> {
    if interface != ANY {
        return Vec::new();
    } else if !address.ip().is_unspecified() {
        return vec![address.into()];
    }
    let addresses = Device::list().unwrap_or_default().into_iter().flat_map(|device| device.addresses);
    addresses.map(|own| SocketAddr::new(own.addr, address.port()).into()).collect()
}

fn choices() -> String {
    let describe = |device: Device| {
        let note = match LinkProbe::new(&device.name).ok()?.state() {
            // libpcap also lists Bluetooth, D-Bus and the like.
            LinkState::Missing => return None,
            LinkState::Down => Some("down".to_owned()),
            LinkState::NoCarrier => Some("no link".to_owned()),
            LinkState::Up { .. } => device.addresses.first().map(|address| address.addr.to_string()),
        };
        Some(note.map_or_else(|| device.name.clone(), |note| format!("{} ({note})", device.name)))
    };
    let names: Vec<_> = Device::list().unwrap_or_default().into_iter().filter_map(describe).collect();
    match names.is_empty() {
        true => "`ip link` lists them".to_owned(),
        false => format!("Choose one of: {}", names.join(", ")),
    }
}
