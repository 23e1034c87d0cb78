//! What each interface adds to an adjacency: the port, the source address, the tag and the MTU.
//!
//! They are kept apart so that an adjacency stays one atomic word, and thousands fit the cache.

use crate::fib::{Adjacency, Egress};
use crate::wire::ethernet;
use crate::{InterfaceId, MacAddr, PortId};

/// A port, and whether the frames leave it with a tag. Packets of one exit are rewritten together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exit(pub(super) u16);

impl Exit {
    /// The packet cannot simply leave.
    pub(super) const NONE: u16 = 0;
    const FIRST_PORT: u16 = 2;

    #[inline]
    pub fn port(self) -> PortId {
        PortId((self.0 - Exit::FIRST_PORT) / 2)
    }

    #[inline]
    pub fn is_tagged(self) -> bool {
        self.0 & 1 != 0
    }
}

/// Laid out as a frame's first 16 bytes. The adjacency supplies the first six, so the other fields
/// are kept there.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(16))]
pub(super) struct LinkHeader {
    pub(super) exit: u16,
    pub(super) mtu: u16,
    /// The same for the VLANs of one port, and otherwise the interface's own.
    pub(super) sort_key: u16,
    pub(super) source: MacAddr,
    pub(super) tag: [u8; 4],
}

/// More than a router has interfaces, even during a reload.
const EGRESSES: usize = 1 << 14;

pub struct Exits {
    /// By [`Egress`].
    headers: Box<[LinkHeader; EGRESSES]>,
    pub(super) least_mtu: u16,
    pub(super) has_vlans: bool,
}

impl Default for Exits {
    fn default() -> Exits {
        let headers: Box<[_; EGRESSES]> =
            vec![LinkHeader::default(); EGRESSES].try_into().expect("it is that long");
        Exits { headers, least_mtu: u16::MAX, has_vlans: false }
    }
}

impl Exits {
    /// Packets that are routed to an interface that was not added have no exit.
    pub fn add(
        &mut self,
        id: InterfaceId,
        port: PortId,
        source: MacAddr,
        vlan: Option<u16>,
        mtu: u16,
    ) {
        let index = usize::from(Egress::of(id).0);
        let exit = Exit::FIRST_PORT + 2 * port.0 + u16::from(vlan.is_some());
        let tag =
            (u32::from(ethernet::TYPE_VLAN) << 16 | u32::from(vlan.unwrap_or(0))).to_be_bytes();
        let sort_key = if vlan.is_some() { EGRESSES as u16 + port.0 } else { index as u16 };
        self.headers[index] = LinkHeader { exit, mtu, sort_key, source, tag };
        self.least_mtu = self.least_mtu.min(mtu);
        self.has_vlans |= vlan.is_some();
    }

    /// Looks up adjacencies' link headers. A loop that holds this need not load the table's address.
    #[inline(always)]
    pub(super) fn reader<'a>(&'a self) -> impl Fn(Adjacency) -> &'a LinkHeader + Copy {
        let headers = &*self.headers;
        move |adjacency| &headers[usize::from(adjacency.egress().0) % EGRESSES]
    }
}
