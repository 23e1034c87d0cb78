//! The values of a route's line, whether words or columns hold them.

use std::net::IpAddr;

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::input::quoted;
use catenet_dataplane::{IpFamily, IpPrefix, PrefixError, is_martian6, parse_ip_address};

use super::builder::Skip;
use super::spelling::{family_of, is_ipv6, split_zone};
use super::{Action, Gateway, Ipv6, Kind};
use crate::config::next_hop::is_never_forwarded;

const MAX_DEVICE: usize = 64;
/// Longer than any address with a netmask, so that an error never repeats a whole line.
const MAX_VALUE: usize = 52;

/// One route as it is being read.
pub(super) struct Entry {
    pub(super) prefix: IpPrefix,
    /// The prefix was written `default`, and is IPv4's unless the rest of the route says otherwise.
    pub(super) is_default: bool,
    pub(super) target: Action,
    pub(super) skip: Option<Skip>,
    ipv6: Ipv6,
}

impl Entry {
    pub(super) fn new(prefix: IpPrefix, target: Action, ipv6: Ipv6) -> Entry {
        Entry { prefix, is_default: false, target, skip: None, ipv6 }
    }

    /// Whether `address` is of a family that is not read.
    pub(super) fn skips(&self, address: &str) -> bool {
        self.ipv6 == Ipv6::Skip && is_ipv6(address)
    }

    /// Takes a prefix, or an address and its length or netmask.
    pub(super) fn set_prefix(&mut self, text: &str, length: Option<&str>) -> Result<(), String> {
        if self.skips(text) {
            self.skip = Some(Skip::Ipv6);
            return Ok(());
        }
        let (text, _) = split_zone(text);
        let length = length.map(|length| length.trim_start_matches('/'));
        let address = text.split('/').next().unwrap_or(&text);
        let is_default = address.eq_ignore_ascii_case("default");
        self.is_default = is_default && length.is_none_or(|length| length == "0");
        self.prefix = match length {
            None => value(&text, str::parse)?,
            Some(length) if is_default => value(&format!("0.0.0.0/{length}"), str::parse)?,
            Some(length) => value(&format!("{address}/{length}"), str::parse)?,
        };
        if let Some(length) = length.filter(|_| text.contains('/'))
            && value::<IpPrefix>(&text, str::parse)? != self.prefix
        {
            return Err(format!("{text} disagrees with its length or netmask, {length}"));
        }
        if is_never_forwarded(self.prefix) {
            self.skip.get_or_insert(Skip::NotMainUnicast);
        }
        Ok(())
    }

    /// Takes a sign that this is a route of `ip -6 route`, which also writes `default`.
    pub(super) fn settle_as_ipv6(&mut self) {
        match self.ipv6 {
            Ipv6::Read if self.is_default => self.prefix = IpFamily::V6.default_prefix(),
            Ipv6::Skip if self.prefix.length() == 0 => self.skip = Some(Skip::Ipv6),
            _ => {}
        }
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
            self.settle_as_ipv6();
        }
        if self.skip.is_some() { Ok(()) } else { self.add_gateway(text) }
    }

    /// [`Entry::add_via`] for a gateway that does not tell the route's family, as after `via inet6`.
    pub(super) fn add_gateway(&mut self, text: &str) -> Result<(), String> {
        if self.skips(text) {
            return Err(format!(
                "the next hop of {} is an IPv6 address, and no port has IPv6",
                self.prefix
            ));
        }
        if text.contains('/') {
            let advice = "put the prefix first, or add a header row";
            return Err(format!("{} stands where a next hop should; {advice}", quoted(text)));
        }
        let (address, zone) = split_zone(text);
        match value(&address, parse_ip_address)? {
            // What `route -n` shows for a network that needs no gateway.
            via if via.is_unspecified() => {}
            IpAddr::V4(via) if matches!(via.octets()[0], 0 | 224..) => {
                return Err(format!("{via} is not a next hop, nor the netmask of a bare address"));
            }
            IpAddr::V6(via) if is_martian6(via) => return Err(format!("{via} is not a next hop")),
            via => self.hop_without(|hop| hop.via.is_some())?.via = Some(via),
        }
        zone.map_or(Ok(()), |device| self.add_device(device))
    }

    pub(super) fn add_device(&mut self, name: &str) -> Result<(), String> {
        if name.len() > MAX_DEVICE || name.contains(|c: char| c.is_control() || c == '\u{fffd}') {
            return Err(format!("{} is not a device's name", quoted(name)));
        }
        // A gateway's zone may have named it already.
        if self
            .target
            .hops
            .last()
            .is_some_and(|hop| hop.via.is_some() && hop.device.as_deref() == Some(name))
        {
            return Ok(());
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
        if self.prefix.family() == IpFamily::V6
            && let Some(via) = hops.iter().filter_map(|hop| hop.via).find(IpAddr::is_ipv4)
        {
            return Err(format!("{} needs an IPv6 next hop, not {via}", self.prefix));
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
        return Err(format!("{} is not an IPv4 address, nor an IPv6 one", quoted(text)));
    }
    parse(text).map_err(|cause| cause.to_string())
}

pub(super) fn number(name: &str, text: &str) -> Result<u32, String> {
    // Data frames write a column that has gaps as `10.0`.
    let digits = text.strip_suffix(".0").unwrap_or(text);
    digits.parse().map_err(|_| format!("the {name} {} is not a whole number", quoted(text)))
}

pub(super) fn no_length(address: &str) -> String {
    let bits = family_of(address).bits();
    format!("the length or netmask of {address} is empty; for one host, write {address}/{bits}")
}

pub(super) fn is_one_of(word: &str, names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name))
}
