//! Spreading flows over the members of a bond.
//!
//! The high half of a flow's hash picks one of all the members. If that one is out, the low half
//! picks one of those that are in, so a member that fails moves no other member's flows.

use super::primitives::{Primitives, with_primitives};
use super::{Batch, bits};
use crate::buffer::BURST;

pub const MAX_BOND_MEMBERS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub members: usize,
    /// A bit for each member that is in.
    pub usable: u16,
}

impl Spread {
    /// What [`Batch::spread`] chooses for one flow. None if no member is in.
    pub fn member(self, hash: u32) -> Option<usize> {
        let among = |half: u32, count: usize| (half as usize * count) >> 16;
        match among(hash >> 16, self.members) {
            first if self.usable >> first & 1 != 0 => Some(first),
            _ => bits(self.usable.into()).nth(among(hash & 0xffff, self.usable.count_ones() as _)),
        }
    }
}

/// The least half of a hash that picks each of so many, by their number and then by position.
const BOUNDS: [[u16; MAX_BOND_MEMBERS]; MAX_BOND_MEMBERS + 1] = {
    let (mut bounds, mut at) = ([[0; MAX_BOND_MEMBERS]; MAX_BOND_MEMBERS + 1], MAX_BOND_MEMBERS);
    while at < (MAX_BOND_MEMBERS + 1) * MAX_BOND_MEMBERS {
        let (count, position) = (at / MAX_BOND_MEMBERS, at % MAX_BOND_MEMBERS);
        bounds[count][position] = (position << 16).div_ceil(count) as u16;
        at += 1;
    }
    bounds
};

impl Batch {
    /// Each member's share of `packets`. All shares are empty if no member is in.
    #[inline]
    pub fn spread(
        &self,
        packets: u64,
        hashes: &[u32; BURST],
        over: Spread,
    ) -> [u64; MAX_BOND_MEMBERS] {
        let (mut shares, usable) = ([0; MAX_BOND_MEMBERS], u64::from(over.usable));
        with_primitives!(self.simd, |cpu| {
            let all = !(u64::MAX << over.members);
            split::<16>(cpu, packets, hashes, all, &mut shares);
            let displaced =
                bits(all & !usable).fold(0, |sum, out| sum | std::mem::take(&mut shares[out]));
            if displaced != 0 {
                split::<0>(cpu, displaced, hashes, usable, &mut shares);
            }
        });
        shares
    }
}

/// Adds `packets` to the shares of `members`, by the half of the hash that starts at bit `SHIFT`.
#[inline(always)]
fn split<const SHIFT: u32>(
    cpu: impl Primitives,
    mut packets: u64,
    hashes: &[u32; BURST],
    members: u64,
    shares: &mut [u64; MAX_BOND_MEMBERS],
) {
    let count = members.count_ones() as usize;
    for (position, member) in bits(members).enumerate() {
        let later = match BOUNDS[count][..count].get(position + 1) {
            Some(bound) => {
                cpu.within(hashes, 0xffff << SHIFT, u32::from(*bound) << SHIFT..=u32::MAX)
            }
            None => 0,
        };
        shares[member] |= packets & !later;
        packets &= later;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Simd;

    proptest! {
        #[test]
        fn a_batch_is_spread_as_single_flows_are_and_only_a_failed_members_flows_move(
            hashes in prop::collection::vec(any::<u32>(), BURST),
            (packets, members, usable) in (any::<u64>(), 1..=MAX_BOND_MEMBERS, any::<u16>()),
        ) {
            let mut hashes: [u32; BURST] = hashes.try_into().unwrap();
            let edges = BOUNDS[members].iter().flat_map(|bound| [*bound, bound.wrapping_sub(1)]);
            hashes.iter_mut().zip(edges).for_each(|(hash, edge)| *hash = *hash >> 16 | u32::from(edge) << 16);
            let all = Spread { members, usable: u16::MAX >> (MAX_BOND_MEMBERS - members) };
            let some = Spread { usable: all.usable & usable, ..all };
            let mut expected = [0; MAX_BOND_MEMBERS];
            for index in bits(packets) {
                let (first, chosen) = (all.member(hashes[index]).unwrap(), some.member(hashes[index]));
                prop_assert!(usable >> first & 1 == 0 || chosen == Some(first));
                prop_assert_eq!(chosen.is_some_and(|member| usable >> member & 1 != 0), some.usable != 0);
                chosen.into_iter().for_each(|member| expected[member] |= 1 << index);
            }
            for simd in Simd::available() {
                prop_assert_eq!(Batch::new(simd).spread(packets, &hashes, some), expected);
            }
        }
    }
}
