//! What the kernel says of an interface. `/sys` is not asked: it may show another network namespace.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    Missing,
    Down,
    NoCarrier,
    /// An interface that is deleted and made again has another index.
    Up {
        index: u32,
    },
}

/// libpcap's name for all interfaces at once.
pub const ANY: &str = "any";

pub struct LinkProbe {
    name: String,
    /// Any socket serves for questions about interfaces.
    socket: UnixDatagram,
}

impl LinkProbe {
    pub fn new(name: &str) -> io::Result<Self> {
        Ok(Self { name: name.to_owned(), socket: UnixDatagram::unbound()? })
    }

    pub fn state(&self) -> LinkState {
        if self.name == ANY {
            return LinkState::Up { index: 0 };
        }
        match (rustix::net::netdevice::name_to_index(&self.socket, &self.name), self.flags()) {
            (Ok(_), Some(flags)) if flags & libc::IFF_UP == 0 => LinkState::Down,
            (Ok(_), Some(flags)) if flags & libc::IFF_RUNNING == 0 => LinkState::NoCarrier,
            (Ok(index), Some(_)) => LinkState::Up { index },
            _ => LinkState::Missing,
        }
    }

    fn flags(&self) -> Option<libc::c_int> {
        // SAFETY: `ifreq` is plain data, for which all zeros is a valid value.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (place, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(self.name.bytes()) {
            *place = byte as libc::c_char;
        }
        // SAFETY: SIOCGIFFLAGS reads the terminated name and writes only within `request`, and on
        // success the flags are the union's live field.
        unsafe {
            (libc::ioctl(self.socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut request) == 0)
                .then(|| request.ifr_ifru.ifru_flags.into())
        }
    }
}
