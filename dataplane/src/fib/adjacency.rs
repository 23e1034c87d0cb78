//! What a lookup finds, in full and packed into the one word that workers read.

use std::net::IpAddr;

use crate::{InterfaceId, MacAddr};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Forwarding {
    NoRoute,
    Blackhole,
    Unreachable,
    /// For the router itself: one of its addresses or broadcasts.
    Local,
    /// On an attached subnet, to a host whose MAC address is not known.
    Connected(InterfaceId),
    /// The address may be of either family, whatever the route's (RFC 8950).
    Neighbor {
        interface: InterfaceId,
        address: IpAddr,
        mac: Option<MacAddr>,
    },
}

/// The interface that a packet leaves by, or why it cannot simply leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Egress(pub(crate) u16);

impl Egress {
    pub const NO_ROUTE: Egress = Egress(0);
    pub const BLACKHOLE: Egress = Egress(1);
    pub const UNREACHABLE: Egress = Egress(2);
    pub const LOCAL: Egress = Egress(3);
    /// The next hop's MAC address is not known.
    pub const UNRESOLVED: Egress = Egress(4);
    pub const MULTIPATH: Egress = Egress(5);
    /// Never the end of a lookup: the /24 has an extended entry.
    pub(crate) const EXTENDED: Egress = Egress(6);
    pub(crate) const FIRST_INTERFACE: u16 = 8;

    /// How many values [`Egress::kind`] has.
    pub const KINDS: usize = Egress::FIRST_INTERFACE as usize;

    /// A small number for tables, which is the same for all interfaces.
    #[inline]
    pub const fn kind(self) -> usize {
        if (self.0 as usize) < Egress::KINDS { self.0 as usize } else { Egress::KINDS - 1 }
    }

    pub(crate) fn of(interface: InterfaceId) -> Egress {
        Egress(interface.0 + Egress::FIRST_INTERFACE)
    }

    #[inline]
    pub fn interface(self) -> Option<InterfaceId> {
        self.0.checked_sub(Egress::FIRST_INTERFACE).map(InterfaceId)
    }
}

/// An [`Egress`] in the top two bytes and the neighbour's MAC address below, so that both change
/// in one atomic store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Adjacency(pub(crate) u64);

impl Adjacency {
    pub(super) fn with(egress: Egress, detail: u64) -> Adjacency {
        Adjacency(u64::from(egress.0) << 48 | detail)
    }

    pub(super) fn of(forwarding: Forwarding) -> Adjacency {
        let egress = match forwarding {
            Forwarding::NoRoute => Egress::NO_ROUTE,
            Forwarding::Blackhole => Egress::BLACKHOLE,
            Forwarding::Unreachable => Egress::UNREACHABLE,
            Forwarding::Local => Egress::LOCAL,
            Forwarding::Connected(interface)
            | Forwarding::Neighbor { interface, mac: None, .. } => {
                return Adjacency::with(Egress::UNRESOLVED, interface.0.into());
            }
            Forwarding::Neighbor { interface, mac: Some(MacAddr([a, b, c, d, e, f])), .. } => {
                let egress = Egress::of(interface);
                return Adjacency::with(egress, u64::from_le_bytes([a, b, c, d, e, f, 0, 0]));
            }
        };
        Adjacency::with(egress, 0)
    }

    #[inline]
    pub fn egress(self) -> Egress {
        Egress((self.0 >> 48) as u16)
    }

    /// Meaningful when the egress is an interface.
    #[inline]
    pub fn mac(self) -> MacAddr {
        let [mac @ .., _, _] = self.0.to_le_bytes();
        MacAddr(mac)
    }

    /// Meaningful when the egress is [`Egress::UNRESOLVED`].
    #[inline]
    pub(crate) fn unresolved_on(self) -> InterfaceId {
        InterfaceId(self.0 as u16)
    }

    /// Where in the arena a multipath group lists its members.
    #[inline]
    pub(crate) fn members(self) -> Option<u32> {
        (self.egress() == Egress::MULTIPATH).then_some(self.0 as u32)
    }
}
