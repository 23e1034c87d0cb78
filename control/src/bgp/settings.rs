//! What a speaker is told to do.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use catenet_dataplane::{InterfaceId, IpPrefix};

use super::wire::INTERIOR_ATTRIBUTES;
use super::{Families, Filter, NeighborName, PerFamily, ScopedAddress};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub asn: u32,
    pub router_id: Ipv4Addr,
    /// Prefixes that we originate.
    pub networks: Vec<IpPrefix>,
    /// How many equally good paths share a prefix's traffic.
    pub max_paths: usize,
    pub neighbors: Vec<Neighbor>,
}

impl Default for Settings {
    /// A speaker with nobody to speak to.
    fn default() -> Settings {
        let router_id = Ipv4Addr::UNSPECIFIED;
        Settings { asn: 0, router_id, networks: Vec::new(), max_paths: 1, neighbors: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbor {
    pub name: NeighborName,
    pub passive: bool,
    /// The longest wait between attempts to connect.
    pub connect_retry: Duration,
    pub transport: Transport,
    pub policy: Policy,
}

/// What cannot change without resetting the session.
#[derive(Clone, PartialEq, Eq)]
pub struct Transport {
    pub asn: u32,
    pub port: u16,
    pub local_address: Option<IpAddr>,
    pub password: Option<String>,
    pub ttl: u8,
    /// Segments that arrive with less are dropped (RFC 5082).
    pub min_ttl: u8,
    pub hold_time: u16,
    pub families: Families,
    /// IPv4 routes may have IPv6 next hops (RFC 8950).
    pub extended_next_hop: bool,
    /// The link that we share with the peer, which gives link-local addresses their meaning.
    pub link: Option<InterfaceId>,
}

impl std::fmt::Debug for Transport {
    /// Leaves out the password.
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = out.debug_struct("Transport");
        fields.field("asn", &self.asn).field("port", &self.port).finish_non_exhaustive()
    }
}

/// What can change while the session runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    pub import: Filter,
    pub export: Filter,
    /// The most that the Adj-RIB-In may hold of each family, filtered routes included.
    pub max_prefixes: PerFamily<u32>,
    /// Replaces the preference of the routes from this peer.
    pub local_pref: Option<u32>,
    /// Further copies of our AS number, towards an external peer.
    pub prepend: u8,
    /// The addresses that we announce for ourselves, if not the session's: one of a family.
    pub next_hops: Vec<IpAddr>,
    /// Ours on [`Transport::link`], for a family that has no other next hop.
    pub link_addresses: Vec<IpAddr>,
    /// Towards an internal peer, name ourselves as next hop of external routes too.
    pub next_hop_self: bool,
    /// Attributes that are neither sent to this peer nor passed on from it.
    pub strip_attributes: BTreeSet<u8>,
    /// Those that an external peer would lose by default, and is to keep.
    pub keep_attributes: BTreeSet<u8>,
    /// The subnets of the link to a one-hop external peer, where its next hops must lie. Empty if
    /// they may lie anywhere.
    pub link_subnets: Vec<IpPrefix>,
}

impl Neighbor {
    pub(super) fn address(&self) -> ScopedAddress {
        ScopedAddress::new(self.name.address, self.transport.link)
    }

    pub(super) fn stripped_attributes(&self, own_asn: u32) -> BTreeSet<u8> {
        let Policy { strip_attributes, keep_attributes, .. } = &self.policy;
        let external = self.transport.asn != own_asn;
        let interior =
            INTERIOR_ATTRIBUTES.iter().filter(|it| external && !keep_attributes.contains(it));
        interior.chain(strip_attributes).copied().collect()
    }
}
