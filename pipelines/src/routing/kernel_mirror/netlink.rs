//! A routing socket that only listens and asks.

use std::io::{self, ErrorKind};
use std::time::Duration;

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer, NlasIterator,
};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};
use socket2::SockRef;

const HEADER_LEN: usize = 16;
/// `struct ifinfomsg`, the longer of the two requests' bodies.
const LINK_HEADER_LEN: usize = 16;
const ROUTE_HEADER_LEN: usize = 12;
/// Twice the largest datagram that Linux fills.
const DATAGRAM_BYTES: usize = 64 << 10;
/// Some thousands of changes, if `net.core.rmem_max` allows it.
const BACKLOG_BYTES: usize = 2 << 20;
const DUMP_PATIENCE: Duration = Duration::from_secs(30);

pub(super) type Message<'a> = NetlinkBuffer<&'a [u8]>;

pub(super) struct Netlink {
    socket: Socket,
    datagram: Vec<u8>,
}

impl Netlink {
    /// Hears the changes in `groups`. A read waits for `patience` at most.
    pub(super) fn open(groups: &[u32], patience: Duration) -> io::Result<Netlink> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        // Connected, it refuses what other processes might send to it.
        socket.connect(&SocketAddr::new(0, 0))?;
        groups.iter().try_for_each(|group| socket.add_membership(*group))?;
        SockRef::from(&socket).set_recv_buffer_size(BACKLOG_BYTES)?;
        SockRef::from(&socket).set_read_timeout(Some(patience))?;
        Ok(Netlink { socket, datagram: Vec::with_capacity(DATAGRAM_BYTES) })
    }

    /// The messages of the next datagram. `ENOBUFS` says that some were lost.
    pub(super) fn read(&mut self, flags: i32) -> io::Result<impl Iterator<Item = Message<'_>>> {
        self.datagram.clear();
        while let Err(error) = self.socket.recv(&mut self.datagram, flags) {
            if error.kind() != ErrorKind::Interrupted {
                return Err(error);
            }
        }
        let mut rest = &self.datagram[..];
        Ok(std::iter::from_fn(move || {
            let message = NetlinkBuffer::new_checked(rest).ok()?;
            rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
            Some(message)
        }))
    }

    pub(super) fn discard_backlog(&mut self) {
        let is_overrun = |error: io::Error| error.raw_os_error() == Some(libc::ENOBUFS);
        while self.read(libc::MSG_DONTWAIT).err().is_none_or(is_overrun) {}
    }
}

/// Calls `each` with the body of every IPv4 route, of all tables.
pub(super) fn dump_routes(each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    dump(libc::RTM_GETROUTE, libc::AF_INET, ROUTE_HEADER_LEN, each)
}

/// Each device's index and name.
pub(super) fn devices() -> io::Result<Vec<(u32, Vec<u8>)>> {
    let mut devices = Vec::new();
    dump(libc::RTM_GETLINK, libc::AF_UNSPEC, LINK_HEADER_LEN, |link| {
        devices.extend(index_and_name(link));
        Ok(())
    })?;
    Ok(devices)
}

/// Reads no other attribute, so that those of a newer kernel cannot make it fail.
fn index_and_name(link: &[u8]) -> Option<(u32, Vec<u8>)> {
    let (&[_, _, _, _, a, b, c, d, ..], attributes) =
        link.split_first_chunk::<LINK_HEADER_LEN>()?;
    let mut attributes = NlasIterator::new(attributes).map_while(Result::ok);
    let name = attributes.find(|attribute| attribute.kind() == libc::IFLA_IFNAME)?;
    Some((u32::from_ne_bytes([a, b, c, d]), name.value().strip_suffix(b"\0")?.to_vec()))
}

fn dump(
    kind: u16,
    family: i32,
    body_len: usize,
    mut each: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut request = vec![0; HEADER_LEN + body_len];
    request[..4].copy_from_slice(&((HEADER_LEN + body_len) as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&kind.to_ne_bytes());
    request[6..8].copy_from_slice(&(NLM_F_REQUEST | NLM_F_DUMP).to_ne_bytes());
    request[HEADER_LEN] = family as u8;
    let mut netlink = Netlink::open(&[], DUMP_PATIENCE)?;
    netlink.socket.send(&request, 0)?;
    loop {
        for message in netlink.read(0)? {
            if message.flags() & NLM_F_DUMP_INTR != 0 {
                return Err(io::Error::other("it changed while it was being read"));
            }
            if [libc::NLMSG_DONE, libc::NLMSG_ERROR].contains(&message.message_type().into()) {
                return match message.payload().first_chunk().copied().map(i32::from_ne_bytes) {
                    Some(code @ ..0) => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                    _ => Ok(()),
                };
            }
            each(message.payload())?;
        }
    }
}
