//! The fragments of one datagram, and the rules by which they fit together.

use std::collections::BTreeMap;

use crate::wire::ethernet;
use crate::wire::ipv4::{self, Datagram};
use crate::{DropReason, InterfaceId, checksum};

/// What the allocator and the indexes spend on a fragment, beyond its bytes.
const FRAGMENT_OVERHEAD: usize = 128;
const ECN_MASK: u8 = 3;

/// A copy of a fragment's frame, without link padding.
#[derive(Debug)]
pub struct Fragment {
    interface: InterfaceId,
    frame: Box<[u8]>,
    header_len: usize,
    offset: usize,
    is_last: bool,
}

impl Fragment {
    pub(super) fn new(
        interface: InterfaceId,
        link: ethernet::Header,
        datagram: Datagram<'_>,
    ) -> Fragment {
        Fragment {
            interface,
            frame: link.frame(datagram.bytes()).into(),
            header_len: datagram.header_len(),
            offset: datagram.fragment_offset(),
            is_last: !datagram.more_fragments(),
        }
    }

    pub fn interface(&self) -> InterfaceId {
        self.interface
    }

    pub fn frame(&self) -> &[u8] {
        &self.frame
    }

    fn data(&self) -> &[u8] {
        &self.frame[ethernet::HEADER_LEN + self.header_len..]
    }

    fn end(&self) -> usize {
        self.offset + self.data().len()
    }

    fn ecn(&self) -> u8 {
        self.frame[ethernet::HEADER_LEN + 1] & ECN_MASK
    }

    pub(super) fn is_well_formed(&self) -> bool {
        let aligned = self.is_last || self.data().len().is_multiple_of(8);
        aligned && !self.data().is_empty() && ipv4::MIN_HEADER_LEN + self.end() <= ipv4::MAX_LEN
    }
}

/// A reassembled datagram.
#[derive(Debug)]
#[non_exhaustive]
pub struct Whole {
    /// The first fragment's interface, and a frame with its link and IP headers.
    pub interface: InterfaceId,
    pub frame: Vec<u8>,
    pub fragments: usize,
    /// The IP length of the largest fragment.
    pub largest: usize,
}

#[derive(Default)]
pub(super) struct Pieces {
    /// By offset; no two overlap.
    fragments: BTreeMap<usize, Fragment>,
    data_len: usize,
    frame_bytes: usize,
}

impl Pieces {
    pub(super) fn memory(&self) -> usize {
        self.frame_bytes + self.fragments.len() * FRAGMENT_OVERHEAD
    }

    /// Why `new` cannot be added, if it cannot.
    pub(super) fn objection(&self, new: &Fragment) -> Option<DropReason> {
        let highest = self.fragments.values().next_back()?;
        let ends_differ = match (highest.is_last, new.is_last) {
            (true, true) => new.end() != highest.end(),
            (true, false) => new.end() >= highest.end(),
            (false, true) => new.end() <= highest.end(),
            (false, false) => false,
        };
        // RFC 3168 5.3: either all fragments can carry a congestion mark or none can.
        if ends_differ || (highest.ecn() == 0) != (new.ecn() == 0) {
            return Some(DropReason::ReassemblyOverlap);
        }
        let before_end = self.fragments.range(..new.end()).rev().map(|(_, held)| held);
        let mut repeated = 0;
        for held in before_end.take_while(|held| held.end() > new.offset) {
            let (start, end) = (held.offset.max(new.offset), held.end().min(new.end()));
            let shared = |of: &Fragment| start - of.offset..end - of.offset;
            if held.data()[shared(held)] != new.data()[shared(new)] {
                return Some(DropReason::ReassemblyOverlap);
            }
            repeated += end - start;
        }
        match repeated {
            0 => None,
            all if all == new.data().len() => Some(DropReason::ReassemblyDuplicate),
            _ => Some(DropReason::ReassemblyOverlap),
        }
    }

    pub(super) fn add(&mut self, fragment: Fragment) {
        self.data_len += fragment.data().len();
        self.frame_bytes += fragment.frame.len();
        self.fragments.insert(fragment.offset, fragment);
    }

    pub(super) fn is_complete(&self) -> bool {
        let highest = self.fragments.values().next_back();
        highest.is_some_and(|last| last.is_last && last.end() == self.data_len)
    }

    /// Joins complete pieces, unless the first one's options take the whole past 65,535 bytes.
    pub(super) fn join(&self) -> Option<Whole> {
        let first = self.fragments.get(&0)?;
        let total_len = u16::try_from(first.header_len + self.data_len).ok()?;
        let mut frame = Vec::with_capacity(ethernet::HEADER_LEN + usize::from(total_len));
        frame.extend(&first.frame[..ethernet::HEADER_LEN + first.header_len]);
        self.fragments.values().for_each(|fragment| frame.extend(fragment.data()));
        let header = &mut frame[ethernet::HEADER_LEN..][..first.header_len];
        if self.fragments.values().any(|fragment| fragment.ecn() == ECN_MASK) {
            header[1] |= ECN_MASK;
        }
        header[ipv4::TOTAL_LEN_AT..][..2].copy_from_slice(&total_len.to_be_bytes());
        header[ipv4::FRAGMENT_AT] &= !(ipv4::MORE_FRAGMENTS >> 8) as u8;
        checksum::fill(header, ipv4::CHECKSUM_AT);
        let longest_frame = self.fragments.values().map(|fragment| fragment.frame.len()).max()?;
        Some(Whole {
            interface: first.interface,
            frame,
            fragments: self.fragments.len(),
            largest: longest_frame - ethernet::HEADER_LEN,
        })
    }

    pub(super) fn fragments(&self) -> impl Iterator<Item = &Fragment> {
        self.fragments.values()
    }

    pub(super) fn into_fragments(self) -> impl Iterator<Item = Fragment> {
        self.fragments.into_values()
    }
}
