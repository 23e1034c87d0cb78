//! Receiving: from the ring with no system call, except for frames longer than a slot.

use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use socket2::{SockFilter, Socket};

use super::ring::{Arrival, Layout, ReceiveRing};
use crate::buffer::{BURST, Burst, Cache};
use crate::port::Receiver;
use crate::port::kernel::bpf::Classic;
use crate::port::kernel::control_filter::if_control;
use crate::port::kernel::offload::{Note, Segmenter};
use crate::port::kernel::sys;

/// Bytes of super-frames that may wait for each receiver.
const LONG_FRAME_BACKLOG: usize = 8 << 20;

pub(super) struct Inbound {
    socket: Arc<Socket>,
    ring: ReceiveRing,
    segmenter: Segmenter,
    missed: Arc<AtomicU64>,
}

/// Opens `count` receivers, among which the kernel spreads flows.
pub(super) fn open(
    device: u32,
    count: usize,
    layout: Layout,
    missed: &Arc<AtomicU64>,
) -> io::Result<Vec<Inbound>> {
    open_filtered(device, count, layout, missed, None)
}

fn open_filtered(
    device: u32,
    count: usize,
    layout: Layout,
    missed: &Arc<AtomicU64>,
    filter: Option<&[SockFilter]>,
) -> io::Result<Vec<Inbound>> {
    let (mut all, mut group) = (Vec::new(), None);
    for _ in 0..count {
        let (socket, ring) = ReceiveRing::open(layout)?;
        // A frame too long for its slot is also queued, whole, on the socket.
        sys::set_option(&socket, libc::SOL_PACKET, libc::PACKET_COPY_THRESH, 1)?;
        sys::set_buffer(&socket, libc::SO_RCVBUF, LONG_FRAME_BACKLOG)?;
        sys::set_option(&socket, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)?;
        // Until it has joined the group, a socket would get a copy of every frame.
        socket.attach_filter(&[SockFilter::new(libc::BPF_RET as u16, 0, 0, 0)])?;
        sys::bind_to_device(&socket, device, libc::ETH_P_ALL as u16)?;
        if count > 1 {
            group = Some(join(&socket, group)?);
        }
        filter.map_or_else(|| socket.detach_filter(), |filter| socket.attach_filter(filter))?;
        let (socket, segmenter) = (Arc::new(socket), Segmenter::new());
        all.push(Inbound { socket, ring, segmenter, missed: missed.clone() });
    }
    Ok(all)
}

/// Opens a receiver that takes the control traffic in place of `others`.
pub(super) fn open_for_control(
    device: u32,
    others: &[Inbound],
    layout: Layout,
    missed: &Arc<AtomicU64>,
) -> io::Result<Inbound> {
    let ordinary = filter(false);
    others.iter().try_for_each(|other| other.socket.attach_filter(&ordinary))?;
    let control = filter(true);
    Ok(open_filtered(device, 1, layout, missed, Some(&control))?.remove(0))
}

/// Passes only control traffic, or only the rest. Linux has taken a VLAN tag off by now.
fn filter(passes_control: bool) -> Vec<SockFilter> {
    let mut program = if_control::<Classic>(&[Classic::verdict(passes_control)]);
    program.push(Classic::verdict(!passes_control));
    program.into_iter().map(|it| SockFilter::new(it.code, it.jt, it.jf, it.k)).collect()
}

/// Joins a fanout group, or founds one, and gives its number.
fn join(socket: &Socket, group: Option<u32>) -> io::Result<u32> {
    let mode = libc::PACKET_FANOUT_HASH | libc::PACKET_FANOUT_FLAG_IGNORE_OUTGOING;
    let number = group.unwrap_or(libc::PACKET_FANOUT_FLAG_UNIQUEID << 16);
    sys::set_option(socket, libc::SOL_PACKET, libc::PACKET_FANOUT, mode << 16 | number)?;
    Ok(sys::option::<u32>(socket, libc::SOL_PACKET, libc::PACKET_FANOUT)? & 0xffff)
}

impl Inbound {
    pub(super) fn socket(&self) -> Arc<Socket> {
        self.socket.clone()
    }

    /// Takes one frame out of the ring, or gives false if there is no frame or no buffer.
    #[inline]
    fn take(&mut self, burst: &mut Burst, cache: &mut Cache) -> bool {
        let Some(Arrival { header, is_outgoing, bytes }) = self.ring.peek() else { return false };
        let tag = stripped_tag(header);
        let whole = bytes.split_first_chunk().filter(|_| header.tp_snaplen == header.tp_len);
        let queued = header.tp_status & libc::TP_STATUS_COPY != 0;
        match whole.map(|(note, frame)| (Note::new(note, tag), frame)) {
            _ if queued => match read_queued(&self.socket, self.segmenter.space()) {
                Ok(_) if is_outgoing => {}
                Ok(len) => self.segmenter.load(len, tag),
                Err(_) => self.miss(),
            },
            // Before Linux 6.2 a fanout group sees what is sent as well.
            _ if is_outgoing => {}
            Some((note, _)) if note.is_segmented() => {
                self.segmenter.space()[..bytes.len()].copy_from_slice(bytes);
                self.segmenter.load(bytes.len(), tag);
            }
            Some((note, frame)) => {
                let Some(mut packet) = cache.copy_of(frame) else { return false };
                note.finish(&mut packet);
                burst.push(packet);
            }
            // The backlog of long frames was full.
            None => self.miss(),
        }
        self.ring.release();
        true
    }

    fn miss(&self) {
        self.missed.fetch_add(1, Ordering::Relaxed);
    }
}

#[inline]
fn stripped_tag(header: &libc::tpacket2_hdr) -> Option<[u8; 4]> {
    let tag = u32::from(header.tp_vlan_tpid) << 16 | u32::from(header.tp_vlan_tci);
    (header.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}

fn read_queued(mut socket: &Socket, space: &mut [u8]) -> io::Result<usize> {
    loop {
        match socket.read(space) {
            // An old error is reported in place of the frame, which must not be left behind.
            Err(error) if error.kind() == io::ErrorKind::NetworkDown => {}
            other => return other,
        }
    }
}

impl Receiver for Inbound {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        // Bounded, because some frames add nothing to the burst.
        for _ in 0..BURST {
            if !self.segmenter.drain(burst, cache) || !self.take(burst, cache) {
                return;
            }
        }
        self.segmenter.drain(burst, cache);
    }

    fn readable(&self) -> Option<RawFd> {
        Some(self.socket.as_raw_fd())
    }
}
