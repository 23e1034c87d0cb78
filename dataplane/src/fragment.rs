//! Fragmentation by RFC 791 3.2, and by RFC 8200 4.5 of what the router itself sends.

use std::ops::Range;

use crate::DropReason;
use crate::buffer::{Cache, Packet};
use crate::wire::ipv4::{self, Datagram, FRAGMENT_AT, MAX_HEADER_LEN, MIN_HEADER_LEN};
use crate::wire::{ethernet, ipv6};

/// RFC 791: the longest header and one block of data.
pub const MIN_MTU: usize = 68;

/// The fragments of a datagram that exceeds `mtu`, each a datagram, in order.
pub fn split(datagram: Datagram<'_>, mtu: usize) -> Result<Vec<Vec<u8>>, DropReason> {
    let bytes = datagram.bytes();
    let plan = Plan::new(bytes, mtu)?;
    let mut first = bytes[..plan.first_end].to_vec();
    plan.seal_first(&mut first);
    let later = plan.later().map(|data| {
        let mut fragment = vec![0; plan.later_header_len + data.len()];
        plan.write_later(bytes, data, &mut fragment);
        fragment
    });
    Ok([first].into_iter().chain(later).collect())
}

/// The fragments of an IPv6 datagram that has no extension headers and exceeds `mtu`, in order.
pub fn split6(datagram: ipv6::Datagram<'_>, mtu: usize, id: u32) -> Vec<Vec<u8>> {
    assert!((ipv6::MIN_MTU..datagram.bytes().len()).contains(&mtu), "nothing to fragment");
    let (header, payload) = datagram.bytes().split_at(ipv6::HEADER_LEN);
    let step = (mtu - ipv6::HEADER_LEN - ipv6::Fragment::LEN) & !7;
    let piece = |(index, data): (usize, &[u8])| {
        let (offset, next_header) = (index * step, datagram.next_header());
        let fragment =
            ipv6::Fragment { next_header, offset, more: offset + step < payload.len(), id };
        let mut bytes = [header, &fragment.to_bytes(), data].concat();
        bytes[ipv6::NEXT_HEADER_AT] = ipv6::FRAGMENT;
        ipv6::fill_payload_len(&mut bytes);
        bytes
    };
    payload.chunks(step).enumerate().map(piece).collect()
}

/// Fragments a validated Ethernet frame that exceeds `mtu`. `packet` becomes the first fragment
/// and the others are appended to `later`. On failure neither has changed.
#[inline]
pub fn split_packet(
    packet: &mut Packet,
    mtu: usize,
    cache: &mut Cache,
    later: &mut Vec<Packet>,
) -> Result<(), DropReason> {
    let (link_header, datagram) = packet.frame().split_at(ethernet::HEADER_LEN);
    let plan = Plan::new(datagram, mtu)?;
    let held = later.len();
    for data in plan.later() {
        let Some(mut fragment) = cache.allocate_like(packet) else {
            later.drain(held..).for_each(|unused| cache.free(unused));
            return Err(DropReason::NoBuffer);
        };
        fragment.set_len(ethernet::HEADER_LEN + plan.later_header_len + data.len());
        let (link, rest) = fragment.frame_mut().split_at_mut(ethernet::HEADER_LEN);
        link.copy_from_slice(link_header);
        plan.write_later(datagram, data, rest);
        later.push(fragment);
    }
    packet.set_len(ethernet::HEADER_LEN + plan.first_end);
    plan.seal_first(&mut packet.frame_mut()[ethernet::HEADER_LEN..]);
    Ok(())
}

/// Where one datagram is cut. Positions count from the start of its header.
struct Plan {
    header_len: usize,
    total_len: usize,
    /// The datagram's own flags and offset: it may be a fragment already.
    fragment_field: u16,
    first_end: usize,
    later_header: [u8; MAX_HEADER_LEN],
    later_header_len: usize,
    later_data_len: usize,
}

