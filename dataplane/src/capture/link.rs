//! Link types, and giving their packets an Ethernet header.

use super::Record;
use crate::MacAddr;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
/// The source of frames whose link has no MAC addresses.
const UNKNOWN_SENDER: MacAddr = MacAddr([2, 0, 0, 0, 0xff, 0xfe]);
/// A cooked header says that a frame was multicast, but not to which group.
const SOME_GROUP: MacAddr = MacAddr([1, 0, 0x5e, 0, 0, 1]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkType {
    Ethernet,
    ExperimentalEthernet,
    RawIp,
    /// BSD loopback: an address family in either byte order, then the packet.
    Loopback,
    LinuxCooked,
    LinuxCookedV2,
    Unsupported(u16),
}

/// Why a record has no Ethernet form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("the link type, or the protocol in it, has no Ethernet form")]
    Unsupported,
    #[error("the record ends inside its link header")]
    Short,
}

impl LinkType {
    pub(super) fn from_number(number: u16) -> LinkType {
        match number {
            0 | 108 => LinkType::Loopback,
            1 => LinkType::Ethernet,
            2 => LinkType::ExperimentalEthernet,
            // Old tools wrote their system's DLT_RAW, 12 or 14.
            12 | 14 | 101 | 228 | 229 => LinkType::RawIp,
            113 => LinkType::LinuxCooked,
            276 => LinkType::LinuxCookedV2,
            other => LinkType::Unsupported(other),
        }
    }

    /// The LINKTYPE_ value that stands for it in a file.
    pub fn number(self) -> u16 {
        match self {
            LinkType::Loopback => 0,
            LinkType::Ethernet => 1,
            LinkType::ExperimentalEthernet => 2,
            LinkType::RawIp => 101,
            LinkType::LinuxCooked => 113,
            LinkType::LinuxCookedV2 => 276,
            LinkType::Unsupported(number) => number,
        }
    }
}

struct Frame<'a> {
    destination: MacAddr,
    source: MacAddr,
    ether_type: u16,
    payload: &'a [u8],
}

impl Record<'_> {
    /// Replaces the contents of `out` with this record as an Ethernet frame. An Ethernet record
    /// is copied as it is. Other links do not record whom a unicast frame was for, so it gets
    /// `destination`. Experimental Ethernet is left to the ports that speak it.
    pub fn to_ethernet(&self, destination: MacAddr, out: &mut Vec<u8>) -> Result<(), LinkError> {
        out.clear();
        let bare = |ether_type, payload| Frame {
            destination,
            source: UNKNOWN_SENDER,
            ether_type,
            payload,
        };
        let frame = match self.link {
            LinkType::Ethernet => {
                out.extend_from_slice(self.data);
                return Ok(());
            }
            LinkType::RawIp => match self.data.first().map(|byte| byte >> 4) {
                Some(6) => bare(IPV6, self.data),
                _ => bare(IPV4, self.data),
            },
            LinkType::Loopback => {
                let (family, payload) = self.data.split_first_chunk().ok_or(LinkError::Short)?;
                bare(family_ether_type(*family)?, payload)
            }
            LinkType::LinuxCooked => {
                let (head, payload) =
                    self.data.split_first_chunk::<16>().ok_or(LinkError::Short)?;
                let protocol = u16::from_be_bytes([head[14], head[15]]);
                bare(protocol, payload).cooked(head[1], head[5], &head[6..12])?
            }
            LinkType::LinuxCookedV2 => {
                let (head, payload) =
                    self.data.split_first_chunk::<20>().ok_or(LinkError::Short)?;
                let protocol = u16::from_be_bytes([head[0], head[1]]);
                bare(protocol, payload).cooked(head[10], head[11], &head[12..18])?
            }
            LinkType::ExperimentalEthernet | LinkType::Unsupported(_) => {
                return Err(LinkError::Unsupported);
            }
        };
        out.extend_from_slice(&frame.destination.0);
        out.extend_from_slice(&frame.source.0);
        out.extend_from_slice(&frame.ether_type.to_be_bytes());
        out.extend_from_slice(frame.payload);
        Ok(())
    }
}

fn family_ether_type(family: [u8; 4]) -> Result<u16, LinkError> {
    match u32::from_le_bytes(family).min(u32::from_be_bytes(family)) {
        2 => Ok(IPV4),
        // Each system has its own AF_INET6.
        10 | 23 | 24 | 28 | 30 => Ok(IPV6),
        _ => Err(LinkError::Unsupported),
    }
}

impl Frame<'_> {
    /// Applies what a Linux cooked header knows (see packet(7)).
    fn cooked(mut self, kind: u8, address_len: u8, address: &[u8]) -> Result<Self, LinkError> {
        const BROADCAST: u8 = 1;
        const MULTICAST: u8 = 2;
        const LLC: u16 = 4;
        match kind {
            BROADCAST => self.destination = MacAddr::BROADCAST,
            MULTICAST => self.destination = SOME_GROUP,
            _ => {}
        }
        if let (6, Ok(address)) = (address_len, address.try_into()) {
            self.source = MacAddr(address);
        }
        match self.ether_type {
            LLC => self.ether_type = self.payload.len().min(1500) as u16,
            ..0x0600 => return Err(LinkError::Unsupported),
            _ => {}
        }
        Ok(self)
    }
}
