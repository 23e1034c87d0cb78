//! The addresses that no arriving packet may claim as its source (RFC 1812 5.3.7).

use std::net::Ipv4Addr;

/// Spreads an address over the top bits of a word.
pub(super) const MIX: u32 = 0x9e37_79b1;

/// The router's own addresses and its subnets' broadcasts. A filter that fits one vector register
/// clears nearly all sources; the table decides the rest.
#[derive(Clone, Debug)]
pub struct OwnAddresses {
    /// Two bits for each address: see [`filter_bits`].
    pub(super) filter: [u32; 8],
    /// Open addressing, at most a quarter full. Zero is free.
    table: Box<[u32]>,
}

/// (word, bit counted from the top) twice.
fn filter_bits(raw: u32) -> [(usize, u32); 2] {
    let hash = raw.wrapping_mul(MIX);
    [((hash >> 29) as usize, hash >> 24 & 31), ((hash >> 21 & 7) as usize, hash >> 16 & 31)]
}

impl OwnAddresses {
    pub fn new(addresses: &[Ipv4Addr]) -> OwnAddresses {
        let table = vec![0; (addresses.len() * 4).next_power_of_two()].into();
        let mut own = OwnAddresses { filter: [0; 8], table };
        for raw in addresses.iter().map(|address| address.to_bits()) {
            for (word, bit) in filter_bits(raw) {
                own.filter[word] |= 1 << 31 >> bit;
            }
            own.table[own.place(raw)] = raw;
        }
        own
    }

    #[inline]
    pub fn contains(&self, address: Ipv4Addr) -> bool {
        self.table[self.place(address.to_bits())] != 0
    }

    /// Where the address is, or would be put.
    #[inline]
    fn place(&self, raw: u32) -> usize {
        let mut place =
            ((u64::from(raw.wrapping_mul(MIX)) * self.table.len() as u64) >> 32) as usize;
        while self.table[place] != 0 && self.table[place] != raw {
            place = (place + 1) & (self.table.len() - 1);
        }
        place
    }
}
