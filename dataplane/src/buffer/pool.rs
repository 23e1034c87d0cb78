//! The packet pool, and the per-core caches in front of it.
#![allow(unsafe_code)]

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_queue::ArrayQueue;

use super::{BURST, Burst, Descriptor, HEADROOM, Packet, PageKind};
use crate::pages::{HUGE_PAGE, Pages};

const CACHE_LINE: usize = 64;
const SMALL_PAGE: usize = 4096;
/// AF_XDP takes no smaller chunk.
const MIN_ROOM: usize = 2048;

/// Equal buffers in one mapping. Each is a descriptor, then headroom, then the frame's room.
#[derive(Clone)]
pub struct Pool(Arc<Owner>);

impl PartialEq for Pool {
    fn eq(&self, other: &Pool) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Frees the pool's memory, unless packets still point into it.
struct Owner(*mut Store);

// SAFETY: `Store` is only ever shared, and is `Sync`.
unsafe impl Send for Owner {}
// SAFETY: as above.
unsafe impl Sync for Owner {}

struct Store {
    pages: Pages,
    /// Offsets of the descriptors in `pages`.
    free: ArrayQueue<usize>,
    stride: usize,
    /// Buffers that a closed device never gave back.
    written_off: AtomicUsize,
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: the pointer came from a `Box`. With every buffer home nothing else can reach it.
        // The queue looks full before another thread's last push has written its slot, so the
        // buffers are counted by popping them, which waits for that.
        unsafe {
            let Store { free, written_off, .. } = &*self.0;
            if std::iter::from_fn(|| free.pop()).count() + written_off.load(Relaxed)
                == free.capacity()
            {
                drop(Box::from_raw(self.0));
            }
        }
    }
}

/// # Safety
/// `raw` is a descriptor of a native pool, and the caller gives up its buffer.
pub(super) unsafe fn release(raw: *mut Descriptor) {
    // SAFETY: a store outlives the buffers that are out of it.
    let store = unsafe { &*(*raw).owner.wrapping_sub(Descriptor::NATIVE).cast::<Store>() };
    let returned = store.free.push(raw.addr() - store.pages.start().addr());
    debug_assert!(returned.is_ok(), "a buffer was freed twice");
}

impl Pool {
    /// The most buffers that one [`Cache`] holds back from the others.
    pub const CACHED: usize = 8 * BURST;

    /// `count` buffers for frames of up to `frame_len` bytes, on NUMA node `node` if given.
    pub fn new(count: usize, frame_len: usize, node: Option<u32>) -> io::Result<Pool> {
        // An odd number of lines spreads the buffers' headers over all the cache's sets.
        let bytes = size_of::<Descriptor>() + HEADROOM + frame_len.max(MIN_ROOM);
        Pool::with_stride(count, (bytes.div_ceil(CACHE_LINE) | 1) * CACHE_LINE, node)
    }

    /// Like [`Pool::new`], but if the frames allow it each buffer is one 4 KiB page, as zero-copy
    /// AF_XDP needs.
    pub fn paged(count: usize, frame_len: usize, node: Option<u32>) -> io::Result<Pool> {
        // The kernel puts its own 256 bytes of headroom where ours would be.
        if size_of::<Descriptor>() + 256 + frame_len > SMALL_PAGE {
            return Pool::new(count, frame_len, node);
        }
        Pool::with_stride(count, SMALL_PAGE, node)
    }

    fn with_stride(count: usize, stride: usize, node: Option<u32>) -> io::Result<Pool> {
        let buffer_len = u16::try_from(stride - size_of::<Descriptor>())
            .map_err(|_| io::Error::other("a buffer holds less than 64 KiB"))?;
        // A NIC cannot write across a page boundary, so no buffer straddles one.
        let (count, per_page) = (count.max(1), HUGE_PAGE / stride);
        let pages = Pages::huge(count.div_ceil(per_page) * HUGE_PAGE, node)?;
        let store = Store { pages, free: ArrayQueue::new(count), stride, written_off: 0.into() };
        let pool = Pool(Arc::new(Owner(Box::into_raw(Box::new(store)))));
        for index in 0..count {
            let raw = pool.descriptor_at(index / per_page * HUGE_PAGE + index % per_page * stride);
            // SAFETY: the descriptor is aligned, zeroed, within the pages and not yet shared.
            unsafe {
                (*raw).buffer = raw.add(1).cast();
                (*raw).buffer_len = buffer_len;
                (*raw).owner = pool.tag();
                release(raw);
            }
        }
        Ok(pool)
    }

    #[inline]
    fn store(&self) -> &Store {
        // SAFETY: the store lives at least as long as its owner.
        unsafe { &*self.0.0 }
    }

