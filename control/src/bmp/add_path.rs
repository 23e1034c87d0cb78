//! Whether a peer's prefixes carry path identifiers (RFC 7911). Its OPENs should say, but a capture
//! may lack them, and some routers agree on identifiers and then leave them out. So a list is read
//! both ways, and the OPENs decide only where both fit.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use netgauze_bgp_pkt::capabilities::{AddPathAddressFamily, BgpCapability};
use netgauze_iana::address_family::AddressType;

use super::nlri::{self, Family, Reading};
use super::report::{Destination, Peer};
use crate::bgp::wire::Open;

/// How many peers of one router are remembered as using ADD-PATH.
const MAX_PEERS: usize = 4096;
/// An identifier from here up has a first byte that could be the length of a prefix.
const DOUBTFUL_IDS: u32 = 1 << 24;

/// A distinguisher and an address; for a Loc-RIB, its router identifier too (RFC 9069 6.1.1).
type PeerKey = (u64, IpAddr, Option<Ipv4Addr>);

#[derive(Default)]
pub(super) struct AddPath {
    /// By family, and by whether the routes are sent to the peer.
    agreed: HashMap<PeerKey, HashMap<(Family, bool), Agreement>>,
}

/// Whether the last list that left no doubt had identifiers, before policy and after.
type Agreement = [Option<bool>; 2];

fn key(peer: &Peer) -> PeerKey {
    (peer.distinguisher, peer.address, (peer.kind == Peer::LOC_RIB).then_some(peer.router_id))
}

impl AddPath {
    /// A router may send one peer-up for each family, so those that it does not name stay.
    pub(super) fn peer_up(&mut self, peer: &Peer, sent: &Open, received: &Open) {
        let mut agreed = self.agreed.remove(&key(peer)).unwrap_or_default();
        let named = named_families(sent);
        agreed.retain(|(family, _), _| !named.contains(family));
        let agree = |sender, receiver| {
            &offered(sender, AddPathAddressFamily::send)
                & &offered(receiver, AddPathAddressFamily::receive)
        };
        let [inward, outward] = match peer.kind {
            // RFC 9069 5.2: the direction means nothing here.
            Peer::LOC_RIB => {
                [&offered(sent, |_| true) | &offered(received, |_| true), HashSet::new()]
            }
            _ => [agree(received, sent), agree(sent, received)],
        };
        for (families, out) in [(inward, false), (outward, true)] {
            agreed.extend(families.into_iter().map(|family| ((family, out), [None; 2])));
        }
        if !agreed.is_empty() && self.agreed.len() < MAX_PEERS {
            self.agreed.insert(key(peer), agreed);
        }
    }

    pub(super) fn peer_down(&mut self, peer: &Peer) {
        self.agreed.remove(&key(peer));
    }

    pub(super) fn read(
        &mut self,
        peer: &Peer,
        family: Family,
        field: &[u8],
    ) -> Result<Vec<Destination>, String> {
        if field.is_empty() {
            return Ok(Vec::new());
        }
        let Family(afi, safi) = family;
        let unreadable = || format!("its prefixes of family {afi}/{safi} cannot be read");
        let reading = |with_path_ids| nlri::read(field, family, with_path_ids);
        let agreements = self.agreed.get_mut(&key(peer));
        let Some(agreement) = agreements.and_then(|all| all.get_mut(&(family, peer.adj_rib_out)))
        else {
            let unannounced = || reading(true).filter(|it| !it.stray_bits && !is_doubtful(it));
            return reading(false).or_else(unannounced).map(|it| it.routes).ok_or_else(unreadable);
        };
        let habit = &mut agreement[usize::from(peer.post_policy)];
        let (with_path_ids, chosen) = match (reading(true), reading(false)) {
            (None, None) => return Err(unreadable()),
            (Some(with), None) => (true, with),
            (None, Some(without)) => (false, without),
            (Some(with), Some(without)) => {
                let tidier = (with.stray_bits != without.stray_bits).then_some(without.stray_bits);
                return match habit.or(tidier).or((!is_doubtful(&with)).then_some(true)) {
                    Some(true) => Ok(with.routes),
                    Some(false) => Ok(without.routes),
                    None => Err(format!(
                        "its first prefix is {}, or else {} with a path identifier",
                        without.routes[0].prefix, with.routes[0].prefix
                    )),
                };
            }
        };
        *habit = Some(with_path_ids);
        Ok(chosen.routes)
    }
}

fn is_doubtful(reading: &Reading) -> bool {
    reading.routes.iter().any(|route| route.path_id >= Some(DOUBTFUL_IDS))
}

fn family(of: AddressType) -> Family {
    Family(of.address_family().into(), of.subsequent_address_family().into())
}

fn named_families(open: &Open) -> Vec<Family> {
    let named = open.capabilities.iter().filter_map(|capability| match capability {
        BgpCapability::MultiProtocolExtensions(offer) => Some(family(offer.address_type())),
        _ => None,
    });
    let named: Vec<Family> = named.collect();
    if named.is_empty() { vec![Family::IPV4_UNICAST] } else { named }
}

fn offered(open: &Open, wanted: fn(&AddPathAddressFamily) -> bool) -> HashSet<Family> {
    let lists = open.capabilities.iter().filter_map(|capability| match capability {
        BgpCapability::AddPath(offer) => Some(offer.address_families()),
        _ => None,
    });
    let families = lists.flatten().filter(|it| wanted(it)).map(|it| family(it.address_type()));
    families.filter(|family| family.is_listed()).collect()
}
