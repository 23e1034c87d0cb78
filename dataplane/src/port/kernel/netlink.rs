//! Just enough netlink for a few fixed requests to the routing and netfilter families.

use std::io::{self, Read};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

const HEADER_LEN: usize = 16;
/// The kernel makes no longer batch of replies.
const MAX_BATCH: usize = 32 << 10;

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

/// Stays in the network namespace that it was opened in, whichever thread uses it.
pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
}

impl Netlink {
    pub(super) fn open(family: i32) -> io::Result<Netlink> {
        let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(family.into()))?;
        socket.set_read_timeout(Some(Duration::from_secs(5)))?;
        Ok(Netlink { socket, sequence: 0 })
    }

    /// Gives the bodies of the replies.
    pub(super) fn ask(&mut self, message: Message) -> io::Result<Vec<Vec<u8>>> {
        self.ask_all([message])
    }

    /// Sends messages together, and reads until the first acknowledgement, error or end of dump.
    pub(super) fn ask_all(
        &mut self,
        messages: impl IntoIterator<Item = Message>,
    ) -> io::Result<Vec<Vec<u8>>> {
        self.sequence = self.sequence.wrapping_add(1);
        let bytes: Vec<u8> = messages.into_iter().flat_map(|m| m.finish(self.sequence)).collect();
        self.socket.send(&bytes)?;
        let (mut replies, mut batch) = (Vec::new(), vec![0; MAX_BATCH]);
        loop {
            let len = match self.socket.read(&mut batch) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other?,
            };
            let mut rest = &batch[..len];
            while let Some((kind, sequence, body)) = take_message(&mut rest) {
                match i32::from(kind) {
                    _ if sequence != self.sequence => {}
                    libc::NLMSG_ERROR | libc::NLMSG_DONE => {
                        return match field(body, 0).map_or(0, i32::from_ne_bytes) {
                            0.. => Ok(replies),
                            code => Err(io::Error::from_raw_os_error(-code)),
                        };
                    }
                    _ => replies.push(body.to_vec()),
                }
            }
        }
    }
}

fn take_message<'a>(bytes: &mut &'a [u8]) -> Option<(u16, u32, &'a [u8])> {
    let len = u32::from_ne_bytes(field(bytes, 0)?) as usize;
    let (kind, sequence) = (field(bytes, 4)?, field(bytes, 8)?);
    let body = bytes.get(HEADER_LEN..len)?;
    *bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
    Some((u16::from_ne_bytes(kind), u32::from_ne_bytes(sequence), body))
}