    fn tag(&self) -> *const u8 {
        self.0.0.cast::<u8>().wrapping_add(Descriptor::NATIVE)
    }

    #[inline]
    fn descriptor_at(&self, offset: usize) -> *mut Descriptor {
        self.store().pages.start().wrapping_add(offset).cast()
    }

    pub fn cache(&self) -> Cache {
        Cache { held: Vec::with_capacity(Pool::CACHED), tag: self.tag().addr(), pool: self.clone() }
    }

    pub fn page_kind(&self) -> PageKind {
        self.store().pages.kind()
    }

    pub fn capacity(&self) -> usize {
        self.store().free.capacity() - self.store().written_off.load(Relaxed)
    }

    /// Buffers that are in no cache, ring or packet.
    pub fn available(&self) -> usize {
        self.store().free.len()
    }

    pub fn owns(&self, packet: &Packet) -> bool {
        packet.descriptor().owner == self.tag()
    }

    /// The whole mapping, for registering with the kernel.
    pub fn memory(&self) -> *mut [u8] {
        std::ptr::slice_from_raw_parts_mut(self.store().pages.start(), self.store().pages.len())
    }

    /// Gives up a packet of this pool to a device. Returns the frame's offset in
    /// [`Pool::memory`]; a fresh packet has [`HEADROOM`] before that and 2048 bytes or more after.
    #[inline]
    pub fn lend(&self, packet: Packet) -> usize {
        assert!(self.owns(&packet), "a packet of another pool");
        let offset = packet.start().addr() - self.store().pages.start().addr();
        packet.into_raw();
        offset
    }

    /// Does without `count` lent buffers for good, so that the pool can be freed without them.
    ///
    /// # Safety
    /// They are never taken back, and the device has pinned their pages itself.
    pub(crate) unsafe fn write_off(&self, count: usize) {
        self.store().written_off.fetch_add(count, Relaxed);
    }

    /// Takes back a lent buffer, whose frame is now `len` bytes at `offset`.
    ///
    /// # Safety
    /// `offset` lies in a buffer that was lent, and the device has finished with it.
    #[inline]
    pub unsafe fn take_back(&self, offset: usize, len: usize) -> Packet {
        let within = offset % HUGE_PAGE % self.store().stride;
        // SAFETY: the caller vouches that the buffer around `offset` has no other owner.
        let mut packet = unsafe { Packet::from_raw(self.descriptor_at(offset - within)) };
        if !packet.place(within - size_of::<Descriptor>(), len) {
            packet.mark_defective(crate::DropReason::Oversize);
        }
        packet
    }
}

/// One thread's stock of a pool's buffers. The buffer freed last is reused first, while it is
/// still in the CPU's cache.
pub struct Cache {
    held: Vec<Packet>,
    tag: usize,
    pool: Pool,
}

impl Cache {
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// An empty packet, unless the pool has run out.
    #[inline]
    pub fn allocate(&mut self) -> Option<Packet> {
        if self.held.is_empty() {
            self.refill();
        }
        let mut packet = self.held.pop()?;
        packet.place(HEADROOM, 0);
        Some(packet)
    }

    /// Appends a packet to `burst` for each of the first `items`, as far as the burst and the pool
    /// allow. `write` is given it empty.
    #[inline]
    pub fn fill_burst<T>(
        &mut self,
        burst: &mut Burst,
        items: &[T],
        write: impl Fn(&T, &mut Packet),
    ) {
        let wanted = items.len().min(BURST - burst.len);
        if self.held.len() < wanted {
            self.refill();
        }
        let fresh = self.held.drain(self.held.len().saturating_sub(wanted)..);
        let slots = &mut burst.slots[burst.len..][..fresh.len()];
        for ((slot, item), mut packet) in slots.iter_mut().zip(items).zip(fresh) {
            packet.place(HEADROOM, 0);
            write(item, &mut packet);
            *slot = packet.into_raw();
        }
        burst.len += slots.len();
        (burst.only_mbufs, burst.checksums_verified) = (false, false);
    }

    /// An empty packet of the same kind as `other`, so that both leave by a port without a copy.
    #[inline]
    pub fn allocate_like(&mut self, other: &Packet) -> Option<Packet> {
        #[cfg(feature = "dpdk")]
        if !other.is_native() {
            // SAFETY: an mbuf's owner is its mempool, and a new mbuf has no other handle.
            return unsafe {
                let raw = dpdk_sys::catenet_mbuf_alloc(other.descriptor().owner.cast_mut().cast());
                (!raw.is_null()).then(|| Packet::from_raw(raw.cast()))
            };
        }
        self.allocate()
            .filter(|new| new.descriptor().buffer_len as usize >= HEADROOM + other.frame().len())
    }

