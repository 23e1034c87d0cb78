//! Telling control traffic from the rest inside Linux, so that it has a receive ring which transit
//! traffic cannot fill.
//!
//! The programs ask for no addresses and so never change, which would lose or double a frame
//! meanwhile. Routing protocols that only pass through take the control ring too.

use super::bpf::{Dialect, Field};
use crate::wire::{ethernet, ipv4, ipv6, mld};

pub(super) const TCP: u16 = ipv4::TCP as u16;
pub(super) const UDP: u16 = ipv4::UDP as u16;
const EGP: u16 = ipv4::EGP as u16;
const ICMPV6: u16 = ipv6::ICMPV6 as u16;
const HOP_BY_HOP: u16 = ipv6::HOP_BY_HOP as u16;
const OSPF: u16 = 89;
const VRRP: u16 = 112;
const BGP_PORT: u16 = 179;
/// Single hop, echo and multihop.
const BFD_PORTS: [u16; 3] = [3784, 3785, 4784];
/// Router and neighbour solicitations and advertisements (RFC 4861).
const NEIGHBOR_DISCOVERY: [u16; 4] = [133, 134, 135, 136];
/// LLC's two service access points for IS-IS.
const OSI: u16 = 0xfefe;

// Of a frame without a VLAN tag.
pub(super) const IP_AT: usize = ethernet::HEADER_LEN;
pub(super) const AFTER_IPV4: usize = IP_AT + ipv4::MIN_HEADER_LEN;
pub(super) const AFTER_IPV6: usize = IP_AT + ipv6::HEADER_LEN;
pub(super) const ETHER_TYPE: Field = Field::word(IP_AT - 2);
pub(super) const PROTOCOL: Field = Field::byte(IP_AT + ipv4::PROTOCOL_AT);
pub(super) const NEXT_HEADER: Field = Field::byte(IP_AT + ipv6::NEXT_HEADER_AT);

/// Runs `then` for control traffic, perhaps twice.
pub(super) fn if_control<D: Dialect>(then: &[D::Instruction]) -> Vec<D::Instruction> {
    let one_of = |field, values: &[u16]| {
        D::switch(field, &Vec::from_iter(values.iter().map(|value| (*value, then))))
    };
    let bgp = |at| [at, at + 2].map(|port| one_of(Field::word(port), &[BGP_PORT])).concat();
    let bfd = |at| one_of(Field::word(at + 2), &BFD_PORTS);
    let [tcp, udp] = [bgp(AFTER_IPV4), bfd(AFTER_IPV4)].map(|it| if_ports_follow::<D>(&it));
    let ipv4 = [(TCP, &tcp[..]), (UDP, &udp), (EGP, then), (OSPF, then), (VRRP, then)];
    let (tcp, udp) = (bgp(AFTER_IPV6), bfd(AFTER_IPV6));
    let icmp = one_of(Field::byte(AFTER_IPV6), &NEIGHBOR_DISCOVERY);
    // A snooping switch cuts off a listener that misses its queries. They follow a router alert.
    let query = one_of(Field::byte(AFTER_IPV6 + 8), &[mld::QUERY.into()]);
    let alert = D::switch(Field::word(AFTER_IPV6), &[(ICMPV6 << 8, &query)]);
    let ipv6 = [
        (TCP, &tcp[..]),
        (UDP, &udp),
        (ICMPV6, &icmp),
        (HOP_BY_HOP, &alert),
        (OSPF, then),
        (VRRP, then),
    ];
    let types = [
        (ethernet::TYPE_IPV4, &D::switch(PROTOCOL, &ipv4)[..]),
        (ethernet::TYPE_IPV6, &D::switch(NEXT_HEADER, &ipv6)),
        (ethernet::TYPE_ARP, then),
        (ethernet::TYPE_SLOW_PROTOCOLS, then),
    ];
    [D::switch(ETHER_TYPE, &types), one_of(Field::word(IP_AT), &[OSI])].concat()
}

/// Runs `then` for a whole IPv4 datagram without options.
pub(super) fn if_ports_follow<D: Dialect>(then: &[D::Instruction]) -> Vec<D::Instruction> {
    let fragment = Field::word(IP_AT + ipv4::FRAGMENT_AT);
    let whole = D::switch(fragment.masked(ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK), &[(0, then)]);
    D::switch(Field::byte(IP_AT), &[(0x45, &whole)])
}
