//! UPDATE messages, with the error handling of RFC 7606: discard the attribute, treat the routes
//! as withdrawn, or, when the prefixes themselves cannot be trusted, reset the session.

use std::fmt;
use std::net::Ipv4Addr;

use catenet_dataplane::{IpFamily, IpPrefix};
use netgauze_bgp_pkt::path_attribute as codec;
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::{ParseFromWithOneInput, ParseFromWithTwoInputs};

use super::attributes::{OPTIONAL, Raw, TRANSITIVE};
use super::code::*;
use super::multiprotocol::{family_of, read_prefixes};
use super::{AS_TRANS, AsPath, Attributes, NextHop, Notification, counted};
use crate::bgp::Families;

/// What a session has settled about the messages on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub(crate) four_byte_as: bool,
    pub(crate) external: bool,
    pub(crate) families: Families,
    /// We have offered to take IPv4 routes with IPv6 next hops (RFC 8950).
    pub(crate) takes_extended_next_hop: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Update {
    pub(crate) withdrawn: Vec<IpPrefix>,
    /// The plain and the multiprotocol routes, which differ in their next hop.
    pub(crate) announced: Vec<(Attributes, Vec<IpPrefix>)>,
    /// Why the routes that it announced are in `withdrawn` instead.
    pub(crate) fault: Option<Fault>,
    pub(crate) discarded: Vec<Fault>,
    pub(crate) end_of_rib: Option<IpFamily>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub(crate) code: u8,
    problem: &'static str,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "attribute {} {}", self.code, self.problem)
    }
}

impl Update {
    pub(crate) fn decode(body: &[u8], dialect: Dialect) -> Result<Update, Notification> {
        let mut reader = SliceReader::new(body);
        let withdrawn = counted(&mut reader, true).ok_or(Notification::MALFORMED_ATTRIBUTES)?;
        let attributes = counted(&mut reader, true).ok_or(Notification::MALFORMED_ATTRIBUTES)?;
        let plain = |field| read_prefixes(IpFamily::V4, field).ok_or(Notification::INVALID_NETWORK);
        let mut decoder = Decoder { plain: plain(reader.as_slice())?, ..Decoder::default() };
        decoder.update.withdrawn = plain(withdrawn)?;
        if withdrawn.is_empty() && reader.is_empty() {
            decoder.update.end_of_rib =
                marked_family(attributes).filter(|it| dialect.families[*it]);
        }
        decoder.read_attributes(attributes, dialect)?;
        decoder.finish(dialect)
    }
}

/// Whose End-of-RIB an UPDATE with nothing but these attributes is (RFC 4724 2).
fn marked_family(attributes: &[u8]) -> Option<IpFamily> {
    if attributes.is_empty() {
        return Some(IpFamily::V4);
    }
    let mut list = SliceReader::new(attributes);
    let only = Raw::read(&mut list).filter(|raw| raw.code == MP_UNREACH && list.is_empty())?;
    family_of(only.value.try_into().ok()?)
}

/// The optional and transitive bits of each attribute that we know.
pub(crate) fn expected_flags(code: u8) -> Option<u8> {
    match code {
        ORIGIN | AS_PATH | NEXT_HOP | LOCAL_PREF | ATOMIC_AGGREGATE => Some(TRANSITIVE),
        MED | ORIGINATOR_ID | CLUSTER_LIST | MP_REACH | MP_UNREACH => Some(OPTIONAL),
        AGGREGATOR | AS4_PATH | AS4_AGGREGATOR => Some(OPTIONAL | TRANSITIVE),
        COMMUNITIES | LARGE_COMMUNITIES => Some(OPTIONAL | TRANSITIVE),
        EXTENDED_COMMUNITIES | IPV6_EXTENDED_COMMUNITIES => Some(OPTIONAL | TRANSITIVE),
        _ => None,
    }
}

#[derive(Default)]
struct Decoder {
    update: Update,
    plain: Vec<IpPrefix>,
    multiprotocol: Option<(NextHop, Vec<IpPrefix>)>,
    attributes: Attributes,
    others: Vec<u8>,
    seen: [u128; 2],
    aggregator: Option<(u8, u32, Ipv4Addr)>,
    as4_aggregator: Option<(u32, Ipv4Addr)>,
    as4_path: Option<AsPath>,
}

impl Decoder {
    fn has(&self, code: u8) -> bool {
        self.seen[usize::from(code / 128)] >> (code % 128) & 1 != 0
    }

    fn withdraw(&mut self, code: u8, problem: &'static str) {
        self.update.fault.get_or_insert(Fault { code, problem });
    }

