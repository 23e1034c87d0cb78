//! The 3 Mbit Experimental Ethernet and its carriers.
//!
//! Inside the router every frame is Ethernet II, so these frames are converted at a port's edge:
//! host `h` is MAC address `00:00:00:00:00:h`, host 0 is broadcast, and type 513 is IPv4.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ethernet::{self, TYPE_BEEF, TYPE_IPV4, TYPE_PUP};
use super::trailer::is_trailer;
use crate::{DropReason, MacAddr};

/// The longest IP datagram (RFC 895).
pub const MTU: usize = 1536;
/// The spare room that a buffer needs behind its frame for any conversion.
pub const MAX_GROWTH: usize = 64;

pub(super) const TYPE_IP: u16 = 513;
const HEADER: usize = 4;
const ARPANET_PUP_LINK: u8 = 152;

/// How a driver's frames or datagrams hold the 3 Mbit frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    /// The frame alone, as in captures of link type 2.
    Raw,
    /// A count of 16-bit words and then the frame, as ContrAlto and IFS send over UDP.
    Counted,
    /// The counted form in an Ethernet broadcast of EtherType 0xBEEF.
    Beef,
    /// A Pup with no link header, as between IFS gateways.
    Bare,
    /// A Pup behind the old 32-bit Arpanet leader.
    Arpanet,
}

impl Framing {
    pub fn carries_ip(self) -> bool {
        !matches!(self, Framing::Bare | Framing::Arpanet)
    }

    fn header_len(self) -> usize {
        match self {
            Framing::Bare => 0,
            Framing::Raw | Framing::Arpanet => HEADER,
            Framing::Counted => 2 + HEADER,
            Framing::Beef => ethernet::HEADER_LEN + 2 + HEADER,
        }
    }
}

/// The address of a 3 Mbit host inside the router.
pub fn host_mac(host: u8) -> MacAddr {
    if host == 0 { MacAddr::BROADCAST } else { MacAddr([0, 0, 0, 0, 0, host]) }
}

/// The inverse of [`host_mac`].
pub fn mac_host(mac: MacAddr) -> u8 {
    if mac.is_group() { 0 } else { mac.0[5] }
}

/// One attachment to an Experimental Ethernet.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub framing: Framing,
    pub host: u8,
    /// The source of the outer Ethernet frame, for [`Framing::Beef`].
    pub mac: MacAddr,
    /// Take every frame as if it were addressed to this host.
    pub any_host: bool,
}

struct Frame {
    destination: u8,
    /// Zero if the carrier does not name the sender.
    source: u8,
    kind: u16,
    payload: Range<usize>,
}

impl Frame {
    /// IFS puts a Pup from another network on the wire under its first sender's host number, which
    /// may be ours too. Our own frames are never for ourselves, nor broadcasts from afar.
    fn is_relayed(&self, wire: &[u8]) -> bool {
        let Some(header) = wire[self.payload.clone()].first_chunk::<16>() else { return false };
        let (to_network, from_network, from_host) = (header[8], header[14], header[15]);
        self.kind == TYPE_PUP
            && [0, self.source].contains(&self.destination)
            && from_host == self.source
            && from_network != to_network
            && from_network != 0
            && to_network != 0
    }
}

impl Station {
    /// Turns the `len` received bytes at the start of `buffer` into an Ethernet frame, and gives
    /// its length. The source is [`MacAddr::ZERO`] if the carrier does not name the sender.
    pub fn decode(&self, buffer: &mut [u8], len: usize) -> Result<usize, DropReason> {
        let frame = self.unwrap(buffer.get(..len).ok_or(DropReason::BadFraming)?)?;
        if !self.any_host && frame.source == self.host && !frame.is_relayed(buffer) {
            return Err(DropReason::OwnFrame);
        }
        if !self.any_host && ![0, self.host].contains(&frame.destination) {
            return Err(DropReason::OtherMac);
        }
        let ethertype = match frame.kind {
            TYPE_IP => TYPE_IPV4,
            kind if kind == TYPE_PUP || is_trailer(kind) => kind,
            _ => return Err(DropReason::UnsupportedEtherType),
        };
        let end = ethernet::HEADER_LEN + frame.payload.len();
        if end > buffer.len() {
            return Err(DropReason::BadFraming);
        }
        buffer.copy_within(frame.payload, ethernet::HEADER_LEN);
        let destination = host_mac(if frame.destination == 0 { 0 } else { self.host });
        write_ethernet(buffer, destination, MacAddr([0, 0, 0, 0, 0, frame.source]), ethertype);
        Ok(end)
    }

