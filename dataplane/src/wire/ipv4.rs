//! IPv4 headers (RFC 791 3.1).

use std::net::Ipv4Addr;

use crate::{DropReason, checksum};

pub const MIN_HEADER_LEN: usize = 20;
pub const MAX_HEADER_LEN: usize = 60;
pub const MAX_LEN: usize = 65_535;

/// Field offsets, for code that changes a header in place.
pub const TOTAL_LEN_AT: usize = 2;
pub const FRAGMENT_AT: usize = 6;
pub const TTL_AT: usize = 8;
pub const PROTOCOL_AT: usize = 9;
pub const CHECKSUM_AT: usize = 10;
pub const SOURCE_AT: usize = 12;
pub const DESTINATION_AT: usize = 16;

pub const DONT_FRAGMENT: u16 = 0x4000;
pub const MORE_FRAGMENTS: u16 = 0x2000;
pub const OFFSET_MASK: u16 = 0x1fff;

pub const ICMP: u8 = 1;
pub const TCP: u8 = 6;
pub const EGP: u8 = 8;
pub const UDP: u8 = 17;

/// A datagram that has passed the checks of RFC 1812 5.2.2, without link padding.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a>(&'a [u8]);

impl<'a> Datagram<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Datagram<'a>, DropReason> {
        match Datagram::parse_unverified(bytes)? {
            (datagram, true) => Ok(datagram),
            (_, false) => Err(DropReason::BadChecksum),
        }
    }

    /// As [`Datagram::parse`], but if the checksum is all that may be wrong, gives whether it is
    /// right. That spares a caller who meets many wrong ones an unpredictable branch.
    #[inline]
    pub fn parse_unverified(bytes: &'a [u8]) -> Result<(Datagram<'a>, bool), DropReason> {
        let (fixed, rest) =
            bytes.split_first_chunk::<MIN_HEADER_LEN>().ok_or(DropReason::Truncated)?;
        let unchecked = Datagram(bytes);
        if bytes[0] >> 4 != 4 {
            return Err(DropReason::BadVersion);
        }
        let options_len = unchecked
            .header_len()
            .checked_sub(MIN_HEADER_LEN)
            .ok_or(DropReason::BadHeaderLength)?;
        let options = rest.get(..options_len).ok_or(DropReason::Truncated)?;
        let verified = checksum::header_is_correct(fixed, options);
        let total_len = usize::from(unchecked.word(TOTAL_LEN_AT));
        let fault = match bytes.get(..total_len) {
            _ if total_len < unchecked.header_len() => DropReason::BadTotalLength,
            Some(whole) => return Ok((Datagram(whole), verified)),
            None => DropReason::Truncated,
        };
        Err(if verified { fault } else { DropReason::BadChecksum })
    }

    #[inline]
    fn word(self, at: usize) -> u16 {
        u16::from_be_bytes([self.0[at], self.0[at + 1]])
    }

    #[inline]
    fn address(self, at: usize) -> Ipv4Addr {
        Ipv4Addr::new(self.0[at], self.0[at + 1], self.0[at + 2], self.0[at + 3])
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn header_len(self) -> usize {
        usize::from(self.0[0] & 0xf) * 4
    }

    #[inline]
    pub fn header(self) -> &'a [u8] {
        &self.0[..self.header_len()]
    }

    #[inline]
    pub fn options(self) -> &'a [u8] {
        &self.header()[MIN_HEADER_LEN..]
    }

    #[inline]
    pub fn payload(self) -> &'a [u8] {
        &self.0[self.header_len()..]
    }

    #[inline]
    pub fn tos(self) -> u8 {
        self.0[1]
    }

    #[inline]
    pub fn id(self) -> u16 {
        self.word(4)
    }

    #[inline]
    pub fn dont_fragment(self) -> bool {
        self.word(FRAGMENT_AT) & DONT_FRAGMENT != 0
    }

    #[inline]
    pub fn more_fragments(self) -> bool {
        self.word(FRAGMENT_AT) & MORE_FRAGMENTS != 0
    }

    /// In bytes.
    #[inline]
    pub fn fragment_offset(self) -> usize {
        usize::from(self.word(FRAGMENT_AT) & OFFSET_MASK) * 8
    }

    #[inline]
    pub fn is_fragment(self) -> bool {
        self.word(FRAGMENT_AT) & (MORE_FRAGMENTS | OFFSET_MASK) != 0
    }

    #[inline]
    pub fn ttl(self) -> u8 {
        self.0[TTL_AT]
    }

    #[inline]
    pub fn protocol(self) -> u8 {
        self.0[PROTOCOL_AT]
    }

    #[inline]
    pub fn source(self) -> Ipv4Addr {
        self.address(SOURCE_AT)
    }

    #[inline]
    pub fn destination(self) -> Ipv4Addr {
        self.address(DESTINATION_AT)
    }

    #[inline]
    pub fn flow_hash(self, seed: u32) -> u32 {
        flow_hash(self.source(), self.destination(), self.protocol(), seed)
    }
}

