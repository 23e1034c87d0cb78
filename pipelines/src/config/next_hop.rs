//! Which next hops a route can have, whether a file or an operator gives it.

use std::net::IpAddr;
use std::str::FromStr;

use catenet_dataplane::{
    IpFamily, IpPrefix, Prefix6, PrefixError, is_link_local, parse_ip_address,
};
use serde::{Deserialize, Deserializer};

use super::addresses::check_host;
use super::{Config, Interface};

/// A route's prefix as it is written.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum Destination {
    /// The word `default`, which is of its gateways' family, or without any IPv4's.
    Default,
    Prefix(IpPrefix),
}

impl Destination {
    pub fn prefix(self, gateways: impl IntoIterator<Item = IpAddr>) -> Result<IpPrefix, String> {
        let mut families = gateways.into_iter().map(IpFamily::of);
        let family = families.next().unwrap_or(IpFamily::V4);
        match self {
            Destination::Prefix(prefix) => Ok(prefix),
            Destination::Default if families.all(|other| other == family) => Ok(family.default_prefix()),
            Destination::Default => Err(
                "`default` has gateways of both families; give one route for 0.0.0.0/0 and one for ::/0".into(),
            ),
        }
    }
}

impl FromStr for Destination {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Destination, PrefixError> {
        if text.eq_ignore_ascii_case("default") {
            return Ok(Destination::Default);
        }
        text.parse().map(Destination::Prefix)
    }
}

impl TryFrom<String> for Destination {
    type Error = PrefixError;

    fn try_from(text: String) -> Result<Destination, PrefixError> {
        text.trim().parse()
    }
}

/// An address, and the interface that an IPv6 one may name as its zone: `fe80::1%wan` (RFC 4007 11).
pub fn parse_gateway(text: &str) -> Result<(IpAddr, Option<&str>), PrefixError> {
    match text.split_once('%').filter(|(address, zone)| address.contains(':') && !zone.is_empty()) {
        Some((address, zone)) => Ok((parse_ip_address(address)?, Some(zone))),
        None => Ok((parse_ip_address(text)?, None)),
    }
}

/// For `deserialize_with`: unlike serde's own, it says why an address is refused.
pub(super) fn address<'de, D: Deserializer<'de>>(from: D) -> Result<IpAddr, D::Error> {
    parse_ip_address(&String::deserialize(from)?).map_err(serde::de::Error::custom)
}

/// Whether no packet to this prefix is ever forwarded, whatever the routes.
pub(crate) fn is_never_forwarded(prefix: IpPrefix) -> bool {
    let scoped =
        [Prefix6::LINK_LOCAL, Prefix6::MULTICAST, Prefix6::host(std::net::Ipv6Addr::LOCALHOST)];
    prefix.v6().is_some_and(|prefix| scoped.iter().any(|scope| scope.subtree().contains(&prefix)))
}

/// For a route that has a way out.
pub(crate) fn check_destination(prefix: IpPrefix) -> Result<(), String> {
    if is_never_forwarded(prefix) {
        return Err(format!(
            "{prefix} is link-local, multicast or loopback, and is never forwarded"
        ));
    }
    Ok(())
}

/// Checks one way out for a route of `family`. `link` is the name of its interface, if it has one,
/// and whether that has IPv6.
pub(crate) fn check_path(
    family: IpFamily,
    gateway: Option<IpAddr>,
    link: Option<(&str, bool)>,
) -> Result<(), String> {
    gateway.into_iter().try_for_each(check_host)?;
    match (gateway, link) {
        (Some(gateway @ IpAddr::V4(_)), _) if family == IpFamily::V6 => {
            Err(format!("an IPv6 route needs an IPv6 gateway, not {gateway}"))
        }
        (Some(gateway), None) if is_link_local(gateway) => {
            Err(format!("{gateway} is link-local, and could be on any link; name its port"))
        }
        (_, Some((name, false))) if gateway.map_or(family, IpFamily::of) == IpFamily::V6 => {
            Err(format!("IPv6 is off on {name}; give it an IPv6 address, or `ipv6 = true`"))
        }
        _ => Ok(()),
    }
}

impl Config {
    /// [`check_path`], and that the gateway is another node.
    pub(crate) fn check_next_hop(
        &self,
        family: IpFamily,
        gateway: Option<IpAddr>,
        link: Option<&Interface>,
    ) -> Result<(), String> {
        check_path(family, gateway, link.map(|link| (&link.name[..], link.has_ipv6())))?;
        let is_own = |gateway: &IpAddr| match link.filter(|_| is_link_local(*gateway)) {
            Some(link) => link.has_address(*gateway),
            None => self.is_own(*gateway),
        };
        gateway
            .filter(is_own)
            .map_or(Ok(()), |own| Err(format!("{own} is this router's own address")))
    }
}