impl Plan {
    #[inline]
    fn new(datagram: &[u8], mtu: usize) -> Result<Plan, DropReason> {
        let word = |at: usize| u16::from_be_bytes([datagram[at], datagram[at + 1]]);
        let header_len = usize::from(datagram[0] & 0xf) * 4;
        let total_len = usize::from(word(ipv4::TOTAL_LEN_AT));
        let fragment_field = word(FRAGMENT_AT);
        assert!((MIN_MTU..total_len).contains(&mtu), "nothing to fragment");
        if fragment_field & ipv4::DONT_FRAGMENT != 0 {
            return Err(DropReason::FragmentationNeeded);
        }
        // Offsets past this would wrap around in the 13-bit field.
        if usize::from(fragment_field & ipv4::OFFSET_MASK) * 8 + total_len - header_len
            > ipv4::MAX_LEN
        {
            return Err(DropReason::BadFragment);
        }
        let mut later_header = [0; MAX_HEADER_LEN];
        let (fixed, options) = later_header.split_at_mut(MIN_HEADER_LEN);
        fixed.copy_from_slice(&datagram[..MIN_HEADER_LEN]);
        let copied = copy_options(&datagram[MIN_HEADER_LEN..header_len], options)?;
        let later_header_len = MIN_HEADER_LEN + copied.next_multiple_of(4);
        later_header[0] = 0x40 | (later_header_len / 4) as u8;
        Ok(Plan {
            header_len,
            total_len,
            fragment_field,
            first_end: header_len + ((mtu - header_len) & !7),
            later_header,
            later_header_len,
            later_data_len: (mtu - later_header_len) & !7,
        })
    }

    #[inline]
    fn later(&self) -> impl Iterator<Item = Range<usize>> {
        let mut next = self.first_end;
        std::iter::from_fn(move || {
            let start = next;
            next = self.total_len.min(start + self.later_data_len);
            (start < next).then_some(start..next)
        })
    }

    #[inline]
    fn seal_first(&self, fragment: &mut [u8]) {
        seal(fragment, self.fragment_field | ipv4::MORE_FRAGMENTS);
    }

    #[inline]
    fn write_later(&self, datagram: &[u8], data: Range<usize>, fragment: &mut [u8]) {
        let more = if data.end < self.total_len { ipv4::MORE_FRAGMENTS } else { 0 };
        let blocks_before = ((data.start - self.header_len) / 8) as u16;
        let (header, payload) = fragment.split_at_mut(self.later_header_len);
        header.copy_from_slice(&self.later_header[..self.later_header_len]);
        payload.copy_from_slice(&datagram[data]);
        seal(fragment, (self.fragment_field + blocks_before) | more);
    }
}

#[inline]
fn seal(fragment: &mut [u8], fragment_field: u16) {
    let total_len = fragment.len() as u16;
    fragment[ipv4::TOTAL_LEN_AT..][..2].copy_from_slice(&total_len.to_be_bytes());
    fragment[FRAGMENT_AT..][..2].copy_from_slice(&fragment_field.to_be_bytes());
    ipv4::fill_checksum(fragment);
}

