//! The addresses that no arriving packet may claim as its source (RFC 1812 5.3.7).

use std::net::Ipv4Addr;

/// Spreads an address over the top bits of a word.
pub(super) const MIX: u32 = 0x9e37_79b1;

/// The router's own addresses and its subnets' broadcasts. Two filters that fit vector registers
/// clear most sources, and a cuckoo table decides the rest with no branch.
#[derive(Clone, Debug)]
pub struct OwnAddresses {
    /// A bit in each for every address. Five bits of its hash pick the word, and the next five the
    /// bit, counted from the top.
    pub(super) filters: [[u32; 32]; 2],
    /// The same in a quarter of the words, for narrower registers.
    pub(super) folded: [[u32; 8]; 2],
    /// Zero is free.
    table: Box<[u32]>,
    factor: u64,
}

impl OwnAddresses {
    pub fn new(addresses: &[Ipv4Addr]) -> OwnAddresses {
        let (filters, folded) = ([[0; 32]; 2], [[0; 8]; 2]);
        let mut own =
            OwnAddresses { filters, folded, table: Box::default(), factor: 0x9e37_79b9_7f4a_7c15 };
        for address in addresses {
            for filter in 0..2 {
                let hash = address.to_bits().wrapping_mul(MIX) << (10 * filter);
                let (word, bit) = ((hash >> 27) as usize, 1 << 31 >> (hash >> 22 & 31));
                own.filters[filter][word] |= bit;
                own.folded[filter][word % 8] |= bit;
            }
        }
        for attempt in 0.. {
            own.table = vec![0; (addresses.len() + 1) * (3 + attempt / 4)].into();
            if addresses.iter().all(|address| own.insert(address.to_bits())) {
                break;
            }
            own.factor = own.factor.wrapping_mul(0xbf58_476d_1ce4_e5b9);
        }
        own
    }

    #[inline]
    pub fn contains(&self, address: Ipv4Addr) -> bool {
        let (raw, [first, second]) = (address.to_bits(), self.places(address.to_bits()));
        ((self.table[first] == raw) | (self.table[second] == raw)) & (raw != 0)
    }

    #[inline]
    fn places(&self, raw: u32) -> [usize; 2] {
        let product =
            u128::from(u64::from(raw) ^ self.factor.rotate_left(17)) * u128::from(self.factor);
        let hash = product as u64 ^ (product >> 64) as u64;
        [hash >> 32, hash & 0xffff_ffff]
            .map(|half| ((half * self.table.len() as u64) >> 32) as usize)
    }

    /// Gives false if the addresses keep pushing each other out.
    fn insert(&mut self, mut raw: u32) -> bool {
        let mut place = self.places(raw)[0];
        self.contains(raw.into())
            || (0..100).any(|_| {
                std::mem::swap(&mut raw, &mut self.table[place]);
                let [first, second] = self.places(raw);
                place ^= first ^ second;
                raw == 0
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regular_patterns_of_any_size_are_held_exactly() {
        for (count, step) in
            [(0, 1), (1, 1), (100, 256), (12_288, 4), (12_288, 1 << 16), (300_000, 2)]
        {
            let address = |n: u32| Ipv4Addr::from_bits(0x0a00_0001 + n * step);
            let own =
                OwnAddresses::new(&Vec::from_iter((0..count).chain(0..count / 2).map(address)));
            assert!((0..2 * count + 2).all(|n| own.contains(address(n)) == (n < count)));
            assert!(
                !own.contains(Ipv4Addr::UNSPECIFIED) && own.table.len() <= 6 * (count as usize + 1)
            );
        }
    }
}