    fn discard(&mut self, code: u8, problem: &'static str) {
        self.update.discarded.push(Fault { code, problem });
    }

    fn read_attributes(&mut self, list: &[u8], dialect: Dialect) -> Result<(), Notification> {
        let mut list = SliceReader::new(list);
        while !list.is_empty() {
            let start = list.as_slice();
            let Some(raw) = Raw::read(&mut list) else {
                // Section 4; but a cut multiprotocol attribute hides which routes are meant.
                match start.get(1).copied().unwrap_or(0) {
                    MP_REACH | MP_UNREACH => return Err(Notification::MALFORMED_ATTRIBUTES),
                    code => self.withdraw(code, "runs past the end of the list"),
                }
                break;
            };
            self.read_attribute(raw, &start[..start.len() - list.remaining()], dialect)?;
            self.seen[usize::from(raw.code / 128)] |= 1 << (raw.code % 128);
        }
        Ok(())
    }

    fn read_attribute(
        &mut self,
        raw: Raw<'_>,
        whole: &[u8],
        dialect: Dialect,
    ) -> Result<(), Notification> {
        let expected = expected_flags(raw.code);
        let flags_fit = expected == Some(raw.flags & (OPTIONAL | TRANSITIVE));
        match raw.code {
            MP_REACH | MP_UNREACH if self.has(raw.code) => {
                return Err(Notification::MALFORMED_ATTRIBUTES);
            }
            MP_REACH | MP_UNREACH => {
                if !flags_fit || self.read_multiprotocol(raw, dialect).is_none() {
                    return Err(Notification::BAD_OPTIONAL_ATTRIBUTE.with(whole));
                }
            }
            code if self.has(code) => self.discard(code, "is repeated"),
            _ if expected.is_none() && raw.flags & OPTIONAL == 0 => {
                return Err(Notification::UNRECOGNIZED_WELL_KNOWN.with(whole));
            }
            // RFC 9234 5. We do not act on it, but the next router may.
            ONLY_TO_CUSTOMER if raw.value.len() != 4 => self.withdraw(raw.code, "is malformed"),
            _ if expected.is_none() => raw.write(&mut self.others),
            // RFC 4760 3: without plain routes it means nothing.
            NEXT_HOP if self.plain.is_empty() => {}
            LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST if dialect.external => {
                self.discard(raw.code, "is for internal peers");
            }
            AS4_PATH | AS4_AGGREGATOR if dialect.four_byte_as => {
                self.discard(raw.code, "is for two-byte speakers");
            }
            AS4_PATH | AS4_AGGREGATOR if !flags_fit => self.discard(raw.code, "has wrong flags"),
            code if !flags_fit => self.withdraw(code, "has wrong flags"),
            code => match (self.read_value(raw, &whole[2..], dialect), code) {
                (Some(()), _) => {}
                (None, ATOMIC_AGGREGATE | AGGREGATOR | AS4_PATH | AS4_AGGREGATOR) => {
                    self.discard(code, "is malformed");
                }
                (None, _) => self.withdraw(code, "is malformed"),
            },
        }
        Ok(())
    }

    /// `counted` is the value with its length before it. AS 0 is malformed anywhere (RFC 7607).
    fn read_value(&mut self, raw: Raw<'_>, counted: &[u8], dialect: Dialect) -> Option<()> {
        let (field, wide) = (&mut SliceReader::new(counted), Raw::is_extended(raw.flags));
        let list_of = |size| !raw.value.is_empty() && raw.value.len().is_multiple_of(size);
        let usable = |path: AsPath| (!path.contains(0)).then_some(path);
        let known = &mut self.attributes;
        match raw.code {
            ORIGIN => known.origin = codec::Origin::parse(field, wide).ok()?.into(),
            AS_PATH => {
                // RFC 5065 5: we belong to no confederation, so no peer may send its segments.
                let path = AsPath::parse(raw.value, dialect.four_byte_as)?;
                known.as_path = usable(path).filter(|path| !path.has_confederation())?;
            }
            AS4_PATH => self.as4_path = Some(usable(AsPath::parse(raw.value, true)?)?),
            NEXT_HOP => known.next_hop = codec::NextHop::parse(field, wide).ok()?.next_hop().into(),
            MED => {
                known.med = Some(codec::MultiExitDiscriminator::parse(field, wide).ok()?.metric());
            }
            LOCAL_PREF => {
                known.local_pref = Some(codec::LocalPreference::parse(field, wide).ok()?.metric());
            }
            AGGREGATOR => {
                let (asn, address) = aggregator(field, wide, dialect.four_byte_as)?;
                self.aggregator = Some((raw.flags, asn, address));
            }
            AS4_AGGREGATOR => self.as4_aggregator = Some(aggregator(field, wide, true)?),
            ATOMIC_AGGREGATE if raw.value.is_empty() => raw.write(&mut self.others),
            ORIGINATOR_ID if raw.value.len() == 4 => raw.write(&mut self.others),
            COMMUNITIES | CLUSTER_LIST if list_of(4) => raw.write(&mut self.others),
            EXTENDED_COMMUNITIES if list_of(8) => raw.write(&mut self.others),
            LARGE_COMMUNITIES if list_of(12) => raw.write(&mut self.others),
            IPV6_EXTENDED_COMMUNITIES if list_of(20) => raw.write(&mut self.others),
            _ => return None,
        }
        Some(())
    }

