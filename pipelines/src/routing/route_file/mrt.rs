//! MRT table dumps (RFC 6396, with RFC 8050's path identifiers).
//!
//! Only a path's next hop and length are wanted, so the records are walked in place. A general
//! BGP decoder would allocate every attribute of tens of millions of paths.

use std::net::IpAddr;

use catenet_dataplane::input::units::Size;
use catenet_dataplane::input::{Input, InputError};
use catenet_dataplane::{
    FamilyPrefix, IpFamily, IpPrefix, Prefix, Prefix6, is_martian, is_routable6,
};

use super::builder::{Builder, Skip};
use super::{Action, Gateway, Ipv6, Route, RouteFile};
use crate::config::next_hop::is_never_forwarded;

pub(super) const HEADER: usize = 12;
const MAX_RECORD: usize = 16 << 20;
const MAX_BYTES: u64 = 32 << 30;
/// Records in a row that give no new prefix.
const MAX_IDLE_RECORDS: usize = 1_000_000;

const TABLE_DUMP: u16 = 12;
const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;

const AS_PATH: u8 = 2;
const NEXT_HOP: u8 = 3;
const MP_REACH_NLRI: u8 = 14;
const EXTENDED_LENGTH: u8 = 0x10;

/// MRT has no magic number, but only UTF-16 text can resemble its type field.
pub(super) fn recognise(head: &[u8]) -> bool {
    match head {
        [0xfe, 0xff, ..] | [0xff, 0xfe, ..] | [0, 1..=255, 0, 1..=255, ..] => false,
        _ => matches!(head, [_, _, _, _, 0, 12 | 13 | 16 | 17, 0, ..]),
    }
}

#[derive(Clone, Copy)]
struct Path {
    as_path_len: usize,
    via: Option<IpAddr>,
}

enum Record {
    Route(IpPrefix, Path),
    Skipped(Skip),
    NoRoute,
}

pub(super) fn read(input: Input, ipv6: Ipv6) -> Result<RouteFile, InputError> {
    let mut input = input.limited(MAX_BYTES);
    let mut table = TableDump { ipv6, ..TableDump::default() };
    while let Some(length) = table.read_record(&mut input).map_err(|cause| input.error(cause))? {
        input.advance(length);
    }
    table.flush().map_err(|cause| input.error(cause))?;
    table.builder.finish(input.path(), false)
}

#[derive(Default)]
struct TableDump {
    ipv6: Ipv6,
    builder: Builder,
    /// The first format has a record for each path, so a prefix's best is known only at the next.
    best: Option<(IpPrefix, Path)>,
    idle_records: usize,
}

impl TableDump {
    /// Gives the record's length, and leaves it unconsumed so that an error points at its start.
    fn read_record(&mut self, input: &mut Input) -> Result<Option<usize>, String> {
        const CUT_OFF: &str = "the dump is cut off in this record, so the table is incomplete";
        let head = input.peek(HEADER).map_err(|cause| cause.to_string())?;
        if head.is_empty() {
            return Ok(None);
        }
        let mut head = Fields(head.get(4..HEADER).ok_or(CUT_OFF)?);
        let (kind, subtype) = (head.u16()?, head.u16()?);
        let length = u32::from_be_bytes(head.array()?) as usize;
        if length > MAX_RECORD {
            let limit = Size(MAX_RECORD as u64);
            return Err(format!("a record of {length} bytes is over the limit of {limit}"));
        }
        let record = input.peek(HEADER + length).map_err(|cause| cause.to_string())?;
        let body = Fields(record.get(HEADER..HEADER + length).ok_or(CUT_OFF)?);
        self.take(parse(kind, subtype, body, self.ipv6)?)?;
        Ok(Some(HEADER + length))
    }

