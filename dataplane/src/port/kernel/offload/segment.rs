//! Cuts a TCP or UDP super-frame into the packets that its sender meant.

use std::ops::Range;

use super::ip_header::{IpHeader, JUMBO_LEN, remove_jumbo_option};
use super::tunnel::Tunnel;
use super::{NOTE_LEN, Note, UDP_HEADER_LEN, ip_start};
use crate::DropReason;
use crate::buffer::{Burst, Cache, Packet};
use crate::wire::ethernet::{MIN_FRAME_LEN, TYPE_IPV6};
use crate::wire::ipv4::{TCP, UDP};

/// Linux's `GSO_MAX_SIZE`, and room for link headers. Pages that are never used cost nothing.
const MAX_FRAME_LEN: usize = (512 << 10) + 64;

const TCP_SEQUENCE_AT: usize = 4;
const TCP_OFFSET_AT: usize = 12;
const TCP_FLAGS_AT: usize = 13;
const TCP_MIN_HEADER_LEN: usize = 20;
const FIN_AND_PUSH: u8 = 0x09;
const WINDOW_REDUCED: u8 = 0x80;

/// Holds one frame, and hands it out over as many bursts as it takes.
pub(crate) struct Segmenter {
    /// A note, then the frame.
    space: Vec<u8>,
    frame: Range<usize>,
    note: Note,
    work: Work,
}

#[derive(Clone, Copy)]
enum Work {
    Done,
    Whole,
    Refused(DropReason),
    Segments { headers: Headers, next: usize },
}

/// Offsets in the frame.
#[derive(Clone, Copy)]
struct Headers {
    tunnel: Option<Tunnel>,
    ip: IpHeader,
    payload: usize,
}

impl Segmenter {
    pub(crate) fn new() -> Segmenter {
        let space = vec![0; NOTE_LEN + MAX_FRAME_LEN];
        Segmenter { space, frame: 0..0, note: Note::default(), work: Work::Done }
    }

    /// Where to put a note and its frame, once [`Segmenter::drain`] has given true.
    pub(crate) fn space(&mut self) -> &mut [u8] {
        &mut self.space
    }

    /// Takes on the first `len` bytes of the space.
    pub(crate) fn load(&mut self, len: usize, tag: Option<[u8; 4]>) {
        let Some((header, frame)) = self.space[..len].split_first_chunk() else { return };
        (self.note, self.frame) = (Note::new(header, tag), NOTE_LEN..len);
        self.work = if !self.note.is_segmented() {
            Work::Whole
        } else if let Some((start, ether_type)) = ip_start(frame) {
            match self.headers(start, ether_type) {
                Some(headers) if len < self.space.len() => Work::Segments { headers, next: 0 },
                _ => Work::Refused(DropReason::Oversize),
            }
        } else {
            // Its start is enough for the worker to count it as another protocol.
            (self.note.checksum, self.frame.end) = (None, len.min(NOTE_LEN + MIN_FRAME_LEN));
            Work::Whole
        };
    }

    fn headers(&mut self, start: usize, ether_type: u16) -> Option<Headers> {
        let mut transport = self.note.checksum.map(|(at, _)| at);
        if ether_type == TYPE_IPV6
            && remove_jumbo_option(&mut self.space[self.frame.clone()], start)
        {
            self.frame.start += JUMBO_LEN;
            transport = transport.map(|at| at.saturating_sub(JUMBO_LEN));
        }
        let frame = &self.space[self.frame.clone()];
        Headers::parse(frame, IpHeader::parse(frame, start, ether_type)?, transport)
    }

    /// Moves packets into `burst`. Gives true if none is left and the burst has room for more.
    #[inline]
    pub(crate) fn drain(&mut self, burst: &mut Burst, cache: &mut Cache) -> bool {
        while !burst.is_full() {
            if matches!(self.work, Work::Done) {
                return true;
            }
            let Some(mut packet) = cache.allocate() else { break };
            self.work = self.step(&mut packet);
            burst.push(packet);
        }
        false
    }

    fn step(&self, packet: &mut Packet) -> Work {
        let frame = &self.space[self.frame.clone()];
        match self.work {
            Work::Segments { headers, next } => return self.cut(frame, headers, next, packet),
            Work::Refused(reason) => packet.mark_defective(reason),
            _ if packet.fill(frame) => self.note.finish(packet),
            _ => packet.mark_defective(DropReason::Oversize),
        }
        Work::Done
    }

    fn cut(&self, frame: &[u8], headers: Headers, index: usize, packet: &mut Packet) -> Work {
        let (head, payload) = frame.split_at(headers.payload);
        let rest = &payload[index * self.note.segment_len..];
        let piece = &rest[..rest.len().min(self.note.segment_len)];
        let (len, last) = (head.len() + piece.len(), piece.len() == rest.len());
        let Some(out) = packet.room_mut().get_mut(..len) else {
            packet.mark_defective(DropReason::Oversize);
            return Work::Done;
        };
        out[..head.len()].copy_from_slice(head);
        out[head.len()..].copy_from_slice(piece);
        if headers.ip.protocol == TCP {
            renumber_tcp(&mut out[headers.ip.end..], payload.len() - rest.len(), last);
        }
        headers.ip.renumber(out, index);
        headers.ip.seal(out);
        if let Some(tunnel) = headers.tunnel {
            tunnel.seal(out, index);
        }
        packet.set_len(len);
        self.note.restore_tag(packet);
        if last { Work::Done } else { Work::Segments { headers, next: index + 1 } }
    }
}

fn renumber_tcp(segment: &mut [u8], offset: usize, last: bool) {
    if let Some(sequence) = segment[TCP_SEQUENCE_AT..].first_chunk_mut() {
        *sequence = u32::from_be_bytes(*sequence).wrapping_add(offset as u32).to_be_bytes();
    }
    if !last {
        segment[TCP_FLAGS_AT] &= !FIN_AND_PUSH;
    }
    // RFC 3168 6.1.2: only the first new segment says that the window was reduced.
    if offset != 0 {
        segment[TCP_FLAGS_AT] &= !WINDOW_REDUCED;
    }
}

impl Headers {
    /// `transport` is where the unfinished checksum starts.
    fn parse(frame: &[u8], outer: IpHeader, transport: Option<usize>) -> Option<Headers> {
        let (tunnel, ip) = match transport {
            // A checksum that starts further in belongs to a packet inside a tunnel.
            Some(transport) if transport != outer.end => {
                Tunnel::parse(frame, outer, transport).map(|(tunnel, ip)| (Some(tunnel), ip))?
            }
            _ => (None, outer),
        };
        let transport_len = match ip.protocol {
            TCP => Some(4 * usize::from(frame.get(ip.end + TCP_OFFSET_AT)? >> 4))
                .filter(|len| *len >= TCP_MIN_HEADER_LEN)?,
            UDP => UDP_HEADER_LEN,
            _ => return None,
        };
        let payload = ip.end + transport_len;
        (payload <= frame.len()).then_some(Headers { tunnel, ip, payload })
    }
}
