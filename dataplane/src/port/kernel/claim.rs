//! What af_packet and af_xdp both do with a device: check it, bring it up and watch it.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use socket2::{Domain, Socket, Type};

use super::link::{self, Link};
use super::netlink::Netlink;
use super::{failure, sys};
use crate::MacAddr;
use crate::input::quoted;
use crate::port::{DeviceDrops, OpenError, Request};

pub(super) struct Claim {
    /// As it was found.
    pub(super) link: Link,
    netlink: Mutex<Netlink>,
    /// Receives nothing. It holds the NIC's address filter open, and carries ethtool requests.
    pub(super) socket: Socket,
}

impl Claim {
    pub(super) fn new(request: &Request) -> Result<Claim, OpenError> {
        let device = quoted(request.device);
        let fail = |error| failure(format_args!("open device {device}"), &error);
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE).map_err(fail)?;
        let link = Link::named(&mut netlink, request.device).map_err(fail)?;
        if link.mac.is_none() {
            let cause = format!("{device} is not an Ethernet device");
            return Err(OpenError::new(cause, "name a NIC, a veth or a bridge"));
        }
        check_mtu(&link, request.mtu)?;
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).map_err(fail)?;
        if !link.is_enabled() {
            netlink.ask(link::change(link.index, libc::IFF_UP, true)).map_err(fail)?;
        }
        let claim = Claim { link, netlink: Mutex::new(netlink), socket };
        // Routing protocols behind a host tap talk to multicast groups.
        claim.admit(libc::PACKET_MR_ALLMULTI, None).map_err(fail)?;
        if request.mac.is_some() && request.mac != claim.link.mac {
            claim.admit(libc::PACKET_MR_UNICAST, request.mac).map_err(fail)?;
        }
        Ok(claim)
    }

    fn admit(&self, kind: i32, mac: Option<MacAddr>) -> io::Result<()> {
        let mut membership = libc::packet_mreq {
            mr_ifindex: self.link.index as i32,
            mr_type: kind as u16,
            mr_alen: if mac.is_some() { 6 } else { 0 },
            mr_address: [0; 8],
        };
        membership.mr_address[..6].copy_from_slice(&mac.unwrap_or_default().0);
        sys::set_option(&self.socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, membership)
    }

    pub(super) fn netlink(&self) -> MutexGuard<'_, Netlink> {
        self.netlink.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn current(&self) -> io::Result<Link> {
        Link::numbered(&mut self.netlink(), self.link.index)
    }

    pub(super) fn link_up(&self) -> bool {
        self.current().is_ok_and(|link| link.is_up())
    }

    /// What the NIC itself has lost since it was claimed.
    pub(super) fn drops(&self) -> DeviceDrops {
        let before = self.link.drops;
        let now = self.current().map_or(before, |link| link.drops);
        DeviceDrops {
            rx_missed: now.rx_missed.saturating_sub(before.rx_missed),
            rx_errors: now.rx_errors.saturating_sub(before.rx_errors),
            rx_no_buffer: 0,
            tx_errors: now.tx_errors.saturating_sub(before.tx_errors),
        }
    }

    pub(super) fn check_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        let fail = |error| failure(format_args!("read the MTU of {}", self.link.name), &error);
        check_mtu(&self.current().map_err(fail)?, mtu)
    }
}

fn check_mtu(Link { name, mtu: most, .. }: &Link, mtu: u16) -> Result<(), OpenError> {
    if u32::from(mtu) <= *most {
        return Ok(());
    }
    Err(OpenError::new(
        format!("the port's MTU is {mtu}, but {name} carries only {most}"),
        format!("set `mtu = {most}`, or run `ip link set {name} mtu {mtu}`"),
    ))
}

impl Drop for Claim {
    fn drop(&mut self) {
        if !self.link.is_enabled()
            && let Err(error) =
                self.netlink().ask(link::change(self.link.index, libc::IFF_UP, false))
        {
            log::debug!("cannot take {} down again: {error}", self.link.name);
        }
    }
}
