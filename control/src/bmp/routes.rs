//! The UPDATE in a route monitoring message. A station shows what a router was sent, right or
//! wrong, so a bad attribute is named and costs nothing else.

use std::collections::{HashMap, HashSet};

use netgauze_bgp_pkt::path_attribute::PathAttribute;
use netgauze_bgp_pkt::wire::deserializer::BgpParsingContext;
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::ParseFromWithOneInput;

use super::add_path::AddPath;
use super::nlri::{self, Family};
use super::report::{Destination, Peer, Routes};
use crate::bgp::wire::code::*;
use crate::bgp::wire::{self, AS_TRANS, AsPath, Kind, NextHop, OPTIONAL, Raw, TRANSITIVE};

const CUT: &str = "the UPDATE's fields do not fit its length";

/// `message` is one whole BGP message.
pub(super) fn read(message: &[u8], peer: &Peer, add_path: &mut AddPath) -> Result<Routes, String> {
    let body = match message.get(wire::HEADER_LEN - 1..) {
        Some([kind, body @ ..]) if *kind == Kind::Update as u8 => body,
        _ => return Err("the BGP message is not an UPDATE".to_owned()),
    };
    let mut fields = SliceReader::new(body);
    let withdrawn = wire::counted(&mut fields, true).ok_or(CUT)?;
    let list = wire::counted(&mut fields, true).ok_or(CUT)?;
    let announced = fields.as_slice();

    let mut routes = Routes::default();
    let attributes = routes.split(list)?;
    let value =
        |code| attributes.iter().find(|(raw, _)| raw.code == code).map(|(raw, _)| raw.value);
    let four_byte_as = routes.read_path(value, !peer.two_byte_as);
    for &(raw, whole) in &attributes {
        let read = match raw.code {
            MP_REACH | MP_UNREACH => routes.read_multiprotocol(raw, peer, add_path)?,
            _ => routes.read_attribute(raw, whole, four_byte_as),
        };
        let flags = raw.flags & (OPTIONAL | TRANSITIVE);
        if read.is_none() {
            routes.name_fault(raw.code, "is malformed");
        } else if wire::expected_flags(raw.code).is_some_and(|expected| expected != flags) {
            routes.name_fault(raw.code, "has wrong flags");
        }
    }
    let next_hop = value(NEXT_HOP).filter(|value| value.len() == 4).and_then(nlri::next_hop);
    routes.announce(add_path.read(peer, Family::IPV4_UNICAST, announced)?, next_hop);
    routes.withdrawn.extend(add_path.read(peer, Family::IPV4_UNICAST, withdrawn)?);

    // RFC 4724 2.
    let bare = match attributes[..] {
        [] => list.is_empty(),
        [(only, _)] => only.code == MP_UNREACH && only.value.len() == 3,
        _ => false,
    };
    routes.end_of_rib = bare && withdrawn.is_empty() && announced.is_empty();
    Ok(routes)
}

impl Routes {
    fn name_fault(&mut self, code: u8, problem: &str) {
        self.bad_attributes.push(format!("attribute {code} {problem}"));
    }

    fn announce(&mut self, list: Vec<Destination>, given: Option<NextHop>) {
        let next_hop = given.map(|it| it.address);
        let link_local_next_hop = given.and_then(NextHop::link_local);
        self.announced.extend(list.into_iter().map(|route| Destination {
            next_hop,
            link_local_next_hop,
            ..route
        }));
    }