    /// RFC 4760 3 and 4. A next hop of the wrong length hides the routes (RFC 7606 7.11).
    fn read_multiprotocol(&mut self, raw: Raw<'_>, dialect: Dialect) -> Option<()> {
        let (&family, rest) = raw.value.split_first_chunk()?;
        let Some(family) = family_of(family).filter(|family| dialect.families[*family]) else {
            self.discard(raw.code, "is for a family that was not agreed");
            return Some(());
        };
        if raw.code == MP_UNREACH {
            self.update.withdrawn.extend(read_prefixes(family, rest)?);
            return Some(());
        }
        let mut rest = SliceReader::new(rest);
        let next_hop = NextHop::parse(counted(&mut rest, false)?).filter(|next_hop| {
            IpFamily::of(next_hop.address) == family
                || family == IpFamily::V4 && dialect.takes_extended_next_hop
        })?;
        let (_reserved, routes) = rest.as_slice().split_first()?;
        self.multiprotocol = Some((next_hop, read_prefixes(family, routes)?));
        Some(())
    }

    /// RFC 6793 4.2.3.
    fn restore_four_byte_numbers(&mut self) {
        if let Some((flags, asn, address)) = self.aggregator {
            let (asn, address) = match self.as4_aggregator {
                Some(wide) if asn == u32::from(AS_TRANS) => wide,
                // A two-byte speaker has aggregated since, so the four-byte data is stale.
                Some(_) => {
                    self.as4_path = None;
                    (asn, address)
                }
                None => (asn, address),
            };
            let value = [asn.to_be_bytes(), address.octets()];
            Raw { flags, code: AGGREGATOR, value: value.as_flattened() }.write(&mut self.others);
        }
        if let Some(tail) = &self.as4_path {
            self.attributes.as_path = std::mem::take(&mut self.attributes.as_path).merged(tail);
        }
    }

    fn finish(mut self, dialect: Dialect) -> Result<Update, Notification> {
        if self.plain.is_empty() && !self.has(MP_REACH) {
            // Section 5.2: with no routes found, the fault may be what hid them.
            let hidden = self.update.fault.is_some();
            return if hidden { Err(Notification::MALFORMED_ATTRIBUTES) } else { Ok(self.update) };
        }
        if !dialect.families.ipv4 && !std::mem::take(&mut self.plain).is_empty() {
            self.discard(NEXT_HOP, "is for a family that was not agreed");
        }
        self.restore_four_byte_numbers();
        let required = [ORIGIN, AS_PATH].into_iter();
        let mut required = required.chain((!self.plain.is_empty()).then_some(NEXT_HOP));
        if let Some(code) = required.find(|code| !self.has(*code)) {
            self.withdraw(code, "is missing");
        }
        let plain = Some((self.attributes.next_hop, std::mem::take(&mut self.plain)));
        let groups = [plain, self.multiprotocol.take()].map(|g| g.filter(|g| !g.1.is_empty()));
        if groups.iter().flatten().any(|(next_hop, _)| !next_hop.names_a_host()) {
            self.withdraw(NEXT_HOP, "is not a host address");
        }
        self.attributes.others = self.others.into();
        for (next_hop, routes) in groups.into_iter().flatten() {
            if self.update.fault.is_some() {
                self.update.withdrawn.extend(routes);
            } else {
                let attributes = Attributes { next_hop, ..self.attributes.clone() };
                self.update.announced.push((attributes, routes));
            }
        }
        Ok(self.update)
    }
}

fn aggregator(field: &mut SliceReader<'_>, wide: bool, four: bool) -> Option<(u32, Ipv4Addr)> {
    let (asn, address) = match codec::Aggregator::parse(field, wide, four).ok()? {
        codec::Aggregator::As2Aggregator(by) => ((*by.asn()).into(), by.origin()),
        codec::Aggregator::As4Aggregator(by) => (*by.asn(), by.origin()),
    };
    (asn != 0).then_some((asn, address))
}
