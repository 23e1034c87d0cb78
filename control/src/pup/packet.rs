//! The Pup itself.

use std::fmt;

use super::{Port, checksum};

/// The most content bytes that hosts are expected to carry.
pub const MAX_CONTENTS: usize = 532;
pub(super) const HEADER: usize = 20;
const OVERHEAD: usize = HEADER + 2;
const HOP: u8 = 0x10;

/// A Pup's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    pub const ECHO_ME: Kind = Kind(1);
    pub const IM_AN_ECHO: Kind = Kind(2);
    pub const IM_A_BAD_ECHO: Kind = Kind(3);
    pub const ERROR: Kind = Kind(4);
    pub(super) const RFC: Kind = Kind(8);
    pub(super) const ABORT: Kind = Kind(9);
    pub(super) const END: Kind = Kind(10);
    pub(super) const END_REPLY: Kind = Kind(11);
    pub(super) const DATA: Kind = Kind(16);
    pub(super) const A_DATA: Kind = Kind(17);
    pub(super) const ACK: Kind = Kind(18);
    pub(super) const MARK: Kind = Kind(19);
    pub(super) const INTERRUPT: Kind = Kind(20);
    pub(super) const INTERRUPT_REPLY: Kind = Kind(21);
    pub(super) const A_MARK: Kind = Kind(22);
    pub(super) const GATEWAY_REQUEST: Kind = Kind(128);
    pub(super) const GATEWAY_RESPONSE: Kind = Kind(129);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pup {
    pub kind: Kind,
    pub id: u32,
    pub destination: Port,
    pub source: Port,
    /// At most [`MAX_CONTENTS`] bytes.
    pub contents: Vec<u8>,
    transport_control: u8,
    /// The garbage byte after odd contents, which the checksum covers.
    pad: u8,
    checksummed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("the Pup's length is not 22 to 554 bytes, or exceeds its frame")]
    Length,
    #[error("Pup type 0 is illegal")]
    Kind,
    /// Holds the damaged Pup, so that its source can be told.
    #[error("the Pup's checksum is wrong")]
    Checksum(Pup),
}

impl Pup {
    pub fn new(kind: Kind, id: u32, source: Port, destination: Port, contents: Vec<u8>) -> Pup {
        Pup {
            kind,
            id,
            destination,
            source,
            contents,
            transport_control: 0,
            pad: 0,
            checksummed: true,
        }
    }

