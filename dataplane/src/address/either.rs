//! A prefix or an interface address of either family.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use super::{
    InterfaceAddress, InterfaceAddress6, IpFamily, Prefix, Prefix6, PrefixError, is_martian,
    is_martian6, parse_address, parse_address6,
};

/// All IPv4 prefixes sort before all IPv6 ones, as the addresses do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum IpPrefix {
    V4(Prefix),
    V6(Prefix6),
}

/// One of the router's own addresses, with its subnet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IpInterfaceAddress {
    V4(InterfaceAddress),
    V6(InterfaceAddress6),
}

/// The same expression for both variants.
macro_rules! either {
    ($value:expr, $inner:ident => $body:expr) => {
        match $value {
            Self::V4($inner) => $body,
            Self::V6($inner) => $body,
        }
    };
}

impl IpPrefix {
    pub fn new(address: impl Into<IpAddr>, length: u8) -> Result<IpPrefix, PrefixError> {
        match address.into() {
            IpAddr::V4(address) => Prefix::new(address, length).map(IpPrefix::V4),
            IpAddr::V6(address) => Prefix6::new(address, length).map(IpPrefix::V6),
        }
    }

    /// The prefix of `length` bits, or of all that the address has, that holds `address`.
    #[inline]
    pub fn covering(address: impl Into<IpAddr>, length: u8) -> IpPrefix {
        match address.into() {
            IpAddr::V4(address) => Prefix::covering(address, length).into(),
            IpAddr::V6(address) => Prefix6::covering(address, length).into(),
        }
    }

    #[inline]
    pub fn host(address: impl Into<IpAddr>) -> IpPrefix {
        IpPrefix::covering(address, u8::MAX)
    }

    #[inline]
    pub fn address(self) -> IpAddr {
        either!(self, prefix => prefix.address().into())
    }

    #[inline]
    pub fn length(self) -> u8 {
        either!(self, prefix => prefix.length())
    }

    #[inline]
    pub fn last(self) -> IpAddr {
        either!(self, prefix => prefix.last().into())
    }

    #[inline]
    pub fn is_host(self) -> bool {
        self.length() == self.family().bits()
    }

    /// No prefix holds an address of the other family.
    #[inline]
    pub fn contains(self, address: impl Into<IpAddr>) -> bool {
        IpPrefix::covering(address, self.length()) == self
    }

    /// In an ordered map, the keys of this prefix and of all that it contains.
    pub fn subtree(self) -> std::ops::RangeInclusive<IpPrefix> {
        self..=IpPrefix::host(self.last())
    }
}

impl IpInterfaceAddress {
    /// `length` is cut to the width of the address.
    pub fn new(address: impl Into<IpAddr>, length: u8) -> IpInterfaceAddress {
        match address.into() {
            IpAddr::V4(address) => {
                InterfaceAddress { address, subnet: Prefix::covering(address, length) }.into()
            }
            IpAddr::V6(address) => {
                InterfaceAddress6 { address, subnet: Prefix6::covering(address, length) }.into()
            }
        }
    }

    #[inline]
    pub fn address(self) -> IpAddr {
        either!(self, own => own.address.into())
    }

    #[inline]
    pub fn subnet(self) -> IpPrefix {
        either!(self, own => own.subnet.into())
    }
}

macro_rules! either_family {
    ($either:ident, $v4:ident, $v6:ident) => {
        impl $either {
            #[inline]
            pub fn family(self) -> IpFamily {
                if matches!(self, Self::V4(_)) { IpFamily::V4 } else { IpFamily::V6 }
            }

            #[inline]
            pub fn v4(self) -> Option<$v4> {
                if let Self::V4(inner) = self { Some(inner) } else { None }
            }

            #[inline]
            pub fn v6(self) -> Option<$v6> {
                if let Self::V6(inner) = self { Some(inner) } else { None }
            }
        }

        impl From<$v4> for $either {
            #[inline]
            fn from(inner: $v4) -> Self {
                Self::V4(inner)
            }
        }

        impl From<$v6> for $either {
            #[inline]
            fn from(inner: $v6) -> Self {
                Self::V6(inner)
            }
        }

        impl FromStr for $either {
            type Err = PrefixError;

            /// What has a colon is IPv6, so `default` is IPv4's.
            fn from_str(text: &str) -> Result<Self, PrefixError> {
                if text.contains(':') {
                    text.parse().map(Self::V6)
                } else {
                    text.parse().map(Self::V4).map_err(of_neither_family)
                }
            }
        }

        impl fmt::Display for $either {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                either!(self, inner => fmt::Display::fmt(inner, out))
            }
        }

        crate::serde_as_text!($either);
    };
}

either_family!(IpPrefix, Prefix, Prefix6);
either_family!(IpInterfaceAddress, InterfaceAddress, InterfaceAddress6);

impl fmt::Debug for IpPrefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// Parses an address of either family, and says why when it is refused.
pub fn parse_ip_address(text: &str) -> Result<IpAddr, PrefixError> {
    if text.contains(':') {
        parse_address6(text).map(IpAddr::V6)
    } else {
        parse_address(text).map(IpAddr::V4).map_err(of_neither_family)
    }
}

/// Text with neither a colon nor a dot does not say which family was meant.
fn of_neither_family(error: PrefixError) -> PrefixError {
    match error {
        PrefixError::Address(text) if !text.contains('.') => PrefixError::IpAddress(text),
        other => other,
    }
}

/// Whether the address can name no unicast host on a link.
#[inline]
pub fn is_martian_ip(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => is_martian(address),
        IpAddr::V6(address) => is_martian6(address),
    }
}

/// Whether it is an IPv6 address that means something only with its interface (RFC 4007).
#[inline]
pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prefix(text: &str) -> IpPrefix {
        text.parse().unwrap()
    }

    #[test]
    fn the_families_are_apart() {
        let (v4, v6) = (prefix("default"), prefix("::/0"));
        assert_eq!((v4.family(), v6.family()), (IpFamily::V4, IpFamily::V6));
        assert!(prefix("255.255.255.255") < v6);
        assert!(!v4.contains(v6.address()) && !v6.contains(v4.address()));
        assert!(!v4.subtree().contains(&v6) && v6.subtree().contains(&prefix("2001:db8::/32")));
        assert!(prefix("192.0.2.1").is_host() && !prefix("2001:db8::/32").is_host());
    }

    #[test]
    fn an_error_names_the_family_that_was_meant() {
        let refusal = |text: &str| parse_ip_address(text).unwrap_err().to_string();
        assert!(refusal("192.0.2").contains("not an IPv4 address"));
        assert!(refusal("2001:db8:1").contains("not an IPv6 address"));
        assert!(refusal("gateway").contains("nor an IPv6 one"));
        let unmasked = "2001:db8::1".parse::<IpInterfaceAddress>().unwrap_err();
        assert!(unmasked.to_string().contains("no prefix length"));
    }
}
