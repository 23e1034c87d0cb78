//! A host tap: a Linux tap with an interface's addresses, through which local programs use
//! the router as their way out.

mod arp_guard;
mod routes;
mod survey;

use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;

pub use arp_guard::ArpGuard;
use routes::Routes;
pub use routes::{HOST_TAP_GATEWAY, HOST_TAP_ROUTE_PROTOCOL};
pub use survey::{Survey, TapAddress};

use super::failure;
use super::netdev::{self, Netdev};
use super::netlink::{ACK, Message, Netlink, attribute};
use super::tun::{Tun, open_failure};
use crate::port::OpenError;
use crate::{InterfaceAddress, MacAddr};

const PUT: i32 = ACK | libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

/// By their numbers in linux/ip.h.
const IPV4_SETTINGS: [(u16, u32); 7] = [
    (1, 0),  // forwarding
    (4, 0),  // accept_redirects
    (8, 2),  // rp_filter: loose, which overrides a strict `all`
    (18, 2), // arp_announce: never pair a macvlan's address with the tap's MAC address
    (20, 1), // promote_secondaries
    (23, 1), // accept_local: the router's ICMP errors come from Linux's own address
    (29, 1), // ignore_routes_with_linkdown
];

pub struct HostTap {
    name: String,
    index: u32,
    tun: Arc<Tun>,
    netlink: Netlink,
    routes: Routes,
    configured: Vec<InterfaceAddress>,
    /// All that it had when last seen, whoever added them.
    present: Vec<TapAddress>,
    mac: Option<MacAddr>,
}

impl HostTap {
    /// Makes the device, which stays down until it is configured.
    pub fn create(name: &str) -> Result<HostTap, OpenError> {
        let tun =
            Tun::open(name, libc::IFF_TUN_EXCL).map_err(|error| open_failure(name, &error))?;
        HostTap::prepare(name, tun).map_err(|error| failure(format_args!("set up {name}"), &error))
    }

