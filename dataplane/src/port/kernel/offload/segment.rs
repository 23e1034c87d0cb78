//! Cuts a TCP or UDP super-frame into the packets that its sender meant.

use super::tunnel::Tunnel;
use super::{IP_PROTOCOL_AT, IpHeader, NOTE_LEN, Note, UDP_HEADER_LEN, ip_start};
use crate::buffer::{Burst, Cache, Packet};
use crate::wire::ethernet::MIN_FRAME_LEN;
use crate::wire::ipv4::{self, TCP, UDP};
use crate::{DropReason, checksum};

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
    len: usize,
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
    protocol: u8,
}

impl Segmenter {
    pub(crate) fn new() -> Segmenter {
        let space = vec![0; NOTE_LEN + MAX_FRAME_LEN];
        Segmenter { space, len: 0, note: Note::default(), work: Work::Done }
    }

    /// Where to put a note and its frame, once [`Segmenter::drain`] has given true.
    pub(crate) fn space(&mut self) -> &mut [u8] {
        &mut self.space
    }

    /// Takes on the first `len` bytes of the space.
    pub(crate) fn load(&mut self, len: usize, tag: Option<[u8; 4]>) {
        let Some((header, frame)) = self.space[..len].split_first_chunk() else { return };
        (self.note, self.len) = (Note::new(header, tag), frame.len());
        self.work = if !self.note.is_segmented() {
            Work::Whole
        } else if let Some(ip) = ip_start(frame) {
            match Headers::parse(frame, ip, self.note) {
                Some(headers) if len < self.space.len() => Work::Segments { headers, next: 0 },
                _ => Work::Refused(DropReason::Oversize),
            }
        } else {
            // Its start is enough for the worker to count it as another protocol.
            (self.note.checksum, self.len) = (None, frame.len().min(MIN_FRAME_LEN));
            Work::Whole
        };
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
        let frame = &self.space[NOTE_LEN..][..self.len];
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
        if headers.protocol == TCP {
            renumber_tcp(&mut out[headers.ip.end..], payload.len() - rest.len(), last);
        }
        headers.ip.renumber(out, index);
        headers.ip.seal(out, headers.protocol);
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
    /// Ignores the IP total length, which is zero in a frame of over 64 KiB.
    fn parse(frame: &[u8], start: usize, note: Note) -> Option<Headers> {
        let header = frame[start..].first_chunk::<{ ipv4::MIN_HEADER_LEN }>()?;
        let outer = IpHeader { start, end: start + 4 * usize::from(header[0] & 15) };
        if !(0x45..=0x4f).contains(&header[0])
            || checksum::sum(frame.get(start..outer.end)?) != 0xffff
        {
            return None;
        }
        let (tunnel, ip, protocol) = match note.checksum {
            // A checksum that starts further in belongs to a packet inside a tunnel.
            Some((transport, _)) if transport != outer.end => {
                let (tunnel, inner, protocol) = Tunnel::parse(frame, outer, transport)?;
                (Some(tunnel), inner, protocol)
            }
            _ => (None, outer, header[IP_PROTOCOL_AT]),
        };
        let transport_len = match protocol {
            TCP => Some(4 * usize::from(frame.get(ip.end + TCP_OFFSET_AT)? >> 4))
                .filter(|len| *len >= TCP_MIN_HEADER_LEN)?,
            UDP => UDP_HEADER_LEN,
            _ => return None,
        };
        let payload = ip.end + transport_len;
        (payload <= frame.len()).then_some(Headers { tunnel, ip, payload, protocol })
    }
}
