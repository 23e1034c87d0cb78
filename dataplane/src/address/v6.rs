//! IPv6 prefixes, interface addresses and scopes. Addresses are written as RFC 5952 asks.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use super::PrefixError;
use crate::MacAddr;

/// A network with no host bits set. The order puts a prefix just before those that it contains.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
// 20 bytes and not 32, in tables of millions.
#[repr(Rust, packed(4))]
pub struct Prefix6 {
    bits: u128,
    length: u8,
}

impl Prefix6 {
    pub const DEFAULT: Prefix6 = Prefix6 { bits: 0, length: 0 };
    /// All that has link scope. Addresses are made in its first /64 only (RFC 4291 2.5.6).
    pub const LINK_LOCAL: Prefix6 = Prefix6 { bits: 0xfe80 << 112, length: 10 };
    pub const MULTICAST: Prefix6 = Prefix6 { bits: 0xff << 120, length: 8 };

    pub fn new(address: Ipv6Addr, length: u8) -> Result<Prefix6, PrefixError> {
        if length > 128 {
            return Err(PrefixError::Length6(length.to_string()));
        }
        let network = Prefix6::covering(address, length);
        if network.address() == address {
            Ok(network)
        } else {
            Err(PrefixError::HostBits6 { address, network })
        }
    }

    /// The prefix of `length` bits, 128 at most, that holds `address`.
    #[inline]
    pub fn covering(address: Ipv6Addr, length: u8) -> Prefix6 {
        let length = length.min(128);
        Prefix6 { bits: address.to_bits() & mask(length), length }
    }

    #[inline]
    pub fn host(address: Ipv6Addr) -> Prefix6 {
        Prefix6 { bits: address.to_bits(), length: 128 }
    }

    #[inline]
    pub fn address(self) -> Ipv6Addr {
        Ipv6Addr::from_bits(self.bits)
    }

    #[inline]
    pub fn length(self) -> u8 {
        self.length
    }

    #[inline]
    pub fn last(self) -> Ipv6Addr {
        Ipv6Addr::from_bits(self.bits | !mask(self.length))
    }

    #[inline]
    pub fn contains(self, address: Ipv6Addr) -> bool {
        address.to_bits() & mask(self.length) == self.bits
    }

    /// In an ordered map, the keys of this prefix and of all that it contains.
    pub fn subtree(self) -> std::ops::RangeInclusive<Prefix6> {
        self..=Prefix6::host(self.last())
    }
}

#[inline]
fn mask(length: u8) -> u128 {
    !u128::MAX.unbounded_shr(length.into())
}

/// Parses any form of RFC 4291 2.2, and says why when it is refused.
pub fn parse_address6(text: &str) -> Result<Ipv6Addr, PrefixError> {
    text.parse().map_err(|_| match text.split_once('%') {
        Some((address, _)) if address.parse::<Ipv6Addr>().is_ok() => {
            PrefixError::Zone(text.to_owned())
        }
        _ => PrefixError::Address6(text.to_owned()),
    })
}

fn parse_length(text: &str) -> Result<u8, PrefixError> {
    let length = text.parse().ok().filter(|length| *length <= 128 && !text.starts_with('+'));
    length.ok_or_else(|| PrefixError::Length6(text.to_owned()))
}

impl FromStr for Prefix6 {
    type Err = PrefixError;

    /// Takes `ADDRESS/LENGTH`, a bare address as /128, or `default`.
    fn from_str(text: &str) -> Result<Prefix6, PrefixError> {
        match text.split_once('/') {
            Some((address, length)) => {
                Prefix6::new(parse_address6(address)?, parse_length(length)?)
            }
            None if text.eq_ignore_ascii_case("default") => Ok(Prefix6::DEFAULT),
            None => parse_address6(text).map(Prefix6::host),
        }
    }
}

impl fmt::Display for Prefix6 {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match out.width() {
            Some(_) => out.pad(&format!("{}/{}", self.address(), self.length())),
            None => write!(out, "{}/{}", self.address(), self.length()),
        }
    }
}

impl fmt::Debug for Prefix6 {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// One of the router's own IPv6 addresses, with its subnet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InterfaceAddress6 {
    pub address: Ipv6Addr,
    pub subnet: Prefix6,
}

impl InterfaceAddress6 {
    /// The link-local address with the modified EUI-64 of `mac` (RFC 2464 4 and 5).
    pub fn link_local(mac: MacAddr) -> InterfaceAddress6 {
        let [a, b, c, d, e, f] = mac.0;
        let identifier = u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
        let address = Ipv6Addr::from_bits(Prefix6::LINK_LOCAL.bits | u128::from(identifier));
        InterfaceAddress6 { address, subnet: Prefix6::covering(address, 64) }
    }

