//! The flow rules that send control traffic to its own receive queue.
#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use dpdk_sys::Pattern;

use crate::wire::{ethernet, ipv4};

const BGP_PORT: u16 = 179;
/// RFC 5881.
const BFD_PORT: u16 = 3784;
const OSPF: u8 = 89;
const VRRP: u8 = 112;
const ALL_OSPF_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
const ALL_VRRP_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 18);

/// The rules of one open port, which end with it. The caller holds that port's lock.
pub(super) struct Steering {
    port: u16,
    queue: u16,
    rules: BTreeMap<Pattern, Rule>,
    /// What the log has told of.
    refused: BTreeSet<&'static str>,
}

struct Rule(*mut dpdk_sys::Flow);

// SAFETY: a rule's handle is only a name for it, which any thread may use.
unsafe impl Send for Rule {}

impl Steering {
    pub(super) fn new(port: u16, queue: u16) -> Steering {
        Steering { port, queue, rules: BTreeMap::new(), refused: BTreeSet::new() }
    }

    pub(super) fn follow(&mut self, name: &str, addresses: &[Ipv4Addr]) {
        let wanted = patterns(addresses);
        let kept: BTreeSet<_> = wanted.iter().map(|(_, pattern)| *pattern).collect();
        for (_, rule) in self.rules.extract_if(.., |pattern, _| !kept.contains(pattern)) {
            // SAFETY: the port is open and locked, and the rule is its own and is not used again.
            unsafe { dpdk_sys::catenet_port_unsteer(self.port, rule.0) };
        }
        let mut refused = BTreeSet::new();
        for (protocol, pattern) in wanted {
            if self.rules.contains_key(&pattern) {
                continue;
            }
            // SAFETY: the port is open and locked, and the pattern outlives the call.
            let flow = unsafe { dpdk_sys::catenet_port_steer(self.port, &pattern, self.queue) };
            if flow.is_null() {
                refused.insert(protocol);
            } else {
                self.rules.insert(pattern, Rule(flow));
            }
        }
        if !refused.is_subset(&self.refused) {
            log::warn!(
                "DPDK device {name} refuses rules for {}, which will share the receive queues of \
                 transit traffic",
                Vec::from_iter(refused.iter().copied()).join(", ")
            );
        }
        self.refused = refused;
    }
}

impl Drop for Steering {
    fn drop(&mut self) {
        for rule in self.rules.values() {
            // SAFETY: as in `follow`.
            unsafe { dpdk_sys::catenet_port_unsteer(self.port, rule.0) };
        }
    }
}

/// The most needed come first, since igb has room for eight rules on IP.
fn patterns(addresses: &[Ipv4Addr]) -> Vec<(&'static str, Pattern)> {
    let link = |ether_type| Pattern { ether_type, ..Pattern::default() };
    let ip = |to: Ipv4Addr, protocol, source_port, destination_port| Pattern {
        ether_type: ethernet::TYPE_IPV4,
        destination: to.octets(),
        protocol,
        source_port,
        destination_port,
    };
    let mut patterns =
        vec![("ARP", link(ethernet::TYPE_ARP)), ("LACP", link(ethernet::TYPE_SLOW_PROTOCOLS))];
    for &own in addresses {
        patterns.push(("BGP", ip(own, ipv4::TCP, 0, BGP_PORT)));
        patterns.push(("BGP", ip(own, ipv4::TCP, BGP_PORT, 0)));
    }
    patterns.push(("OSPF", ip(ALL_OSPF_ROUTERS, OSPF, 0, 0)));
    patterns.push(("VRRP", ip(ALL_VRRP_ROUTERS, VRRP, 0, 0)));
    patterns.extend(addresses.iter().map(|&own| ("BFD", ip(own, ipv4::UDP, 0, BFD_PORT))));
    patterns.extend(addresses.iter().map(|&own| ("EGP", ip(own, ipv4::EGP, 0, 0))));
    patterns
}
