//! The netlink client: requests, dumps and notifications of the routing and netfilter families.

use std::io;
use std::time::Duration;

use netlink_sys::{Socket, SocketAddr};
use socket2::SockRef;

const HEADER_LEN: usize = 16;
/// Twice the largest datagram that Linux fills.
const DATAGRAM_BYTES: usize = 64 << 10;
/// Some thousands of notifications, if `net.core.rmem_max` allows it.
const BACKLOG_BYTES: usize = 2 << 20;
const REPLY_PATIENCE: Duration = Duration::from_secs(5);

pub(super) const ACK: i32 = libc::NLM_F_ACK;
pub(super) const DUMP: i32 = libc::NLM_F_DUMP;

pub(super) struct Message(Vec<u8>);

impl Message {
    /// `fixed` is the family's own header. `flags` should hold [`ACK`] or [`DUMP`].
    pub(super) fn new(kind: u16, flags: i32, fixed: &[u8]) -> Message {
        let flags = (flags | libc::NLM_F_REQUEST) as u16;
        Message([&[0; 4][..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], fixed].concat())
    }

    pub(super) fn with(mut self, kind: u16, value: impl AsRef<[u8]>) -> Message {
        self.0.extend(attribute(kind, value));
        self
    }

    pub(super) fn with_text(self, kind: u16, text: &str) -> Message {
        self.with(kind, [text, "\0"].concat())
    }

    fn finish(mut self, sequence: u32) -> Vec<u8> {
        let len = self.0.len() as u32;
        self.0[..4].copy_from_slice(&len.to_ne_bytes());
        self.0[8..12].copy_from_slice(&sequence.to_ne_bytes());
        self.0
    }
}

pub(super) fn attribute(kind: u16, value: impl AsRef<[u8]>) -> Vec<u8> {
    let len = 4 + value.as_ref().len();
    let mut bytes = [&(len as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value.as_ref()].concat();
    bytes.resize(len.next_multiple_of(4), 0);
    bytes
}

/// The value of the first attribute of type `kind` in a run of attributes.
pub(super) fn find(mut attributes: &[u8], kind: u16) -> Option<&[u8]> {
    loop {
        let len = usize::from(u16::from_ne_bytes(field(attributes, 0)?));
        let value = attributes.get(4..len)?;
        if u16::from_ne_bytes(field(attributes, 2)?) & libc::NLA_TYPE_MASK as u16 == kind {
            return Some(value);
        }
        attributes = attributes.get(len.next_multiple_of(4)..)?;
    }
}

pub(super) fn find_u32(attributes: &[u8], kind: u16) -> Option<u32> {
    field(find(attributes, kind)?, 0).map(u32::from_ne_bytes)
}

pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// A reply or a notification.
pub struct Received<'a> {
    pub kind: u16,
    pub flags: u16,
    sequence: u32,
    pub body: &'a [u8],
}

/// Stays in the network namespace that it was opened in, whichever thread uses it.
pub struct Netlink {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Netlink {
    pub(super) fn open(family: i32) -> io::Result<Netlink> {
        let mut socket = Socket::new(family as isize)?;
        socket.bind_auto()?;
        // Connected, it refuses what other processes might send to it.
        socket.connect(&SocketAddr::new(0, 0))?;
        SockRef::from(&socket).set_read_timeout(Some(REPLY_PATIENCE))?;
        Ok(Netlink { socket, sequence: 0, datagram: Vec::with_capacity(DATAGRAM_BYTES) })
    }

    /// A routing socket that hears the changes in `groups`. A read waits for `patience` at most.
    pub fn subscribe(groups: &[u32], patience: Duration) -> io::Result<Netlink> {
        let netlink = Netlink::open(libc::NETLINK_ROUTE)?;
        groups.iter().try_for_each(|group| netlink.socket.add_membership(*group))?;
        let socket = SockRef::from(&netlink.socket);
        socket.set_recv_buffer_size(BACKLOG_BYTES)?;
        socket.set_read_timeout(Some(patience))?;
        Ok(netlink)
    }

    /// The messages of the next datagram. `ENOBUFS` says that some were lost.
    pub fn read(&mut self) -> io::Result<impl Iterator<Item = Received<'_>>> {
        self.receive(0)?;
        let mut rest = &self.datagram[..];
        Ok(std::iter::from_fn(move || take_message(&mut rest)))
    }

    pub fn discard_backlog(&mut self) {
        let is_overrun = |error: io::Error| error.raw_os_error() == Some(libc::ENOBUFS);
        while self.receive(libc::MSG_DONTWAIT).err().is_none_or(is_overrun) {}
    }

    fn receive(&mut self, flags: i32) -> io::Result<()> {
        self.datagram.clear();
        loop {
            match self.socket.recv(&mut self.datagram, flags) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                other => return other.map(drop),
            }
        }
    }

    /// Gives the bodies of the replies.
    pub(super) fn ask(&mut self, message: Message) -> io::Result<Vec<Vec<u8>>> {
        self.ask_all([message])
    }

    pub(super) fn ask_all(
        &mut self,
        messages: impl IntoIterator<Item = Message>,
    ) -> io::Result<Vec<Vec<u8>>> {
        let mut bodies = Vec::new();
        self.exchange(messages, |reply| {
            bodies.push(reply.body.to_vec());
            Ok(())
        })?;
        Ok(bodies)
    }

    /// Sends messages together, and hands `each` the replies up to the first acknowledgement,
    /// error or end of dump. Gives whether Linux says that a dump changed while it was read.
    pub(super) fn exchange(
        &mut self,
        messages: impl IntoIterator<Item = Message>,
        mut each: impl FnMut(Received<'_>) -> io::Result<()>,
    ) -> io::Result<bool> {
        self.sequence = self.sequence.wrapping_add(1);
        let (sequence, mut changed) = (self.sequence, false);
        let bytes: Vec<u8> = messages.into_iter().flat_map(|m| m.finish(sequence)).collect();
        self.socket.send(&bytes, 0)?;
        loop {
            for reply in self.read()?.filter(|reply| reply.sequence == sequence) {
                changed |= i32::from(reply.flags) & libc::NLM_F_DUMP_INTR != 0;
                if [libc::NLMSG_ERROR, libc::NLMSG_DONE].contains(&reply.kind.into()) {
                    return match field(reply.body, 0).map_or(0, i32::from_ne_bytes) {
                        0.. => Ok(changed),
                        code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                    };
                }
                each(reply)?;
            }
        }
    }
}

fn take_message<'a>(bytes: &mut &'a [u8]) -> Option<Received<'a>> {
    let len = u32::from_ne_bytes(field(bytes, 0)?) as usize;
    let message = Received {
        kind: u16::from_ne_bytes(field(bytes, 4)?),
        flags: u16::from_ne_bytes(field(bytes, 6)?),
        sequence: u32::from_ne_bytes(field(bytes, 8)?),
        body: bytes.get(HEADER_LEN..len)?,
    };
    *bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
    Some(message)
}
