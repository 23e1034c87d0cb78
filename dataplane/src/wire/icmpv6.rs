//! ICMPv6 messages (RFC 4443). They have ICMP's layout, and a checksum that covers the addresses.

use std::net::Ipv6Addr;

pub use super::icmp::{HEADER_LEN, Message};
use super::ipv6::{self, Builder, ICMPV6};

pub const UNREACHABLE: u8 = 1;
pub const PACKET_TOO_BIG: u8 = 2;
pub const TIME_EXCEEDED: u8 = 3;
pub const PARAMETER_PROBLEM: u8 = 4;
pub const ECHO: u8 = 128;
pub const ECHO_REPLY: u8 = 129;

/// RFC 4443 2.1.
#[inline]
pub fn is_error(kind: u8) -> bool {
    kind < 128
}

/// Fails if the message is short or its checksum is wrong.
pub fn parse(source: Ipv6Addr, destination: Ipv6Addr, bytes: &[u8]) -> Option<Message<'_>> {
    let is_intact = ipv6::upper_layer_sum(source, destination, ICMPV6, bytes) == 0xffff;
    Message::parse_quoted(bytes).filter(|_| is_intact)
}

pub fn to_bytes(source: Ipv6Addr, destination: Ipv6Addr, message: Message) -> Vec<u8> {
    let mut bytes = [&[message.kind, message.code, 0, 0], &message.detail, message.body].concat();
    let checksum = !ipv6::upper_layer_sum(source, destination, ICMPV6, &bytes);
    bytes[2..4].copy_from_slice(&checksum.to_be_bytes());
    bytes
}

/// A datagram that holds only `message`. Panics if that is too long for one.
pub fn datagram(header: Builder, message: Message) -> Vec<u8> {
    let bytes = to_bytes(header.source, header.destination, message);
    Builder { next_header: ICMPV6, ..header }.build(&bytes)
}

/// The error messages that a router sends. A pointer counts from the start of the datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    NoRoute,
    Prohibited,
    BeyondScope,
    AddressUnreachable,
    PortUnreachable,
    PacketTooBig {
        mtu: u16,
    },
    HopLimitExceeded,
    ReassemblyTimeout,
    BadField {
        pointer: usize,
    },
    UnknownNextHeader {
        pointer: usize,
    },
    UnknownOption {
        pointer: usize,
    },
    /// A first fragment lacks some of its headers (RFC 7112).
    IncompleteChain,
}

impl Error {
    pub fn quoting(self, quote: &[u8]) -> Message<'_> {
        let (kind, code, detail) = match self {
            Error::NoRoute => (UNREACHABLE, 0, 0),
            Error::Prohibited => (UNREACHABLE, 1, 0),
            Error::BeyondScope => (UNREACHABLE, 2, 0),
            Error::AddressUnreachable => (UNREACHABLE, 3, 0),
            Error::PortUnreachable => (UNREACHABLE, 4, 0),
            Error::PacketTooBig { mtu } => (PACKET_TOO_BIG, 0, mtu.into()),
            Error::HopLimitExceeded => (TIME_EXCEEDED, 0, 0),
            Error::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
            Error::BadField { pointer } => (PARAMETER_PROBLEM, 0, pointer),
            Error::UnknownNextHeader { pointer } => (PARAMETER_PROBLEM, 1, pointer),
            Error::UnknownOption { pointer } => (PARAMETER_PROBLEM, 2, pointer),
            Error::IncompleteChain => (PARAMETER_PROBLEM, 3, 0),
        };
        Message { kind, code, detail: (detail as u32).to_be_bytes(), body: quote }
    }
}
