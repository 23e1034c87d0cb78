//! The filter language of `trace` and `capture`: the common part of tcpdump's, with its rule that
//! `and` and `or` bind equally, from left to right.

use std::iter::Peekable;
use std::ops::RangeInclusive;

use catenet_dataplane::stages::{Batch, Field};
use catenet_dataplane::wire::{ethernet, ipv4, ipv6};
use catenet_dataplane::{IpPrefix, parse_ip_address};

use super::packet::Packet;

/// Bounds the parser's recursion, and a worker's time on one packet.
const MAX_WORDS: usize = 128;
/// A protocol, a side and a kind.
const MAX_QUALIFIERS: usize = 3;
const EXTENSION_HEADERS: [u8; 5] = [
    ipv6::HOP_BY_HOP,
    ipv6::ROUTING,
    ipv6::FRAGMENT,
    ipv6::AUTHENTICATION,
    ipv6::DESTINATION_OPTIONS,
];
const VOCABULARY: &str = "use [src|dst] host ADDRESS, net PREFIX, port N, portrange N-M, proto N, \
    ip, ip6, arp, pup, icmp, icmp6, tcp, udp, egp or fragment, joined by and, or, not and \
    parentheses";

#[derive(Clone, Debug)]
pub(super) enum Filter {
    Everything,
    EtherType(u16),
    Protocol(u8),
    Fragment,
    Net(Side, IpPrefix),
    Ports(Side, RangeInclusive<u16>),
    Not(Box<Filter>),
    And(Box<[Filter; 2]>),
    Or(Box<[Filter; 2]>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Side {
    Source,
    Destination,
    Either,
}

impl Side {
    fn mask(
        self,
        burst: &mut Batch,
        [source, destination]: [Field; 2],
        range: RangeInclusive<u32>,
    ) -> u64 {
        let mut unless =
            |side, field| if self == side { 0 } else { burst.matching(field, range.clone()) };
        unless(Side::Destination, source) | unless(Side::Source, destination)
    }

    fn any<T>(self, pair: Option<(T, T)>, test: impl Fn(T) -> bool) -> bool {
        pair.is_some_and(|(source, destination)| {
            (self != Side::Destination && test(source))
                || (self != Side::Source && test(destination))
        })
    }
}

impl Filter {
    pub(super) fn parse(text: &str) -> Result<Filter, String> {
        let spaced = [("(", " ( "), (")", " ) "), ("!", " not "), ("&&", " and "), ("||", " or ")]
            .iter()
            .fold(text.to_lowercase(), |text, (sign, word)| text.replace(sign, word));
        let mut parser = Parser(qualified(&spaced).into_iter().peekable());
        let filter = match spaced.split_whitespace().count() {
            0 => Ok(Filter::Everything),
            1..=MAX_WORDS => parser.sequence(),
            _ => Err(format!("it has more than {MAX_WORDS} words")),
        };
        let whole = filter.and_then(|filter| match parser.0.next() {
            None => Ok(filter),
            Some(_) => Err("a `)` has no `(`".into()),
        });
        whole.map_err(|fault| format!("bad filter: {fault}"))
    }

    pub(super) fn matches(&self, packet: &Packet<'_>) -> bool {
        match self {
            Filter::Everything => true,
            Filter::EtherType(wanted) => packet.ether_type == Some(*wanted),
            Filter::Protocol(wanted) => packet.has_protocol(*wanted),
            Filter::Fragment => packet.is_fragment(),
            Filter::Net(side, net) => side.any(packet.addresses(), |address| net.contains(address)),
            Filter::Ports(side, range) => side.any(packet.ports(), |port| range.contains(&port)),
            Filter::Not(inner) => !inner.matches(packet),
            Filter::And(both) => both.iter().all(|each| each.matches(packet)),
            Filter::Or(either) => either.iter().any(|each| each.matches(packet)),
        }
    }

    /// [`Filter::matches`] for all the plain packets of a burst at once. It also gives those that
    /// may be too short to have ports, and those with extension headers.
    pub(super) fn select(&self, burst: &mut Batch) -> u64 {
        let shortest = ipv4::MIN_HEADER_LEN as u32 + 4;
        let mut selected = self.mask(burst) | burst.matching(Field::TotalLength, 0..=shortest - 1);
        if burst.ipv6() != 0 {
            selected |= burst.matching(Field::PayloadLength, 0..=3);
            for kind in EXTENSION_HEADERS.map(u32::from) {
                selected |= burst.matching(Field::NextHeader, kind..=kind);
            }
        }
        selected
    }

    fn mask(&self, burst: &mut Batch) -> u64 {
        let protocol = |burst: &mut Batch, number: u8| {
            let number = u32::from(number);
            burst.matching(Field::Protocol, number..=number)
                | burst.matching(Field::NextHeader, number..=number)
        };
        match self {
            Filter::Everything => burst.live(),
            Filter::EtherType(ethernet::TYPE_IPV4) => burst.live() & !burst.ipv6(),
            Filter::EtherType(ethernet::TYPE_IPV6) => burst.ipv6(),
            Filter::EtherType(_) => 0,
            Filter::Protocol(wanted) => protocol(burst, *wanted),
            Filter::Fragment => burst.matching(Field::Fragment, 1..=u32::MAX),
            Filter::Net(side, IpPrefix::V4(net)) => {
                let range = net.address().to_bits()..=net.last().to_bits();
                side.mask(burst, [Field::Source, Field::Destination], range)
            }
            Filter::Net(side, IpPrefix::V6(net)) => match (side, burst.within6(*net)) {
                (Side::Source, [found, _]) | (Side::Destination, [_, found]) => found,
                (Side::Either, [from, to]) => from | to,
            },
            Filter::Ports(side, range) => {
                let range = (*range.start()).into()..=(*range.end()).into();
                match side.mask(burst, [Field::SourcePort, Field::DestinationPort], range) {
                    0 => 0,
                    found => {
                        let first = found & !burst.matching(Field::FragmentOffset, 1..=u32::MAX);
                        first & (protocol(burst, ipv4::TCP) | protocol(burst, ipv4::UDP))
                    }
                }
            }
            Filter::Not(inner) => burst.live() ^ inner.mask(burst),
            Filter::And(both) => match both[0].mask(burst) {
                0 => 0,
                first => first & both[1].mask(burst),
            },
            Filter::Or(either) => either[0].mask(burst) | either[1].mask(burst),
        }
    }
}

/// The words, with a bare value given the qualifiers of the one before it: `tcp port 80 or 443`
/// is `tcp port 80 or tcp port 443`.
fn qualified(text: &str) -> Vec<&str> {
    let (mut words, mut qualifiers, mut latest) = (Vec::new(), Vec::new(), Vec::new());
    for word in text.split_whitespace().take(MAX_WORDS) {
        if matches!(word, "and" | "or" | "not" | "(" | ")") {
            qualifiers.clear();
        } else if !is_value(word) {
            qualifiers.push(word);
        } else if qualifiers.is_empty() {
            words.extend(latest.iter().rev().take(MAX_QUALIFIERS).rev());
        } else {
            latest = std::mem::take(&mut qualifiers);
        }
        words.push(word);
    }
    words
}

/// A number or an address.
fn is_value(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit()) || word.contains(':')
}

struct Parser<'a>(Peekable<std::vec::IntoIter<&'a str>>);