/// The hash of addresses and protocol that [`super::flow::FlowHash`] builds on.
#[inline]
pub fn flow_hash(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, seed: u32) -> u32 {
    // All in 32 bits, so that a burst's hashes are worked out in vectors.
    let mix = |value: u32, factor| (value ^ value >> 15).wrapping_mul(factor);
    let of_source = mix(source.to_bits() ^ seed, 0x9e37_79b1).wrapping_add(protocol.into());
    let of_both = mix(mix(of_source, 0x85eb_ca6b) ^ destination.to_bits(), 0xc2b2_ae35);
    let mixed = mix(of_both, 0x27d4_eb2f);
    mixed ^ mixed >> 16
}

/// Recomputes the header checksum of a datagram whose header was changed.
#[inline]
pub fn fill_checksum(datagram: &mut [u8]) {
    let header_len = usize::from(datagram[0] & 0xf) * 4;
    checksum::fill(&mut datagram[..header_len], CHECKSUM_AT);
}

/// The fields of a datagram to be built.
#[derive(Clone, Copy, Debug)]
pub struct Builder<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub protocol: u8,
    pub ttl: u8,
    pub tos: u8,
    pub id: u16,
    /// The flags, and the offset in units of 8 bytes.
    pub fragment: u16,
    pub options: &'a [u8],
}

impl Builder<'_> {
    pub fn new(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8) -> Self {
        Builder { source, destination, protocol, ttl: 64, tos: 0, id: 0, fragment: 0, options: &[] }
    }

    /// Panics if the options exceed 40 bytes or the whole exceeds [`MAX_LEN`].
    pub fn build(&self, payload: &[u8]) -> Vec<u8> {
        let header_len = MIN_HEADER_LEN + self.options.len().next_multiple_of(4);
        assert!(header_len <= MAX_HEADER_LEN, "options over 40 bytes");
        let total_len = u16::try_from(header_len + payload.len()).expect("datagram too long");
        let mut bytes = Vec::with_capacity(total_len.into());
        bytes.extend([0x40 | (header_len / 4) as u8, self.tos]);
        bytes.extend([total_len, self.id, self.fragment].into_iter().flat_map(u16::to_be_bytes));
        bytes.extend([self.ttl, self.protocol, 0, 0]);
        bytes.extend(self.source.octets());
        bytes.extend(self.destination.octets());
        bytes.extend(self.options);
        bytes.resize(header_len, 0);
        bytes.extend(payload);
        fill_checksum(&mut bytes);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        Builder::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), UDP).build(&[7; 8])
    }

    #[test]
    fn link_padding_is_not_part_of_the_datagram() {
        let padded = [sample(), vec![0xee; 18]].concat();
        assert_eq!(Datagram::parse(&padded).unwrap().payload(), [7; 8]);
    }

    #[test]
    fn each_fault_has_its_own_reason() {
        let with = |at: usize, byte| {
            let mut bytes = sample();
            bytes[at] = byte;
            checksum::fill(&mut bytes[..20], CHECKSUM_AT);
            Datagram::parse(&bytes).unwrap_err()
        };
        assert_eq!(with(0, 0x65), DropReason::BadVersion);
        assert_eq!(with(0, 0x44), DropReason::BadHeaderLength);
        assert_eq!(with(0, 0x4f), DropReason::Truncated);
        assert_eq!(with(0, 0x46), DropReason::BadChecksum);
        assert_eq!(with(3, 19), DropReason::BadTotalLength);
        assert_eq!(with(3, 29), DropReason::Truncated);
    }
}
