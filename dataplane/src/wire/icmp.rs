//! ICMP messages (RFC 792, with the address mask of RFC 950 and the next-hop MTU of RFC 1191).

use std::net::Ipv4Addr;

use crate::checksum;

pub const HEADER_LEN: usize = 8;

pub const ECHO_REPLY: u8 = 0;
pub const UNREACHABLE: u8 = 3;
pub const SOURCE_QUENCH: u8 = 4;
pub const REDIRECT: u8 = 5;
pub const ECHO: u8 = 8;
pub const TIME_EXCEEDED: u8 = 11;
pub const PARAMETER_PROBLEM: u8 = 12;
pub const TIMESTAMP: u8 = 13;
pub const TIMESTAMP_REPLY: u8 = 14;
pub const INFORMATION: u8 = 15;
pub const INFORMATION_REPLY: u8 = 16;
pub const ADDRESS_MASK: u8 = 17;
pub const ADDRESS_MASK_REPLY: u8 = 18;

/// Whether a type is known not to be an error. An unknown one may be, so it provokes none.
pub fn is_query(kind: u8) -> bool {
    matches!(kind, ECHO_REPLY | ECHO | TIMESTAMP..=ADDRESS_MASK_REPLY)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    pub kind: u8,
    pub code: u8,
    /// The header's second word: a query's identifier and sequence number, or an error's detail.
    pub detail: [u8; 4],
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    /// Fails if the message is short or its checksum is wrong.
    pub fn parse(bytes: &'a [u8]) -> Option<Message<'a>> {
        Message::parse_quoted(bytes).filter(|_| checksum::sum(bytes) == 0xffff)
    }

    /// For the start of a message that an error quotes, whose checksum cannot be checked.
    pub fn parse_quoted(bytes: &'a [u8]) -> Option<Message<'a>> {
        let (&[kind, code, _, _, detail @ ..], body) = bytes.split_first_chunk::<HEADER_LEN>()?;
        Some(Message { kind, code, detail, body })
    }

    pub fn query(kind: u8, identifier: u16, sequence: u16, body: &'a [u8]) -> Message<'a> {
        let detail = (u32::from(identifier) << 16 | u32::from(sequence)).to_be_bytes();
        Message { kind, code: 0, detail, body }
    }

    pub fn identifier(self) -> u16 {
        u16::from_be_bytes([self.detail[0], self.detail[1]])
    }

    pub fn sequence(self) -> u16 {
        u16::from_be_bytes([self.detail[2], self.detail[3]])
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = [&[self.kind, self.code, 0, 0], &self.detail, self.body].concat();
        checksum::fill(&mut bytes, 2);
        bytes
    }
}

/// The error messages that a router sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    NetUnreachable,
    HostUnreachable,
    ProtocolUnreachable,
    PortUnreachable,
    FragmentationNeeded { mtu: u16 },
    SourceRouteFailed,
    SourceQuench,
    Redirect { gateway: Ipv4Addr },
    TtlExceeded,
    ReassemblyTimeout,
    ParameterProblem { pointer: u8 },
}

impl Error {
    pub fn quoting(self, quote: &[u8]) -> Message<'_> {
        let (kind, code, detail) = match self {
            Error::NetUnreachable => (UNREACHABLE, 0, 0),
            Error::HostUnreachable => (UNREACHABLE, 1, 0),
            Error::ProtocolUnreachable => (UNREACHABLE, 2, 0),
            Error::PortUnreachable => (UNREACHABLE, 3, 0),
            Error::FragmentationNeeded { mtu } => (UNREACHABLE, 4, mtu.into()),
            Error::SourceRouteFailed => (UNREACHABLE, 5, 0),
            Error::SourceQuench => (SOURCE_QUENCH, 0, 0),
            // RFC 1812 5.2.7.2: always for a host, never for a network.
            Error::Redirect { gateway } => (REDIRECT, 1, gateway.to_bits()),
            Error::TtlExceeded => (TIME_EXCEEDED, 0, 0),
            Error::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
            Error::ParameterProblem { pointer } => (PARAMETER_PROBLEM, 0, u32::from(pointer) << 24),
        };
        Message { kind, code, detail: detail.to_be_bytes(), body: quote }
    }
}
