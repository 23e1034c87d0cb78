//! The UPDATE in a route monitoring message. A station hears of families that we do not route, so
//! the whole message is left to the codec.

use std::collections::HashMap;
use std::net::IpAddr;

use netgauze_bgp_pkt::BgpMessage;
use netgauze_bgp_pkt::nlri::RouteDistinguisher;
use netgauze_bgp_pkt::path_attribute::{MpReach, MpUnreach, PathAttributeValue};
use netgauze_bgp_pkt::wire::deserializer::BgpParsingContext;
use netgauze_iana::address_family::{AddressFamily, AddressType, SubsequentAddressFamily};
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::ParseFromWithOneInput;

use super::report::{Destination, Routes};
use crate::bgp::wire::{AsPath, community_name, origin_name};

/// The codec's types of route have these methods in common, but no trait.
macro_rules! destinations {
    ($routes:expr, $next_hop:expr $(, $distinguisher:ident)?) => {
        $routes.iter().map(|route| Destination {
            prefix: route.network().to_string(),
            next_hop: $next_hop,
            route_distinguisher: None $(.or(Some(distinguisher(route.$distinguisher()))))?,
            path_id: route.path_id(),
        })
    };
}

/// `add_path` lists the families whose routes carry a path identifier (RFC 7911).
pub(super) fn read(
    message: &[u8],
    four_byte_as: bool,
    add_path: &[AddressType],
) -> Result<Routes, String> {
    let add_path = add_path.iter().map(|family| (*family, true)).collect();
    let mut context =
        BgpParsingContext::new(four_byte_as, HashMap::new(), add_path, false, false, false, true);
    let message = BgpMessage::parse(&mut SliceReader::new(message), &mut context);
    let BgpMessage::Update(update) = message.map_err(|error| error.to_string())? else {
        return Err("the BGP message is not an UPDATE".to_owned());
    };
    let mut routes = Routes { end_of_rib: update.end_of_rib().is_some(), ..Routes::default() };
    let mut next_hop = None;
    for attribute in update.path_attributes() {
        match attribute.value() {
            PathAttributeValue::NextHop(hop) => next_hop = Some(IpAddr::V4(hop.next_hop())),
            other => routes.add(other),
        }
    }
    routes.announced.extend(destinations!(update.nlri(), next_hop));
    routes.withdrawn.extend(destinations!(update.withdraw_routes(), None));
    Ok(routes)
}

impl Routes {
    fn add(&mut self, attribute: &PathAttributeValue) {
        use PathAttributeValue as Value;
        match attribute {
            Value::Origin(origin) => self.origin = Some(origin_name((*origin).into())),
            Value::AsPath(path) => self.as_path = Some(AsPath::from(path).to_string()),
            Value::MultiExitDiscriminator(med) => self.med = Some(med.metric()),
            Value::LocalPreference(preference) => self.local_pref = Some(preference.metric()),
            Value::Communities(list) => {
                let names = list.communities().iter().map(|one| community_name(one.value()));
                self.communities.extend(names);
            }
            Value::LargeCommunities(list) => {
                self.communities.extend(list.communities().iter().map(|one| {
                    format!("{}:{}:{}", one.global_admin(), one.local_data1(), one.local_data2())
                }));
            }
            Value::MpReach(reach) => self.announce(reach),
            Value::MpUnreach(unreach) => self.withdraw(unreach),
            _ => {}
        }
    }

    fn announce(&mut self, reach: &MpReach) {
        let list = &mut self.announced;
        match reach {
            MpReach::Ipv4Unicast { next_hop, nlri, .. } => {
                list.extend(destinations!(nlri, Some(*next_hop)));
            }
            MpReach::Ipv6Unicast { next_hop_global, nlri, .. } => {
                list.extend(destinations!(nlri, Some(IpAddr::V6(*next_hop_global))));
            }
            MpReach::Ipv4MplsVpnUnicast { next_hop, nlri } => {
                list.extend(destinations!(nlri, Some(next_hop.next_hop()), rd));
            }
            MpReach::Ipv6MplsVpnUnicast { next_hop, nlri } => {
                list.extend(destinations!(nlri, Some(next_hop.next_hop()), rd));
            }
            other => self.other_families.push(family(other.afi(), other.safi())),
        }
    }

    fn withdraw(&mut self, unreach: &MpUnreach) {
        let list = &mut self.withdrawn;
        match unreach {
            MpUnreach::Ipv4Unicast { nlri } => list.extend(destinations!(nlri, None)),
            MpUnreach::Ipv6Unicast { nlri } => list.extend(destinations!(nlri, None)),
            MpUnreach::Ipv4MplsVpnUnicast { nlri } => list.extend(destinations!(nlri, None, rd)),
            MpUnreach::Ipv6MplsVpnUnicast { nlri } => list.extend(destinations!(nlri, None, rd)),
            other => self.other_families.push(family(other.afi(), other.safi())),
        }
    }
}

fn family(afi: AddressFamily, safi: SubsequentAddressFamily) -> String {
    format!("{}/{}", u16::from(afi), u8::from(safi))
}

fn distinguisher(value: RouteDistinguisher) -> String {
    match value {
        RouteDistinguisher::As2Administrator { asn2, number } => format!("{asn2}:{number}"),
        RouteDistinguisher::As4Administrator { asn4, number } => format!("{asn4}:{number}"),
        RouteDistinguisher::Ipv4Administrator { ip, number } => format!("{ip}:{number}"),
        other => other.to_string(),
    }
}
