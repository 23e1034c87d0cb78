//! A ring of frame slots shared with the kernel. Each slot's status word says whose it is.
//!
//! These are version 2 rings. Version 3 hands over whole blocks on a timer, which would add
//! milliseconds of delay to a lightly loaded router.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU32, Ordering};
use std::{io, slice};

use memmap2::{MmapOptions, MmapRaw};
use socket2::{Domain, Socket, Type};

use crate::port::kernel::offload::NOTE_LEN;
use crate::port::kernel::sys;

/// A multiple of every page size, and longer than any slot.
const BLOCK_LEN: usize = 128 << 10;
/// The kernel's headers before a received frame take less than this.
const OVERHEAD: usize = 128;
/// Where the link address of a received frame, or the note of one to send, starts.
const AFTER_HEADER: usize = size_of::<libc::tpacket2_hdr>().next_multiple_of(16);

#[derive(Clone, Copy)]
pub(super) struct Layout {
    slot_len: usize,
    blocks: usize,
}

impl Layout {
    pub(super) fn new(slots: usize, frame_len: usize) -> Layout {
        let slot_len = (OVERHEAD + frame_len).next_multiple_of(64);
        Layout { slot_len, blocks: slots.div_ceil(BLOCK_LEN / slot_len) }
    }

    pub(super) fn bytes(self) -> usize {
        self.blocks * BLOCK_LEN
    }

    fn offsets(self) -> impl Iterator<Item = usize> {
        let within = move |block| (0..BLOCK_LEN / self.slot_len).map(move |slot| (block, slot));
        (0..self.blocks).flat_map(within).map(move |(b, s)| b * BLOCK_LEN + s * self.slot_len)
    }
}

struct Slots {
    map: MmapRaw,
    offsets: Box<[usize]>,
    slot_len: usize,
    /// The slot that is read or written next.
    head: usize,
}

impl Slots {
    fn open(kind: i32, layout: Layout) -> io::Result<(Socket, Slots)> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let set = |name, value: i32| sys::set_option(&socket, libc::SOL_PACKET, name, value);
        set(libc::PACKET_VERSION, libc::tpacket_versions::TPACKET_V2 as i32)?;
        set(libc::PACKET_VNET_HDR, 1)?;
        let offsets: Box<[usize]> = layout.offsets().collect();
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_LEN as u32,
            tp_block_nr: layout.blocks as u32,
            tp_frame_size: layout.slot_len as u32,
            tp_frame_nr: offsets.len() as u32,
        };
        sys::set_option(&socket, libc::SOL_PACKET, kind, request)?;
        let map = MmapOptions::new().len(layout.bytes()).map_raw(&socket)?;
        Ok((socket, Slots { map, offsets, slot_len: layout.slot_len, head: 0 }))
    }

    #[inline]
    fn start(&self, index: usize) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(self.offsets[index])
    }

    #[inline]
    fn status(&self, index: usize) -> &AtomicU32 {
        // SAFETY: a slot is aligned, lies in the mapping, and starts with its status word, which
        // both sides treat as atomic.
        unsafe { AtomicU32::from_ptr(self.start(index).cast()) }
    }

    /// Gives the head slot to the kernel.
    #[inline]
    fn pass(&mut self, status: u32) {
        self.status(self.head).store(status, Ordering::Release);
        self.head = if self.head + 1 == self.offsets.len() { 0 } else { self.head + 1 };
    }
}

pub(super) struct ReceiveRing(Slots);

/// A received frame, still in its slot.
pub(super) struct Arrival<'a> {
    pub(super) header: &'a libc::tpacket2_hdr,
    pub(super) is_outgoing: bool,
    /// The offload note, then as much of the frame as fits.
    pub(super) bytes: &'a [u8],
}

impl ReceiveRing {
    pub(super) fn open(layout: Layout) -> io::Result<(Socket, ReceiveRing)> {
        Slots::open(libc::PACKET_RX_RING, layout)
            .map(|(socket, slots)| (socket, ReceiveRing(slots)))
    }

    #[inline]
    pub(super) fn peek(&self) -> Option<Arrival<'_>> {
        let Self(slots) = self;
        if slots.status(slots.head).load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return None;
        }
        let start = slots.start(slots.head);
        // SAFETY: the kernel has filled the slot, which starts with this header, and leaves it
        // alone until `release`, which the borrow holds off.
        let (header, slot): (&libc::tpacket2_hdr, _) =
            unsafe { (&*start.cast(), slice::from_raw_parts(start, slots.slot_len)) };
        let frame_at = usize::from(header.tp_mac);
        let bytes =
            slot.get(frame_at.wrapping_sub(NOTE_LEN)..frame_at + header.tp_snaplen as usize);
        let kind = slot[AFTER_HEADER + std::mem::offset_of!(libc::sockaddr_ll, sll_pkttype)];
        let is_outgoing = kind == libc::PACKET_OUTGOING;
        Some(Arrival { header, is_outgoing, bytes: bytes.unwrap_or_default() })
    }

    /// Frees the slot that [`ReceiveRing::peek`] has just shown.
    #[inline]
    pub(super) fn release(&mut self) {
        self.0.pass(libc::TP_STATUS_KERNEL);
    }
}

pub(super) struct TransmitRing(Slots);

impl TransmitRing {
    pub(super) fn open(layout: Layout) -> io::Result<(Socket, TransmitRing)> {
        Slots::open(libc::PACKET_TX_RING, layout).map(|(socket, slots)| (socket, Self(slots)))
    }

    /// Queues a frame, unless the ring is full or the frame too long.
    #[inline]
    pub(super) fn push(&mut self, frame: &[u8]) -> bool {
        const KERNELS: u32 = libc::TP_STATUS_SEND_REQUEST | libc::TP_STATUS_SENDING;
        let Self(slots) = self;
        let len = NOTE_LEN + frame.len();
        if slots.status(slots.head).load(Ordering::Acquire) & KERNELS != 0
            || AFTER_HEADER + len > slots.slot_len
        {
            return false;
        }
        // Calling the whole frame its header makes the kernel copy it into one flat buffer, which
        // is faster than pinning the ring's pages.
        let mut note = [0; NOTE_LEN];
        note[2..4].copy_from_slice(&(frame.len() as u16).to_le_bytes());
        let start = slots.start(slots.head);
        // SAFETY: the status shows that the slot is ours, and `len` bytes fit after its header.
        unsafe {
            (*start.cast::<libc::tpacket2_hdr>()).tp_len = len as u32;
            let body = slice::from_raw_parts_mut(start.add(AFTER_HEADER), len);
            body[..NOTE_LEN].copy_from_slice(&note);
            body[NOTE_LEN..].copy_from_slice(frame);
        }
        slots.pass(libc::TP_STATUS_SEND_REQUEST);
        true
    }

    /// Takes back, and counts, those of the last `queued` frames that the kernel did not send. It
    /// stops at a frame that the device refuses, and would try that one again for ever. It reads
    /// the ring only during our own system call, so there is no race.
    #[inline]
    pub(super) fn withdraw(&mut self, queued: usize) -> usize {
        const UNSENT: u32 = libc::TP_STATUS_SEND_REQUEST | libc::TP_STATUS_WRONG_FORMAT;
        let Self(slots) = self;
        for withdrawn in 0..queued {
            let last = slots.head.checked_sub(1).unwrap_or(slots.offsets.len() - 1);
            if slots.status(last).load(Ordering::Acquire) & UNSENT == 0 {
                return withdrawn;
            }
            slots.status(last).store(libc::TP_STATUS_AVAILABLE, Ordering::Release);
            slots.head = last;
        }
        queued
    }
}
