//! Ethernet II headers (RFC 894).

use crate::MacAddr;

pub const HEADER_LEN: usize = 14;
/// The shortest frame on a wire, without its check sequence.
pub const MIN_FRAME_LEN: usize = 60;

/// A Pup has this type on the 3 Mbit wire too.
pub const TYPE_PUP: u16 = 0x0200;
pub const TYPE_IPV4: u16 = 0x0800;
pub const TYPE_ARP: u16 = 0x0806;
pub const TYPE_VLAN: u16 = 0x8100;
pub const TYPE_IPV6: u16 = 0x86dd;
/// LACP and its marker protocol, among others (IEEE 802.3 57A).
pub const TYPE_SLOW_PROTOCOLS: u16 = 0x8809;
/// Carries a 3 Mbit frame.
pub const TYPE_BEEF: u16 = 0xbeef;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: MacAddr,
    pub source: MacAddr,
    pub ether_type: u16,
}

impl Header {
    /// The header and what follows it, unless the frame is too short.
    #[inline]
    pub fn parse(frame: &[u8]) -> Option<(Header, &[u8])> {
        let (&destination, rest) = frame.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (&ether_type, payload) = rest.split_first_chunk()?;
        let header = Header {
            destination: MacAddr(destination),
            source: MacAddr(source),
            ether_type: u16::from_be_bytes(ether_type),
        };
        Some((header, payload))
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let mut bytes = [0; HEADER_LEN];
        bytes[..6].copy_from_slice(&self.destination.0);
        bytes[6..12].copy_from_slice(&self.source.0);
        bytes[12..].copy_from_slice(&self.ether_type.to_be_bytes());
        bytes
    }

    pub fn frame(self, payload: &[u8]) -> Vec<u8> {
        [&self.to_bytes(), payload].concat()
    }
}
