//! What af_packet and af_xdp both do with a device: check it, bring it up and watch it.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use socket2::{Domain, Socket, Type};

use super::netdev::{self, Netdev};
use super::netlink::Netlink;
use super::{failure, sys};
use crate::MacAddr;
use crate::input::quoted;
use crate::port::{DeviceDrops, OpenError, Request};

pub(super) struct NetdevGuard {
    /// As it was found.
    pub(super) netdev: Netdev,
    netlink: Mutex<Netlink>,
    /// Receives nothing. It holds the NIC's address filter open, and carries ethtool requests.
    pub(super) socket: Socket,
}

impl NetdevGuard {
    pub(super) fn new(request: &Request) -> Result<NetdevGuard, OpenError> {
        let device = quoted(request.device);
        let fail = |error| failure(format_args!("open device {device}"), &error);
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE).map_err(fail)?;
        let netdev = Netdev::named(&mut netlink, request.device).map_err(fail)?;
        if netdev.mac.is_none() {
            let cause = format!("{device} is not an Ethernet device");
            return Err(OpenError::new(cause, "name a NIC, a veth or a bridge"));
        }
        check_mtu(&netdev, request.mtu)?;
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).map_err(fail)?;
        if !netdev.is_enabled() {
            netlink.ask(netdev::change(netdev.index, libc::IFF_UP, true)).map_err(fail)?;
        }
        let guard = NetdevGuard { netdev, netlink: Mutex::new(netlink), socket };
        // Routing protocols behind a host tap talk to multicast groups.
        guard.admit(libc::PACKET_MR_ALLMULTI, None).map_err(fail)?;
        if request.mac.is_some() && request.mac != guard.netdev.mac {
            guard.admit(libc::PACKET_MR_UNICAST, request.mac).map_err(fail)?;
        }
        Ok(guard)
    }

    fn admit(&self, kind: i32, mac: Option<MacAddr>) -> io::Result<()> {
        let mut membership = libc::packet_mreq {
            mr_ifindex: self.netdev.index as i32,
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

    fn current(&self) -> io::Result<Netdev> {
        Netdev::numbered(&mut self.netlink(), self.netdev.index)
    }

    pub(super) fn link_up(&self) -> bool {
        self.current().is_ok_and(|netdev| netdev.is_up())
    }

    /// What the NIC itself has lost since it was claimed.
    pub(super) fn drops(&self) -> DeviceDrops {
        let before = self.netdev.drops;
        let now = self.current().map_or(before, |netdev| netdev.drops);
        DeviceDrops {
            rx_missed: now.rx_missed.saturating_sub(before.rx_missed),
            rx_errors: now.rx_errors.saturating_sub(before.rx_errors),
            rx_no_buffer: 0,
            tx_errors: now.tx_errors.saturating_sub(before.tx_errors),
        }
    }

    pub(super) fn check_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        let fail = |error| failure(format_args!("read the MTU of {}", self.netdev.name), &error);
        check_mtu(&self.current().map_err(fail)?, mtu)
    }
}

fn check_mtu(Netdev { name, mtu: most, .. }: &Netdev, mtu: u16) -> Result<(), OpenError> {
    if u32::from(mtu) <= *most {
        return Ok(());
    }
    Err(OpenError::new(
        format!("the port's MTU is {mtu}, but {name} carries only {most}"),
        format!("set `mtu = {most}`, or run `ip link set {name} mtu {mtu}`"),
    ))
}

impl Drop for NetdevGuard {
    fn drop(&mut self) {
        if !self.netdev.is_enabled()
            && let Err(error) =
                self.netlink().ask(netdev::change(self.netdev.index, libc::IFF_UP, false))
        {
            log::debug!("cannot take {} down again: {error}", self.netdev.name);
        }
    }
}
