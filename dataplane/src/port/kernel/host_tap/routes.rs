//! The routes and rules that lead Linux's own traffic into a host tap.
//!
//! They are in a table of the tap's own, since a routing daemon would take a default route in the
//! main table for a real one, and announce it. A rule for each address sends there whatever comes
//! from that address, so that replies do not leave by a management network. A last rule sends
//! there what no other table has a route for.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{PUT, TapAddress, family_number, octets};
use crate::port::kernel::netdev::Netdev;
use crate::port::kernel::netlink::{ACK, DUMP, Message, Netlink, find, find_u32};
use crate::{IpFamily, IpPrefix, is_link_local};

/// Marks the routes and rules that host taps add to Linux.
pub const HOST_TAP_ROUTE_PROTOCOL: u8 = 67;
/// RFC 7600's dummy address, which is never on a link. Without a gateway, Linux would need a
/// neighbour entry for each distant host.
pub const HOST_TAP_GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
/// The anycast address of a link's routers (RFC 4291 2.6.1), for which the router answers.
const GATEWAY6: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0);
/// A host tap's device index is added to this.
const FIRST_TABLE: u32 = 67_000_000;
const BEFORE_MAIN: u32 = 32_700;
const AFTER_DEFAULT: u32 = 32_768;

// From linux/fib_rules.h and linux/rtnetlink.h.
const RULE_FIXED_LEN: usize = 12;
const RULE_SOURCE: u16 = 2;
const RULE_PREFERENCE: u16 = 6;
const RULE_TABLE: u16 = 15;
const RULE_PROTOCOL: u16 = 21;
const TO_TABLE: u8 = 1;
const ON_LINK: u32 = 4;

/// What has been put in Linux for one tap.
pub(super) struct Routes {
    index: u32,
    /// Each rule's source. A family's last rule has its default prefix.
    rules: BTreeSet<IpPrefix>,
    prefixes: BTreeSet<IpPrefix>,
}

impl Routes {
    pub(super) fn new(index: u32) -> Routes {
        Routes { index, rules: BTreeSet::new(), prefixes: BTreeSet::new() }
    }

    /// Puts in all that `addresses` need, even what should be there: Linux drops a device's routes
    /// without notice when it goes down, and network managers remove rules that are not theirs.
    pub(super) fn set(
        &mut self,
        netlink: &mut Netlink,
        addresses: &[TapAddress],
        is_enabled: bool,
    ) -> io::Result<()> {
        let all = || addresses.iter().map(|it| it.own);
        let defaults = || all().map(|own| own.family().default_prefix());
        // Whatever uses a link-local address names its device.
        let routed = || all().filter(|own| !is_link_local(own.address()));
        let rules = routed().map(|own| IpPrefix::host(own.address())).chain(defaults()).collect();
        let prefixes = routed().map(|own| own.subnet()).chain(defaults()).collect();
        for source in std::mem::replace(&mut self.rules, rules).difference(&self.rules) {
            drop(netlink.ask(self.rule(libc::RTM_DELRULE, ACK, *source)));
        }
        for prefix in std::mem::replace(&mut self.prefixes, prefixes).difference(&self.prefixes) {
            drop(netlink.ask(self.route(libc::RTM_DELROUTE, ACK, *prefix)));
        }
        for prefix in self.prefixes.iter().filter(|_| is_enabled) {
            netlink.ask(self.route(libc::RTM_NEWROUTE, PUT, *prefix))?;
        }
        for source in &self.rules {
            let once = ACK | libc::NLM_F_CREATE | libc::NLM_F_EXCL;
            match netlink.ask(self.rule(libc::RTM_NEWRULE, once, *source)) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    fn rule(&self, kind: u16, flags: i32, source: IpPrefix) -> Message {
        let (family, length) = (family_number(source.family()), source.length());
        let preference = if length > 0 { BEFORE_MAIN } else { AFTER_DEFAULT };
        let fixed = [family, 0, length, 0, 0, 0, 0, TO_TABLE, 0, 0, 0, 0];
        let rule = Message::new(kind, flags, &fixed)
            .with(RULE_PREFERENCE, preference.to_ne_bytes())
            .with(RULE_TABLE, (FIRST_TABLE + self.index).to_ne_bytes())
            .with(RULE_PROTOCOL, [HOST_TAP_ROUTE_PROTOCOL]);
        if length > 0 { rule.with(RULE_SOURCE, octets(source.address())) } else { rule }
    }

    fn route(&self, kind: u16, flags: i32, prefix: IpPrefix) -> Message {
        let (gateway, scope, next_hop_flags) = match (prefix.length(), prefix.family()) {
            (0, IpFamily::V4) => {
                (Some(IpAddr::V4(HOST_TAP_GATEWAY)), libc::RT_SCOPE_UNIVERSE, ON_LINK)
            }
            (0, IpFamily::V6) => (Some(IpAddr::V6(GATEWAY6)), libc::RT_SCOPE_UNIVERSE, 0),
            _ => (None, libc::RT_SCOPE_LINK, 0),
        };
        let fixed = [
            [family_number(prefix.family()), prefix.length(), 0, 0],
            [0, HOST_TAP_ROUTE_PROTOCOL, scope, libc::RTN_UNICAST],
            next_hop_flags.to_ne_bytes(),
        ];
        let route = Message::new(kind, flags, fixed.as_flattened())
            .with(libc::RTA_TABLE, (FIRST_TABLE + self.index).to_ne_bytes())
            .with(libc::RTA_DST, octets(prefix.address()))
            .with(libc::RTA_OIF, self.index.to_ne_bytes());
        gateway.iter().fold(route, |route, via| route.with(libc::RTA_GATEWAY, octets(*via)))
    }
}

/// Rules, unlike addresses and routes, do not go with their device. A killed router leaves them
/// pointing at empty tables.
pub(super) fn remove_orphaned_rules(netlink: &mut Netlink) -> io::Result<()> {
    for rule in netlink.ask(Message::new(libc::RTM_GETRULE, DUMP, &[0; RULE_FIXED_LEN]))? {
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