    fn prepare(name: &str, tun: Tun) -> io::Result<HostTap> {
        const INET_SETTINGS: u16 = 1;
        const INET6_ADDRESS_MODE: u16 = 8;
        const NO_ADDRESS: [u8; 1] = [1];
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE)?;
        let index = Netdev::named(&mut netlink, name)?.index;
        let mut set = |family: i32, settings| {
            let change = netdev::change(index, 0, false);
            netlink.ask(change.with(libc::IFLA_AF_SPEC, attribute(family as u16, settings)))
        };
        let ipv4 = IPV4_SETTINGS.map(|(key, value)| attribute(key, value.to_ne_bytes())).concat();
        set(libc::AF_INET, attribute(INET_SETTINGS, ipv4))?;
        // This only spares us chatter, and a kernel may have no IPv6.
        drop(set(libc::AF_INET6, attribute(INET6_ADDRESS_MODE, NO_ADDRESS)));
        routes::remove_orphaned_rules(&mut netlink)?;
        Ok(HostTap {
            name: name.to_owned(),
            index,
            tun: Arc::new(tun),
            netlink,
            routes: Routes::new(index),
            configured: Vec::new(),
            present: Vec::new(),
            mac: None,
        })
    }

    /// Applies what differs, so that connections on unchanged addresses survive. Addresses that
    /// others have added stay.
    pub fn configure(
        &mut self,
        mac: MacAddr,
        mtu: u16,
        addresses: &[InterfaceAddress],
    ) -> Result<(), OpenError> {
        let done = self.set_link(mac, mtu).and_then(|()| self.set_addresses(addresses));
        done.map_err(|error| failure(format_args!("configure {}", self.name), &error))
    }

    fn set_link(&mut self, mac: MacAddr, mtu: u16) -> io::Result<()> {
        let mut change = netdev::change(self.index, libc::IFF_UP, true);
        if self.mac != Some(mac) {
            change = change.with(libc::IFLA_ADDRESS, mac.0);
        }
        self.netlink.ask(change.with(libc::IFLA_MTU, u32::from(mtu).to_ne_bytes()))?;
        self.mac = Some(mac);
        Ok(())
    }

    fn set_addresses(&mut self, wanted: &[InterfaceAddress]) -> io::Result<()> {
        for old in self.configured.extract_if(.., |old| !wanted.contains(old)).collect::<Vec<_>>() {
            // It may have been removed by hand.
            drop(self.netlink.ask(self.address(libc::RTM_DELADDR, ACK, old)));
            self.present.retain(|it| *it != TapAddress::from(old));
        }
        for &new in wanted {
            self.netlink.ask(self.address(libc::RTM_NEWADDR, PUT, new))?;
            self.configured.extend((!self.configured.contains(&new)).then_some(new));
            self.present.extend(Some(new.into()).filter(|new| !self.present.contains(new)));
        }
        self.routes.set(&mut self.netlink, &self.present, true)
    }

    fn address(&self, kind: u16, flags: i32, own: InterfaceAddress) -> Message {
        let fixed = [[libc::AF_INET as u8, own.subnet.length(), 0, 0], self.index.to_ne_bytes()];
        let message = Message::new(kind, flags, fixed.as_flattened())
            .with(libc::IFA_LOCAL, own.address.octets())
            .with(libc::IFA_ADDRESS, own.address.octets());
        own.broadcast()
            .iter()
            .fold(message, |message, last| message.with(libc::IFA_BROADCAST, last.octets()))
    }

    /// Takes note of the addresses that the tap now has, and puts back what it cannot work without.
    /// A tap that was moved to another namespace is left as it was last seen.
    pub fn follow(&mut self, survey: &Survey) -> io::Result<()> {
        let Some(netdev) = survey.netdev(self.index) else { return Ok(()) };
        self.present = survey.addresses_of_tap(self.index);
        if let Some(mac) = self.mac.filter(|mac| netdev.mac != Some(*mac)) {
            let name = &self.name;
            log::warn!(
                "{name} is given back its port's MAC address {mac}; to change it, set `mac`"
            );
            self.netlink
                .ask(netdev::change(self.index, 0, false).with(libc::IFLA_ADDRESS, mac.0))?;
        }
        self.routes.set(&mut self.netlink, &self.present, netdev.is_enabled())
    }

    /// Has Linux tell its programs once more of the configured addresses that the tap still has.
    pub fn repeat_addresses(&mut self) -> io::Result<()> {
        for &own in self.configured.iter().filter(|own| self.present.contains(&(**own).into())) {
            self.netlink.ask(self.address(libc::RTM_NEWADDR, PUT, own))?;
        }
        Ok(())
    }

    pub fn configured(&self) -> &[InterfaceAddress] {
        &self.configured
    }

    /// With those of its macvlans, as of the last call to `configure` or `follow`.
    pub fn addresses(&self) -> &[TapAddress] {
        &self.present
    }

    pub fn is_deleted(&self) -> bool {
        self.tun.flags().is_err()
    }

    /// Shows Linux's programs whether the real link is up.
    pub fn set_carrier(&self, up: bool) {
        if let Err(error) = self.tun.set_carrier(up) {
            log::warn!("cannot set the carrier of {}: {error}", self.name);
        }
    }

    pub fn io(&self) -> HostTapIo {
        HostTapIo(self.tun.clone())
    }
}

/// The frames of a host tap, for a thread that must not wait. The device lasts as long as this.
pub struct HostTapIo(Arc<Tun>);

impl HostTapIo {
    /// Gives Linux a frame, or false if it takes none.
    pub fn send(&self, frame: &[u8]) -> bool {
        self.0.write(&[], frame)
    }

    /// The next frame from Linux, if one is waiting.
    pub fn receive<'a>(&self, space: &'a mut [u8]) -> Option<&'a [u8]> {
        self.0.read(space).and_then(|len| space.get(..len))
    }

    pub fn readable(&self) -> RawFd {
        self.0.fd()
    }
}

impl Drop for HostTap {
    fn drop(&mut self) {
        self.present.clear();
        drop(self.set_addresses(&[]));
    }
}
