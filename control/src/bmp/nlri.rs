//! The lists of prefixes in an UPDATE, for the families that a station prints.

use std::net::{IpAddr, Ipv4Addr};

use super::report::Destination;
use crate::bgp::wire::NextHop;

/// AFI and SAFI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Family(pub(super) u16, pub(super) u8);

const IPV4: u16 = 1;
const IPV6: u16 = 2;
const UNICAST: u8 = 1;
const MULTICAST: u8 = 2;
const VPN: u8 = 128;
const LABEL_LEN: usize = 3;
const DISTINGUISHER_LEN: usize = 8;

impl Family {
    pub(super) const IPV4_UNICAST: Family = Family(IPV4, UNICAST);

    pub(super) fn is_listed(self) -> bool {
        matches!(self, Family(IPV4 | IPV6, UNICAST | MULTICAST | VPN))
    }

    pub(super) fn is_unicast(self) -> bool {
        self.is_listed() && self.1 != MULTICAST
    }
}

/// One way to read a list: with path identifiers (RFC 7911 3), or without.
pub(super) struct Reading {
    pub(super) routes: Vec<Destination>,
    /// Some prefix has bits set past its length, which is legal but which routers do not send.
    pub(super) stray_bits: bool,
}

/// None unless the bytes fit exactly. Nor is a list read that names one default route twice, since
/// that is what the zeros of a path identifier look like.
pub(super) fn read(mut field: &[u8], family: Family, with_path_ids: bool) -> Option<Reading> {
    let mut reading = Reading { routes: Vec::new(), stray_bits: false };
    let mut defaults = 0;
    while !field.is_empty() {
        let path_id = match with_path_ids {
            true => Some(u32::from_be_bytes(field.split_off(..4)?.try_into().ok()?)),
            false => None,
        };
        let bits = usize::from(*field.split_off_first()?);
        let whole = field.split_off(..bits.div_ceil(8))?;
        let (route_distinguisher, given) = match family.1 {
            VPN => strip_labels(whole).map(|(distinguisher, rest)| (Some(distinguisher), rest))?,
            _ => (None, whole),
        };
        let length = bits.checked_sub(8 * (whole.len() - given.len()))?;
        let mut octets = [0; 16];
        octets[..if family.0 == IPV4 { 4 } else { 16 }]
            .get_mut(..given.len())?
            .copy_from_slice(given);
        let sent = u128::from_be_bytes(octets);
        let kept = sent & !u128::MAX.unbounded_shr(length as u32);
        reading.stray_bits |= kept != sent;
        defaults += usize::from(bits == 0 && !with_path_ids);
        let address: IpAddr = match family.0 {
            IPV4 => Ipv4Addr::from_bits((kept >> 96) as u32).into(),
            _ => kept.to_be_bytes().into(),
        };
        let (prefix, multicast) = (format!("{address}/{length}"), family.1 == MULTICAST);
        let route = Destination {
            prefix,
            next_hop: None,
            link_local_next_hop: None,
            route_distinguisher,
            path_id,
            multicast,
        };
        reading.routes.push(route);
    }
    (defaults < 2).then_some(reading)
}

/// The route distinguisher and what follows it. The labels before it end at the bottom of their
/// stack, but a lone label need not say so, and a withdrawal's is a filler (RFC 8277 2.2 and 2.4).
fn strip_labels(route: &[u8]) -> Option<(String, &[u8])> {
    let after = |labels: usize| {
        let (value, rest) = route.get(labels * LABEL_LEN..)?.split_first_chunk()?;
        Some((distinguisher(*value)?, rest))
    };
    let is_filler = matches!(route, [0 | 0x80, 0, 0, ..]);
    let bottom = route.as_chunks::<LABEL_LEN>().0.iter().position(|label| label[2] & 1 == 1);
    let stacked = bottom.filter(|_| !is_filler).and_then(|bottom| after(bottom + 1));
    stacked.or_else(|| after(1))
}

/// RFC 4364 4.2.
fn distinguisher(value: [u8; DISTINGUISHER_LEN]) -> Option<String> {
    let number = u64::from_be_bytes(value);
    let (administrator, assigned) = ((number >> 16) as u32, number as u16);
    match number >> 48 {
        0 => Some(format!("{}:{}", number >> 32, number as u32)),
        1 => Some(format!("{}:{assigned}", Ipv4Addr::from_bits(administrator))),
        2 => Some(format!("{administrator}:{assigned}")),
        _ => None,
    }
}

/// A multiprotocol next hop. Its length alone says what it is: routers differ on whether a VPN's
/// has a distinguisher before it (RFC 8950 3, and RFC 5549 before that).
pub(super) fn next_hop(field: &[u8]) -> Option<NextHop> {
    let addresses = match field.len() {
        12 | 24 | 48 => &field[DISTINGUISHER_LEN..],
        _ => field,
    };
    match addresses.len() {
        40 => NextHop::parse(&[&addresses[..16], &addresses[16 + DISTINGUISHER_LEN..]].concat()),
        _ => NextHop::parse(addresses),
    }
}
