//! Address families, next hops and lists of prefixes as RFC 4760, 2545 and 8950 write them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use catenet_dataplane::{FamilyPrefix, IpFamily, IpPrefix, Prefix, Prefix6, is_martian_ip};

const UNICAST: u8 = 1;

pub(crate) fn afi_safi(family: IpFamily) -> [u8; 3] {
    [0, if family == IpFamily::V4 { 1 } else { 2 }, UNICAST]
}

pub(super) fn family_of(bytes: [u8; 3]) -> Option<IpFamily> {
    IpFamily::ALL.into_iter().find(|family| afi_safi(*family) == bytes)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NextHop {
    /// A speaker without a global address puts `::` or its link-local one here.
    pub(crate) address: IpAddr,
    /// The second of two IPv6 addresses (RFC 2545 3).
    pub(crate) second: Option<Ipv6Addr>,
}

impl<A: Into<IpAddr>> From<A> for NextHop {
    fn from(address: A) -> NextHop {
        NextHop { address: address.into(), second: None }
    }
}

impl NextHop {
    pub(super) const NONE: NextHop =
        NextHop { address: IpAddr::V4(Ipv4Addr::UNSPECIFIED), second: None };

    /// Its length says what it is (RFC 8950 3).
    pub(crate) fn parse(field: &[u8]) -> Option<NextHop> {
        match field.as_chunks::<16>() {
            ([], &[a, b, c, d]) => Some([a, b, c, d].into()),
            (&[only], []) => Some(only.into()),
            (&[first, second], []) => Some(NextHop { second: Some(second.into()), ..first.into() }),
            _ => None,
        }
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        match self.address {
            IpAddr::V4(only) => only.octets().into(),
            IpAddr::V6(first) => {
                [first].iter().chain(&self.second).flat_map(Ipv6Addr::octets).collect()
            }
        }
    }

    pub(crate) fn link_local(self) -> Option<Ipv6Addr> {
        let both = [self.second, Prefix6::address_of(self.address)];
        both.into_iter().flatten().find(Ipv6Addr::is_unicast_link_local)
    }

    /// The address that means something beyond the link.
    pub(crate) fn global(self) -> Option<IpAddr> {
        let is_link_local = catenet_dataplane::is_link_local(self.address);
        (!is_link_local && !is_martian_ip(self.address)).then_some(self.address)
    }

    pub(super) fn names_a_host(self) -> bool {
        !is_martian_ip(self.address) || self.address.is_unspecified() && self.link_local().is_some()
    }
}

/// Bits past a prefix's length mean nothing (RFC 4271 4.3).
pub(super) fn read_prefixes(family: IpFamily, mut field: &[u8]) -> Option<Vec<IpPrefix>> {
    let mut list = Vec::with_capacity(field.len() / 4);
    while let Some(&length) = field.split_off_first() {
        let given = field.split_off(..usize::from(length.div_ceil(8)))?;
        list.push(match family {
            _ if length > family.bits() => return None,
            IpFamily::V4 => Prefix::from_octets(given, length).into(),
            IpFamily::V6 => Prefix6::from_octets(given, length).into(),
        });
    }
    Some(list)
}

pub(super) fn write_prefix(prefix: IpPrefix, out: &mut Vec<u8>) {
    let given = ..usize::from(prefix.length().div_ceil(8));
    out.push(prefix.length());
    match prefix.address() {
        IpAddr::V4(address) => out.extend_from_slice(&address.octets()[given]),
        IpAddr::V6(address) => out.extend_from_slice(&address.octets()[given]),
    }
}
