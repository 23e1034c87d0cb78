//! What every part may read and none may change.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use catenet_dataplane::Time;
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::wire::options::Options;

use super::addresses::Addresses;
use super::addresses6::Addresses6;
use super::neighbors::Neighbor;
use crate::{Config, Interface};

const MILLIS_A_DAY: u64 = 86_400_000;

#[derive(Clone, Copy)]
pub(super) struct Env<'a> {
    pub(super) now: Time,
    pub(super) config: &'a Config,
    pub(super) addresses: &'a Addresses,
    pub(super) addresses6: &'a Addresses6,
}

impl Env<'_> {
    /// RFC 791's standard time: milliseconds since midnight UT.
    pub(super) fn timestamp(self) -> u32 {
        (self.now.as_nanos() / 1_000_000 % MILLIS_A_DAY) as u32
    }

    /// Enters `own` and the time in the options that ask for them.
    pub(super) fn record(self, options: &mut Options, own: Ipv4Addr) {
        options.record(own, self.timestamp(), |named| self.addresses.is_own(named));
    }

    pub(super) fn address_facing(self, neighbor: Neighbor) -> Ipv4Addr {
        let near = match neighbor.address {
            IpAddr::V4(address) => address,
            IpAddr::V6(_) => Ipv4Addr::UNSPECIFIED,
        };
        self.addresses.facing(self.config.interface(neighbor.interface), near)
    }

    /// Linux can give one address to several host taps, and answers for those of `lo` on any.
    pub(super) fn answers_arp_for(self, on: &Interface, target: Ipv4Addr) -> bool {
        self.addresses.owner(target).is_some_and(|owner| {
            on.addresses.iter().any(|own| own.address == target)
                || (on.host_tap.is_some() && self.config.interface(owner).is_linux_loopback())
        })
    }

    pub(super) fn icmp_header(self, source: Ipv4Addr, destination: Ipv4Addr) -> Builder<'static> {
        Builder { ttl: self.config.ip.ttl(), ..Builder::new(source, destination, ipv4::ICMP) }
    }

    pub(super) fn icmpv6_header(self, source: Ipv6Addr, destination: Ipv6Addr) -> ipv6::Builder {
        let plain = ipv6::Builder::new(source, destination, ipv6::ICMPV6);
        ipv6::Builder { hop_limit: self.config.ip.ttl(), ..plain }
    }
}