    /// Turns the Ethernet frame of `len` bytes at the start of `buffer` into what the driver
    /// sends, and gives its length.
    pub fn encode(&self, buffer: &mut [u8], len: usize) -> Result<usize, DropReason> {
        let frame = buffer.get(..len).ok_or(DropReason::BadFraming)?;
        let kind = match word(frame, 12).ok_or(DropReason::BadFraming)? {
            TYPE_PUP => TYPE_PUP,
            TYPE_IPV4 if self.framing.carries_ip() => TYPE_IP,
            _ => return Err(DropReason::UnsupportedEtherType),
        };
        let destination = mac_host(MacAddr(std::array::from_fn(|at| frame[at])));
        let payload = unpadded_len(kind, &frame[ethernet::HEADER_LEN..]);
        let words = payload.div_ceil(2);
        let count = u16::try_from(HEADER / 2 + words).map_err(|_| DropReason::BadFraming)?;
        let start = self.framing.header_len();
        let shortest = if self.framing == Framing::Beef { ethernet::MIN_FRAME_LEN } else { 0 };
        let end = shortest.max(start + 2 * words);
        if end > buffer.len() {
            return Err(DropReason::BadFraming);
        }
        buffer.copy_within(ethernet::HEADER_LEN..ethernet::HEADER_LEN + payload, start);
        buffer[start + payload..end].fill(0);
        self.write_header(&mut buffer[..start], destination, kind, count);
        Ok(end)
    }

    fn unwrap(&self, wire: &[u8]) -> Result<Frame, DropReason> {
        let pup = |source, payload| {
            Some(Frame { destination: self.host, source, kind: TYPE_PUP, payload })
        };
        let frame = match self.framing {
            Framing::Raw => parse(wire, 0..wire.len()),
            Framing::Counted => parse_counted(wire, 0),
            Framing::Beef if word(wire, 12).is_some_and(|kind| kind != TYPE_BEEF) => {
                return Err(DropReason::UnsupportedEtherType);
            }
            Framing::Beef => parse_counted(wire, ethernet::HEADER_LEN),
            Framing::Bare => pup(0, 0..wire.len()),
            Framing::Arpanet => match *wire {
                // An IMP swaps the destination for the sender. With no IMP between, it is still us.
                [0, host, ARPANET_PUP_LINK, _, ..] => {
                    pup(if host == self.host { 0 } else { host }, HEADER..wire.len())
                }
                _ => None,
            },
        };
        frame.ok_or(DropReason::BadFraming)
    }

    fn write_header(&self, header: &mut [u8], destination: u8, kind: u16, count: u16) {
        let ([count_high, count_low], [high, low]) = (count.to_be_bytes(), kind.to_be_bytes());
        let counted = [count_high, count_low, destination, self.host, high, low];
        match self.framing {
            Framing::Raw => header.copy_from_slice(&counted[2..]),
            Framing::Counted => header.copy_from_slice(&counted),
            Framing::Beef => {
                write_ethernet(header, MacAddr::BROADCAST, self.mac, TYPE_BEEF);
                header[ethernet::HEADER_LEN..].copy_from_slice(&counted);
            }
            Framing::Bare => {}
            Framing::Arpanet => header.copy_from_slice(&[0, destination, ARPANET_PUP_LINK, 0]),
        }
    }
}

/// The 3 Mbit frame in an Ethernet frame of [`Framing::Beef`].
pub fn beef_payload(wire: &[u8]) -> Result<&[u8], DropReason> {
    if word(wire, 12) != Some(TYPE_BEEF) {
        return Err(DropReason::UnsupportedEtherType);
    }
    counted_span(wire, ethernet::HEADER_LEN)
        .and_then(|span| wire.get(span))
        .ok_or(DropReason::BadFraming)
}

/// The count is trusted over the carrier's length, because some senders append a CRC.
fn counted_span(wire: &[u8], at: usize) -> Option<Range<usize>> {
    Some(at + 2..at + 2 + 2 * usize::from(word(wire, at)?))
}

fn parse_counted(wire: &[u8], at: usize) -> Option<Frame> {
    parse(wire, counted_span(wire, at)?)
}

fn parse(wire: &[u8], span: Range<usize>) -> Option<Frame> {
    let &[destination, source, high, low] = wire.get(span.clone())?.first_chunk()?;
    let (kind, payload) = (u16::from_be_bytes([high, low]), span.start + HEADER..span.end);
    (source != 0).then_some(Frame { destination, source, kind, payload })
}

/// The packet's own length, so that an Ethernet's padding stays off the 3 Mbit wire.
fn unpadded_len(kind: u16, payload: &[u8]) -> usize {
    let stated = match kind {
        TYPE_IP => word(payload, 2).map(usize::from),
        _ => word(payload, 0).map(|length| usize::from(length).next_multiple_of(2)),
    };
    stated.map_or(payload.len(), |stated| stated.min(payload.len()))
}

fn write_ethernet(frame: &mut [u8], destination: MacAddr, source: MacAddr, ethertype: u16) {
    frame[..6].copy_from_slice(&destination.0);
    frame[6..12].copy_from_slice(&source.0);
    frame[12..ethernet::HEADER_LEN].copy_from_slice(&ethertype.to_be_bytes());
}

pub(super) fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

#[cfg(test)]
mod tests;
