//! Telling the addresses of a flood from quiet ones, in fixed memory.

use catenet_dataplane::{InterfaceId, Time};

/// An address is quiet for this many packets at once, and for as many a second.
const QUIET: u8 = 64;
const DRAINS_A_SECOND: u8 = 8;
/// Interfaces are counted apart, so that a flood of random addresses makes only its own look busy.
const INTERFACE_GROUPS: usize = 16;

/// A budget is spent by rank: from 0 for a flood, one more for each address that is quiet.
pub(crate) const RANKS: usize = 3;

/// The bucket in which an address on an interface is counted.
#[derive(Clone, Copy)]
pub(crate) struct Talker {
    group: usize,
    bucket: u8,
}

impl Talker {
    #[inline(always)]
    pub(crate) fn v4(interface: InterfaceId, address: [u8; 4]) -> Talker {
        // The last byte is the most significant, so no two hosts of a /24 share a bucket.
        let bucket = u32::from_le_bytes(address).wrapping_mul(0x9e37_79b1) >> 24;
        Talker { group: interface.index(), bucket: bucket as u8 }
    }

    /// In another group than the interface's IPv4 addresses, so that one family's flood of random
    /// addresses does not make the other's look busy.
    #[inline(always)]
    pub(crate) fn v6(interface: InterfaceId, folded: u32) -> Talker {
        let Talker { group, bucket } = Talker::v4(interface, folded.to_be_bytes());
        Talker { group: group + INTERFACE_GROUPS / 2, bucket }
    }
}

/// Leaky buckets of the packets offered, by a hash of the address.
pub(crate) struct Talkers {
    levels: [[u8; 256]; INTERFACE_GROUPS],
    drained: u64,
}

impl Talkers {
    pub(crate) fn new() -> Talkers {
        Talkers { levels: [[0; 256]; INTERFACE_GROUPS], drained: 0 }
    }

    /// Counts a packet, and gives 1 if its address is quiet, or else 0.
    #[inline(always)]
    pub(crate) fn note(&mut self, Talker { group, bucket }: Talker) -> usize {
        let level = &mut self.levels[group % INTERFACE_GROUPS][usize::from(bucket)];
        let is_quiet = *level < QUIET;
        *level = level.saturating_add(1);
        is_quiet.into()
    }

    /// As [`Talkers::note`], for traffic that is already policed, and so cannot fill all buckets.
    pub(crate) fn note_hash(&mut self, hash: u32) -> usize {
        self.note(Talker { group: hash as usize >> 8, bucket: hash as u8 })
    }

    pub(crate) fn drain(&mut self, now: Time) {
        let due = now.as_nanos() / (1_000_000_000 / u64::from(DRAINS_A_SECOND));
        let missed = due.saturating_sub(std::mem::replace(&mut self.drained, due));
        if missed > 0 {
            let amount = u8::try_from(missed).unwrap_or(u8::MAX);
            let amount = amount.saturating_mul(QUIET / DRAINS_A_SECOND);
            for level in self.levels.as_flattened_mut() {
                *level = level.saturating_sub(amount);
            }
        }
    }
}