    /// The subnet-router anycast address (RFC 4291 2.6.1). A /127 (RFC 6164) or a /128 has none.
    pub fn anycast(self) -> Option<Ipv6Addr> {
        (self.subnet.length() < 127).then(|| self.subnet.address())
    }
}

impl FromStr for InterfaceAddress6 {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<InterfaceAddress6, PrefixError> {
        let (address, length) =
            text.split_once('/').ok_or_else(|| PrefixError::NoLength(text.to_owned()))?;
        let address = parse_address6(address)?;
        Ok(InterfaceAddress6 { address, subnet: Prefix6::covering(address, parse_length(length)?) })
    }
}

impl fmt::Display for InterfaceAddress6 {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.address, self.subnet.length())
    }
}

crate::serde_as_text!(Prefix6);
crate::serde_as_text!(InterfaceAddress6);

/// RFC 4291 2.5.2, 2.5.3 and 2.7: `::`, `::1` and multicast addresses name no host on a link.
#[inline]
pub fn is_martian6(address: Ipv6Addr) -> bool {
    (address.to_bits() <= 1) | address.is_multicast()
}

/// Whether a packet from or to this address may leave its link (RFC 4291 2.5.6).
#[inline]
pub fn is_routable6(address: Ipv6Addr) -> bool {
    !is_martian6(address) & !address.is_unicast_link_local()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> String {
        text.parse::<Prefix6>().map_or_else(|error| error.to_string(), |prefix| prefix.to_string())
    }

    #[test]
    fn accepted_forms_are_shown_in_the_canonical_one() {
        assert_eq!(shown("::/0"), "::/0");
        assert_eq!(shown("Default"), "::/0");
        assert_eq!(shown("2001:0DB8:0:0:0:0:0:0/32"), "2001:db8::/32");
        assert_eq!(shown("2001:db8:0:0:1:0:0:1"), "2001:db8::1:0:0:1/128");
        assert_eq!(shown("64:ff9b::192.0.2.0/120"), "64:ff9b::c000:200/120");
    }

    #[test]
    fn refusals_name_the_cause() {
        assert!(shown("2001:db8::1/64").contains("host bits set; write 2001:db8::/64"));
        assert!(shown("2001:db8::/129").contains("0 to 128"));
        assert!(shown("2001:db8::/+32").contains("0 to 128"));
        assert!(shown("2001:db8::/").contains("0 to 128"));
        assert!(shown("fe80::1%eth0").contains("has a zone"));
        assert!(shown("2001::db8::/32").contains("not an IPv6 address"));
    }

    #[test]
    fn a_prefix_sorts_just_before_what_it_contains() {
        let texts = ["::/0", "::/128", "2001:db8::/32", "2001:db8::/33", "2001:db8::1", "ff00::/8"];
        let all = texts.map(|text| text.parse::<Prefix6>().unwrap());
        assert!(all.is_sorted());
        assert_eq!(all.iter().filter(|it| all[2].subtree().contains(it)).count(), 3);
        assert_eq!(all[0].last(), Ipv6Addr::from_bits(u128::MAX));
        assert_eq!(all[4].last(), all[4].address());
        assert_eq!(size_of::<Prefix6>(), 20);
    }

    #[test]
    fn the_link_local_address_is_that_of_rfc_2464() {
        let own = InterfaceAddress6::link_local("34:56:78:9a:bc:de".parse().unwrap());
        assert_eq!(own.to_string(), "fe80::3656:78ff:fe9a:bcde/64");
    }

    #[test]
    fn only_subnets_larger_than_a_pair_have_an_anycast_address() {
        let anycast = |text: &str| text.parse::<InterfaceAddress6>().unwrap().anycast();
        assert_eq!(anycast("2001:db8::5/126"), "2001:db8::4".parse().ok());
        assert_eq!(anycast("2001:db8::5/127"), None);
    }

    #[test]
    fn scopes() {
        for (text, martian, routable) in [
            ("::", true, false),
            ("::1", true, false),
            ("::2", false, true),
            ("ff0e::1", true, false),
            ("fe80::1", false, false),
            ("febf::1", false, false),
            ("fec0::1", false, true),
            ("fd00::1", false, true),
        ] {
            let address = text.parse().unwrap();
            assert_eq!(
                (is_martian6(address), is_routable6(address)),
                (martian, routable),
                "{text}"
            );
        }
    }
}
