//! A made-up IPv6 table with the prefix lengths and about the crowding of a real one.

use std::collections::HashSet;

use catenet_dataplane::Prefix6;
use fastrand::Rng;

use super::topology::is_reserved;

/// How many prefixes of each length from /16 to /48 a RIPE RIS peer announced in May 2026.
const LENGTHS: [usize; 33] = [
    1, 0, 0, 1, 14, 3, 6, 6, 42, 12, 17, 18, 161, 5435, 827, 341, 26_740, 5407, 5197, 1837, 9424,
    1208, 2677, 1829, 23_096, 1697, 2924, 1453, 24_860, 4511, 5640, 8925, 111_866,
];
/// So many /16s, /24s and /32s with longer prefixes are drawn, with repeats, to match its counts.
const SLASH_16S: usize = 64;
const SLASH_24S: usize = 11_500;
const HOLDERS: usize = 16_200;
/// A holder has routes in proportion to the reciprocal of its rank, and the ranks start here.
const FIRST_RANK: f64 = 8.0;
/// The holder of rank one would have this many /40s in use.
const SITES_BY_RANK: usize = 2500;

pub(super) fn prefixes(mut random: Rng) -> HashSet<Prefix6> {
    let tops = Vec::from_iter((0..SLASH_16S).map(|_| random.u32(0x2400..0x2d00)));
    let block = |_| tops[random.usize(..SLASH_16S)] << 8 | random.u32(..256);
    let blocks = Vec::from_iter((0..SLASH_24S).map(block));
    let allocation = |random: &mut Rng| blocks[random.usize(..SLASH_24S)] << 8 | random.u32(..256);
    let holders = Vec::from_iter((0..HOLDERS).map(|_| allocation(&mut random)));
    let mut prefixes = HashSet::new();
    for (length, count) in (16..).zip(LENGTHS) {
        let goal = prefixes.len() + count;
        while prefixes.len() < goal {
            let rank = FIRST_RANK * (HOLDERS as f64 / FIRST_RANK).powf(random.f64());
            let holder = holders[(rank - FIRST_RANK) as usize];
            let (network, site) = match length {
                ..=32 if random.bool() => (holder, 0),
                ..=32 => (allocation(&mut random), 0),
                33..=40 => (holder, random.u8(..)),
                _ => {
                    let site = random.usize(..=SITES_BY_RANK / rank as usize) as u8;
                    (holder, site.wrapping_mul(holder as u8 | 1))
                }
            };
            let subnet = u16::from_be_bytes([site, random.u8(..) >> random.u8(..3)]);
            let address = u128::from(network) << 96 | u128::from(subnet) << 80;
            prefixes.extend(
                Some(Prefix6::covering(address.into(), length)).filter(|it| !is_reserved(*it)),
            );
        }
    }
    prefixes
}
