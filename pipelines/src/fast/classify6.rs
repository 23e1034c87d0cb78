//! The fate of an IPv6 packet that is not plain transit traffic.

use std::net::Ipv6Addr;

use catenet_dataplane::fib::{Egress, FibView};
use catenet_dataplane::stages::Faults;
use catenet_dataplane::wire::ipv6::{self, Datagram};
use catenet_dataplane::wire::{mld, ndp};
use catenet_dataplane::{DropReason, is_martian6};

use super::classify::{Verdict, transport_class};
use super::punt::Class;
use super::worker_config::{Interface, WorkerConfig};

/// What a worker knows of an interface's IPv6 addresses that no route leads to. Both are sorted.
#[derive(Clone, Default)]
pub(super) struct LinkScope {
    own: Box<[Ipv6Addr]>,
    /// Groups, and the anycast address of the link-local subnet.
    shared: Box<[Ipv6Addr]>,
}

impl LinkScope {
    /// None where IPv6 is off.
    pub(super) fn of(on: &crate::Interface) -> Option<LinkScope> {
        let sorted = |all: std::collections::BTreeSet<Ipv6Addr>| all.into_iter().collect();
        let own =
            on.all_addresses6().map(|own| own.address).filter(Ipv6Addr::is_unicast_link_local);
        let shared =
            on.multicast_groups().chain(on.anycasts().filter(Ipv6Addr::is_unicast_link_local));
        on.has_ipv6()
            .then(|| LinkScope { own: sorted(own.collect()), shared: sorted(shared.collect()) })
    }

    fn is_own(&self, address: Ipv6Addr) -> bool {
        self.own.binary_search(&address).is_ok()
    }

    fn hears(&self, address: Ipv6Addr) -> bool {
        self.is_own(address) || self.shared.binary_search(&address).is_ok()
    }
}

/// Gives the length of a datagram that is fit to forward. Its extension headers are not read.
pub(super) fn check_datagram(
    bytes: &[u8],
    to_group: bool,
    link: &Interface,
    config: &WorkerConfig,
    fib: FibView<'_>,
) -> Result<usize, Verdict> {
    let scope = link.ipv6.as_ref().ok_or(DropReason::UnsupportedEtherType)?;
    let datagram = Datagram::parse(bytes)?;
    let (source, destination) = (datagram.source(), datagram.destination());
    // RFC 4861 4: a node that has no address yet may call on its link.
    if is_martian6(source) && !(source.is_unspecified() && destination.is_multicast()) {
        return Err(DropReason::MartianSource.into());
    }
    let is_from_link_local = source.is_unicast_link_local();
    let is_own =
        if is_from_link_local { scope.is_own(source) } else { config.own6.contains(&source) };
    let verdict = if destination.is_multicast() {
        for_group(datagram, link, scope)
    } else if is_martian6(destination) {
        DropReason::MartianDestination.into()
    } else if destination.is_unicast_link_local() && !scope.hears(destination) {
        DropReason::BeyondScope.into()
    } else if to_group {
        DropReason::LinkBroadcast.into()
    } else if destination.is_unicast_link_local() {
        Verdict::punt(local_class(datagram))
    } else {
        // As in Linux, the route is judged before the hop limit.
        match fib.egress(destination) {
            Egress::LOCAL => Verdict::punt(local_class(datagram)),
            egress if datagram.hop_limit() <= 1 => {
                Verdict::of_dead_end(egress, Verdict::error(DropReason::TtlExpired))
            }
            egress if is_from_link_local => {
                Verdict::of_dead_end(egress, Verdict::error(DropReason::BeyondScope))
            }
            _ if is_own => DropReason::MartianSource.into(),
            _ => return Ok(datagram.bytes().len()),
        }
    };
    // A node that has one of the router's addresses defends it from that address.
    let is_forged = is_own && verdict.class != Some(Class::Nd);
    Err(if is_forged { DropReason::MartianSource.into() } else { verdict })
}

/// For a datagram that is fit to forward, but whose route has no exit.
pub(super) fn without_exit(bytes: &[u8], egress: Egress) -> Verdict {
    match Datagram::parse(bytes) {
        Ok(datagram) if egress == Egress::LOCAL => Verdict::punt(local_class(datagram)),
        _ => Verdict::of_well_formed(Faults::default(), egress),
    }
}

fn for_group(datagram: Datagram, link: &Interface, scope: &LinkScope) -> Verdict {
    let group = datagram.destination();
    // Programs behind a host tap join groups that the router does not know of, but have no
    // addresses that it does not.
    let may_be_joined = link.has_host_tap && group != ipv6::solicited_node(group);
    match ipv6::multicast_scope(group) {
        0 | 1 => DropReason::MartianDestination.into(),
        2 if may_be_joined || scope.hears(group) => Verdict::punt(local_class(datagram)),
        _ => DropReason::Multicast.into(),
    }
}

/// Of a datagram for the router, or from it.
pub(super) fn local_class(datagram: Datagram) -> Class {
    match datagram.upper_layer() {
        Err(_) => Class::Options,
        Ok(upper) if upper.protocol == ipv6::ICMPV6 && upper.fragment.is_none() => {
            match upper.bytes {
                // What has crossed a router is not neighbour discovery, and must not use up its budget.
                [kind, ..] if ndp::is_ndp(*kind) && datagram.hop_limit() == ndp::HOP_LIMIT => {
                    Class::Nd
                }
                [mld::QUERY, ..] if datagram.source().is_unicast_link_local() => Class::Nd,
                _ => Class::Local,
            }
        }
        Ok(upper) => transport_class(upper.protocol, upper.bytes, upper.is_fragment()),
    }
}
