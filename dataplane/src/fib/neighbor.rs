//! The part of a [`Forwarding`] that its [`Adjacency`] leaves out, which only the slow core needs.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::{Adjacency, Egress, Forwarding, GroupId, Tables};
use crate::InterfaceId;

/// The size of the record that holds an IPv6 address.
pub(super) const RECORD_WORDS: usize = 4;

/// An interface above an IPv4 address, which is zero for a connected subnet. An IPv6 address does
/// not fit one store, so it is in a record of the arena, which is replaced and never changed.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbor(pub(super) u64);

impl Neighbor {
    const HAS_RECORD: u64 = 1 << 63;

    pub(super) fn of(tables: &Tables, group: GroupId) -> Neighbor {
        Neighbor(tables.neighbors[group.index()].load(Acquire))
    }

    pub(super) fn pack(
        forwarding: Forwarding,
        write_record: impl FnOnce(&[u32; RECORD_WORDS]) -> u32,
    ) -> Option<Neighbor> {
        let (interface, address) = match forwarding {
            Forwarding::Connected(interface) => (interface, 0),
            Forwarding::Neighbor { interface, address: IpAddr::V4(address), .. } => {
                (interface, address.to_bits().into())
            }
            Forwarding::Neighbor { interface, address: IpAddr::V6(address), .. } => {
                let words = [96, 64, 32, 0].map(|shift| (address.to_bits() >> shift) as u32);
                (interface, Neighbor::HAS_RECORD | u64::from(write_record(&words)))
            }
            _ => return None,
        };
        Some(Neighbor(u64::from(interface.0) << 32 | address))
    }

    pub(super) fn record(self) -> Option<u32> {
        (self.0 & Neighbor::HAS_RECORD != 0).then_some(self.0 as u32)
    }

    pub(super) fn interface(self) -> InterfaceId {
        InterfaceId((self.0 >> 32) as u16)
    }

    fn address(self, tables: &Tables) -> Option<IpAddr> {
        let Some(offset) = self.record() else {
            return (self.0 as u32 != 0).then(|| IpAddr::V4((self.0 as u32).into()));
        };
        let words = tables.arena.record(offset)[..RECORD_WORDS].iter();
        let bits = words.fold(0, |bits, word| bits << 32 | u128::from(word.load(Relaxed)));
        Some(Ipv6Addr::from_bits(bits).into())
    }

    /// The address as a number that is the same on every router. An IPv4 address is itself.
    pub(super) fn digest(self, tables: &Tables) -> u64 {
        match self.address(tables) {
            None => 0,
            Some(IpAddr::V4(address)) => address.to_bits().into(),
            Some(IpAddr::V6(address)) => {
                let (high, low) = ((address.to_bits() >> 64) as u64, address.to_bits() as u64);
                (high ^ high >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ low
            }
        }
    }

    pub(super) fn unpack(self, adjacency: Adjacency, tables: &Tables) -> Forwarding {
        let (egress, interface) = (adjacency.egress(), self.interface());
        match egress {
            Egress::NO_ROUTE => Forwarding::NoRoute,
            Egress::BLACKHOLE => Forwarding::Blackhole,
            Egress::UNREACHABLE => Forwarding::Unreachable,
            Egress::LOCAL => Forwarding::Local,
            _ => self.address(tables).map_or(Forwarding::Connected(interface), |address| {
                // The two words are read apart, so during a change they may be of different
                // neighbours.
                let mac = (egress.interface() == Some(interface)).then(|| adjacency.mac());
                Forwarding::Neighbor { interface, address, mac }
            }),
        }
    }
}