    /// Each attribute with all its bytes. Of a repeated one the first counts (RFC 7606 3), unless
    /// it holds routes.
    fn split<'a>(&mut self, list: &'a [u8]) -> Result<Vec<(Raw<'a>, &'a [u8])>, String> {
        let (mut list, mut all) = (SliceReader::new(list), Vec::new());
        let (mut seen, mut repeated) = (HashSet::new(), HashSet::new());
        while !list.is_empty() {
            let start = list.as_slice();
            let Some(raw) = Raw::read(&mut list) else {
                match start.get(1).copied().unwrap_or(0) {
                    MP_REACH | MP_UNREACH => return Err(CUT.to_owned()),
                    code => self.name_fault(code, "runs past the end of the list"),
                }
                break;
            };
            let first = seen.insert(raw.code);
            if !first && repeated.insert(raw.code) {
                self.name_fault(raw.code, "is repeated");
            }
            if first || matches!(raw.code, MP_REACH | MP_UNREACH) {
                all.push((raw, &start[..start.len() - list.remaining()]));
            }
        }
        Ok(all)
    }

    /// Says whether AS numbers turned out to have four bytes. The draft does not state that, and
    /// FRR does not always state it truly.
    fn read_path<'a>(&mut self, value: impl Fn(u8) -> Option<&'a [u8]>, stated: bool) -> bool {
        let read = |wide| Some((AsPath::parse(value(AS_PATH)?, wide)?, wide));
        let Some((mut path, wide)) = read(stated).or_else(|| read(!stated)) else { return stated };
        // RFC 6793 4.2.3: an aggregate by a two-byte speaker outdates AS4_PATH.
        let outdated = value(AS4_AGGREGATOR).is_some()
            && value(AGGREGATOR)
                .is_some_and(|by| by.len() == 6 && by[..2] != AS_TRANS.to_be_bytes());
        let tail = value(AS4_PATH).and_then(|tail| AsPath::parse(tail, true));
        if let Some(tail) = tail.filter(|_| !outdated && path.contains(AS_TRANS.into())) {
            path = path.merged(&tail);
        }
        self.as_path = Some(path.to_string());
        wide
    }

    /// None if it is malformed.
    fn read_attribute(&mut self, raw: Raw<'_>, whole: &[u8], four_byte_as: bool) -> Option<()> {
        let number = || raw.value.try_into().ok().map(u32::from_be_bytes);
        let list_of = |size| !raw.value.is_empty() && raw.value.len().is_multiple_of(size);
        let words = || raw.value.as_chunks().0.iter().copied().map(u32::from_be_bytes);
        match (raw.code, raw.value) {
            (ORIGIN, &[origin @ 0..=2]) => self.origin = Some(wire::origin_name(origin)),
            (AS_PATH, _) if self.as_path.is_some() => {}
            (AS4_PATH, path) => drop(AsPath::parse(path, true)?),
            (NEXT_HOP, [_, _, _, _]) | (ATOMIC_AGGREGATE, []) => {}
            (MED, _) => self.med = Some(number()?),
            (LOCAL_PREF, _) => self.local_pref = Some(number()?),
            (AGGREGATOR, by) if by.len() == if four_byte_as { 8 } else { 6 } => {}
            (AS4_AGGREGATOR, by) if by.len() == 8 => {}
            (COMMUNITIES, _) if list_of(4) => {
                self.communities.extend(words().map(wire::community_name))
            }
            (LARGE_COMMUNITIES, _) if list_of(12) => {
                let parts: Vec<String> = words().map(|word| word.to_string()).collect();
                self.communities.extend(parts.chunks(3).map(|community| community.join(":")));
            }
            (ORIGINATOR_ID, [_, _, _, _]) => {}
            (CLUSTER_LIST, _) if list_of(4) => {}
            (EXTENDED_COMMUNITIES, _) if list_of(8) => {}
            (IPV6_EXTENDED_COMMUNITIES, _) if list_of(20) => {}
            (code, _) if wire::expected_flags(code).is_some() => return None,
            // The codec knows the insides of several more, such as Prefix-SID and AIGP.
            _ => {
                let (labels, add_path) = (HashMap::new(), HashMap::new());
                let mut context = BgpParsingContext::new(
                    four_byte_as,
                    labels,
                    add_path,
                    false,
                    false,
                    false,
                    true,
                );
                PathAttribute::parse(&mut SliceReader::new(whole), &mut context).ok()?;
            }
        }
        Some(())
    }

    /// RFC 4760 3 and 4. An error if its routes cannot be read, and none if its next hop cannot.
    fn read_multiprotocol(
        &mut self,
        raw: Raw<'_>,
        peer: &Peer,
        add_path: &mut AddPath,
    ) -> Result<Option<()>, String> {
        let (&[high, low, safi], rest) = raw.value.split_first_chunk().ok_or(CUT)?;
        let family = Family(u16::from_be_bytes([high, low]), safi);
        if !family.is_unicast() {
            self.other_families.push(format!("{}/{safi}", family.0));
        }
        if !family.is_listed() {
            return Ok(Some(()));
        }
        if raw.code == MP_UNREACH {
            self.withdrawn.extend(add_path.read(peer, family, rest)?);
            return Ok(Some(()));
        }
        let mut rest = SliceReader::new(rest);
        let next_hop = nlri::next_hop(wire::counted(&mut rest, false).ok_or(CUT)?);
        let (_reserved, list) = rest.as_slice().split_first().ok_or(CUT)?;
        self.announce(add_path.read(peer, family, list)?, next_hop);
        Ok(next_hop.map(drop))
    }
}
