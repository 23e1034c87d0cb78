//! The handle to one buffer, whether catenet's pool or DPDK owns the memory.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::slice;

use super::pool;
use crate::DropReason;

/// Free bytes before a fresh frame, for link headers that are added on the way out.
pub const HEADROOM: usize = 128;

/// The stages load this much of every frame before they look at its length, so the buffer always
/// extends at least this far past the frame's start.
const ALWAYS_READABLE: usize = 64;

/// Laid out like the first cache line of `rte_mbuf`, which the shim in `dpdk-sys` asserts. One
/// pipeline then serves both kinds of buffer with no conversion.
#[repr(C, align(64))]
pub(crate) struct Descriptor {
    pub(crate) buffer: *mut u8,
    _bus_address: u64,
    pub(crate) start: u16,
    _segments_and_port: [u16; 3],
    _offload_flags: u64,
    _packet_type: u32,
    /// Differs from `len` in a chained mbuf, and in a packet marked defective.
    whole_len: u32,
    pub(crate) len: u16,
    _tags_and_hash: [u16; 6],
    pub(super) buffer_len: u16,
    /// The pool: an `rte_mempool`, or one of ours with [`Descriptor::NATIVE`] added.
    pub(crate) owner: *const u8,
}

impl Descriptor {
    pub(super) const NATIVE: usize = 1;

    #[inline(always)]
    pub(crate) fn frame_start(&self) -> *mut u8 {
        self.buffer.wrapping_add(self.start.into())
    }
}

/// Sole ownership of one buffer. Dropping it returns the buffer to its pool;
/// [`Cache::free`](super::Cache::free) does that faster.
#[repr(transparent)]
pub struct Packet(NonNull<Descriptor>);

// SAFETY: the handle is the only way to its buffer, and both kinds of pool take buffers back from
// any thread.
unsafe impl Send for Packet {}

impl Packet {
    /// # Safety
    /// `raw` is the descriptor of an allocated buffer that nothing else uses.
    #[inline]
    pub(crate) unsafe fn from_raw(raw: *mut Descriptor) -> Packet {
        // SAFETY: a descriptor is never at address zero.
        Packet(unsafe { NonNull::new_unchecked(raw) })
    }

    #[inline]
    pub(crate) fn into_raw(self) -> *mut Descriptor {
        ManuallyDrop::new(self).0.as_ptr()
    }

    #[inline]
    pub(crate) fn descriptor(&self) -> &Descriptor {
        // SAFETY: the handle owns the descriptor.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn descriptor_mut(&mut self) -> &mut Descriptor {
        // SAFETY: the handle owns the descriptor, and is borrowed exclusively.
        unsafe { self.0.as_mut() }
    }

    #[inline]
    pub(crate) fn is_native(&self) -> bool {
        self.descriptor().owner.addr() & Descriptor::NATIVE != 0
    }

    /// Tells this packet from the others in flight, for following it in a trace.
    #[inline]
    pub fn id(&self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn start(&self) -> *mut u8 {
        self.descriptor().frame_start()
    }

    #[inline]
    fn room(&self) -> usize {
        usize::from(self.descriptor().buffer_len - self.descriptor().start)
    }

    #[inline]
    pub fn frame(&self) -> &[u8] {
        // SAFETY: `start + len` never passes the end of the buffer, which the handle owns.
        unsafe { slice::from_raw_parts(self.start(), self.descriptor().len.into()) }
    }

    #[inline]
    pub fn frame_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `frame`, and the handle is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start(), self.descriptor().len.into()) }
    }

    /// From the frame's start to the buffer's end. Write to it, then call [`Packet::set_len`].
    #[inline]
    pub fn room_mut(&mut self) -> &mut [u8] {
        // SAFETY: the range ends with the buffer, whose pages were zeroed when mapped.
        unsafe { slice::from_raw_parts_mut(self.start(), self.room()) }
    }

    /// Panics if the buffer is too short.
    #[inline]
    pub fn set_len(&mut self, len: usize) {
        assert!(len <= self.room(), "frame longer than its buffer");
        let descriptor = self.descriptor_mut();
        descriptor.len = len as u16;
        descriptor.whole_len = len as u32;
    }

    /// Replaces the frame, or gives false if it does not fit.
    #[inline]
    #[must_use]
    pub fn fill(&mut self, frame: &[u8]) -> bool {
        let Some(room) = self.room_mut().get_mut(..frame.len()) else { return false };
        room.copy_from_slice(frame);
        self.set_len(frame.len());
        true
    }

    /// Grows the frame at its front, or gives false if the headroom is used up.
    #[inline]
    #[must_use]
    pub fn push(&mut self, count: usize) -> bool {
        let start = usize::from(self.descriptor().start).checked_sub(count);
        start.is_some_and(|start| self.place(start, self.frame().len() + count))
    }

    /// Removes bytes from the frame's front, or gives false if it is too short.
    #[inline]
    #[must_use]
    pub fn pull(&mut self, count: usize) -> bool {
        let len = self.frame().len().checked_sub(count);
        len.is_some_and(|len| self.place(usize::from(self.descriptor().start) + count, len))
    }

    #[inline]
    pub(super) fn place(&mut self, start: usize, len: usize) -> bool {
        let fits = start + len.max(ALWAYS_READABLE) <= self.descriptor().buffer_len.into();
        if fits {
            self.descriptor_mut().start = start as u16;
            self.set_len(len);
        }
        fits
    }

    /// Empties the packet so that the worker counts it under `reason`. This is how a driver
    /// accounts for a frame that it could not deliver whole.
    pub fn mark_defective(&mut self, reason: DropReason) {
        self.set_len(0);
        self.descriptor_mut().whole_len = reason as u32 + 1;
    }

    #[inline]
    pub fn defect(&self) -> Option<DropReason> {
        let Descriptor { len, whole_len, .. } = *self.descriptor();
        if whole_len == len.into() {
            None
        } else if len == 0 {
            DropReason::ALL.get(whole_len as usize - 1).copied()
        } else {
            Some(DropReason::Oversize)
        }
    }
}

impl Drop for Packet {
    fn drop(&mut self) {
        #[cfg(feature = "dpdk")]
        if !self.is_native() {
            // SAFETY: a buffer that is not ours is an mbuf, and this was its only handle.
            return unsafe { dpdk_sys::catenet_mbuf_free(self.0.as_ptr().cast()) };
        }
        // SAFETY: the descriptor is ours, and this was its only handle.
        unsafe { pool::release(self.0.as_ptr()) };
    }
}
