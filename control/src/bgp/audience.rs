//! Which routes one peer may have, and with which attributes and next hop.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use catenet_dataplane::{FamilyPrefix, IpFamily, IpPrefix, Prefix6, is_link_local};

use super::route::{Established, Path, Route};
use super::wire::{Attributes, NextHop, code};
use super::{Policy, ScopedAddress};

const NO_EXPORT: u32 = 0xffff_ff01;
const NO_ADVERTISE: u32 = 0xffff_ff02;
const NO_EXPORT_SUBCONFED: u32 = 0xffff_ff03;

/// For each neighbour, the attributes that are not relayed to it or from it.
pub(super) type Stripped = BTreeMap<ScopedAddress, BTreeSet<u8>>;

/// The receiver of the routes.
#[derive(Clone, Copy)]
pub(super) struct Audience<'a> {
    pub(super) session: &'a Established,
    pub(super) policy: &'a Policy,
    pub(super) own_asn: u32,
}

impl Audience<'_> {
    pub(super) fn may_have(self, prefix: IpPrefix, path: &Path) -> bool {
        let (route, external) = (&path.route, self.session.dialect.external);
        // RFC 1997.
        let forbids = |community| match community {
            NO_EXPORT | NO_EXPORT_SUBCONFED => external,
            community => community == NO_ADVERTISE,
        };
        self.session.dialect.families[prefix.family()]
            && self.policy.export.permits(prefix)
            && route.peer() != Some(self.session.id.peer)
            && (external || !route.is_internal())
            && !route.attributes.words(code::COMMUNITIES).any(forbids)
    }

    /// RFC 4271 5.1. None if there is no next hop that the peer could take.
    pub(super) fn rewrite(
        self,
        family: IpFamily,
        path: &Path,
        stripped: &Stripped,
    ) -> Option<Attributes> {
        let next_hop =
            self.kept_next_hop(family, &path.route).or_else(|| self.own_next_hop(family))?;
        let external = self.session.dialect.external;
        let ends = [path.route.peer(), Some(self.session.id.peer)].map(|peer| stripped.get(&peer?));
        let is_stripped = |code| ends.iter().flatten().any(|codes| codes.contains(&code));
        let mut attributes = path.route.attributes.relayed(external, is_stripped);
        if external {
            let times = 1 + usize::from(self.policy.prepend);
            attributes.as_path = attributes.as_path.prepended(self.own_asn, times);
            attributes.med = None;
        }
        attributes.local_pref = (!external).then_some(path.preference);
        attributes.next_hop = next_hop;
        Some(attributes)
    }

    /// The route's own next hop, if the peer is to have that and can use it.
    fn kept_next_hop(self, family: IpFamily, route: &Route) -> Option<NextHop> {
        let (to, received) = (self.session, route.attributes.next_hop);
        let from =
            route.from.as_ref().filter(|_| !to.dialect.external && !self.policy.next_hop_self)?;
        let address = received.global()?;
        // RFC 2545 3.
        let second = received.link_local().filter(|_| to.link.is_some() && from.link == to.link);
        let points_at_peer = address == to.id.peer.address || route.gateway() == to.id.peer;
        let is_readable = IpFamily::of(address) == family || to.sends_extended_next_hop;
        (is_readable && !points_at_peer).then_some(NextHop { address, second })
    }

    pub(super) fn own_next_hop(self, family: IpFamily) -> Option<NextHop> {
        let ipv4 = || self.own_address(IpFamily::V4).map(NextHop::from);
        let ipv6 = || self.own_ipv6_next_hop();
        let is_chosen = self.policy.next_hops.iter().any(IpAddr::is_ipv4);
        match family {
            IpFamily::V6 => ipv6(),
            IpFamily::V4 if !self.session.sends_extended_next_hop => ipv4(),
            // RFC 8950 5.
            IpFamily::V4 if self.session.local.is_ipv6() && !is_chosen => ipv6(),
            IpFamily::V4 => ipv4().or_else(ipv6),
        }
    }

    /// RFC 2545 3. With only a link-local address, that takes both places, as FRR has it.
    fn own_ipv6_next_hop(self) -> Option<NextHop> {
        let on_link = self.policy.link_addresses.iter().copied();
        let link_local = [self.session.local.ip()].into_iter().chain(on_link.clone());
        let link_local = link_local.filter(|own| is_link_local(*own)).find_map(Prefix6::address_of);
        let address = self.own_address(IpFamily::V6).or(link_local.map(IpAddr::V6))?;
        // The peer would prefer it to an address that was chosen to send traffic elsewhere.
        let same_host = is_link_local(address) || on_link.clone().any(|own| own == address);
        Some(NextHop { address, second: link_local.filter(|_| same_host) })
    }

    /// The configured one, else the session's, else the first on the peer's link.
    fn own_address(self, family: IpFamily) -> Option<IpAddr> {
        let (Policy { next_hops, link_addresses, .. }, local) =
            (self.policy, self.session.local.ip());
        let all = next_hops.iter().chain([&local]).chain(link_addresses);
        all.copied().find(|own| IpFamily::of(*own) == family && !is_link_local(*own))
    }
}
