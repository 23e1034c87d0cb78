//! Prefixes and interface addresses of both families, and their strict text forms.
//!
//! Tables that hold many prefixes are generic over [`FamilyPrefix`], so that IPv4 does not pay for
//! IPv6's width. Everything else takes an [`IpPrefix`] or an `IpAddr`.

mod either;
mod family;
mod v4;
mod v6;

use std::net::{Ipv4Addr, Ipv6Addr};

pub use either::{IpInterfaceAddress, IpPrefix, is_link_local, is_martian_ip, parse_ip_address};
pub use family::{FamilyPrefix, IpFamily};
pub use v4::{InterfaceAddress, Prefix, is_martian, parse_address};
pub use v6::{InterfaceAddress6, Prefix6, is_martian6, is_routable6, parse_address6};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PrefixError {
    #[error("{0:?} is not an IPv4 address")]
    Address(String),
    #[error("{0:?} has an octet with a leading zero, which some tools read as octal; remove it")]
    LeadingZero(String),
    #[error("{0:?} is neither a prefix length from 0 to 32 nor a contiguous netmask")]
    Length(String),
    #[error("{0:?} has no prefix length; write it as ADDRESS/LENGTH")]
    NoLength(String),
    #[error("{address}/{} has host bits set; write {network} or {address}/32", network.length())]
    HostBits { address: Ipv4Addr, network: Prefix },
    #[error("{0:?} is not an IPv6 address")]
    Address6(String),
    #[error("{0:?} has a zone; write the address without it, and name the port apart")]
    Zone(String),
    #[error("{0:?} is not a prefix length from 0 to 128")]
    Length6(String),
    #[error("{address}/{} has host bits set; write {network} or {address}/128", network.length())]
    HostBits6 { address: Ipv6Addr, network: Prefix6 },
    #[error("{0:?} is not an IPv4 address, nor an IPv6 one")]
    IpAddress(String),
}
