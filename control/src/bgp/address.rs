//! Addresses that may need their link to mean anything (RFC 4007).

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use catenet_dataplane::{InterfaceId, PrefixError, is_link_local, parse_ip_address, printable};
use serde::{Deserialize, Serialize};

/// A neighbour or a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScopedAddress {
    pub address: IpAddr,
    /// Only for a link-local address.
    pub link: Option<InterfaceId>,
}

impl ScopedAddress {
    /// Keeps `link` only if the address needs it.
    pub fn new(address: impl Into<IpAddr>, link: Option<InterfaceId>) -> ScopedAddress {
        let address = address.into();
        ScopedAddress { address, link: link.filter(|_| is_link_local(address)) }
    }
}

/// A neighbour as operators write it: `192.0.2.2`, `2001:db8::2` or `fe80::2%wan`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct NeighborName {
    pub address: IpAddr,
    /// The name of a link-local neighbour's interface.
    pub zone: Option<String>,
}

impl NeighborName {
    pub fn of(address: impl Into<IpAddr>) -> NeighborName {
        NeighborName { address: address.into(), zone: None }
    }
}

impl FromStr for NeighborName {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<NeighborName, PrefixError> {
        let (address, zone) = text.split_once('%').map_or((text, None), |(a, b)| (a, Some(b)));
        Ok(NeighborName { address: parse_ip_address(address)?, zone: zone.map(str::to_owned) })
    }
}

impl fmt::Display for NeighborName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.address)?;
        self.zone.iter().try_for_each(|zone| write!(out, "%{}", printable(zone)))
    }
}

impl TryFrom<String> for NeighborName {
    type Error = PrefixError;

    fn try_from(text: String) -> Result<NeighborName, PrefixError> {
        text.parse()
    }
}

impl From<NeighborName> for String {
    fn from(name: NeighborName) -> String {
        name.to_string()
    }
}
