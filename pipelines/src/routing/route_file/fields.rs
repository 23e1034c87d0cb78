//! The values of a route's line, whether words or columns hold them.

use std::net::{Ipv4Addr, Ipv6Addr};

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::input::quoted;
use catenet_dataplane::{Prefix, PrefixError, parse_address};

use super::builder::Skip;
use super::{Action, Gateway, Kind};

const MAX_DEVICE: usize = 64;
/// Longer than any address with a netmask, so that an error never repeats a whole line.
const MAX_VALUE: usize = 48;

/// One route as it is being read.
pub(super) struct Entry {
    pub(super) prefix: Prefix,
    pub(super) target: Action,
    pub(super) skip: Option<Skip>,
}

impl Entry {
    pub(super) fn new(prefix: Prefix, target: Action) -> Entry {
        Entry { prefix, target, skip: None }
    }

    /// Takes a prefix, or an address and its length or netmask.
    pub(super) fn set_prefix(&mut self, text: &str, length: Option<&str>) -> Result<(), String> {
        if is_ipv6(text) {
            self.skip = Some(Skip::Ipv6);
            return Ok(());
        }
        let Some(length) = length.map(|length| length.trim_start_matches('/')) else {
            self.prefix = value(text, str::parse)?;
            return Ok(());
        };
        let address = text.split('/').next().unwrap_or(text);
        let address = if address.eq_ignore_ascii_case("default") { "0.0.0.0" } else { address };
        self.prefix = value(&format!("{address}/{length}"), str::parse)?;
        if text.contains('/') && value::<Prefix>(text, str::parse)? != self.prefix {
            return Err(format!("{text} disagrees with its length or netmask, {length}"));
        }
        Ok(())
    }

    /// Takes a route type of `ip route`, and says whether `word` is one.
    pub(super) fn set_kind(&mut self, word: &str) -> bool {
        if is_one_of(word, &["blackhole", "discard", "drop", "null0"]) {
            self.target.kind = Kind::Blackhole;
        } else if is_one_of(word, &["unreachable", "prohibit", "reject"]) {
            self.target.kind = Kind::Unreachable;
        } else if is_one_of(word, &["local", "broadcast", "multicast", "anycast", "throw", "nat"]) {
            self.skip.get_or_insert(Skip::NotMainUnicast);
        } else {
            return is_one_of(word, &["unicast"]);
        }
        true
    }

    pub(super) fn add_via(&mut self, text: &str) -> Result<(), String> {
        if is_ipv6(text) {
            // `ip -6 route` also calls its default route `default`.
            if self.prefix != Prefix::DEFAULT {
                return Err(format!("the next hop of {} is an IPv6 address", self.prefix));
            }
            self.skip = Some(Skip::Ipv6);
            return Ok(());
        }
        if text.contains('/') {
            let advice = "put the prefix first, or add a header row";
            return Err(format!("{} stands where a next hop should; {advice}", quoted(text)));
        }
        match value(text, parse_address)? {
            // What `route -n` shows for a network that needs no gateway.
            Ipv4Addr::UNSPECIFIED => {}
            via if matches!(via.octets()[0], 0 | 224..) => {
                return Err(format!("{via} is not a next hop, nor the netmask of a bare address"));
            }
            via => self.hop_without(|hop| hop.via.is_some())?.via = Some(via),
        }
        Ok(())
    }

    pub(super) fn add_device(&mut self, name: &str) -> Result<(), String> {
        if name.len() > MAX_DEVICE || name.contains(|c: char| c.is_control() || c == '\u{fffd}') {
            return Err(format!("{} is not a device's name", quoted(name)));
        }
        self.hop_without(|hop| hop.device.is_some())?.device = Some(name.to_owned());
        Ok(())
    }

    /// Of the last next hop.
    pub(super) fn set_weight(&mut self, text: &str) -> Result<(), String> {
        let weight = number("weight", text)?;
        self.target.hops.last_mut().into_iter().for_each(|hop| hop.weight = Some(weight));
        Ok(())
    }

    pub(super) fn start_hop(&mut self) -> Result<&mut Gateway, String> {
        if self.target.hops.len() == MAX_PATHS {
            return Err(format!("over the limit of {MAX_PATHS} next hops for a route"));
        }
        Ok(self.target.hops.push_mut(Gateway::default()))
    }

