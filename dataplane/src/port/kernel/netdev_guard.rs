//! What af_packet and af_xdp both do with a device: check it, set it up, watch it, and put back
//! what they changed.

use std::io;
use std::sync::{Mutex, MutexGuard};

use super::ethtool::{Ethtool, Pause};
use super::ipv6_output_drop::Ipv6OutputDrop;
use super::losses::Losses;
use super::netdev::{self, Netdev};
use super::netlink::Netlink;
use super::receive_filter::Memberships;
use super::{failure, lock};
use crate::input::quoted;
use crate::port::{
    Device, DeviceDrops, FlowControl, LinkSpeed, NetdevState, OpenError, ReceiveFilter, Request,
};

pub(super) struct NetdevGuard {
    /// As it was found.
    pub(super) netdev: Netdev,
    /// What the port calls it, which may be an alternative name.
    requested_name: String,
    netlink: Mutex<Netlink>,
    ethtool: Mutex<Ethtool>,
    memberships: Mutex<Memberships>,
    /// As it was found, once it has been changed.
    pause: Mutex<Option<Pause>>,
    _ipv6_output_drop: Option<Ipv6OutputDrop>,
    /// As it was last seen, and its losses, which outlive it.
    latest: Mutex<(Netdev, Losses)>,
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
        let _ipv6_output_drop =
            Ipv6OutputDrop::new(&netdev, &mut netlink).unwrap_or_else(|error| {
                log::debug!("cannot keep Linux's own IPv6 off {device}: {error}");
                None
            });
        let guard = NetdevGuard {
            _ipv6_output_drop,
            requested_name: request.device.to_owned(),
            netlink: Mutex::new(netlink),
            ethtool: Mutex::new(Ethtool::open(&netdev.name).map_err(fail)?),
            memberships: Mutex::new(Memberships::new(netdev.index, request.mac).map_err(fail)?),
            pause: Mutex::default(),
            latest: Mutex::new((netdev.clone(), Losses::since(netdev.losses()))),
            netdev,
        };
        if !guard.netdev.is_enabled() {
            guard.enable(true).map_err(fail)?;
        }
        lock(&guard.memberships).update(guard.netdev.mac).map_err(fail)?;
        Ok(guard)
    }

    fn enable(&self, up: bool) -> io::Result<()> {
        self.netlink().ask(netdev::change(self.netdev.index, libc::IFF_UP, up)).map(drop)
    }

    pub(super) fn netlink(&self) -> MutexGuard<'_, Netlink> {
        lock(&self.netlink)
    }

    /// None once the device is gone.
    pub(super) fn current(&self) -> Option<Netdev> {
        // Locked throughout, since an older reading would pass for a restart of the counters.
        let (latest, losses) = &mut *lock(&self.latest);
        let netdev = Netdev::numbered(&mut self.netlink(), self.netdev.index).ok()?;
        if lock(&self.memberships).is_orphaned() {
            return None;
        }
        losses.follow(netdev.losses(), netdev.is_up());
        latest.clone_from(&netdev);
        Some(netdev)
    }

    /// None once the device is gone, since its name may then be another's.
    pub(super) fn ethtool(&self) -> Option<MutexGuard<'_, Ethtool>> {
        let name = self.current()?.name;
        let mut ethtool = lock(&self.ethtool);
        ethtool.device = name;
        Some(ethtool)
    }

    /// What the NIC has lost since it was claimed, and what Linux has dropped without a reason.
    pub(super) fn losses(&self) -> (DeviceDrops, u64) {
        self.current();
        lock(&self.latest).1.totals()
    }

    /// The device that has the port's name, if that is no longer ours.
    fn successor(&self, current: Option<&Netdev>) -> Option<Netdev> {
        if current.is_some_and(|netdev| netdev.name == self.requested_name) {
            return None;
        }
        let named = |name: &str| Netdev::named(&mut self.netlink(), name).ok();
        let last_name = lock(&self.latest).0.name.clone();
        let found = named(&self.requested_name).or_else(|| named(&last_name));
        found.filter(|found| current.is_none_or(|ours| ours.index != found.index))
    }
}

/// The part of a device that does not depend on the kind of socket.
impl Device for NetdevGuard {
    fn link_up(&self) -> bool {
        self.current().is_some_and(|netdev| netdev.is_up())
    }

    fn link_speed(&self) -> Option<LinkSpeed> {
        self.link_up().then(|| self.ethtool()?.link_speed())?
    }

    fn extended_statistics(&self) -> Vec<(String, u64)> {
        self.ethtool().map(|mut ethtool| ethtool.statistics()).unwrap_or_default()
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        self.current().map_or(Ok(()), |netdev| check_mtu(&netdev, mtu))
    }

    fn set_flow_control(&self, wanted: FlowControl) -> Result<(), OpenError> {
        let Some(mut ethtool) = self.ethtool() else { return Ok(()) };
        let name = ethtool.device.clone();
        let fail = |error: io::Error| match error.raw_os_error() {
            Some(libc::EOPNOTSUPP | libc::EINVAL) => OpenError::new(
                format!("{name} does not take that flow control: {error}"),
                "remove `flow_control`",
            ),
            _ => failure(format_args!("set the flow control of {name}"), &error),
        };
        let (found, mut wanted) = (ethtool.pause().map_err(fail)?, Pause::from(wanted));
        if found != wanted && ethtool.set_pause(wanted).is_err() {
            // Some drivers negotiate pause frames whenever they negotiate the link.
            wanted.negotiated = found.negotiated;
            ethtool.set_pause(wanted).map_err(fail)?;
        }
        lock(&self.pause).get_or_insert(found);
        Ok(())
    }

    fn set_receive_filter(&self, filter: &ReceiveFilter) -> Result<(), OpenError> {
        let Some(Netdev { name, mac, .. }) = self.current() else { return Ok(()) };
        let mut memberships = lock(&self.memberships);
        memberships.filter = filter.clone();
        let opened = memberships.update(mac);
        opened.map_err(|error| failure(format_args!("open the filters of {name}"), &error))
    }

    fn follow_netdev(&self) -> Option<NetdevState> {
        let current = self.current();
        if let Some(successor) = self.successor(current.as_ref()) {
            let reopen = Some("has been replaced".to_owned());
            return Some(NetdevState { reopen, ..successor.state() });
        }
        let current = current?;
        if let Err(error) = lock(&self.memberships).update(current.mac) {
            log::debug!("cannot open the filters of {}: {error}", current.name);
        }
        Some(current.state())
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
        let Some(mut ethtool) = self.ethtool() else { return };
        let paused = lock(&self.pause).map_or(Ok(()), |found| ethtool.set_pause(found));
        let disabled = if self.netdev.is_enabled() { Ok(()) } else { self.enable(false) };
        if let Err(error) = paused.and(disabled) {
            log::warn!("cannot put {} back as it was: {error}", ethtool.device);
        }
    }
}

/// The methods of [`Device`] that a driver leaves to its `guard`.
macro_rules! leave_to_guard {
    () => {
        fn link_speed(&self) -> Option<$crate::port::LinkSpeed> {
            self.guard.link_speed()
        }

        fn extended_statistics(&self) -> Vec<(String, u64)> {
            self.guard.extended_statistics()
        }

        fn set_flow_control(&self, pause: $crate::port::FlowControl) -> Result<(), OpenError> {
            self.guard.set_flow_control(pause)
        }
    };
}
pub(super) use leave_to_guard;
