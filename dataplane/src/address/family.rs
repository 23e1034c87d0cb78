//! What code that is generic over the address family may ask of a prefix.

use std::fmt::{self, Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{IpPrefix, Prefix, Prefix6, PrefixError};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub enum IpFamily {
    #[serde(rename = "ipv4")]
    V4,
    #[serde(rename = "ipv6")]
    V6,
}

impl IpFamily {
    pub const ALL: [IpFamily; 2] = [IpFamily::V4, IpFamily::V6];

    #[inline]
    pub fn of(address: impl Into<IpAddr>) -> IpFamily {
        if address.into().is_ipv4() { IpFamily::V4 } else { IpFamily::V6 }
    }

    /// The width of an address.
    #[inline]
    pub const fn bits(self) -> u8 {
        match self {
            IpFamily::V4 => 32,
            IpFamily::V6 => 128,
        }
    }

    /// As in configurations, JSON and labels. `Display` gives the name for a sentence.
    pub fn name(self) -> &'static str {
        match self {
            IpFamily::V4 => "ipv4",
            IpFamily::V6 => "ipv6",
        }
    }

    pub fn default_prefix(self) -> IpPrefix {
        match self {
            IpFamily::V4 => Prefix::DEFAULT.into(),
            IpFamily::V6 => Prefix6::DEFAULT.into(),
        }
    }
}

impl Display for IpFamily {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            IpFamily::V4 => "IPv4",
            IpFamily::V6 => "IPv6",
        })
    }
}

/// [`Prefix`] or [`Prefix6`].
pub trait FamilyPrefix:
    Copy
    + Ord
    + Hash
    + Debug
    + Display
    + FromStr<Err = PrefixError>
    + Into<IpPrefix>
    + Send
    + Sync
    + 'static
{
    type Address: Copy + Ord + Hash + Debug + Display + Into<IpAddr> + Send + Sync + 'static;
    const FAMILY: IpFamily;
    const BITS: u8 = Self::FAMILY.bits();
    const DEFAULT: Self;

    /// The prefix, if it is of this family.
    fn of(prefix: IpPrefix) -> Option<Self>;
    /// The address, if it is of this family.
    fn address_of(address: IpAddr) -> Option<Self::Address>;
    /// The prefix of `length` bits, [`Self::BITS`] at most, that holds `address`.
    fn covering(address: Self::Address, length: u8) -> Self;
    /// As [`Self::covering`], of an address's first octets, which is how BGP and MRT give it.
    fn from_octets(octets: &[u8], length: u8) -> Self;
    fn address(self) -> Self::Address;
    fn length(self) -> u8;
    fn last(self) -> Self::Address;
    fn contains(self, address: Self::Address) -> bool;
    /// How many leading bits two addresses share.
    fn common_length(a: Self::Address, b: Self::Address) -> u8;

    #[inline]
    fn host(address: Self::Address) -> Self {
        Self::covering(address, Self::BITS)
    }

    /// In an ordered map, the keys of this prefix and of all that it contains.
    fn subtree(self) -> RangeInclusive<Self> {
        self..=Self::host(self.last())
    }
}

macro_rules! family_prefix {
    ($prefix:ident, $address:ident, $family:ident) => {
        impl FamilyPrefix for $prefix {
            type Address = $address;
            const FAMILY: IpFamily = IpFamily::$family;
            const DEFAULT: Self = $prefix::DEFAULT;

            #[inline]
            fn of(prefix: IpPrefix) -> Option<Self> {
                if let IpPrefix::$family(prefix) = prefix { Some(prefix) } else { None }
            }

            #[inline]
            fn address_of(address: IpAddr) -> Option<$address> {
                if let IpAddr::$family(address) = address { Some(address) } else { None }
            }

            #[inline]
            fn covering(address: $address, length: u8) -> Self {
                $prefix::covering(address, length)
            }

            #[inline]
            fn from_octets(octets: &[u8], length: u8) -> Self {
                let mut all = $address::UNSPECIFIED.octets();
                all.iter_mut().zip(octets).for_each(|(to, octet)| *to = *octet);
                $prefix::covering(all.into(), length)
            }

            #[inline]
            fn address(self) -> $address {
                $prefix::address(self)
            }

            #[inline]
            fn length(self) -> u8 {
                $prefix::length(self)
            }

            #[inline]
            fn last(self) -> $address {
                $prefix::last(self)
            }

            #[inline]
            fn contains(self, address: $address) -> bool {
                $prefix::contains(self, address)
            }

            #[inline]
            fn common_length(a: $address, b: $address) -> u8 {
                (a.to_bits() ^ b.to_bits()).leading_zeros() as u8
            }
        }
    };
}

family_prefix!(Prefix, Ipv4Addr, V4);
family_prefix!(Prefix6, Ipv6Addr, V6);
