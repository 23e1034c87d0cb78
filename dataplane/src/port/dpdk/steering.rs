//! The flow rules that send control traffic to its own receive queue.
#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::wire::{ethernet, ipv4, ipv6};
use crate::{FamilyPrefix, Prefix, Prefix6};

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pattern {
    Ipv6(dpdk_sys::Pattern6),
    Other(dpdk_sys::Pattern),
}

struct Rule(*mut dpdk_sys::Flow);

// SAFETY: a rule's handle is only a name for it, which any thread may use.
unsafe impl Send for Rule {}

impl Steering {
    pub(super) fn new(port: u16, queue: u16) -> Steering {
        Steering { port, queue, rules: BTreeMap::new(), refused: BTreeSet::new() }
    }

    pub(super) fn follow(&mut self, name: &str, addresses: &[IpAddr]) {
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
            let flow = unsafe {
                match &pattern {
                    Pattern::Ipv6(it) => dpdk_sys::catenet_port_steer6(self.port, it, self.queue),
                    Pattern::Other(it) => dpdk_sys::catenet_port_steer(self.port, it, self.queue),
                }
            };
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
fn patterns(addresses: &[IpAddr]) -> Vec<(&'static str, Pattern)> {
    let link = |ether_type| Pattern::Other(dpdk_sys::Pattern { ether_type, ..Default::default() });
    let mut patterns =
        vec![("ARP", link(ethernet::TYPE_ARP)), ("LACP", link(ethernet::TYPE_SLOW_PROTOCOLS))];
    let ipv4 = Vec::from_iter(addresses.iter().copied().filter_map(Prefix::address_of));
    let groups = [ALL_OSPF_ROUTERS, ALL_VRRP_ROUTERS];
    patterns.extend(routing(&ipv4, groups, ["BGP", "OSPF", "VRRP", "BFD"]));
    patterns.extend(ipv4.iter().map(|&own| ("EGP", to(own, ipv4::EGP, [0, 0]))));

    let ipv6 = Vec::from_iter(addresses.iter().copied().filter_map(Prefix6::address_of));
    if !ipv6.is_empty() {
        // NICs cannot tell ICMPv6's types apart, so only what no distant host can ping is steered.
        let link_local = ipv6.iter().copied().filter(Ipv6Addr::is_unicast_link_local);
        let asked = link_local.chain(ipv6.iter().copied().map(ipv6::solicited_node));
        patterns.extend(asked.map(|it| ("ND", to(it, ipv6::ICMPV6, [0, 0]))));
        let groups = [ipv6::ALL_OSPF_ROUTERS, ipv6::ALL_VRRP_ROUTERS];
        patterns.extend(routing(&ipv6, groups, ["IPv6 BGP", "OSPFv3", "IPv6 VRRP", "IPv6 BFD"]));
    }
    patterns
}

/// What is the same in both families.
fn routing<A: Copy + Into<IpAddr>>(
    own: &[A],
    [ospf_group, vrrp_group]: [A; 2],
    [bgp, ospf, vrrp, bfd]: [&'static str; 4],
) -> impl Iterator<Item = (&'static str, Pattern)> {
    let both_ways =
        move |&own| [[0, BGP_PORT], [BGP_PORT, 0]].map(|it| (bgp, to(own, ipv4::TCP, it)));
    let hellos = [(ospf, to(ospf_group, OSPF, [0, 0])), (vrrp, to(vrrp_group, VRRP, [0, 0]))];
    let probes = own.iter().map(move |&own| (bfd, to(own, ipv4::UDP, [0, BFD_PORT])));
    own.iter().flat_map(both_ways).chain(hellos).chain(probes)
}

fn to(
    address: impl Into<IpAddr>,
    protocol: u8,
    [source_port, destination_port]: [u16; 2],
) -> Pattern {
    match address.into() {
        IpAddr::V4(address) => Pattern::Other(dpdk_sys::Pattern {
            ether_type: ethernet::TYPE_IPV4,
            destination: address.octets(),
            protocol,
            source_port,
            destination_port,
        }),
        IpAddr::V6(address) => Pattern::Ipv6(dpdk_sys::Pattern6 {
            destination: address.octets(),
            next_header: protocol,
            source_port,
            destination_port,
        }),
    }
}