    /// A packet that holds `frame`, or is marked defective if no buffer is that long.
    #[inline]
    pub fn copy_of(&mut self, frame: &[u8]) -> Option<Packet> {
        let mut packet = self.allocate()?;
        if !packet.fill(frame) {
            packet.mark_defective(crate::DropReason::Oversize);
        }
        Some(packet)
    }

    /// Frees a packet of any pool.
    #[inline]
    pub fn free(&mut self, packet: Packet) {
        if packet.descriptor().owner.addr() == self.tag {
            if self.held.len() == Pool::CACHED {
                self.spill();
            }
            self.held.push(packet);
        }
    }

    #[inline]
    pub fn free_all(&mut self, burst: &mut Burst) {
        if burst.iter().any(|packet| packet.descriptor().owner.addr() != self.tag) {
            return burst.drain(|packet| self.free(packet));
        }
        if self.held.len() + burst.len > Pool::CACHED {
            self.spill();
        }
        let slots = &burst.slots[..std::mem::take(&mut burst.len)];
        // SAFETY: the slots held owned packets, and are now outside the burst's length.
        self.held.extend(slots.iter().map(|raw| unsafe { Packet::from_raw(*raw) }));
    }

    #[cold]
    fn refill(&mut self) {
        for offset in std::iter::from_fn(|| self.pool.store().free.pop()).take(BURST) {
            // SAFETY: a buffer in the free queue has no handle, and popping it is exclusive.
            self.held.push(unsafe { Packet::from_raw(self.pool.descriptor_at(offset)) });
        }
    }

    #[cold]
    fn spill(&mut self) {
        self.held.drain(..Pool::CACHED / 2);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DropReason;

    #[test]
    fn buffers_are_distinct_and_all_come_home() {
        let pool = Pool::new(2000, 1514, None).unwrap();
        let mut cache = pool.cache();
        let mut packets: Vec<_> =
            (0u32..).map_while(|n| cache.copy_of(&n.to_be_bytes().repeat(512))).collect();
        assert_eq!((packets.len(), pool.available()), (2000, 0));
        for (n, packet) in (0u32..).zip(&packets) {
            assert_eq!(packet.frame(), n.to_be_bytes().repeat(512));
        }
        let elsewhere = packets.split_off(1500);
        std::thread::spawn(|| drop(elsewhere)).join().unwrap();
        packets.into_iter().for_each(|packet| cache.free(packet));
        drop(cache);
        assert_eq!(pool.available(), 2000);
    }

    #[test]
    fn bursts_are_filled_until_the_pool_is_empty_and_freed_whole() {
        let (pool, other) =
            (Pool::new(1000, 1514, None).unwrap(), Pool::new(1, 1514, None).unwrap());
        let (mut cache, bytes) = (pool.cache(), Vec::from_iter(0..100u8));
        let mut bursts: [Burst; 17] = Default::default();
        bursts[0].push(other.cache().allocate().unwrap());
        for burst in &mut bursts {
            cache.fill_burst(burst, &bytes, |byte, packet| assert!(packet.fill(&[*byte])));
        }
        assert_eq!([0, 1, 15, 16].map(|index| bursts[index].len()), [64, 64, 41, 0]);
        assert!(bursts[1].iter().zip(0..).all(|(packet, byte)| packet.frame() == [byte]));
        bursts.iter_mut().for_each(|burst| cache.free_all(burst));
        assert!(pool.available() >= 1000 - Pool::CACHED);
        drop(cache);
        assert_eq!((pool.available(), other.available()), (1000, 1));
    }

    #[test]
    fn a_packet_may_outlive_its_pool() {
        let packet = Pool::new(4, 1514, None).unwrap().cache().copy_of(b"still here").unwrap();
        assert_eq!(packet.frame(), b"still here");
    }

    #[test]
    fn a_frame_stays_within_its_buffer() {
        let mut cache = Pool::new(4, 1514, None).unwrap().cache();
        assert_eq!(cache.copy_of(&[0; 3000]).unwrap().defect(), Some(DropReason::Oversize));
        let mut packet = cache.copy_of(&[1; 2048]).unwrap();
        assert!(!packet.push(HEADROOM + 1) && !packet.pull(2049) && !packet.pull(2040));
        assert!(packet.pull(4) && packet.push(8));
        assert_eq!((packet.frame().len(), packet.defect()), (2052, None));
    }

    #[test]
    fn a_lent_buffer_is_found_from_any_offset_in_it() {
        let pool = Pool::new(2000, 1514, None).unwrap();
        let mut cache = pool.cache();
        for packet in std::iter::from_fn(|| cache.copy_of(b"0123456789")).collect::<Vec<_>>() {
            // SAFETY: the buffer has just been lent, to no device.
            assert_eq!(unsafe { pool.take_back(pool.lend(packet) + 4, 3) }.frame(), b"456");
        }
    }
}