    fn take(&mut self, record: Record) -> Result<(), String> {
        self.idle_records += 1;
        if self.idle_records > MAX_IDLE_RECORDS {
            return Err(format!("over the limit of {MAX_IDLE_RECORDS} records with no new prefix"));
        }
        match (record, &mut self.best) {
            (Record::Route(prefix, _), _) if is_never_forwarded(prefix) => {
                self.builder.skip(Skip::NotMainUnicast)?;
            }
            (Record::Route(prefix, path), Some((current, best))) if prefix == *current => {
                *best = shorter(*best, path);
            }
            (Record::Route(prefix, path), _) => {
                self.flush()?;
                (self.best, self.idle_records) = (Some((prefix, path)), 0);
            }
            (Record::Skipped(why), _) => {
                self.builder.skip(why)?;
                self.idle_records = 0;
            }
            (Record::NoRoute, _) => {}
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), String> {
        let Some((prefix, Path { via, .. })) = self.best.take() else { return Ok(()) };
        let hops =
            via.map(|via| Gateway { via: Some(via), ..Gateway::default() }).into_iter().collect();
        let target = self.builder.intern(&Action { hops, ..Action::default() })?;
        self.builder.push(Route { prefix, target, position: self.builder.entries() as u32 })
    }
}

fn shorter(first: Path, second: Path) -> Path {
    if second.as_path_len < first.as_path_len { second } else { first }
}

fn parse(kind: u16, subtype: u16, mut body: Fields, ipv6: Ipv6) -> Result<Record, String> {
    let skips_ipv6 = ipv6 == Ipv6::Skip;
    match (kind, subtype) {
        (TABLE_DUMP, 2) | (TABLE_DUMP_V2, 4 | 5 | 10 | 11) if skips_ipv6 => {
            Ok(Record::Skipped(Skip::Ipv6))
        }
        (TABLE_DUMP, 1) => parse_first_format::<4>(body, ipv6),
        (TABLE_DUMP, 2) => parse_first_format::<16>(body, ipv6),
        // The peers, and where on Earth they are.
        (TABLE_DUMP_V2, 1 | 7) => Ok(Record::NoRoute),
        (TABLE_DUMP_V2, 3 | 5 | 9 | 11) => Ok(Record::Skipped(Skip::NotMainUnicast)),
        (TABLE_DUMP_V2, 2 | 8) => {
            body.take(4)?;
            parse_rib::<Prefix>(body, subtype == 8, ipv6)
        }
        (TABLE_DUMP_V2, 4 | 10) => {
            body.take(4)?;
            parse_rib::<Prefix6>(body, subtype == 10, ipv6)
        }
        (TABLE_DUMP_V2, 6 | 12) => match (body.take(4)?, body.u16()?, body.u8()?) {
            (_, 2, _) if skips_ipv6 => Ok(Record::Skipped(Skip::Ipv6)),
            (_, 1, 1) if subtype == 6 => parse_rib::<Prefix>(body, false, ipv6),
            (_, 2, 1) if subtype == 6 => parse_rib::<Prefix6>(body, false, ipv6),
            _ => Ok(Record::Skipped(Skip::NotMainUnicast)),
        },
        (BGP4MP | BGP4MP_ET, _) => {
            Err("this MRT file holds BGP updates; use a table dump (`rib` or `bview`)".into())
        }
        _ => Err(format!("MRT type {kind}, subtype {subtype} is not part of a table dump")),
    }
}

/// RFC 6396 4.2, with addresses of `OCTETS`.
fn parse_first_format<const OCTETS: usize>(mut body: Fields, ipv6: Ipv6) -> Result<Record, String>
where
    IpAddr: From<[u8; OCTETS]>,
{
    body.take(4)?;
    let address = IpAddr::from(body.array::<OCTETS>()?);
    let prefix = IpPrefix::new(address, body.u8()?).map_err(|cause| cause.to_string())?;
    // Status, time, and the peer's address and AS.
    body.take(7 + OCTETS)?;
    Ok(Record::Route(prefix, parse_path(&mut body, 2, prefix.family(), ipv6)?))
}

/// RFC 6396 4.3.2, after the sequence number. The bits beyond the length are irrelevant there.
fn parse_rib<P: FamilyPrefix>(
    mut body: Fields,
    has_path_ids: bool,
    ipv6: Ipv6,
) -> Result<Record, String> {
    let (length, family) = (body.u8()?, P::FAMILY);
    if length > P::BITS {
        return Err(format!("an {family} prefix has the length {length}; the dump is damaged"));
    }
    let prefix = P::from_octets(body.take(length.div_ceil(8).into())?, length).into();
    let mut best = None;
    for _ in 0..body.u16()? {
        // The peer's index and the time.
        body.take(if has_path_ids { 10 } else { 6 })?;
        let path = parse_path(&mut body, 4, family, ipv6)?;
        best = Some(best.map_or(path, |best| shorter(best, path)));
    }
    Ok(best.map_or(Record::NoRoute, |path| Record::Route(prefix, path)))
}

fn parse_path(
    body: &mut Fields,
    as_size: usize,
    family: IpFamily,
    ipv6: Ipv6,
) -> Result<Path, String> {
    let length = body.u16()?;
    let mut attributes = Fields(body.take(length.into())?);
    let mut path = Path { as_path_len: 0, via: None };
    while !attributes.0.is_empty() {
        let [flags, code] = attributes.array()?;
        let length = if flags & EXTENDED_LENGTH == 0 {
            attributes.u8()?.into()
        } else {
            attributes.u16()?
        };
        match (code, attributes.take(length.into())?) {
            (AS_PATH, segments) => path.as_path_len = as_path_len(segments, as_size),
            (NEXT_HOP, next_hop @ [_, _, _, _]) if family == IpFamily::V4 => {
                path.via = gateway(next_hop)
            }
            (MP_REACH_NLRI, value) => match next_hop_field(value, family) {
                next_hop @ [_, _, _, _] if family == IpFamily::V4 => path.via = gateway(next_hop),
                next_hop if next_hop.len() > 4 && ipv6 == Ipv6::Read => {
                    path.via = path.via.or(gateway(next_hop))
                }
                _ => {}
            },
            _ => {}
        }
    }
    // Collectors have peers whose IPv6 next hops are of no use, and others' paths are better.
    if family == IpFamily::V6 && path.via.is_none() {
        path.as_path_len = usize::MAX;
    }
    Ok(path)
}

/// RFC 6396 4.3.4 keeps only the next hop of MP_REACH_NLRI, but some dumps keep it all.
fn next_hop_field(mp_reach: &[u8], family: IpFamily) -> &[u8] {
    match (mp_reach, family) {
        ([0, 1, 1, length, rest @ ..], IpFamily::V4)
        | ([0, 2, 1, length, rest @ ..], IpFamily::V6) => {
            rest.get(..usize::from(*length)).unwrap_or_default()
        }
        ([length, rest @ ..], _) if rest.len() == usize::from(*length) => rest,
        _ => &[],
    }
}

/// A link-local next hop (RFC 2545 3) means nothing away from the collector's link.
fn gateway(next_hop: &[u8]) -> Option<IpAddr> {
    match next_hop.len() {
        4 => Some(Prefix::from_octets(next_hop, 32).address())
            .filter(|via| !is_martian(*via))
            .map(IpAddr::V4),
        16 | 32 => Some(Prefix6::from_octets(next_hop, 128).address())
            .filter(|via| is_routable6(*via) && via.to_ipv4_mapped().is_none())
            .map(IpAddr::V6),
        _ => None,
    }
}

/// RFC 4271 9.1.2.2: a set counts as one.
fn as_path_len(mut segments: &[u8], as_size: usize) -> usize {
    let mut length = 0;
    while let [kind, count, rest @ ..] = segments {
        length += match kind {
            1 => 1,
            2 => usize::from(*count),
            _ => 0,
        };
        segments = rest.get(usize::from(*count) * as_size..).unwrap_or_default();
    }
    length
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    const OVERRUN: &'static str = "a field overruns its record; the dump is damaged";

    fn take(&mut self, length: usize) -> Result<&'a [u8], &'static str> {
        self.0.split_off(..length).ok_or(Self::OVERRUN)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], &'static str> {
        self.take(N)?.try_into().map_err(|_| Self::OVERRUN)
    }

    fn u8(&mut self) -> Result<u8, &'static str> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Result<u16, &'static str> {
        self.array().map(u16::from_be_bytes)
    }
}
