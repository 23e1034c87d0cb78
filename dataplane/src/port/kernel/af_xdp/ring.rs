//! One of an XDP socket's four rings. We are its only producer or its only consumer, and the
//! kernel is the other.
#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use socket2::Socket;

use crate::port::kernel::sys;

pub(super) struct Ring<T> {
    map: MmapRaw,
    at: libc::xdp_ring_offset,
    len: u32,
    /// Our own index, which runs ahead of the published one.
    cursor: u32,
    entries: PhantomData<T>,
}

/// Picks a ring's part of the socket's layout.
type Pick = fn(libc::xdp_mmap_offsets) -> libc::xdp_ring_offset;

impl Ring<u64> {
    pub(super) fn fill(socket: &Socket, len: usize) -> io::Result<Self> {
        Ring::open(socket, len, libc::XDP_UMEM_FILL_RING, libc::XDP_UMEM_PGOFF_FILL_RING, |o| o.fr)
    }

    pub(super) fn completion(socket: &Socket, len: usize) -> io::Result<Self> {
        let page = libc::XDP_UMEM_PGOFF_COMPLETION_RING;
        Ring::open(socket, len, libc::XDP_UMEM_COMPLETION_RING, page, |o| o.cr)
    }
}

impl Ring<libc::xdp_desc> {
    pub(super) fn receive(socket: &Socket, len: usize) -> io::Result<Self> {
        Ring::open(socket, len, libc::XDP_RX_RING, libc::XDP_PGOFF_RX_RING as u64, |o| o.rx)
    }

    pub(super) fn transmit(socket: &Socket, len: usize) -> io::Result<Self> {
        Ring::open(socket, len, libc::XDP_TX_RING, libc::XDP_PGOFF_TX_RING as u64, |o| o.tx)
    }
}

impl<T: Copy> Ring<T> {
    fn open(socket: &Socket, len: usize, option: i32, page: u64, pick: Pick) -> io::Result<Self> {
        let len = len.next_power_of_two();
        sys::set_option(socket, libc::SOL_XDP, option, len as u32)?;
        let at = pick(sys::option(socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?);
        let bytes = at.desc as usize + len * size_of::<T>();
        let map = MmapOptions::new().offset(page).len(bytes).populate().map_raw(socket)?;
        Ok(Ring { map, at, len: len as u32, cursor: 0, entries: PhantomData })
    }

    #[inline]
    fn word(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: the kernel gave the offset as that of an aligned word which it shares with us.
        unsafe { AtomicU32::from_ptr(self.map.as_mut_ptr().add(offset as usize).cast()) }
    }

    #[inline]
    fn next_entry(&mut self) -> *mut T {
        let index = (self.cursor & (self.len - 1)) as usize;
        self.cursor = self.cursor.wrapping_add(1);
        self.map.as_mut_ptr().wrapping_add(self.at.desc as usize).cast::<T>().wrapping_add(index)
    }

    /// Whether the driver has stopped looking at the ring until it gets a system call.
    #[inline]
    pub(super) fn needs_wakeup(&self) -> bool {
        self.word(self.at.flags).load(Ordering::Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }

    /// Entries that we have produced and the kernel has not consumed.
    #[inline]
    pub(super) fn backlog(&self) -> usize {
        self.cursor.wrapping_sub(self.word(self.at.consumer).load(Ordering::Acquire)) as usize
    }

    /// Lets `write` add entries, and then publishes them all.
    #[inline]
    pub(super) fn produce(&mut self, write: impl FnOnce(&mut Producer<T>)) {
        write(&mut Producer { room: self.len as usize - self.backlog(), ring: self });
        self.word(self.at.producer).store(self.cursor, Ordering::Release);
    }

    /// Hands up to `most` entries to `read`, and counts them.
    #[inline]
    pub(super) fn consume(&mut self, most: usize, mut read: impl FnMut(T)) -> usize {
        let ready = self.word(self.at.producer).load(Ordering::Acquire).wrapping_sub(self.cursor);
        let count = most.min(ready as usize);
        for _ in 0..count {
            // SAFETY: the entry is in the mapping, and published by the kernel.
            read(unsafe { self.next_entry().read() });
        }
        if count > 0 {
            self.word(self.at.consumer).store(self.cursor, Ordering::Release);
        }
        count
    }
}

pub(super) struct Producer<'a, T> {
    ring: &'a mut Ring<T>,
    room: usize,
}

impl<T: Copy> Producer<'_, T> {
    #[inline]
    pub(super) fn room(&self) -> usize {
        self.room
    }

    /// Panics if there is no room.
    #[inline]
    pub(super) fn push(&mut self, entry: T) {
        self.room = self.room.checked_sub(1).expect("the ring has room");
        // SAFETY: the entry is in the mapping, and the kernel has consumed what it held.
        unsafe { self.ring.next_entry().write(entry) };
    }
}