    /// The last next hop, or a new one if the last already has the part in question.
    fn hop_without(&mut self, has: fn(&Gateway) -> bool) -> Result<&mut Gateway, String> {
        match self.target.hops.len().checked_sub(1) {
            Some(last) if !has(&self.target.hops[last]) => Ok(&mut self.target.hops[last]),
            _ => self.start_hop(),
        }
    }

    /// Puts the target in the one form in which equal targets compare equal.
    pub(super) fn complete(&mut self) -> Result<(), String> {
        let Action { kind, hops, .. } = &mut self.target;
        if hops.iter().any(|hop| hop.via.is_none() && hop.device.is_none()) {
            return Err(format!("a `nexthop` of {} has neither `via` nor `dev`", self.prefix));
        }
        if *kind != Kind::Forward {
            if hops.iter().any(|hop| hop.via.is_some()) {
                return Err(format!("{} both discards packets and has a next hop", self.prefix));
            }
            hops.clear();
        }
        let weights = || hops.iter().map(|hop| hop.weight.unwrap_or(1));
        if weights().min() == weights().max() {
            hops.iter_mut().for_each(|hop| hop.weight = None);
        } else if let Some(weight) = weights().find(|it| !(1..=u16::MAX.into()).contains(it)) {
            return Err(format!("the weight {weight} is not from 1 to 65535"));
        }
        hops.sort_unstable();
        hops.dedup();
        Ok(())
    }
}

fn value<T>(text: &str, parse: fn(&str) -> Result<T, PrefixError>) -> Result<T, String> {
    if text.len() > MAX_VALUE {
        return Err(format!("{} is not an IPv4 address", quoted(text)));
    }
    parse(text).map_err(|cause| cause.to_string())
}

pub(super) fn number(name: &str, text: &str) -> Result<u32, String> {
    // Data frames write a column that has gaps as `10.0`.
    let digits = text.strip_suffix(".0").unwrap_or(text);
    digits.parse().map_err(|_| format!("the {name} {} is not a whole number", quoted(text)))
}

pub(super) fn no_length(address: &str) -> String {
    format!("the length or netmask of {address} is empty; for one host, write {address}/32")
}

pub(super) fn is_one_of(word: &str, names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name))
}

fn is_ipv6(text: &str) -> bool {
    let (address, length) = text.split_once('/').unwrap_or((text, "0"));
    address.contains(':')
        && address.split('%').next().is_some_and(|bare| bare.parse::<Ipv6Addr>().is_ok())
        && length.parse::<u8>().is_ok_and(|length| length <= 128)
}

/// Whether this is meant as an IPv4 address or prefix, be it right or wrong.
pub(super) fn looks_like_address(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit())
        && word.bytes().filter(|byte| matches!(byte, b'.' | b'/')).count() >= 3
}

/// Reads the `A.B.C.D/LENGTH` that nearly every line starts with, and gives the rest. Whatever
/// is not plainly valid is left to the full parser, which can say what is wrong.
#[inline]
pub(super) fn leading_prefix(line: &str) -> Option<(Prefix, &str)> {
    let (mut bytes, mut octets) = (line.as_bytes(), [0; 4]);
    for (octet, separator) in octets.iter_mut().zip(*b".../") {
        let (value, rest) = leading_byte(bytes)?;
        (*octet, bytes) = (value, rest.strip_prefix(&[separator])?);
    }
    let (length, rest) = leading_byte(bytes)?;
    let ended = matches!(rest, [] | [b' ' | b'\t' | b',' | b';', ..]);
    let prefix = Prefix::new(octets.into(), length).ok().filter(|_| ended)?;
    Some((prefix, &line[line.len() - rest.len()..]))
}

#[inline]
fn leading_byte(bytes: &[u8]) -> Option<(u8, &[u8])> {
    match bytes {
        [a @ b'1'..=b'2', b @ b'0'..=b'9', c @ b'0'..=b'9', rest @ ..] => {
            Some((((a - b'0') * 100).checked_add((b - b'0') * 10 + (c - b'0'))?, rest))
        }
        [a @ b'1'..=b'9', b @ b'0'..=b'9', rest @ ..] => Some(((a - b'0') * 10 + (b - b'0'), rest)),
        [a @ b'0'..=b'9', rest @ ..] => Some((a - b'0', rest)),
        _ => None,
    }
}
