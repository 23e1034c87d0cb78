//! Multicast listener discovery, as a listener needs it: version 2 (RFC 9777) and 1 (RFC 2710).

use std::net::Ipv6Addr;
use std::time::Duration;

use super::icmpv6::{self, Message};
use super::ipv6::{self, Builder};
use super::ndp::TRAFFIC_CLASS;

pub const QUERY: u8 = 130;
pub const REPORT_V1: u8 = 131;
pub const DONE: u8 = 132;
pub const REPORT_V2: u8 = 143;

pub const ALL_MLDV2_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);

/// The option of RFC 2711.
pub const ROUTER_ALERT: u8 = 5;
const HOP_BY_HOP: [u8; 8] = [ipv6::ICMPV6, 0, ROUTER_ALERT, 2, 0, 0, 1, 0];
/// What a report of the least MTU has for its records.
const ROOM: usize = ipv6::MIN_MTU - ipv6::HEADER_LEN - HOP_BY_HOP.len() - icmpv6::HEADER_LEN;
const RECORD_HEADER_LEN: usize = 20;
/// The most sources that one record holds.
pub const MAX_SOURCES: usize = (ROOM - RECORD_HEADER_LEN) / 16;

#[inline]
pub fn is_mld(kind: u8) -> bool {
    matches!(kind, QUERY | REPORT_V1 | DONE | REPORT_V2)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query<'a> {
    pub is_v1: bool,
    pub max_delay: Duration,
    /// None asks for all.
    pub group: Option<Ipv6Addr>,
    pub sources: &'a [[u8; 16]],
    /// The querier's Robustness Variable, if it gives that.
    pub robustness: Option<u8>,
}

impl<'a> Query<'a> {
    /// RFC 9777 8.1: the length tells the version.
    pub fn parse(message: Message<'a>) -> Option<Query<'a>> {
        let (&group, rest) = message.body.split_first_chunk::<16>()?;
        let group = Some(Ipv6Addr::from(group)).filter(|group| !group.is_unspecified());
        if group.is_some_and(|group| !group.is_multicast()) {
            return None;
        }
        let code = u64::from(message.identifier());
        let max_delay = Duration::from_millis(code);
        let v1 = Query { is_v1: true, max_delay, group, sources: &[], robustness: None };
        if rest.is_empty() {
            return Some(v1);
        }
        let (&[flags, _, high, low], rest) = rest.split_first_chunk()?;
        let sources = rest.as_chunks().0.get(..u16::from_be_bytes([high, low]).into())?;
        (group.is_some() || sources.is_empty()).then(|| Query {
            is_v1: false,
            max_delay: Duration::from_millis(decoded(code)),
            sources,
            robustness: Some(flags & 7).filter(|it| *it != 0),
            ..v1
        })
    }
}

/// RFC 9777 5.1.3: a code with its top bit set is a floating-point number.
fn decoded(code: u64) -> u64 {
    if code < 0x8000 { code } else { (code & 0xfff | 0x1000) << ((code >> 12 & 7) + 3) }
}

/// RFC 9777 5.2.13.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    IsInclude = 1,
    IsExclude = 2,
    /// With no sources, leaves the group.
    ToInclude = 3,
    /// With no sources, joins it.
    ToExclude = 4,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub kind: RecordKind,
    pub group: Ipv6Addr,
    /// At most [`MAX_SOURCES`].
    pub sources: Vec<Ipv6Addr>,
}

/// As many datagrams as the records need.
pub fn reports(from: Ipv6Addr, records: &[Record]) -> Vec<Vec<u8>> {
    let mut bodies: Vec<(u32, Vec<u8>)> = Vec::new();
    for Record { kind, group, sources } in records {
        let mut record = vec![*kind as u8, 0];
        record.extend((sources.len() as u16).to_be_bytes());
        record.extend([group].into_iter().chain(sources).flat_map(Ipv6Addr::octets));
        match bodies.last_mut().filter(|(_, body)| body.len() + record.len() <= ROOM) {
            Some((count, body)) => {
                *count += 1;
                body.extend(record);
            }
            None => bodies.push((1, record)),
        }
    }
    let report = |(count, body): &(u32, Vec<u8>)| {
        let message = Message { kind: REPORT_V2, code: 0, detail: count.to_be_bytes(), body };
        datagram(from, ALL_MLDV2_ROUTERS, message)
    };
    bodies.iter().map(report).collect()
}

/// What version 1 says in place of `record`.
pub fn report_v1(from: Ipv6Addr, record: &Record) -> Vec<u8> {
    let (kind, to) = match record.kind {
        RecordKind::ToInclude => (DONE, ipv6::ALL_ROUTERS),
        _ => (REPORT_V1, record.group),
    };
    datagram(from, to, Message { kind, code: 0, detail: [0; 4], body: &record.group.octets() })
}

/// Any MLD message, with the hop limit and the router alert that it must have.
pub fn datagram(from: Ipv6Addr, to: Ipv6Addr, message: Message) -> Vec<u8> {
    let plain = Builder::new(from, to, ipv6::HOP_BY_HOP);
    let header = Builder { hop_limit: 1, traffic_class: TRAFFIC_CLASS, ..plain };
    header.build(&[&HOP_BY_HOP[..], &icmpv6::to_bytes(from, to, message)].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_querys_length_tells_its_version_and_large_times_have_an_exponent() {
        let parse = |body| Query::parse(Message::query(QUERY, 0x9001, 0, body));
        assert_eq!(parse(&[0; 16]).unwrap().max_delay, Duration::from_millis(0x9001));
        let v2 = [&[0; 16][..], &[3, 0x81, 0, 0]].concat();
        let query = parse(&v2).unwrap();
        assert_eq!(query.max_delay, Duration::from_millis(0x1001 << 4));
        assert_eq!(query.robustness, Some(3));
        assert_eq!(parse(&v2[..18]), None);
    }
}
