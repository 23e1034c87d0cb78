//! A capture's datagrams, made ready to be stamped and sent on a loop.

use std::path::Path;

use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::checksum;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use catenet_dataplane::wire::ipv4::{self, Datagram};

use super::Error;
use super::stamp::{self, Stamper};
use crate::capture::Ipv4Frames;

/// How much of a capture is held in memory.
const MAX_BYTES: usize = 1 << 30;

/// The stamp, after a word that cancels it so that the transport checksum stays right.
const TAIL_LEN: usize = 2 + stamp::LEN;

#[derive(Default)]
pub(crate) struct Captured {
    /// The frames, end to end and without padding.
    bytes: Vec<u8>,
    lengths: Vec<u16>,
    /// The next frame's index and offset.
    next: (usize, usize),
}

impl Captured {
    pub(super) fn load(
        path: &Path,
        l2_header: ethernet::Header,
        mtu: u16,
    ) -> Result<Captured, Error> {
        let mut frames = Ipv4Frames::open(path).map_err(Error::input)?;
        let mut captured = Captured::default();
        let (name, mut unfit, mut too_long) = (path.display(), 0, 0);
        while let Some(frame) = frames.next_frame().map_err(Error::input)? {
            if captured.bytes.len() > MAX_BYTES {
                log::warn!("{name}: only the first {} packets are used", captured.lengths.len());
                break;
            }
            match stamp::datagram_of(frame).map(with_empty_tail) {
                Some(datagram) if datagram.len() <= mtu.into() => {
                    captured.bytes.extend(l2_header.frame(&datagram));
                    captured.lengths.push((HEADER_LEN + datagram.len()) as u16);
                }
                Some(_) => too_long += 1,
                None => unfit += 1,
            }
        }
        unfit += frames.skipped;
        let left_out = format!(
            "left out {too_long} packets over the MTU of {mtu}, and {unfit} that are not IPv4, \
             are malformed or are ICMP errors"
        );
        if captured.lengths.is_empty() {
            return Err(Error::input(format_args!("{name} has nothing to send: {left_out}")));
        }
        if unfit + too_long > 0 {
            log::warn!("{name}: {left_out}");
        }
        Ok(captured)
    }

    pub(super) fn bytes_and_count(&self) -> (usize, usize) {
        let padded = self.lengths.iter().map(|&len| usize::from(len).max(MIN_FRAME_LEN));
        (padded.sum(), self.lengths.len())
    }

    pub(super) fn rewind(&mut self) {
        self.next = (0, 0);
    }

    pub(super) fn fill(
        &mut self,
        count: usize,
        mut stamper: Stamper,
        burst: &mut Burst,
        cache: &mut Cache,
    ) {
        for mut packet in std::iter::from_fn(|| cache.allocate()).take(count) {
            let (index, at) = self.next;
            let len = usize::from(self.lengths[index]);
            self.next = if at + len == self.bytes.len() { (0, 0) } else { (index + 1, at + len) };
            packet.set_len(len.max(MIN_FRAME_LEN));
            let (frame, padding) = packet.frame_mut().split_at_mut(len);
            frame.copy_from_slice(&self.bytes[at..at + len]);
            padding.fill(0);
            let (stamp, tail) = (stamper.next_bytes(), &mut frame[len - TAIL_LEN..]);
            tail[..2].copy_from_slice(&(!checksum::sum(&stamp)).to_be_bytes());
            tail[2..].copy_from_slice(&stamp);
            burst.push(packet);
        }
    }
}

/// Zeroes the end of the payload, lengthening it where the tail would cover a transport header.
fn with_empty_tail(datagram: Datagram) -> Vec<u8> {
    let (protocol, payload) = (datagram.protocol(), datagram.payload());
    let transport_header = match protocol {
        _ if datagram.fragment_offset() > 0 => 0,
        ipv4::TCP => payload.get(12).map_or(0, |offset| usize::from(offset >> 4) * 4).max(20),
        _ => 8,
    };
    let mut payload_len = payload.len().max(transport_header + TAIL_LEN);
    if datagram.more_fragments() {
        payload_len = payload_len.next_multiple_of(8);
    }
    let mut bytes =
        [datagram.header(), &payload[..payload.len().min(payload_len - TAIL_LEN)]].concat();
    let total_len = datagram.header_len() + payload_len;
    bytes.resize(total_len, 0);
    bytes[ipv4::TOTAL_LEN_AT..][..2].copy_from_slice(&(total_len as u16).to_be_bytes());
    ipv4::fill_checksum(&mut bytes);
    if !datagram.is_fragment() {
        mend_transport(datagram, &mut bytes[datagram.header_len()..]);
    }
    bytes
}

fn mend_transport(datagram: Datagram, payload: &mut [u8]) {
    let (protocol, len) = (datagram.protocol(), payload.len() as u16);
    let pseudo = checksum::pseudo_header(datagram.source(), datagram.destination(), protocol, len);
    let (field, covered) = match protocol {
        ipv4::ICMP => (2, 0),
        ipv4::TCP => (16, pseudo),
        ipv4::UDP => {
            payload[4..6].copy_from_slice(&len.to_be_bytes());
            (6, pseudo)
        }
        _ => return,
    };
    payload[field..field + 2].fill(0);
    let sum = !checksum::add(covered, checksum::sum(payload));
    // RFC 768: zero would mean that there is no checksum.
    let sum = if sum == 0 && protocol == ipv4::UDP { 0xffff } else { sum };
    payload[field..field + 2].copy_from_slice(&sum.to_be_bytes());
}