/// Keeps the options whose copied flag is set, and gives their length.
#[inline]
fn copy_options(mut options: &[u8], kept: &mut [u8]) -> Result<usize, DropReason> {
    let mut kept_len = 0;
    loop {
        let len = match *options {
            [] | [0, ..] => return Ok(kept_len),
            [1, ..] => 1,
            [_, len, ..] if (2..=options.len()).contains(&len.into()) => len.into(),
            _ => return Err(DropReason::BadOption),
        };
        let (option, rest) = options.split_at(len);
        if option[0] & 0x80 != 0 {
            kept[kept_len..][..len].copy_from_slice(option);
            kept_len += len;
        }
        options = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::buffer::Pool;
    use crate::wire::ipv4::Builder;

    const RECORD_ROUTE: [u8; 7] = [7, 7, 4, 0, 0, 0, 0];
    const LOOSE_ROUTE: [u8; 7] = [131, 7, 4, 192, 0, 2, 9];

    fn datagram(fragment: u16, options: &[u8], payload: &[u8]) -> Vec<u8> {
        let plain = Builder::new([192, 0, 2, 1].into(), [203, 0, 113, 1].into(), ipv4::UDP);
        Builder { id: 111, fragment, options, ..plain }.build(payload)
    }

    fn fragments(bytes: &[u8], mtu: usize) -> Result<Vec<Vec<u8>>, DropReason> {
        split(Datagram::parse(bytes).unwrap(), mtu)
    }

    #[test]
    fn example_2_of_rfc_791() {
        let payload = [9; 452];
        let expected = [datagram(0x2000, &[], &payload[..256]), datagram(32, &[], &payload[256..])];
        assert_eq!(fragments(&datagram(0, &[], &payload), 280).unwrap(), expected);
    }

    #[test]
    fn any_datagram_at_any_mtu_comes_back_whole() {
        let mut rng = fastrand::Rng::with_seed(791);
        let both = [&RECORD_ROUTE[..], &[1], &LOOSE_ROUTE].concat();
        for mtu in (MIN_MTU..200).chain([576, 1500, 8999, 9000]) {
            let payload: Vec<u8> = (0..rng.usize(mtu..=9100)).map(|_| rng.u8(..)).collect();
            let options = if rng.bool() { &both[..] } else { &[] };
            let field = rng.u16(..100) | if rng.bool() { ipv4::MORE_FRAGMENTS } else { 0 };
            let whole = datagram(field, options, &payload);
            let original = Datagram::parse(&whole).unwrap();
            let pieces = fragments(&whole, mtu).unwrap();
            let mut joined: Vec<u8> = Vec::new();
            for (index, bytes) in pieces.iter().enumerate() {
                let piece = Datagram::parse(bytes).unwrap();
                let last = index + 1 == pieces.len();
                assert!(bytes.len() <= mtu && (last || bytes.len() + 8 > mtu));
                assert_eq!(piece.id(), 111);
                assert_eq!(piece.more_fragments(), !last || original.more_fragments());
                assert_eq!(piece.fragment_offset(), original.fragment_offset() + joined.len());
                if index > 0 && !options.is_empty() {
                    assert_eq!(piece.options(), [&LOOSE_ROUTE[..], &[0]].concat());
                } else {
                    assert_eq!(piece.options(), original.options());
                }
                joined.extend(piece.payload());
            }
            assert_eq!(joined, payload);
        }
    }

    #[test]
    fn refusals() {
        let refusal = |field, options| fragments(&datagram(field, options, &[0; 200]), 68);
        assert_eq!(refusal(ipv4::DONT_FRAGMENT, &[]), Err(DropReason::FragmentationNeeded));
        assert_eq!(refusal(0x1ff0, &[]), Err(DropReason::BadFragment));
        assert_eq!(refusal(0, &[131, 0, 0, 0]), Err(DropReason::BadOption));
    }

    #[test]
    fn buffers_get_the_same_fragments_or_none_at_all() {
        let pool = Pool::new(3, 1514, None).unwrap();
        let mut cache = pool.cache();
        let whole = datagram(0, &[], &[5; 1480]);
        let framed = |datagram: &[u8]| [&[0xaa; 14], datagram].concat();
        let mut packet = cache.copy_of(&framed(&whole)).unwrap();
        let mut later = Vec::new();

        assert_eq!(
            split_packet(&mut packet, 68, &mut cache, &mut later),
            Err(DropReason::NoBuffer)
        );
        assert!(later.is_empty() && packet.frame() == framed(&whole));

        split_packet(&mut packet, 576, &mut cache, &mut later).unwrap();
        let frames: Vec<_> = [&packet].into_iter().chain(&later).map(Packet::frame).collect();
        let expected: Vec<_> = fragments(&whole, 576).unwrap().iter().map(|f| framed(f)).collect();
        assert_eq!(frames, expected);
    }
}
