//! Holding a NIC's address and VLAN filters open. Linux closes them again with the socket, however
//! the process ends.

use std::collections::BTreeSet;
use std::io;

use socket2::{Domain, Socket, Type};

use super::sys;
use crate::MacAddr;
use crate::port::ReceiveFilter;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Membership {
    AllMulticast,
    Group(MacAddr),
    Unicast(MacAddr),
    Promiscuous,
}

pub(super) struct Memberships {
    /// Receives nothing.
    socket: Socket,
    device: u32,
    held: BTreeSet<Membership>,
    /// The port's address, if it is configured.
    mac: Option<MacAddr>,
    pub(super) filter: ReceiveFilter,
}

impl Memberships {
    pub(super) fn new(device: u32, mac: Option<MacAddr>) -> io::Result<Memberships> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        sys::bind_to_device(&socket, device, 0)?;
        let (held, filter) = Default::default();
        Ok(Memberships { socket, device, held, mac, filter })
    }

    /// Whether the device has left the namespace. It may be back under the same index, but no
    /// socket has followed it.
    pub(super) fn is_orphaned(&self) -> bool {
        sys::bound_device(&self.socket).is_ok_and(|device| device != self.device)
    }

    /// `own` is the device's present address, which it passes unasked.
    pub(super) fn update(&mut self, own: Option<MacAddr>) -> io::Result<()> {
        let others = self.mac.iter().chain(&self.filter.macs).filter(|mac| Some(**mac) != own);
        let mut wanted: BTreeSet<_> = others.copied().map(Membership::Unicast).collect();
        // Routing protocols behind a host tap talk to multicast groups.
        wanted.insert(Membership::AllMulticast);
        wanted.extend(self.filter.groups.iter().copied().map(Membership::Group));
        // Linux tells a NIC only of the VLANs that have a Linux device, and many NICs cannot turn
        // that filter off except in this mode.
        wanted.extend((!self.filter.vlans.is_empty()).then_some(Membership::Promiscuous));
        for membership in &wanted - &self.held {
            self.change(libc::PACKET_ADD_MEMBERSHIP, membership)?;
            self.held.insert(membership);
        }
        for membership in &self.held - &wanted {
            self.change(libc::PACKET_DROP_MEMBERSHIP, membership)?;
            self.held.remove(&membership);
        }
        Ok(())
    }

    fn change(&self, option: i32, membership: Membership) -> io::Result<()> {
        let (kind, address) = match &membership {
            Membership::AllMulticast => (libc::PACKET_MR_ALLMULTI, &[][..]),
            Membership::Group(mac) => (libc::PACKET_MR_MULTICAST, &mac.0[..]),
            Membership::Unicast(mac) => (libc::PACKET_MR_UNICAST, &mac.0[..]),
            Membership::Promiscuous => (libc::PACKET_MR_PROMISC, &[][..]),
        };
        let mut request = libc::packet_mreq {
            mr_ifindex: self.device as i32,
            mr_type: kind as u16,
            mr_alen: address.len() as u16,
            mr_address: [0; 8],
        };
        request.mr_address[..address.len()].copy_from_slice(address);
        sys::set_option(&self.socket, libc::SOL_PACKET, option, request)
    }
}
