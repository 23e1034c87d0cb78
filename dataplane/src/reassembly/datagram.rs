//! The fragments of one datagram, and the rules by which they fit together.

use std::collections::BTreeMap;

use crate::wire::ipv4::{self, Datagram};
use crate::wire::{ethernet, ipv6};
use crate::{DropReason, InterfaceId, checksum};

/// What the allocator and the indexes spend on a fragment, beyond its bytes.
const FRAGMENT_OVERHEAD: usize = 128;
const ECN_MASK: u8 = 3;

/// A copy of a fragment's frame, without link padding.
#[derive(Debug)]
pub struct Fragment {
    interface: InterfaceId,
    frame: Box<[u8]>,
    /// All before the data, an IPv6 Fragment header included.
    header_len: usize,
    offset: usize,
    is_last: bool,
    /// Of IPv6: where the Next Header field is that names the Fragment header.
    named_at: Option<usize>,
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
            named_at: None,
        }
    }

    pub(super) fn new6(
        interface: InterfaceId,
        link: ethernet::Header,
        datagram: ipv6::Datagram<'_>,
        header: ipv6::ExtensionHeader<'_>,
        fields: ipv6::Fragment,
    ) -> Fragment {
        Fragment {
            interface,
            frame: link.frame(datagram.bytes()).into(),
            header_len: header.at + ipv6::Fragment::LEN,
            offset: fields.offset,
            is_last: !fields.more,
            named_at: Some(header.named_at),
        }
    }

    fn is_ipv6(&self) -> bool {
        self.named_at.is_some()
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
        self.frame[ethernet::HEADER_LEN + 1] >> self.ecn_shift() & ECN_MASK
    }

    /// Where the field is in the header's second byte.
    fn ecn_shift(&self) -> u8 {
        if self.is_ipv6() { 4 } else { 0 }
    }

    pub(super) fn is_well_formed(&self) -> bool {
        let aligned = self.is_last || self.data().len().is_multiple_of(8);
        let most = if self.is_ipv6() {
            ipv6::MAX_PAYLOAD_LEN
        } else {
            ipv4::MAX_LEN - ipv4::MIN_HEADER_LEN
        };
        aligned && !self.data().is_empty() && self.end() <= most
    }

    /// This first fragment's frame up to its data, as it is in a whole that has `data_len` bytes of
    /// data. None if that would be too long.
    fn headers_of_whole(&self, data_len: usize, is_congested: bool) -> Option<Vec<u8>> {
        let mut frame = self.frame[..ethernet::HEADER_LEN + self.header_len].to_vec();
        let header = &mut frame[ethernet::HEADER_LEN..];
        if is_congested {
            header[1] |= ECN_MASK << self.ecn_shift();
        }
        if let Some(named_at) = self.named_at {
            let kept = self.header_len - ipv6::Fragment::LEN;
            let payload_len = u16::try_from(kept - ipv6::HEADER_LEN + data_len).ok()?;
            header[ipv6::PAYLOAD_LEN_AT..][..2].copy_from_slice(&payload_len.to_be_bytes());
            header[named_at] = header[kept];
            frame.truncate(ethernet::HEADER_LEN + kept);
        } else {
            let total_len = u16::try_from(self.header_len + data_len).ok()?;
            header[ipv4::TOTAL_LEN_AT..][..2].copy_from_slice(&total_len.to_be_bytes());
            header[ipv4::FRAGMENT_AT] &= !(ipv4::MORE_FRAGMENTS >> 8) as u8;
            checksum::fill(header, ipv4::CHECKSUM_AT);
        }
        Some(frame)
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
            // RFC 8200 4.5: only an exact duplicate is no overlap.
            let is_cut_otherwise = (held.offset, held.end()) != (new.offset, new.end());
            if held.data()[shared(held)] != new.data()[shared(new)]
                || (new.is_ipv6() && is_cut_otherwise)
            {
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

    /// Joins complete pieces, unless the first one's headers take the whole past 65,535 bytes.
    pub(super) fn join(&self) -> Option<Whole> {
        let first = self.fragments.get(&0)?;
        let is_congested = self.fragments.values().any(|fragment| fragment.ecn() == ECN_MASK);
        let mut frame = first.headers_of_whole(self.data_len, is_congested)?;
        frame.reserve_exact(self.data_len);
        self.fragments.values().for_each(|fragment| frame.extend(fragment.data()));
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
