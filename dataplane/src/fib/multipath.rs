//! The choice among equal-cost paths, by highest random weight (RFC 2991): each member scores the
//! flow's hash with a key of its own, and the best score wins. The choice depends on nothing but
//! the flow and the members, so a member that goes moves no other member's flows.
//!
//! A record is a count, the members' keys, their groups, and the reciprocals of their weights if
//! those differ. The first member is repeated to make the count a multiple of four.

use std::sync::atomic::Ordering::Relaxed;

use super::GroupId;
use super::arena::LINE;
use crate::pages::AtomicU32;

const WEIGHTED: u32 = 1 << 31;
/// The first word of a record that fits one line, and so a vector for each of its parts.
pub(crate) const FOUR: u32 = 4;
pub(crate) const FOUR_WEIGHTED: u32 = 4 | WEIGHTED;

/// `x (ZERO - x) / (POLE - x)` is in proportion to `-ln(1 - x / 2^31)`, closely enough to give each
/// member its share within 2%. Every CPU rounds these operations alike.
pub(crate) const ZERO: f32 = (1u64 << 37) as f32 / 28.0;
pub(crate) const POLE: f32 = (1u64 << 37) as f32 / 55.0;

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

#[inline(never)]
pub(super) fn choose(record: &[AtomicU32], flow_hash: u32) -> GroupId {
    let head = record[0].load(Relaxed);
    let count = usize::from(head as u16);
    let four = |at: usize| record[1 + at..].first_chunk().expect("the count is a multiple of four");
    let scores = (0..count).step_by(4).map(|first| {
        let reciprocals = (head & WEIGHTED != 0).then(|| four(2 * count + first));
        best_of_four(four(first), reciprocals, flow_hash) | first as u32
    });
    GroupId(record[1 + count + usize::from(scores.fold(u32::MAX, u32::min) as u8)].load(Relaxed))
}

/// [`choose`] with no loop, unless the record has more than four members.
#[inline(always)]
pub(crate) fn choose_in_line(line: &[AtomicU32; LINE], flow_hash: u32) -> Option<GroupId> {
    let [keys, groups, reciprocals] = line[1..].as_chunks().0 else { return None };
    let best = match line[0].load(Relaxed) {
        FOUR => best_of_four(keys, None, flow_hash),
        FOUR_WEIGHTED => best_of_four(keys, Some(reciprocals), flow_hash),
        _ => return None,
    };
    Some(GroupId(groups[best as usize % 4].load(Relaxed)))
}

/// The least score, with its member's position in the low byte.
#[inline(always)]
fn best_of_four(
    keys: &[AtomicU32; 4],
    reciprocals: Option<&[AtomicU32; 4]>,
    flow_hash: u32,
) -> u32 {
    let mut scores = [0; 4];
    for at in 0..4 {
        scores[at] = flow_hash.wrapping_mul(keys[at].load(Relaxed));
    }
    if let Some(reciprocals) = reciprocals {
        // Of exponential variables, each is the least in proportion to its rate.
        for at in 0..4 {
            let (draw, reciprocal) = ((scores[at] >> 1) as f32, reciprocals[at].load(Relaxed));
            let score = draw * f32::from_bits(reciprocal) * ((ZERO - draw) / (POLE - draw));
            scores[at] = score.to_bits() & !0xff;
        }
    }
    let [a, b, c, d] = scores;
    a.min(b | 1).min((c | 2).min(d | 3))
}
