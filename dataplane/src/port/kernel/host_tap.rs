//! A host tap: a Linux tap with an interface's addresses, through which local programs use
//! the router as their way out.
//!
//! Linux does no ARP on it and sends it everything that it has no better route for; the router
//! picks the real next hop. A rule for each address also sends it whatever comes from that
//! address, so that replies do not leave by a management network's default route.

use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;

use super::failure;
use super::netdev::{self, Netdev};
use super::netlink::{ACK, DUMP, Message, Netlink, attribute, find, find_u32};
use super::tun::{Tun, open_failure};
use crate::port::OpenError;
use crate::{InterfaceAddress, MacAddr};

/// Marks the routes and rules that host taps add to Linux.
pub const HOST_TAP_ROUTE_PROTOCOL: u8 = 67;
/// A host tap's device index is added to each of these.
const FIRST_TABLE: u32 = 67_000_000;
const FIRST_METRIC: u32 = 4_000_000_000;
/// Just before the main table's rule.
const RULE_PRIORITY: u32 = 32_700;
const PUT: i32 = ACK | libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

// From linux/fib_rules.h.
const RULE_FIXED_LEN: usize = 12;
const RULE_SOURCE: u16 = 2;
const RULE_PREFERENCE: u16 = 6;
const RULE_TABLE: u16 = 15;
const RULE_PROTOCOL: u16 = 21;
const TO_TABLE: u8 = 1;

/// By their numbers in linux/ip.h.
const IPV4_SETTINGS: [(u16, u32); 6] = [
    (1, 0),  // forwarding
    (4, 0),  // accept_redirects
    (8, 2),  // rp_filter: loose, which overrides a strict `all`
    (20, 1), // promote_secondaries
    (23, 1), // accept_local: the router's ICMP errors come from Linux's own address
    (29, 1), // ignore_routes_with_linkdown
];

pub struct HostTap {
    name: String,
    index: u32,
    tun: Arc<Tun>,
    netlink: Netlink,
    addresses: Vec<InterfaceAddress>,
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
            let change = netdev::change(index, libc::IFF_NOARP, true);
            netlink.ask(change.with(libc::IFLA_AF_SPEC, attribute(family as u16, settings)))
        };
        let ipv4 = IPV4_SETTINGS.map(|(key, value)| attribute(key, value.to_ne_bytes())).concat();
        set(libc::AF_INET, attribute(INET_SETTINGS, ipv4))?;
        // This only spares us chatter, and a kernel may have no IPv6.
        drop(set(libc::AF_INET6, attribute(INET6_ADDRESS_MODE, NO_ADDRESS)));
        remove_orphaned_rules(&mut netlink)?;
        Ok(HostTap {
            name: name.to_owned(),
            index,
            tun: Arc::new(tun),
            netlink,
            addresses: Vec::new(),
            mac: None,
        })
    }

    /// Applies what differs, so that connections on unchanged addresses survive.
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
        for old in self.addresses.extract_if(.., |old| !wanted.contains(old)).collect::<Vec<_>>() {
            // Either may have been removed by hand.
            drop(self.netlink.ask(self.rule(libc::RTM_DELRULE, ACK, old)));
            drop(self.netlink.ask(self.address(libc::RTM_DELADDR, ACK, old)));
        }
        for &new in wanted {
            self.netlink.ask(self.address(libc::RTM_NEWADDR, PUT, new))?;
            if !self.addresses.contains(&new) {
                self.netlink.ask(self.rule(libc::RTM_NEWRULE, ACK | libc::NLM_F_CREATE, new))?;
                self.addresses.push(new);
            }
        }
        // Linux drops a device's routes with its last address.
        if !wanted.is_empty() {
            self.netlink.ask(self.default_route(FIRST_TABLE + self.index))?;
            self.netlink.ask(self.default_route(libc::RT_TABLE_MAIN.into()))?;
        }
        Ok(())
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

    fn rule(&self, kind: u16, flags: i32, own: InterfaceAddress) -> Message {
        let fixed = [libc::AF_INET as u8, 0, 32, 0, 0, 0, 0, TO_TABLE, 0, 0, 0, 0];
        Message::new(kind, flags, &fixed)
            .with(RULE_SOURCE, own.address.octets())
            .with(RULE_PREFERENCE, RULE_PRIORITY.to_ne_bytes())
            .with(RULE_TABLE, (FIRST_TABLE + self.index).to_ne_bytes())
            .with(RULE_PROTOCOL, [HOST_TAP_ROUTE_PROTOCOL])
    }

    fn default_route(&self, table: u32) -> Message {
        let (family, scope, kind) = (libc::AF_INET as u8, libc::RT_SCOPE_LINK, libc::RTN_UNICAST);
        let fixed = [family, 0, 0, 0, 0, HOST_TAP_ROUTE_PROTOCOL, scope, kind, 0, 0, 0, 0];
        Message::new(libc::RTM_NEWROUTE, PUT, &fixed)
            .with(libc::RTA_TABLE, table.to_ne_bytes())
            .with(libc::RTA_OIF, self.index.to_ne_bytes())
            .with(libc::RTA_PRIORITY, FIRST_METRIC.saturating_add(self.index).to_ne_bytes())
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
        drop(self.set_addresses(&[]));
    }
}

/// Rules, unlike addresses and routes, do not go with their device. A killed router leaves them
/// pointing at empty tables.
fn remove_orphaned_rules(netlink: &mut Netlink) -> io::Result<()> {
    let mut ipv4 = [0; RULE_FIXED_LEN];
    ipv4[0] = libc::AF_INET as u8;
    for rule in netlink.ask(Message::new(libc::RTM_GETRULE, DUMP, &ipv4))? {
        let attributes = rule.get(RULE_FIXED_LEN..).unwrap_or_default();
        let index =
            find_u32(attributes, RULE_TABLE).and_then(|table| table.checked_sub(FIRST_TABLE));
        if find(attributes, RULE_PROTOCOL) == Some(&[HOST_TAP_ROUTE_PROTOCOL])
            && index.is_some_and(|index| Netdev::numbered(netlink, index).is_err())
        {
            // Another router that is starting may have been quicker.
            drop(netlink.ask(Message::new(libc::RTM_DELRULE, ACK, &rule)));
        }
    }
    Ok(())
}
