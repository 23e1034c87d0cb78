//! IPv4 prefixes and interface addresses, and their strict text forms.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use super::PrefixError;

/// A network with no host bits set. The order puts a prefix just before those that it contains.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(u64);

impl Prefix {
    pub const DEFAULT: Prefix = Prefix(0);

    pub fn new(address: Ipv4Addr, length: u8) -> Result<Prefix, PrefixError> {
        if length > 32 {
            return Err(PrefixError::Length(length.to_string()));
        }
        let network = Prefix::covering(address, length);
        if network.address() == address {
            Ok(network)
        } else {
            Err(PrefixError::HostBits { address, network })
        }
    }

    /// The prefix of `length` bits, 32 at most, that holds `address`.
    #[inline]
    pub fn covering(address: Ipv4Addr, length: u8) -> Prefix {
        let length = length.min(32);
        Prefix(u64::from(address.to_bits() & mask(length)) << 8 | u64::from(length))
    }

    #[inline]
    pub fn host(address: Ipv4Addr) -> Prefix {
        Prefix::covering(address, 32)
    }

    #[inline]
    pub fn address(self) -> Ipv4Addr {
        Ipv4Addr::from_bits((self.0 >> 8) as u32)
    }

    #[inline]
    pub fn length(self) -> u8 {
        self.0 as u8
    }

    pub fn netmask(self) -> Ipv4Addr {
        Ipv4Addr::from_bits(mask(self.length()))
    }

    #[inline]
    pub fn last(self) -> Ipv4Addr {
        Ipv4Addr::from_bits(self.address().to_bits() | !mask(self.length()))
    }

    #[inline]
    pub fn contains(self, address: Ipv4Addr) -> bool {
        Prefix::covering(address, self.length()) == self
    }

    /// In an ordered map, the keys of this prefix and of all that it contains.
    pub fn subtree(self) -> std::ops::RangeInclusive<Prefix> {
        self..=Prefix::host(self.last())
    }
}

#[inline]
fn mask(length: u8) -> u32 {
    (u64::MAX << (32 - length)) as u32
}

/// Parses a dotted quad, and says why when it is refused.
pub fn parse_address(text: &str) -> Result<Ipv4Addr, PrefixError> {
    text.parse().map_err(|_| {
        let numeric = text.split('.').filter(|octet| octet.parse::<u8>().is_ok()).count() == 4;
        if numeric && text.split('.').any(|octet| octet.len() > 1 && octet.starts_with('0')) {
            PrefixError::LeadingZero(text.to_owned())
        } else {
            PrefixError::Address(text.to_owned())
        }
    })
}

fn parse_length(text: &str) -> Result<u8, PrefixError> {
    let length = if text.bytes().all(|b| b.is_ascii_digit()) {
        text.parse().ok().filter(|length| *length <= 32)
    } else {
        let bits = text.parse().ok().map(Ipv4Addr::to_bits);
        bits.filter(|bits| bits.leading_ones() == bits.count_ones()).map(|b| b.count_ones() as u8)
    };
    length.ok_or_else(|| PrefixError::Length(text.to_owned()))
}

impl FromStr for Prefix {
    type Err = PrefixError;

    /// Takes `ADDRESS/LENGTH`, `ADDRESS/NETMASK`, a bare address as /32, or `default`.
    fn from_str(text: &str) -> Result<Prefix, PrefixError> {
        match text.split_once('/') {
            Some((address, length)) => Prefix::new(parse_address(address)?, parse_length(length)?),
            None if text.eq_ignore_ascii_case("default") => Ok(Prefix::DEFAULT),
            None => parse_address(text).map(Prefix::host),
        }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match out.width() {
            Some(_) => out.pad(&format!("{}/{}", self.address(), self.length())),
            None => write!(out, "{}/{}", self.address(), self.length()),
        }
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// One of the router's own addresses, with its subnet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InterfaceAddress {
    pub address: Ipv4Addr,
    pub subnet: Prefix,
}

impl InterfaceAddress {
    /// The subnet's directed broadcast. A /31 (RFC 3021) or a /32 has none.
    pub fn broadcast(self) -> Option<Ipv4Addr> {
        (self.subnet.length() < 31).then(|| self.subnet.last())
    }
}

impl FromStr for InterfaceAddress {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<InterfaceAddress, PrefixError> {
        let (address, length) =
            text.split_once('/').ok_or_else(|| PrefixError::NoLength(text.to_owned()))?;
        let address = parse_address(address)?;
        Ok(InterfaceAddress { address, subnet: Prefix::covering(address, parse_length(length)?) })
    }
}

impl fmt::Display for InterfaceAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.address, self.subnet.length())
    }
}

crate::serde_as_text!(Prefix);
crate::serde_as_text!(InterfaceAddress);

/// RFC 1812 5.3.7: networks 0 and 127 and classes D and E name no unicast host.
#[inline]
pub fn is_martian(address: Ipv4Addr) -> bool {
    let network = address.octets()[0];
    (network.wrapping_sub(1) >= 223) | (network == 127)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> String {
        text.parse::<Prefix>().map_or_else(|error| error.to_string(), |prefix| prefix.to_string())
    }

    #[test]
    fn accepted_forms() {
        assert_eq!(shown("0.0.0.0/0"), "0.0.0.0/0");
        assert_eq!(shown("Default"), "0.0.0.0/0");
        assert_eq!(shown("255.255.255.255"), "255.255.255.255/32");
        assert_eq!(shown("192.0.2.0/255.255.255.254"), "192.0.2.0/31");
    }

    #[test]
    fn refusals_name_the_cause() {
        assert!(shown("192.0.2.1/24").contains("host bits set; write 192.0.2.0/24"));
        assert!(shown("192.0.02.0/24").contains("leading zero"));
        assert!(shown("192.0.2.0/33").contains("0 to 32"));
        assert!(shown("192.0.2.0/+24").contains("0 to 32"));
        assert!(shown("192.0.2.0/255.0.255.0").contains("contiguous"));
        assert!(shown("192.0.2/24").contains("not an IPv4 address"));
    }

    #[test]
    fn only_subnets_larger_than_a_pair_have_a_broadcast() {
        let broadcast = |text: &str| text.parse::<InterfaceAddress>().unwrap().broadcast();
        assert_eq!(broadcast("192.0.2.1/30"), Some(Ipv4Addr::new(192, 0, 2, 3)));
        assert_eq!(broadcast("192.0.2.1/31"), None);
    }
}
