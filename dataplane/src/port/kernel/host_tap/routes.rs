//! The routes and rules that lead Linux's own traffic into a host tap.
//!
//! They are in a table of the tap's own, since a routing daemon would take a default route in the
//! main table for a real one, and announce it. A rule for each address sends there whatever comes
//! from that address, so that replies do not leave by a management network. A last rule sends
//! there what no other table has a route for.

use std::collections::BTreeSet;
use std::io;
use std::net::Ipv4Addr;

use super::{PUT, TapAddress};
use crate::Prefix;
use crate::port::kernel::netdev::Netdev;
use crate::port::kernel::netlink::{ACK, DUMP, Message, Netlink, find, find_u32};

/// Marks the routes and rules that host taps add to Linux.
pub const HOST_TAP_ROUTE_PROTOCOL: u8 = 67;
/// RFC 7600's dummy address, which is never on a link. Without a gateway, Linux would need a
/// neighbour entry for each distant host.
pub const HOST_TAP_GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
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
    /// Each rule's source. The last rule has none.
    rules: BTreeSet<Option<Ipv4Addr>>,
    prefixes: BTreeSet<Prefix>,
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
        let each = || addresses.iter().map(|it| it.own);
        let rules = each().flat_map(|own| [Some(own.address), None]).collect();
        let prefixes = each().flat_map(|own| [own.subnet, Prefix::DEFAULT]).collect();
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

    fn rule(&self, kind: u16, flags: i32, source: Option<Ipv4Addr>) -> Message {
        let (length, preference) =
            if source.is_some() { (32, BEFORE_MAIN) } else { (0, AFTER_DEFAULT) };
        let fixed = [libc::AF_INET as u8, 0, length, 0, 0, 0, 0, TO_TABLE, 0, 0, 0, 0];
        let rule = Message::new(kind, flags, &fixed)
            .with(RULE_PREFERENCE, preference.to_ne_bytes())
            .with(RULE_TABLE, (FIRST_TABLE + self.index).to_ne_bytes())
            .with(RULE_PROTOCOL, [HOST_TAP_ROUTE_PROTOCOL]);
        source.iter().fold(rule, |rule, source| rule.with(RULE_SOURCE, source.octets()))
    }

    fn route(&self, kind: u16, flags: i32, prefix: Prefix) -> Message {
        let gateway = (prefix == Prefix::DEFAULT).then_some(HOST_TAP_GATEWAY);
        let (scope, next_hop_flags) = match gateway {
            Some(_) => (libc::RT_SCOPE_UNIVERSE, ON_LINK),
            None => (libc::RT_SCOPE_LINK, 0),
        };
        let fixed = [
            [libc::AF_INET as u8, prefix.length(), 0, 0],
            [0, HOST_TAP_ROUTE_PROTOCOL, scope, libc::RTN_UNICAST],
            next_hop_flags.to_ne_bytes(),
        ];
        let route = Message::new(kind, flags, fixed.as_flattened())
            .with(libc::RTA_TABLE, (FIRST_TABLE + self.index).to_ne_bytes())
            .with(libc::RTA_DST, prefix.address().octets())
            .with(libc::RTA_OIF, self.index.to_ne_bytes());
        gateway.iter().fold(route, |route, via| route.with(libc::RTA_GATEWAY, via.octets()))
    }
}

/// Rules, unlike addresses and routes, do not go with their device. A killed router leaves them
/// pointing at empty tables.
pub(super) fn remove_orphaned_rules(netlink: &mut Netlink) -> io::Result<()> {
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
