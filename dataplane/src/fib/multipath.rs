//! The choice among equal-cost paths, by highest random weight (RFC 2991): each member scores the
//! flow's hash with a key of its own, and the best score wins. The choice depends on nothing but
//! the flow and the members, so a member that goes moves no other member's flows.
//!
//! A record is a count, the members' keys, their groups, and the reciprocals of their weights if
//! those differ. The first member is repeated to make the count a multiple of four.

use std::sync::atomic::Ordering::Relaxed;

use super::GroupId;
use crate::pages::AtomicU32;

const WEIGHTED: u32 = 1 << 31;

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub group: GroupId,
    /// Its share of the flows is this over the sum of the weights. At least 1.
    pub weight: u32,
}

impl From<GroupId> for Member {
    fn from(group: GroupId) -> Member {
        Member { group, weight: 1 }
    }
}

/// `identity` is what tells a member from the others, and should be the same on every router.
pub(super) fn encode(members: &[Member], identity: impl Fn(GroupId) -> u64) -> Vec<u32> {
    let weighted = members.iter().any(|member| member.weight != members[0].weight);
    let count = members.len().next_multiple_of(4);
    let padded = || members.iter().chain(std::iter::repeat(&members[0])).take(count);
    let mut words = vec![count as u32 | if weighted { WEIGHTED } else { 0 }];
    words.extend(padded().map(|member| key(identity(member.group))));
    words.extend(padded().map(|member| member.group.0));
    words.extend(
        padded().filter(|_| weighted).map(|member| (member.weight as f32).recip().to_bits()),
    );
    words
}

/// Odd above a zero byte: multiplying by it permutes the hashes, and leaves room for a position.
fn key(identity: u64) -> u32 {
    let mix = |value: u64| (value ^ value >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    ((mix(mix(mix(!identity))) >> 32) as u32 | 1) << 8
}

pub(super) fn words(record: &[AtomicU32]) -> usize {
    let head = record[0].load(Relaxed);
    1 + usize::from(head as u16) * if head & WEIGHTED == 0 { 2 } else { 3 }
}

#[inline(always)]
pub(super) fn choose(record: &[AtomicU32], flow_hash: u32) -> GroupId {
    let head = record[0].load(Relaxed);
    let count = usize::from(head as u16);
    let draws = |four: &[AtomicU32; 4]| {
        four.each_ref().map(|key| flow_hash.wrapping_mul(key.load(Relaxed)))
    };
    let least = |[a, b, c, d]: [u32; 4]| a.min(b | 1).min((c | 2).min(d | 3));
    let best = match record.first_chunk::<9>() {
        Some([_, keys @ .., _, _, _, _]) if head == 4 => least(draws(keys)),
        _ => (0..count).step_by(4).fold(u32::MAX, |best, first| {
            let four =
                |at: usize| record[1 + at + first..].first_chunk::<4>().expect("it is padded");
            let mut scores = draws(four(0));
            if head & WEIGHTED != 0 {
                // Of exponential variables, each is the least in proportion to its rate.
                let reciprocals =
                    four(2 * count).each_ref().map(|bits| f32::from_bits(bits.load(Relaxed)));
                scores = std::array::from_fn(|at| {
                    (exponential(scores[at]) * reciprocals[at]).to_bits() & !0xff
                });
            }
            best.min(least(scores) | first as u32)
        }),
    };
    GroupId(record[1 + count + usize::from(best as u8)].load(Relaxed))
}

/// About `-log2(1 - draw / 2^32)`, never negative. The cubic has the logarithm's slope at both ends.
#[inline(always)]
fn exponential(draw: u32) -> f32 {
    let bits = (((!draw >> 8) as i32 + 1) as f32).to_bits();
    let (exponent, fraction) =
        ((bits >> 23) - 127, f32::from_bits(bits & 0x7f_ffff | 127 << 23) - 1.0);
    (24 - exponent as i32) as f32
        - fraction * (1.0 + (1.0 - fraction) * (0.4427 - 0.164 * fraction))
}