    /// Reads and verifies the Pup at the start of `bytes`, ignoring what follows it.
    pub fn parse(bytes: &[u8]) -> Result<Pup, ParseError> {
        let header: &[u8; HEADER] = bytes.first_chunk().ok_or(ParseError::Length)?;
        let length = usize::from(u16::from_be_bytes(field(header, 0)));
        if !(OVERHEAD..=OVERHEAD + MAX_CONTENTS).contains(&length) {
            return Err(ParseError::Length);
        }
        let words = bytes.get(..length.next_multiple_of(2));
        let (summed, &sum) = words.and_then(<[u8]>::split_last_chunk).ok_or(ParseError::Length)?;
        let sum = u16::from_be_bytes(sum);
        let pup = Pup {
            transport_control: header[2],
            kind: Kind(header[3]),
            id: u32::from_be_bytes(field(header, 4)),
            destination: Port::from_bytes(field(header, 8)),
            source: Port::from_bytes(field(header, 14)),
            contents: summed[HEADER..length - 2].to_vec(),
            pad: summed.get(length - 2).copied().unwrap_or(0),
            checksummed: sum != checksum::ABSENT,
        };
        if pup.checksummed && sum != checksum::compute(summed) {
            return Err(ParseError::Checksum(pup));
        }
        if pup.kind == Kind(0) { Err(ParseError::Kind) } else { Ok(pup) }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.wire_len());
        bytes.extend_from_slice(&self.header());
        bytes.extend_from_slice(&self.contents);
        bytes.resize(self.wire_len() - 2, self.pad);
        let sum = if self.checksummed { checksum::compute(&bytes) } else { checksum::ABSENT };
        bytes.extend_from_slice(&sum.to_be_bytes());
        bytes
    }

    /// How many gateways the Pup has passed.
    pub fn hops(&self) -> u8 {
        self.transport_control / HOP
    }

    /// A Pup with the same identifier, going the other way.
    pub(super) fn reply(&self, kind: Kind, contents: Vec<u8>) -> Pup {
        Pup::new(kind, self.id, self.destination, self.source, contents)
    }

    /// These contents in another Pup, with the pad byte, which Xerox's PupTest compares too.
    pub(super) fn echoed(&self, kind: Kind, source: Port) -> Pup {
        Pup { source, pad: self.pad, ..self.reply(kind, self.contents.clone()) }
    }

    pub(super) fn header(&self) -> [u8; HEADER] {
        let mut header = [0; HEADER];
        header[..2].copy_from_slice(&((OVERHEAD + self.contents.len()) as u16).to_be_bytes());
        header[2..4].copy_from_slice(&[self.transport_control, self.kind.0]);
        header[4..8].copy_from_slice(&self.id.to_be_bytes());
        header[8..14].copy_from_slice(&self.destination.to_bytes());
        header[14..].copy_from_slice(&self.source.to_bytes());
        header
    }

    /// The bytes that this Pup was parsed from, one gateway further on, or `None` at the
    /// sixteenth. The checksum is updated, not recomputed, so that it still guards end to end.
    pub(super) fn relayed(&self, received: &[u8]) -> Option<Vec<u8>> {
        let control = self.transport_control.checked_add(HOP)?;
        let mut bytes = received[..self.wire_len()].to_vec();
        let at = bytes.len() - 2;
        let old = u16::from_be_bytes(field(&bytes, 2));
        let new = u16::from_be_bytes([control, self.kind.0]);
        let sum = checksum::update(u16::from_be_bytes(field(&bytes, at)), old, new, at / 2 - 1);
        bytes[2] = control;
        bytes[at..].copy_from_slice(&sum.to_be_bytes());
        Some(bytes)
    }

    fn wire_len(&self) -> usize {
        OVERHEAD + self.contents.len().next_multiple_of(2)
    }
}

/// The `N` bytes at `at`, which the caller knows to be there.
pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

impl fmt::Display for Pup {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pup { source, destination, kind: Kind(kind), id, .. } = self;
        let (hops, bytes) = (self.hops(), self.contents.len());
        write!(out, "Pup {source} > {destination} type {kind} id {id} hops {hops}, {bytes} bytes")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A name lookup reply, recovered from an Alto's disk.
    const RECORDED: [u8; 28] = [
        0x00, 0x1c, 0x00, 0x91, 0xff, 0xff, 0xff, 0xff, 0x03, 0x18, 0xe6, 0xa3, 0x7d, 0xce, 0x03,
        0xa9, 0x00, 0x00, 0x00, 0x04, 0x03, 0x9d, 0x00, 0x00, 0x00, 0x00, 0x52, 0xa1,
    ];

    #[test]
    fn an_altos_pup_verifies_and_encodes_to_the_same_bytes() {
        let pup = Pup::parse(&RECORDED).unwrap();
        assert_eq!(
            pup.to_string(),
            "Pup 3.169.4 > 3.24.3869474254 type 145 id 4294967295 hops 0, 6 bytes"
        );
        assert_eq!(pup.encode(), RECORDED);
    }

    #[test]
    fn every_cut_and_every_flipped_bit_is_noticed() {
        for len in 0..RECORDED.len() {
            assert_eq!(Pup::parse(&RECORDED[..len]), Err(ParseError::Length));
        }
        for bit in 0..RECORDED.len() * 8 {
            let mut bytes = RECORDED;
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Pup::parse(&bytes).is_err(), "bit {bit}");
        }
    }

    proptest! {
        #[test]
        fn relaying_changes_only_the_hop_count(
            contents in prop::collection::vec(any::<u8>(), 0..=MAX_CONTENTS),
            transport_control: u8,
            pad: u8,
            checksummed: bool,
        ) {
            let pup = Pup { contents, transport_control, pad, checksummed, ..Pup::parse(&RECORDED).unwrap() };
            let padded = [pup.encode(), vec![0; 5]].concat();
            let relayed = Pup::parse(&padded).unwrap().relayed(&padded);
            let expected = (pup.hops() < 15)
                .then(|| Pup { transport_control: transport_control + 16, ..pup }.encode());
            prop_assert_eq!(relayed, expected);
        }
    }
}