impl<'a> Parser<'a> {
    fn sequence(&mut self) -> Result<Filter, String> {
        let mut filter = self.phrase()?;
        while let Some(joint) = self.0.next_if(|word| matches!(*word, "and" | "or")) {
            let pair = Box::new([filter, self.phrase()?]);
            filter = if joint == "and" { Filter::And(pair) } else { Filter::Or(pair) };
        }
        Ok(filter)
    }

    /// Terms side by side, as in `tcp dst port 80`, belong together.
    fn phrase(&mut self) -> Result<Filter, String> {
        if self.0.next_if_eq(&"not").is_some() {
            return Ok(Filter::Not(Box::new(self.phrase()?)));
        }
        let term = self.term()?;
        match self.0.peek() {
            None | Some(&("and" | "or" | ")")) => Ok(term),
            Some(_) => Ok(Filter::And(Box::new([term, self.phrase()?]))),
        }
    }

    fn term(&mut self) -> Result<Filter, String> {
        Ok(match self.word("a condition")? {
            "(" => {
                let inner = self.sequence()?;
                self.word("a `)`")?;
                inner
            }
            "ip" => Filter::EtherType(ethernet::TYPE_IPV4),
            "ip6" => Filter::EtherType(ethernet::TYPE_IPV6),
            "icmp" => only_in(ethernet::TYPE_IPV4, ipv4::ICMP),
            "egp" => only_in(ethernet::TYPE_IPV4, ipv4::EGP),
            "icmp6" => only_in(ethernet::TYPE_IPV6, ipv6::ICMPV6),
            "arp" => Filter::EtherType(ethernet::TYPE_ARP),
            "pup" => Filter::EtherType(ethernet::TYPE_PUP),
            "fragment" => Filter::Fragment,
            "proto" | "protochain" => {
                let word = self.word("a protocol")?;
                let number = protocol_named(word).or(word.parse().ok());
                Filter::Protocol(number.ok_or(format!("{word:?} is not a protocol from 0 to 255"))?)
            }
            side @ ("src" | "dst") => {
                let word = self.word("an address or `port`")?;
                self.endpoint(if side == "src" { Side::Source } else { Side::Destination }, word)?
            }
            word => match protocol_named(word) {
                Some(number) => Filter::Protocol(number),
                None => self.endpoint(Side::Either, word)?,
            },
        })
    }

    fn endpoint(&mut self, side: Side, word: &str) -> Result<Filter, String> {
        match word {
            "host" | "net" => net(self.word("an address")?).map(|net| Filter::Net(side, net)),
            "port" | "portrange" => ports(self.word("a port")?).map(|all| Filter::Ports(side, all)),
            _ if is_value(word) => Ok(Filter::Net(side, net(word)?)),
            _ => Err(format!("{word:?} is not a condition; {VOCABULARY}")),
        }
    }

    fn word(&mut self, wanted: &str) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| format!("it ends where {wanted} should follow"))
    }
}

fn only_in(ether_type: u16, protocol: u8) -> Filter {
    Filter::And(Box::new([Filter::EtherType(ether_type), Filter::Protocol(protocol)]))
}

fn protocol_named(word: &str) -> Option<u8> {
    let known = [
        ("icmp", ipv4::ICMP),
        ("icmp6", ipv6::ICMPV6),
        ("tcp", ipv4::TCP),
        ("udp", ipv4::UDP),
        ("egp", ipv4::EGP),
    ];
    known.into_iter().find(|(name, _)| *name == word).map(|(_, number)| number)
}

fn net(word: &str) -> Result<IpPrefix, String> {
    let parsed =
        if word.contains('/') { word.parse() } else { parse_ip_address(word).map(IpPrefix::host) };
    parsed.map_err(|fault| fault.to_string())
}

fn ports(word: &str) -> Result<RangeInclusive<u16>, String> {
    let (first, last) = word.split_once('-').unwrap_or((word, word));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err(format!(
            "{word:?} is not a TCP or UDP port, or a range of them; --port picks a router's port"
        )),
    }
}
