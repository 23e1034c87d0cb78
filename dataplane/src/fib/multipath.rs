//! The choice among equal-cost paths, by highest random weight (RFC 2991): each member scores the
//! flow's hash with a key of its own, and the best score wins. The choice depends on nothing but
//! the flow and the members, so a member that goes moves no other member's flows.
//!
//! A record is a count, a key and a group for each member, and the reciprocals of their weights
//! if those differ.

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
    let mut words = vec![members.len() as u32 | if weighted { WEIGHTED } else { 0 }];
    words.extend(members.iter().flat_map(|member| [key(identity(member.group)), member.group.0]));
    let reciprocal = |member: &Member| (member.weight as f32).recip().to_bits();
    words.extend(members.iter().filter(|_| weighted).map(reciprocal));
    words
}

/// Odd, so that multiplying by it permutes the hashes.
fn key(identity: u64) -> u32 {
    let mix = |value: u64| (value ^ value >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    (mix(mix(mix(!identity))) >> 32) as u32 | 1
}

pub(super) fn words(record: &[AtomicU32]) -> usize {
    let head = record[0].load(Relaxed);
    1 + (head & !WEIGHTED) as usize * if head & WEIGHTED == 0 { 2 } else { 3 }
}

#[inline(always)]
pub(super) fn choose(record: &[AtomicU32], flow_hash: u32) -> GroupId {
    let head = record[0].load(Relaxed);
    let (members, reciprocals) = record[1..].split_at(2 * usize::from(head as u16));
    let draws = members.as_chunks().0.iter().map(|[key, group]| {
        (flow_hash.wrapping_mul(key.load(Relaxed)), u64::from(group.load(Relaxed)))
    });
    let best = if head & WEIGHTED == 0 {
        draws.fold(u64::MAX, |best, (draw, group)| best.min(u64::from(draw) << 32 | group))
    } else {
        draws.zip(reciprocals).fold(u64::MAX, |best, ((draw, group), reciprocal)| {
            // Of exponential variables, each is the least in proportion to its rate.
            let score = exponential(draw) * f32::from_bits(reciprocal.load(Relaxed));
            best.min(u64::from(score.to_bits()) << 32 | group)
        })
    };
    GroupId(best as u32)
}

/// About `-log2(1 - draw / 2^32)`, never negative. The cubic has the logarithm's slope at both ends.
#[inline(always)]
fn exponential(draw: u32) -> f32 {
    let bits = (((!draw >> 8) + 1) as f32).to_bits();
    let (exponent, fraction) =
        ((bits >> 23) - 127, f32::from_bits(bits & 0x7f_ffff | 127 << 23) - 1.0);
    (24 - exponent as i32) as f32
        - fraction * (1.0 + (1.0 - fraction) * (0.4427 - 0.164 * fraction))
}
