//! Path attributes as they are stored: those that the decision process reads in fields, the rest
//! in wire form.

use netgauze_parse_utils::reader::SliceReader;

use super::{Announcement, AsPath, NextHop, counted, two_byte};

pub(crate) const OPTIONAL: u8 = 0x80;
pub(crate) const TRANSITIVE: u8 = 0x40;
pub(super) const PARTIAL: u8 = 0x20;
const EXTENDED_LENGTH: u8 = 0x10;

/// Attribute type codes.
pub(crate) mod code {
    pub(crate) const ORIGIN: u8 = 1;
    pub(crate) const AS_PATH: u8 = 2;
    pub(crate) const NEXT_HOP: u8 = 3;
    pub(crate) const MED: u8 = 4;
    pub(crate) const LOCAL_PREF: u8 = 5;
    pub(crate) const ATOMIC_AGGREGATE: u8 = 6;
    pub(crate) const AGGREGATOR: u8 = 7;
    pub(crate) const COMMUNITIES: u8 = 8;
    pub(crate) const ORIGINATOR_ID: u8 = 9;
    pub(crate) const CLUSTER_LIST: u8 = 10;
    pub(crate) const MP_REACH: u8 = 14;
    pub(crate) const MP_UNREACH: u8 = 15;
    pub(crate) const EXTENDED_COMMUNITIES: u8 = 16;
    pub(crate) const AS4_PATH: u8 = 17;
    pub(crate) const AS4_AGGREGATOR: u8 = 18;
    pub(crate) const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
    pub(crate) const LARGE_COMMUNITIES: u8 = 32;
    pub(crate) const ONLY_TO_CUSTOMER: u8 = 35;
}

/// One attribute, framed but not decoded.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a> {
    pub(crate) flags: u8,
    pub(crate) code: u8,
    pub(crate) value: &'a [u8],
}

impl<'a> Raw<'a> {
    pub(crate) fn read(list: &mut SliceReader<'a>) -> Option<Raw<'a>> {
        let [flags, code] = list.read_array().ok()?;
        Some(Raw { flags, code, value: counted(list, Raw::is_extended(flags))? })
    }

    pub(super) fn is_extended(flags: u8) -> bool {
        flags & EXTENDED_LENGTH != 0
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        let flags = self.flags & (OPTIONAL | TRANSITIVE | PARTIAL);
        match (self.value.len() as u16).to_be_bytes() {
            [0, length] => out.extend([flags, self.code, length]),
            [high, low] => out.extend([flags | EXTENDED_LENGTH, self.code, high, low]),
        }
        out.extend_from_slice(self.value);
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Attributes {
    pub(crate) origin: u8,
    pub(crate) as_path: AsPath,
    pub(crate) next_hop: NextHop,
    pub(crate) med: Option<u32>,
    pub(crate) local_pref: Option<u32>,
    /// Checked on arrival. An AGGREGATOR here always has a four-byte AS number.
    pub(super) others: Box<[u8]>,
}

impl Default for Attributes {
    /// Those of a route that we originate.
    fn default() -> Attributes {
        Attributes {
            origin: 0,
            as_path: AsPath::default(),
            next_hop: NextHop::NONE,
            med: None,
            local_pref: None,
            others: Box::default(),
        }
    }
}

impl Attributes {
    pub(super) fn others(&self) -> impl Iterator<Item = Raw<'_>> {
        let mut list = SliceReader::new(&self.others);
        std::iter::from_fn(move || Raw::read(&mut list))
    }

    /// The 32-bit words of an attribute such as COMMUNITIES; none if it is absent.
    pub(crate) fn words(&self, code: u8) -> impl Iterator<Item = u32> {
        let value = self.others().find(|raw| raw.code == code).map_or(&[][..], |raw| raw.value);
        value.as_chunks().0.iter().copied().map(u32::from_be_bytes)
    }

    pub(crate) fn announcement(&self, four_byte_as: bool) -> Announcement {
        Announcement::new(self.encode(four_byte_as), self.next_hop)
    }

    /// The attribute list of an UPDATE, in order of type code, but for MP_REACH_NLRI.
    pub(super) fn encode(&self, four_byte_as: bool) -> Vec<u8> {
        let (origin, next_hop) = ([self.origin], self.next_hop.to_bytes());
        let path = self.as_path.encode(four_byte_as);
        let [med, local_pref] = [self.med, self.local_pref].map(|n| n.map(u32::to_be_bytes));
        let raw = |flags, code, value| Raw { flags, code, value };
        let mut list = Vec::with_capacity(12);
        list.push(raw(TRANSITIVE, code::ORIGIN, &origin[..]));
        list.push(raw(TRANSITIVE, code::AS_PATH, &path));
        if self.next_hop.address.is_ipv4() {
            list.push(raw(TRANSITIVE, code::NEXT_HOP, &next_hop));
        }
        list.extend(med.as_ref().map(|value| raw(OPTIONAL, code::MED, value)));
        list.extend(local_pref.as_ref().map(|value| raw(TRANSITIVE, code::LOCAL_PREF, value)));
        list.extend(self.others());

        // RFC 6793 4.2.2: a two-byte speaker carries the true numbers along unread.
        let (wide_path, narrow_aggregator);
        if !four_byte_as && self.as_path.needs_four_bytes() {
            wide_path = self.as_path.encode(true);
            list.push(raw(OPTIONAL | TRANSITIVE, code::AS4_PATH, &wide_path));
        }
        if !four_byte_as
            && let Some(aggregator) = list.iter_mut().find(|raw| raw.code == code::AGGREGATOR)
            && let Some((asn, address)) = aggregator.value.split_first_chunk()
        {
            let (asn, wide) = (u32::from_be_bytes(*asn), aggregator.value);
            narrow_aggregator = [&two_byte(asn).to_be_bytes(), address].concat();
            aggregator.value = &narrow_aggregator;
            if asn > u32::from(u16::MAX) {
                list.push(raw(OPTIONAL | TRANSITIVE, code::AS4_AGGREGATOR, wide));
            }
        }

        list.sort_by_key(|raw| raw.code);
        let mut bytes = Vec::with_capacity(40 + path.len() + self.others.len());
        list.into_iter().for_each(|raw| raw.write(&mut bytes));
        bytes
    }
}

pub(crate) fn origin_name(origin: u8) -> &'static str {
    match origin {
        0 => "igp",
        1 => "egp",
        _ => "incomplete",
    }
}

pub(crate) fn community_name(word: u32) -> String {
    format!("{}:{}", word >> 16, word & 0xffff)
}
