//! Validation: sorts a burst into plain packets, which need only a lookup and a rewrite, and
//! exceptions, which the caller examines one by one.
//!
//! A plain packet is IPv4 on Ethernet II for our MAC address, with one tag at most. It has no
//! options, a correct checksum and lengths (RFC 1812 5.2.2), no padding beyond Ethernet's minimum, a
//! TTL above 1 (5.3.1), and two addresses that hosts can have, the source not being one of ours
//! (5.3.7). A checksum of 0xffff, which no sender should compute (RFC 1624), is an exception too.

use super::{Batch, OwnAddresses};
use crate::buffer::BURST;
use crate::simd::Level;
use crate::wire::{ethernet, ipv4};
use crate::{MacAddr, is_martian};

pub(super) const TYPE_AT: usize = 12;

/// What may be wrong with a well-formed packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Faults {
    pub bad_checksum: bool,
    pub martian_source: bool,
    pub expired: bool,
}

/// The packets that pass each part of validation.
#[derive(Default)]
pub(super) struct Passed {
    pub(super) mac: u64,
    /// They have no [`Faults`].
    pub(super) content: u64,
    /// All the other checks.
    pub(super) form: u64,
    /// Their EtherType is IPv6's.
    pub(super) type6: u64,
}

impl Batch {
    #[inline]
    pub fn faults(&self, index: usize) -> Faults {
        let columns = [
            &self.length_words,
            &self.fragment_words,
            &self.protocol_words,
            &self.sources,
            &self.destinations,
        ];
        // Modulo 65535, a sum of 32-bit words is that of their halves.
        let sum: u64 = columns.iter().map(|column| u64::from(column[index])).sum();
        Faults {
            bad_checksum: !sum.is_multiple_of(0xffff),
            martian_source: is_martian(self.sources[index].into()),
            expired: self.protocol_words[index] >> 24 <= 1,
        }
    }

    /// Takes the packets of [`Batch::input`], and gives the exceptions. Without `tags`, a tagged
    /// frame is one.
    #[inline]
    pub fn validate(&mut self, mac: MacAddr, tags: bool, own: &OwnAddresses) -> u64 {
        self.count = std::mem::take(&mut self.input().len);
        self.live = u64::MAX.unbounded_shr((BURST - self.count) as u32);
        (self.only_mbufs, self.tagged, self.ipv6) = (self.burst.only_mbufs, 0, 0);
        (self.has_ports, self.prefetches) = (false, false);
        let Passed { mac, content, form, type6 } = match tags {
            true => self.validate_as::<true>(mac, own),
            false => self.validate_as::<false>(mac, own),
        };
        (self.other_mac, self.well_formed) = (!mac & content & form, mac & !content & form);
        (self.our_mac, self.type6) = (mac, type6 & self.live);
        !(mac & content & form) & self.live
    }

    #[inline(always)]
    fn validate_as<const TAGS: bool>(&mut self, mac: MacAddr, own: &OwnAddresses) -> Passed {
        match self.simd.level() {
            Level::Scalar => self.validate_scalar(mac, TAGS, own),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { self.validate_avx2::<TAGS>(mac, own) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Level::Avx512 => unsafe { self.validate_avx512::<TAGS>(mac, own) },
        }
    }

    fn validate_scalar(&mut self, mac: MacAddr, tags: bool, own: &OwnAddresses) -> Passed {
        let mut passed = Passed::default();
        (self.bytes, self.longest) = (0, 0);
        for index in 0..self.count {
            self.frames[index] = self.packet(index).start();
            let head = *self.head(index);
            let word = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
            self.tagged |= u64::from(tags & (word(TYPE_AT) == ethernet::TYPE_VLAN)) << index;
            self.tags[index] = word(TYPE_AT + 2).into();
            self.describe(index);

            let (start, len) = (self.link_len(index), self.frame_len(index));
            let (total, padded) =
                (usize::from(word(start + 2)), ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN);
            let form = (self.ether_type(index) == ethernet::TYPE_IPV4)
                & (head[start] == 0x45)
                & (total >= ipv4::MIN_HEADER_LEN)
                & (start + total..=start + total.max(padded)).contains(&len)
                & (word(start + ipv4::CHECKSUM_AT) != 0xffff)
                & !is_martian(self.destinations[index].into())
                & !own.contains(self.sources[index].into());
            let mut faults = self.faults(index);
            faults.bad_checksum &= !self.burst.checksums_verified;
            passed.content |= u64::from(faults == Faults::default()) << index;
            passed.form |= u64::from(form) << index;
            passed.type6 |= u64::from(self.ether_type(index) == ethernet::TYPE_IPV6) << index;
            passed.mac |= u64::from(head[..6] == mac.0) << index;
            self.bytes += len as u32;
            self.longest =
                self.longest.max((len + ethernet::HEADER_LEN).saturating_sub(start) as u32);
        }
        let first = self.destinations[0];
        self.one_network =
            self.destinations[..self.count].iter().all(|other| (other ^ first) >> 8 == 0);
        passed
    }

    /// Makes the packets a whole number of vectors by repeating the first. Gives how many it adds.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn pad(&mut self, lanes: usize) -> u32 {
        let (padding, first) = (self.count.wrapping_neg() % lanes, self.burst.slots[0]);
        if padding != 0 {
            self.burst.slots[self.count..][..padding].fill(first);
        }
        padding as u32
    }

    /// Of the `suspects` that a filter could not clear, those whose source really is ours.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn spoofed(&self, suspects: u64, own: &OwnAddresses) -> u64 {
        let verdicts = super::bits(suspects & self.live)
            .map(|index| u64::from(own.contains(self.sources[index].into())) << index);
        verdicts.fold(0, |mask, verdict| mask | verdict)
    }

    /// Fills a live packet's places in the columns.
    #[inline]
    pub(super) fn describe(&mut self, index: usize) {
        self.frames[index] = self.packet(index).start();
        self.lens[index] = self.packet(index).frame().len() as u32;
        self.length_words[index] = self.header_word(index, 0);
        self.fragment_words[index] = self.header_word(index, 4);
        self.protocol_words[index] = self.header_word(index, ipv4::TTL_AT);
        self.sources[index] = self.header_word(index, ipv4::SOURCE_AT);
        self.destinations[index] = self.header_word(index, ipv4::DESTINATION_AT);
    }

    /// Of a live packet. Beyond the frame's length the bytes are stale.
    #[inline(always)]
    fn head(&self, index: usize) -> &[u8; 64] {
        assert!(self.live >> index & 1 != 0);
        // SAFETY: every buffer has 64 bytes after its frame's start, however short the frame.
        unsafe { &*self.frames[index].cast() }
    }

    /// The one after any tag.
    #[inline]
    pub(super) fn ether_type(&self, index: usize) -> u16 {
        let (head, end) = (self.head(index), self.link_len(index));
        u16::from_be_bytes([head[end - 2], head[end - 1]])
    }

    #[inline(always)]
    pub(super) fn header_word(&self, index: usize, at: usize) -> u32 {
        let bytes = &self.head(index)[self.link_len(index) + at..][..4];
        u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
    }
}

/// Whether a frame's type field announces a tag.
///
/// # Safety
/// `frame` is the start of a packet's frame.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) unsafe fn is_tagged(frame: *const u8) -> bool {
    // SAFETY: every buffer has 64 bytes after its frame's start.
    unsafe { frame.add(TYPE_AT).cast::<[u8; 2]>().read() == ethernet::TYPE_VLAN.to_be_bytes() }
}
