//! OPEN messages and the capabilities that we act on.

use std::net::Ipv4Addr;

use catenet_dataplane::IpFamily;
use netgauze_bgp_pkt::BgpMessage;
use netgauze_bgp_pkt::capabilities::{
    BgpCapability, ExtendedNextHopEncoding, ExtendedNextHopEncodingCapability,
    FourOctetAsCapability, MultiProtocolExtensionsCapability,
};
use netgauze_bgp_pkt::open::{BgpOpenMessage, BgpOpenMessageParameter};
use netgauze_iana::address_family::{AddressFamily, AddressType};
use netgauze_parse_utils::WritablePdu;
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::ParseFrom;

use super::{Notification, afi_safi, counted, two_byte};
use crate::bgp::{Families, Transport};

const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const EXTENDED_NEXT_HOP: u8 = 5;
/// IPv4 unicast by IPv6 (RFC 8950 4).
const IPV4_BY_IPV6: [u8; 6] = [0, 1, 0, 1, 0, 2];
const FOUR_BYTE_AS: u8 = 65;

#[derive(Clone, Debug)]
pub(crate) struct Open {
    pub(crate) asn: u32,
    pub(crate) hold_time: u16,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) capabilities: Vec<BgpCapability>,
    /// It names address families, even if only ones that we do not know.
    multiprotocol: bool,
    /// It takes IPv4 routes with IPv6 next hops.
    pub(crate) extended_next_hop: bool,
}

impl Open {
    pub(crate) fn encode(asn: u32, router_id: Ipv4Addr, transport: &Transport) -> Vec<u8> {
        let mut offered = Vec::from_iter(transport.families.iter().map(unicast));
        offered.push(BgpCapability::RouteRefresh);
        offered.push(BgpCapability::FourOctetAs(FourOctetAsCapability::new(asn)));
        if transport.extended_next_hop {
            let pair = ExtendedNextHopEncoding::new(AddressType::Ipv4Unicast, AddressFamily::IPv6);
            let pairs = ExtendedNextHopEncodingCapability::new([pair]);
            offered.push(BgpCapability::ExtendedNextHopEncoding(pairs));
        }
        let offered = [BgpOpenMessageParameter::new_capabilities(offered)];
        let open = BgpOpenMessage::new(two_byte(asn), transport.hold_time, router_id, offered);
        let mut bytes = Vec::new();
        BgpMessage::Open(open).write(&mut bytes).expect("five capabilities fit in a message");
        bytes
    }

    pub(crate) fn decode(body: &[u8]) -> Result<Open, Notification> {
        let (fixed, parameters) = body.split_first_chunk().ok_or(Notification::MALFORMED_OPEN)?;
        let [version, as_high, as_low, hold_high, hold_low, router_id @ ..]: [u8; 9] = *fixed;
        if version != 4 {
            return Err(Notification::UNSUPPORTED_VERSION.with(&[0, 4]));
        }
        let mut open = Open {
            asn: u16::from_be_bytes([as_high, as_low]).into(),
            hold_time: u16::from_be_bytes([hold_high, hold_low]),
            router_id: router_id.into(),
            capabilities: Vec::new(),
            multiprotocol: false,
            extended_next_hop: false,
        };
        open.read_parameters(parameters)?;
        Ok(open)
    }

    fn read_parameters(&mut self, field: &[u8]) -> Result<(), Notification> {
        // RFC 9072: type 255 in first place says that the lengths have two bytes.
        let (wide, field) = match field {
            [1..=255, 255, rest @ ..] => (true, rest),
            _ => (false, field),
        };
        let mut outer = SliceReader::new(field);
        let list = counted(&mut outer, wide).filter(|_| outer.is_empty());
        let mut list = SliceReader::new(list.ok_or(Notification::MALFORMED_OPEN)?);
        while let Ok(kind) = list.read_u8() {
            let value = counted(&mut list, wide).ok_or(Notification::MALFORMED_OPEN)?;
            if kind != CAPABILITIES {
                return Err(Notification::UNSUPPORTED_PARAMETER);
            }
            self.read_capabilities(value).ok_or(Notification::MALFORMED_OPEN)?;
        }
        Ok(())
    }

    fn read_capabilities(&mut self, mut list: &[u8]) -> Option<()> {
        while let Some(&code) = list.first() {
            let (one, rest) = list.split_at_checked(2 + usize::from(*list.get(1)?))?;
            list = rest;
            self.multiprotocol |= code == MULTIPROTOCOL;
            // The codec would refuse the whole list for one family that it does not know.
            self.extended_next_hop |=
                code == EXTENDED_NEXT_HOP && one[2..].as_chunks().0.contains(&IPV4_BY_IPV6);
            match BgpCapability::parse(&mut SliceReader::new(one)) {
                Ok(capability) => {
                    if let BgpCapability::FourOctetAs(wide) = &capability {
                        self.asn = wide.asn4();
                    }
                    self.capabilities.push(capability);
                }
                Err(_) if code == FOUR_BYTE_AS => return None,
                // RFC 5492 3: a capability that is not understood is ignored.
                Err(_) => {}
            }
        }
        Some(())
    }

    pub(crate) fn four_byte_as(&self) -> bool {
        self.capabilities.iter().any(|offer| matches!(offer, BgpCapability::FourOctetAs(_)))
    }

    /// RFC 4271 6.2, with the identifier rules of RFC 6286. `own_id` is given for an internal peer.
    pub(crate) fn check(&self, asn: u32, own_id: Option<Ipv4Addr>) -> Result<(), Notification> {
        if self.asn != asn {
            Err(Notification::BAD_PEER_AS.with(&two_byte(self.asn).to_be_bytes()))
        } else if matches!(self.hold_time, 1 | 2) {
            Err(Notification::UNACCEPTABLE_HOLD_TIME)
        } else if self.router_id.is_unspecified() || own_id == Some(self.router_id) {
            Err(Notification::BAD_IDENTIFIER)
        } else {
            Ok(())
        }
    }

    /// Those of `ours` that it offers too, of which there must be one. A speaker that names no
    /// family has IPv4.
    pub(crate) fn agree_on(&self, ours: Families) -> Result<Families, Notification> {
        let offers = |family| match self.multiprotocol {
            true => self.capabilities.contains(&unicast(family)),
            false => family == IpFamily::V4,
        };
        let agreed = Families::from_fn(|family| ours[family] && offers(family));
        if agreed == Families::default() {
            let missing = |[high, low, safi]: [u8; 3]| [MULTIPROTOCOL, 4, high, low, 0, safi];
            let missing = Vec::from_iter(ours.iter().map(afi_safi).flat_map(missing));
            return Err(Notification::UNSUPPORTED_CAPABILITY.with(&missing));
        }
        Ok(agreed)
    }
}

fn unicast(family: IpFamily) -> BgpCapability {
    BgpCapability::MultiProtocolExtensions(MultiProtocolExtensionsCapability::new(match family {
        IpFamily::V4 => AddressType::Ipv4Unicast,
        IpFamily::V6 => AddressType::Ipv6Unicast,
    }))
}
