//! The last 16 bytes of each test datagram: which trial it is of, its number, and when it was due.
//!
//! They are two little-endian words. The first is a 48-bit sequence number over `MAGIC`; the
//! second is 48 bits of nanoseconds over the trial's number.

use catenet_dataplane::wire::ethernet::{HEADER_LEN, TYPE_IPV4};
use catenet_dataplane::wire::ipv4::{self, Datagram};

pub(super) const LEN: usize = 16;

const MAGIC: u16 = 0xca7e;
const LOW_BITS: u32 = 16;

#[derive(Clone, Copy)]
pub(super) struct Stamp([u64; 2]);

/// Gives the stamps of evenly spaced frames.
#[derive(Clone, Copy)]
pub(super) struct Stamper {
    sequence: u64,
    /// The low bits hold fractions of a nanosecond.
    time: u64,
    step: u64,
    trial: u64,
}

impl Stamper {
    pub(super) fn new(trial: u16, sequence: u64, nanos: u64, interval_nanos: f64) -> Stamper {
        Stamper {
            sequence: sequence << LOW_BITS | u64::from(MAGIC),
            time: nanos << LOW_BITS,
            step: (interval_nanos * f64::from(1 << LOW_BITS)) as u64,
            trial: trial.into(),
        }
    }

    #[inline]
    pub(super) fn next_bytes(&mut self) -> [u8; LEN] {
        let words = [self.sequence, self.time >> LOW_BITS << LOW_BITS | self.trial];
        self.sequence = self.sequence.wrapping_add(1 << LOW_BITS);
        self.time = self.time.wrapping_add(self.step);
        (u128::from(words[1]) << 64 | u128::from(words[0])).to_le_bytes()
    }
}

impl Stamp {
    /// The stamp of a test frame whose IP header is sound (RFC 2544 10).
    #[inline]
    pub(super) fn read(frame: &[u8]) -> Option<Stamp> {
        let end = plain_datagram_end(frame).or_else(|| unusual_datagram_end(frame))?;
        let both = u128::from_le_bytes(*frame.get(..end)?.last_chunk()?);
        (both as u16 == MAGIC).then_some(Stamp([both as u64, (both >> 64) as u64]))
    }

    #[inline]
    pub(super) fn trial(self) -> u16 {
        self.0[1] as u16
    }

    #[inline]
    pub(super) fn sequence(self) -> u64 {
        self.0[0] >> LOW_BITS
    }

    /// Nanoseconds from when the frame was due until `now`.
    #[inline]
    pub(super) fn age(self, now: u64) -> u64 {
        (now << LOW_BITS | u64::from(u16::MAX)).wrapping_sub(self.0[1]) >> LOW_BITS
    }
}

/// For a header with no options and a good checksum, of any protocol but ICMP.
#[inline]
fn plain_datagram_end(frame: &[u8]) -> Option<usize> {
    let head = frame.first_chunk::<{ HEADER_LEN + ipv4::MIN_HEADER_LEN }>()?;
    let header = &head[HEADER_LEN..];
    let words = header.as_chunks().0.iter().map(|word| u64::from(u32::from_ne_bytes(*word)));
    // A ones' complement sum is all ones just when the plain sum divides by 0xffff.
    let sound = words.sum::<u64>().is_multiple_of(0xffff);
    let plain = head[12..15] == [0x08, 0x00, 0x45] && header[9] != ipv4::ICMP;
    (plain && sound).then(|| HEADER_LEN + usize::from(u16::from_be_bytes([header[2], header[3]])))
}

#[cold]
fn unusual_datagram_end(frame: &[u8]) -> Option<usize> {
    datagram_of(frame).map(|datagram| HEADER_LEN + datagram.bytes().len())
}

/// The frame's datagram, if it can be test traffic. An ICMP error cannot: it may quote a test
/// datagram to its end, and must not pass for it.
pub(super) fn datagram_of(frame: &[u8]) -> Option<Datagram<'_>> {
    const ICMP_ERRORS: [u8; 5] = [3, 4, 5, 11, 12];
    let (l2_header, payload) = frame.split_at_checked(HEADER_LEN)?;
    let datagram =
        Datagram::parse(payload).ok().filter(|_| l2_header[12..] == TYPE_IPV4.to_be_bytes())?;
    let is_error = datagram.protocol() == ipv4::ICMP
        && datagram.fragment_offset() == 0
        && datagram.payload().first().is_some_and(|kind| ICMP_ERRORS.contains(kind));
    (!is_error).then_some(datagram)
}
